import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats
from support import (
    KEY,
    assert_continuous,
    assert_distribution,
    assert_outcomes,
    assert_rate,
    compiled,
    context_for,
    genome_of,
)

from jaxga import Bits, Integer, Permutation, crossover
from jaxga.codings import FixedPoint
from jaxga.crossover._arithmetic import blend_and_swap
from jaxga.crossover._exchange import swap, tail_mask

pytestmark = pytest.mark.usefixtures("either_backend")

FAMILIES = 20_000


def cross(method, a, b, space=None, coding=None, dtype=np.float32):
    context = context_for(space or [(0, 1)] * len(a), coding)
    parents = np.broadcast_to(np.array([a, b], dtype), (FAMILIES, 2, len(a)))
    return compiled(lambda parents: method._cross(KEY, parents, context), parents)


def cross_bits(method, widths):
    """The bits of the first child of all zeros and all ones."""
    ones = [2**width - 1 for width in widths]
    genes = cross(method, [0] * len(ones), ones, coding=FixedPoint(widths), dtype=np.uint32).genes
    assert (genes[:, 0] ^ genes[:, 1] == ones).all()
    return np.stack(
        [genes[:, 0, j] >> s & 1 for j, w in enumerate(widths) for s in reversed(range(w))], 1
    )


def test_the_worked_one_point_crossovers():
    parents = np.array([[[0b01101], [0b11000]], [[0b11000], [0b10011]]], np.uint32)
    chromosome = genome_of(Integer(0, 31), FixedPoint(5)).chromosomes[0]
    children = swap(parents, tail_mask(np.array([[4], [2]]), chromosome)).ravel()
    assert children.tolist() == [0b01100, 0b11001, 0b11011, 0b10000]
    assert (children**2).sum() == 1754


@pytest.mark.parametrize(("points", "widths"), [(1, (32, 5, 32)), (2, (3, 4)), (3, (2, 3))])
def test_k_point_cuts_are_uniform_over_the_chromosome(points, widths):
    length = sum(widths)
    cuts = np.array(list(itertools.product(range(1, length), repeat=points)))
    exact = (np.arange(length) >= cuts[..., None]).sum(axis=1) % 2
    assert_outcomes(cross_bits(crossover.KPoint(points), widths), exact)


def test_each_variable_can_be_cut_on_its_own():
    tails = [[np.arange(width) >= cut for cut in range(1, max(width, 2))] for width in (3, 1, 4)]
    exact = np.array([np.concatenate(parts) for parts in itertools.product(*tails)], int)
    assert_outcomes(cross_bits(crossover.KPoint(per_variable=True), (3, 1, 4)), exact)


def test_a_long_bit_string_is_one_variable():
    method = crossover.KPoint(per_variable=True)
    made = cross(method, [0, 0], [2**32 - 1, 255], Bits(40), dtype=np.uint32)
    assert_distribution(np.bitwise_count(made.genes[:, 0]).sum(axis=1, dtype=int), [0] + [1] * 39)


def test_k_point_cuts_between_real_genes():
    children = cross(crossover.KPoint(), [0, 0, 0], [1, 1, 1]).genes
    assert_outcomes(children[:, 0], [[0, 1, 1], [0, 0, 1]])


def test_uniform_crossover_flips_a_coin_for_each_bit_or_gene():
    masks = list(itertools.product([0, 1], repeat=4))
    assert_outcomes(cross_bits(crossover.Uniform(), (1, 3)), masks)
    assert_outcomes(cross(crossover.Uniform(), [0] * 4, [1] * 4).genes[:, 0], masks)


@pytest.mark.parametrize("rate", [0, 0.6, 1])
def test_the_rate_is_the_share_of_families_crossed(rate):
    children = cross(crossover.Midpoint(rate=rate), [0.25], [0.75]).genes
    assert set(children.ravel()) <= {0.25, 0.5}
    assert_rate((children == 0.5).sum(), FAMILIES, rate)


@pytest.mark.parametrize("per_gene", [False, True])
def test_blend_draws_beta_uniformly_and_mirrors_it(per_gene):
    children = cross(crossover.Blend(0.5, per_gene), [0.4, 0.4], [0.6, 0.6]).genes
    assert_continuous(children[:, 0, 0], stats.uniform(0.3, 0.4).cdf)
    np.testing.assert_allclose(children.sum(axis=1), 1, atol=1e-6)
    assert np.corrcoef(children[:, 0].T)[0, 1] == pytest.approx(1 - per_gene, abs=0.03)


def test_blx_children_are_independent_and_uniform():
    children = cross(crossover.BlendAlpha(0.25), [0.4], [0.6]).genes[..., 0]
    assert_continuous(children, stats.uniform(0.35, 0.3).cdf)
    assert abs(np.corrcoef(children.T)[0, 1]) < 0.03


def test_linear_crossover_of_4_and_8():
    made = cross(crossover.Linear(), [4 / 16], [8 / 16])
    assert (made.genes[0, :, 0] * 16).tolist() == [6, 2, 10]
    assert made.valid.all()
    assert cross(crossover.Linear(), [0.1], [0.6]).valid[0].tolist() == [True, False, True]


def test_the_worked_haupt_crossover():
    parents = np.array([[[0.18758, 8.9371], [2.6974, 6.2647]]])
    children = blend_and_swap(parents, np.array([0]), np.array([0.0272]))
    np.testing.assert_allclose(children[0], [[0.2558, 6.2647], [2.6292, 8.9371]], atol=1e-4)


def test_haupt_picks_its_variable_and_beta_uniformly():
    made = cross(crossover.Haupt(), [0] * 3, [1] * 3)
    variable, child = made.notes["cuts"], made.genes[:, 0]
    assert_distribution(variable, [1] * 3)
    assert_continuous(np.take_along_axis(child, variable, 1), "uniform")
    assert (child[np.arange(3) > variable] == 1).all()
    assert (child[np.arange(3) < variable] == 0).all()


def test_sbx_spreads_by_its_density_cut_off_at_the_bounds():
    children = cross(crossover.SimulatedBinary(eta=2, gene_rate=0.5), [0.1], [0.3]).genes[..., 0]
    crossed = children[children[:, 0] != np.float32(0.1)]
    assert_rate(len(crossed), FAMILIES, 0.5)
    assert_rate((crossed[:, 0] > 0.2).sum(), len(crossed), 0.5)

    def cdf(beta):
        return np.where(beta < 1, beta**3 / 2, 1 - np.maximum(beta, 1) ** -3.0 / 2)

    assert_continuous((0.2 - crossed.min(axis=1)) / 0.1, lambda beta: cdf(beta) / cdf(2.0))
    assert_continuous((crossed.max(axis=1) - 0.2) / 0.1, lambda beta: cdf(beta) / cdf(8.0))


def order_child(own, mate, start, stop):
    rest = [item for item in mate[stop:] + mate[:stop] if item not in own[start:stop]]
    return rest[len(own) - stop :] + own[start:stop] + rest[: len(own) - stop]


def matched_child(own, mate, start, stop):
    def resolve(item):
        return resolve(mate[own.index(item)]) if item in own[start:stop] else item

    return [own[i] if start <= i < stop else resolve(mate[i]) for i in range(len(own))]


@pytest.mark.parametrize(
    ("method", "child"),
    [(crossover.Order(), order_child), (crossover.PartiallyMatched(), matched_child)],
)
@pytest.mark.parametrize("b", [[1, 2, 3, 4, 5, 6, 7, 0], [5, 2, 7, 0, 6, 1, 4, 3]])
def test_permutation_crossovers_match_a_plain_implementation(method, child, b):
    a = list(range(8))
    exact = [child(a, b, *cut) + child(b, a, *cut) for cut in itertools.combinations(range(9), 2)]
    assert_outcomes(
        cross(method, a, b, Permutation(8), dtype=np.int32).genes.reshape(-1, 16), exact
    )


def cross_with_memory(method, parents, **memory):
    context = context_for([(0, 1)] * parents.shape[2])
    context = dataclasses.replace(context, population=np.full(context.population.shape, 0.5, "f"))
    context = dataclasses.replace(context, memory=method.init(context) | memory)
    return compiled(lambda: method._cross(KEY, parents, context))


def test_differential_draws_its_settings_around_the_memory():
    parents = np.broadcast_to(np.float32([[0.2], [0.6]]), (FAMILIES, 2, 5))
    made = cross_with_memory(crossover.Differential(), parents)
    scale, mixing, child = made.notes["scale"], made.notes["mixing"], made.genes[:, 0]
    cauchy = stats.cauchy(0.5, 0.1).cdf
    assert_continuous(scale[scale < 1], lambda f: (cauchy(f) - cauchy(0)) / (cauchy(1) - cauchy(0)))
    assert_continuous(mixing, stats.norm(0.5, 0.1).cdf)
    np.testing.assert_allclose(child.max(axis=1), 0.2 + 0.4 * scale, atol=1e-6)
    assert (child > np.float32(0.2)).mean() == pytest.approx(0.2 + 0.8 * 0.5, abs=0.01)


def test_covariance_children_are_normal_with_the_learnt_shape():
    factor = np.float32([[0.05, 0], [0.03, 0.02]])
    made = cross_with_memory(crossover.Covariance(), np.zeros((FAMILIES, 1, 2), "f"), factor=factor)
    white = np.linalg.solve(factor, (made.genes[:, 0] - 0.5).T)
    assert_continuous(white, "norm")
    assert_continuous((white**2).sum(axis=0), stats.chi2(2).cdf)


@pytest.mark.parametrize("size", [2, 33, 100, 300])
def test_order_crossover_on_long_permutations(size):
    parents = np.random.default_rng(0).random((40, 2, size)).argsort().astype(np.int32)
    context = context_for(Permutation(size))
    made = compiled(lambda parents: crossover.Order()(KEY, parents, context), parents)
    for (a, b), cuts, children in zip(
        parents.tolist(), made.notes["cuts"], made.genes, strict=True
    ):
        assert children.tolist() == [order_child(a, b, *cuts), order_child(b, a, *cuts)]


def by_cycles(own, mate):
    child, turn = [None] * len(own), itertools.cycle((own, mate))
    while None in child:
        place, parent = child.index(None), next(turn)
        while child[place] is None:
            child[place], place = parent[place], own.index(mate[place])
    return child


@pytest.mark.parametrize("size", [1, 2, 9, 300])
def test_cycle_crossover_takes_the_cycles_in_turn(size):
    parents = np.random.default_rng(0).random((40, 2, size)).argsort().astype(np.int32)
    parents[0, 1] = np.roll(parents[0, 0], 1)
    children = compiled(lambda: crossover.Cycle()(KEY, parents, context_for(Permutation(size))))
    assert children.tolist() == [[by_cycles(a, b), by_cycles(b, a)] for a, b in parents.tolist()]


def by_edges(tour, edges, odds=1.0):
    """Each way to finish `tour`, with its probability."""
    left = {item: beside - set(tour) for item, beside in edges.items() if item not in tour}
    if not left:
        yield tuple(tour), odds
        return
    beside = edges[tour[-1]] - set(tour)
    fewest = min((len(left[item]) for item in beside), default=None)
    options = [item for item in beside if len(left[item]) == fewest] or list(left)
    for item in options:
        yield from by_edges([*tour, item], edges, odds / len(options))


@pytest.mark.parametrize("mate", [[1, 3, 0, 7, 5, 2, 6, 4], [5, 1, 3, 7, 0, 6, 4, 2], [*range(8)]])
def test_edge_recombination_matches_its_enumeration(mate):
    own, edges = [2, 0, 1, 3, 4, 5, 6, 7], {item: set() for item in range(8)}
    for tour in (own, mate):
        for a, b in itertools.pairwise([*tour, tour[0]]):
            edges[a].add(b)
            edges[b].add(a)
    exact = dict(by_edges(own[:1], edges))
    made = cross(crossover.EdgeRecombination(), own, mate, Permutation(8), dtype=np.int32).genes
    assert_distribution(
        [[*exact].index(tuple(row)) for row in made[:, 0].tolist()], [*exact.values()]
    )
