import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, PRESETS, assert_distribution, assert_outcomes, compiled, genome_of, preset

import jaxga
from jaxga import Integer, Real, Subset, codings

CODINGS = [codings.Native(), codings.RealValued(), codings.FixedPoint(16)]


def sampled(variable, coding=None, count=30_000):
    genome = genome_of(variable, coding)
    return compiled(lambda: genome.decode(genome.sample(KEY, count)))


@pytest.mark.parametrize("coding", CODINGS, ids=repr)
def test_every_subset_is_as_likely(coding):
    assert_outcomes(sampled(Subset(6, 2), coding), list(itertools.combinations(range(6), 2)))


@pytest.mark.parametrize(
    ("flags", "exact"),
    [
        ([1, 0, 1, 1], [[0, 2], [0, 3], [2, 3]]),
        ([0, 1, 0, 0], [[0, 1], [1, 2], [1, 3]]),
        ([1, 0, 0, 1], [[0, 3]]),
    ],
)
def test_a_subset_is_mended_by_the_fewest_changes_at_random(flags, exact):
    genome = genome_of(Subset(4, 2))
    genes = (np.full((9000, 1), int("".join(map(str, flags)), 2), np.uint32),)
    rows = compiled(lambda: genome.decode(genome.mended(KEY, jax.tree.map(jnp.asarray, genes))))
    assert_outcomes(rows, exact)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize(
    ("variable", "values"),
    [
        (Real(0, 1, step=0.1), [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]),
        (Real(-0.35, 0.4, step=0.2), [-0.35, -0.15, 0.05, 0.25]),
        (Real(1e-5, 3e-5, step=1e-5), [1e-5, 2e-5, 3e-5]),
        (Real(2, 2, step=5), [2]),
        (Integer(-4, 13, step=5), [-4, 1, 6, 11]),
        (
            Integer(-(2**31) + 1, 2**31 - 1, step=2**30),
            [-(2**31) + 1 + i * 2**30 for i in range(4)],
        ),
    ],
)
def test_each_step_is_as_likely_and_is_the_number_that_one_would_write(variable, values, x64):
    with jax.enable_x64(x64):
        drawn, genome = sampled(variable), genome_of(variable)
        exact = np.array(values, drawn.dtype)
        np.testing.assert_array_equal(np.unique(drawn), exact)
        np.testing.assert_array_equal(
            compiled(lambda x: genome.decode(genome.encode(x)), exact), exact
        )
    assert_distribution(np.searchsorted(exact, drawn), np.ones(len(exact)))


def test_a_step_that_is_no_decimal_still_reaches_the_upper_bound():
    assert np.unique(sampled(Real(0, 1, step=1 / 3))) == pytest.approx([0, 1 / 3, 2 / 3, 1])


def test_each_whole_number_gets_its_stretch_of_the_logarithmic_scale():
    variable, values = Integer(2, 40, log=True), np.arange(2, 41)
    assert_distribution(sampled(variable) - 2, np.log((values + 0.5) / (values - 0.5)))
    genome, values = genome_of(Integer(1, 50_000, log=True)), np.arange(1, 50_001)
    np.testing.assert_array_equal(
        compiled(lambda x: genome.decode(genome.encode(x)), values), values
    )


SPACE = {
    "pick": Subset(40, 3),
    "size": Integer(1, 1000, log=True),
    "tens": Integer(0, 95, 2, step=10),
    "share": Real(0, 1, step=0.05),
}
X0 = {"pick": [39, 2, 17], "size": 777, "tens": [90, 20], "share": 0.35}


def distance_from_x0(x):
    gaps = x["pick"] - np.array([2, 17, 39]), x["size"] - 777, x["tens"] - np.array([90, 20])
    return sum(abs(gap).sum() for gap in gaps) + abs(x["share"] - 0.35)


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.slow
def test_every_preset_keeps_to_them_and_a_file_keeps_them(name, tmp_path):
    options = {"ga": preset(name, population_size=8), "generations": 9, "record": "trials"}
    jaxga.minimize(distance_from_x0, SPACE, x0=X0, **options).save(tmp_path / "run.npz")
    result = jaxga.load(tmp_path / "run.npz")
    x = result._trials.x
    assert (result.fun, result.x["pick"].tolist()) == (0, [2, 17, 39])
    assert (np.diff(x["pick"]) > 0).all() and x["pick"].min() >= 0 and x["pick"].max() < 40
    assert set(x["tens"].ravel()) <= set(range(0, 91, 10))
    assert set(x["share"]) <= set(np.float32(np.arange(21) / 20))
    assert x["size"].min() >= 1 and x["size"].max() <= 1000
    assert (result._space.tree["size"].log, result._space.tree["tens"].step) == (True, 10)


def test_repaired_and_traced_values_go_to_the_nearest_valid_ones():
    def nearest(variable, value):
        return compiled(genome_of(variable).space.starting_points, jnp.array(value))[0].tolist()

    assert nearest(Subset(6, 4), [9, 1, 1, 5]) == [1, 2, 4, 5]
    assert nearest(Integer(0, 25, 3, step=10), [4, 16, 99]) == [0, 20, 20]
    assert nearest(Real(0, 1.1, 2, step=0.25), [0.4, 7]) == [0.5, 1]


@pytest.mark.slow
def test_polishing_leaves_a_stepped_variable_alone():
    def cost(x):
        return (x[0] - 0.33) ** 2 + (x[1] - 0.33) ** 2

    result = jaxga.minimize(
        cost, (Real(0, 1, step=0.25), Real(0, 1)), ga=jaxga.GA(20), generations=5, polish=True
    )
    assert result.x == (0.25, pytest.approx(0.33, abs=1e-3))


@pytest.mark.parametrize(
    ("make", "x0", "words"),
    [
        (lambda: Subset(3, 4), None, "cannot choose 4 of 3"),
        (lambda: Subset(3, 0), None, "Subset's k"),
        (lambda: Subset(5, 2), [1, 1], "2 different indices from 0 to 4"),
        (lambda: Subset(5, 2), [1, 5], "2 different indices"),
        (lambda: Subset(5, 2), [1, 2.5], "2 different indices"),
        (lambda: Real(1, 9, log=True, step=1), None, "cannot go together"),
        (lambda: Real(0, 1, step=0), None, "above zero"),
        (lambda: Real(0, 1, step=np.nan), None, "above zero"),
        (lambda: Real(0, 1, step="a"), None, "above zero"),
        (lambda: Real(0, 1, step=2), None, "wider than the range"),
        (lambda: Real(0, 1, step=1e-9), None, "too fine for float32"),
        (lambda: Real(0, 1, step=0.25), 0.3, "whole number of steps"),
        (lambda: Integer(0, 9, log=True), None, "bounds from 1"),
        (lambda: Integer(0, 9, step=1.5), None, "step must be a whole number"),
        (lambda: Integer(0, 9, step=2), 3, "whole number of steps"),
    ],
)
def test_mistakes_are_named(make, x0, words):
    with pytest.raises(ValueError, match=words):
        jaxga.GA().init(0, make(), x0=x0)
