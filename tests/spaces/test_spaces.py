import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import Bounds
from support import (
    KEY,
    assert_continuous,
    assert_distribution,
    assert_outcomes,
    compiled,
    genome_of,
)

import jaxga
from jaxga import Bits, Categorical, Integer, Permutation, Real, problems
from jaxga._spaces.forms import as_space
from jaxga.codings import FixedPoint, Native, RealValued, bits_for_precision

MIXED = {
    "rate": Real(1e-4, 1, log=True),
    "layers": [Integer(-3, 4, shape=2), Real(-1, 1, shape=(2, 2))],
    "kind": Categorical(["a", "b", "c"]),
    "width": Categorical([16, 64]),
    "mask": Bits(37),
    "route": Permutation(5),
}


def decode(space, coding, genes):
    return compiled(genome_of(space, coding).decode, (genes,))


def test_five_bit_strings_decode_to_their_integers():
    words = np.array([[0b01101], [0b11000], [0b01000], [0b10011]], np.uint32)
    x = decode(Integer(0, 31), FixedPoint(5), words)
    assert x.tolist() == [13, 24, 8, 19]
    assert [problems.square().fun(value) for value in x] == [169, 576, 64, 361]


def test_the_two_sines_string_decodes_to_its_worked_value():
    problem, string = problems.two_sines(), "101100000000000000011011111001110"
    assert tuple(bits_for_precision(*pair, 1e-4) for pair in problem.space) == (18, 15)
    words = np.array([[int(string[:18], 2), int(string[18:], 2)]], np.uint32)
    (x,) = decode(problem.space, FixedPoint((18, 15)), words)
    assert x == pytest.approx([7.38129, 4.84118], abs=1e-5)
    assert problem.fun(x) == pytest.approx(31.1656, abs=2e-4)


def test_bits_for_precision_at_the_edge():
    assert [bits_for_precision(0, high, 0.1) for high in (0, 0.3, 0.31, 0.7, 0.8)] == [
        1,
        2,
        3,
        3,
        4,
    ]


def test_a_real_gene_decodes_linearly():
    assert decode([(-20, 20)], RealValued(), np.array([[0.75]], np.float32)) == 10


def test_every_width_hits_both_ends_exactly():
    widths = tuple(range(1, 33))
    words = np.array([[0] * 32, [2**width - 1 for width in widths]], np.uint32)
    x = decode([(0.1, 5.12)] * 32, FixedPoint(widths), words)
    assert (np.float32([0.1, 5.12]) == x.T).all()


@pytest.mark.parametrize("gray", [False, True])
def test_32_bit_round_trip_is_exact_in_float64(x64, gray):
    genome = genome_of([(-5.12, 5.12)] * 4, FixedPoint(32, gray))
    genes = genome.sample(KEY, 500)
    np.testing.assert_array_equal(compiled(lambda g: genome.encode(genome.decode(g)), genes), genes)


def test_gray_neighbours_differ_in_one_bit():
    (words,) = compiled(genome_of(Integer(0, 63), FixedPoint(6, gray=True)).encode, np.arange(64))
    assert (np.bitwise_count(words[1:] ^ words[:-1]) == 1).all()


@pytest.mark.parametrize("coding", [Native(), RealValued(), FixedPoint(20)], ids=repr)
def test_a_mixed_space_is_sampled_uniformly_and_round_trips(coding):
    genome = genome_of(MIXED, coding)

    def sample():
        points = genome.decode(genome.sample(KEY, 6000))
        return points, genome.decode(genome.encode(points))

    points, again = compiled(sample)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), points, again)
    assert_continuous(np.log10(points["rate"]) / 4 + 1, "uniform")
    assert_distribution(points["layers"][0] + 3, [1] * 8)
    assert_distribution(points["kind"], [1] * 3)
    assert_distribution(points["width"] // 64, [1, 1])
    assert_distribution(points["mask"], [1, 1])
    assert_outcomes(points["route"], list(itertools.permutations(range(5))))
    assert points["layers"][1].shape == (6000, 2, 2)


@pytest.mark.filterwarnings("ignore:.*more values than float32")
def test_the_widest_ranges_do_not_overflow():
    ends = np.array([[0.0, 0.0], [1.0, 1.0]], np.float32)
    real, whole = decode((Real(-3e38, 3e38), Integer(-(2**31) + 1, 2**31 - 1)), Native(), ends)
    assert real.tolist() == np.float32([-3e38, 3e38]).tolist()
    assert whole.tolist() == [-(2**31) + 1, 2**31 - 1]


@pytest.mark.parametrize(
    "box", [[(0, 1), (2, 3)], np.array([[0, 1], [2, 3]]), Bounds([0, 2], [1, 3])]
)
def test_every_form_of_a_box(box):
    variable = as_space(box).tree
    assert (variable.low.tolist(), variable.high.tolist()) == ([0, 2], [1, 3])


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ([(0, 1), (2, 1)], r"x\[1\].*above"),
        ([(0, np.nan)], r"x\[0\].*finite"),
        ([(0, 1), (np.nan, None)], r"x\[1\].*finite"),
        (Bounds([0, np.inf], [1, np.inf]), r"x\[1\].*finite"),
        ([(0, 1e300)], "overflow float32"),
        ({"rate": Real(0, 1, log=True)}, "rate.*above zero"),
        ({"depth": Integer(0.5, 3)}, "depth.*whole"),
        ({"a": (3, 1)}, "'a'.*above"),
        ((0, 1), "pairs"),
        ([], "pairs"),
        ({}, "empty"),
    ],
)
def test_bad_spaces_name_the_variable(space, words):
    with pytest.raises(ValueError, match=words):
        jaxga.minimize(lambda x: 0, space)


@pytest.mark.parametrize(
    ("space", "x0", "words"),
    [
        ([(0, 1)] * 2, [0.5, 2], r"x0\[1\].*outside"),
        ([(0, 1)] * 2, [0.5, np.nan], r"x0\[1\].*outside"),
        ([(0, 1)] * 2, [0.5] * 3, "shape"),
        ([(0, 1)] * 2, np.zeros((99, 2)), "99 points"),
        ({"k": Categorical(["a", "b"])}, {"k": "z"}, "'z' is not one of"),
        ({"k": Integer(0, 3)}, {"k": 1.5}, "whole"),
        ({"k": Integer(0, 3)}, {"j": 1}, "does not fit"),
        (Permutation(3), [0, 0, 1], "exactly once"),
        (Bits(2), [0, 2], "not a bit"),
    ],
)
def test_bad_starting_points_name_the_variable(space, x0, words):
    with pytest.raises(ValueError, match=words):
        jaxga.minimize(lambda x: 0, space, x0=x0, ga=jaxga.GA())


def test_many_starting_points_as_a_list_or_as_arrays():
    space = as_space({"a": Real(0, 1), "k": Categorical(["x", "y"])})
    for x0 in ([{"a": 0.5, "k": "y"}, {"a": 1, "k": 0}], {"a": [0.5, 1], "k": ["y", "x"]}):
        points = space.starting_points(x0)
        assert (points["a"].tolist(), points["k"].tolist()) == ([0.5, 1], [1, 0])
