import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, assert_distribution, assert_outcomes, compiled, context_for

import jaxga
from jaxga import Bits, Categorical, Permutation, _symbols, mutation, problems, replacement
from jaxga.codings import FixedPoint
from jaxga.operators import Outcome, Pool

CHILDREN = 40_000
UNEVEN_BITS = context_for([(0, 1)] * 2, FixedPoint((2, 3)))
CATEGORIES = context_for([Categorical(["a", "b", "c"], 3), Categorical([1, 2])])


def mutated(method, symbols, context):
    def run():
        genes = _symbols.to_genes(jnp.tile(jnp.array(symbols), (CHILDREN, 1)), context)
        return _symbols.of_genes(method(KEY, genes, context), context)

    return compiled(run)


def test_heavy_tailed_draws_its_count_from_the_power_law():
    odds = np.zeros(32)
    for k in (1, 2, 3):
        for places in itertools.product(range(5), repeat=k):
            odds[sum(1 << place for place in set(places))] += k**-1.5 / 5**k
    flips = mutated(mutation.HeavyTailed(1.0, most=3), [0, 1, 1, 0, 1], UNEVEN_BITS) ^ [
        0,
        1,
        1,
        0,
        1,
    ]
    assert_distribution(flips @ 2 ** np.arange(5), odds)


def test_a_run_of_changes_has_both_its_ends():
    odds = np.zeros(32)
    for k in range(2, 6):
        for first, inner in itertools.product(range(6 - k), range(2 ** (k - 2))):
            odds[(1 | inner << 1 | 1 << k - 1) << first] += k**-2.0 / (6 - k) / 2 ** (k - 2)
    method = mutation.HeavyTailed(1.0, exponent=2, least=2, adjacent=True)
    assert_distribution(mutated(method, [0] * 5, UNEVEN_BITS) @ 2 ** np.arange(5), odds)


def test_a_category_becomes_one_of_the_others():
    exact = [[1, 1, 2, 0], [2, 1, 2, 0], [0, 0, 2, 0], [0, 2, 2, 0], [0, 1, 0, 0], [0, 1, 1, 0]]
    exact += [[0, 1, 2, 1]] * 2 + [[0, 1, 2, 0]] * 8
    assert_outcomes(mutated(mutation.HeavyTailed(0.5, most=1), [0, 1, 2, 0], CATEGORIES), exact)


@pytest.mark.parametrize("ones", [[], [0, 31, 32, 69], [*range(1, 70)], [*range(70)]], ids=len)
def test_exchange_swaps_any_one_for_any_zero(ones):
    bits = np.isin(range(70), ones).astype(int)
    pairs = itertools.product(ones, np.flatnonzero(bits == 0))
    exact = [bits ^ np.isin(range(70), pair) for pair in pairs] or [bits]
    assert_outcomes(mutated(mutation.Exchange(), bits, context_for(Bits(70))), exact)


def test_exchange_swaps_categories_that_differ_and_have_as_many_choices():
    exact = [[2, 0, 0, 1]] * 3 + [[0, 2, 0, 1]] * 3 + [[0, 0, 2, 1]] * 2
    assert_outcomes(mutated(mutation.Exchange(), [0, 0, 2, 1], CATEGORIES), exact)


@pytest.mark.parametrize("size", [40, 1500])
def test_each_marked_place_is_as_likely(size):
    marks = np.isin(range(size), [0, 5, 31, 32, size - 1])
    draw = jax.vmap(lambda key: _symbols.any_marked(key, jnp.array(marks)))
    assert_distribution(compiled(draw, jax.random.split(KEY, 5000)), marks)


ITEMS = [3, 0, 4, 2, 1]


def rearranged(method, context):
    return compiled(lambda: method(KEY, np.tile(np.int32(ITEMS), (CHILDREN, 1)), context))


def test_a_block_moves_anywhere_else_either_way_round():
    exact = []
    for length, copies in ((2, 1), (3, 2)):
        for start, target in itertools.permutations(range(6 - length), 2):
            block, rest = ITEMS[start : start + length], ITEMS[:start] + ITEMS[start + length :]
            exact += [rest[:target] + way + rest[target:] for way in (block, block[::-1])] * copies
    assert_outcomes(rearranged(mutation.BlockMove(), context_for(Permutation(5))), exact)


def rejoined(a, b):
    """18 equally likely results of joining the items at these places."""
    low, high = sorted((a, b))
    spans = [(low + 1, high + 1), (low, high)] if high - low > 1 else [(low, high + 1)] * 2
    made = [ITEMS[:i] + ITEMS[i:j][::-1] + ITEMS[j:] for i, j in spans] * 12
    for length, way in itertools.product((1, 2, 3), (1, -1)):
        places = itertools.takewhile(
            lambda p: p != b and 0 <= p < 5, range(a, a + way * length, way)
        )
        block = [ITEMS[place] for place in places]
        rest = [item for item in ITEMS if item not in block]
        at = rest.index(ITEMS[b])
        made += [rest[: at + 1] + block + rest[at + 1 :], rest[:at] + block[::-1] + rest[at:]]
    return made


def test_rejoin_brings_an_item_to_its_known_neighbour_or_else_to_any():
    # Items 3 and 2 know each other; 0 knows only 4, which is beside it already.
    known = jnp.array([[4, -1, 3, 2, -1]], np.int32)
    context = dataclasses.replace(context_for(Permutation(5)), memory=known)
    pairs = [(0, 3), (3, 0)] * 4 + [(a, b) for a in (1, 2, 4) for b in range(5) if a != b]
    exact = [order for pair in pairs for order in rejoined(*pair)]
    assert_outcomes(rearranged(mutation.Rejoin(neighbours=1), context), exact)


def test_rejoin_remembers_the_latest_neighbours_in_the_best_member():
    method, context = mutation.Rejoin(neighbours=3), context_for(Permutation(4))
    memory = method.init(context)
    for best in ([0, 1, 2, 3], [0, 1, 2, 3], [2, 0, 1, 3]):
        members = {"population": jnp.int32([[3, 1, 0, 2], best]), "pool": Pool(jnp.arange(2.0))}
        memory = method.adapt(KEY, None, dataclasses.replace(context, memory=memory, **members))
    assert memory.T.tolist() == [[2, 1, -1], [3, 2, 0], [0, 3, 1], [1, 2, -1]]


def test_a_bandit_follows_its_formula_and_falls_back_on_its_weights():
    method = mutation.Bandit((mutation.Swap(), mutation.Inversion()), weights=(3, 1))
    genes, context = np.tile(np.int32(ITEMS), (CHILDREN, 1)), context_for(Permutation(5))

    def taught(memory, wins):
        notes, fitness = (
            {"option": jnp.arange(40) % 2},
            (jnp.arange(40) < wins) * (np.arange(40) % 2),
        )
        outcome = Outcome(genes[:40], genes[:40], fitness, jnp.zeros(40), notes)
        return method.adapt(KEY, outcome, dataclasses.replace(context, memory=memory))

    def choices(memory):
        return method(KEY, genes, dataclasses.replace(context, memory=memory)).notes["option"]

    weights = np.array([0.75, 0.25])

    def shares(wins, tries):
        claims = ((wins + weights / 2) / (tries + 10)) ** 2
        return 0.2 * weights + 0.8 * claims / claims.sum()

    memory = taught(method.init(context), 4)
    assert_distribution(compiled(choices, memory), shares(np.array([0, 2]), 40 * shares(0, 0)))
    memory = jax.lax.fori_loop(0, 2000, lambda _, memory: taught(memory, 0), memory)
    # With no wins left, the shares settle where the option that has had more claims less.
    settled = compiled(choices, memory).mean()
    assert 0.25 < settled < 0.35
    with pytest.raises(ValueError, match="a number for each of the 2 options"):
        dataclasses.replace(method, weights=(1,))


def pyramid(size=8, **settings):
    method = mutation.Pyramid(**settings)
    return jaxga.GA(size, crossover=None, mutation=method, replacement=replacement.Plus())


@pytest.mark.slow
def test_a_climber_tries_each_other_value_of_each_gene_once():
    space, wanted = Categorical(range(4), 9), np.arange(9) % 4
    result = jaxga.minimize(lambda x: abs(x - wanted).sum(), space, ga=pyramid(5), generations=29)
    # One generation for the random start, and three for each gene.
    assert result.history.best[28] == 0
    assert (result.population_fun == 0).sum() == 5


@pytest.mark.parametrize("capacity", [50, 256])
@pytest.mark.slow
def test_the_pyramid_solves_shuffled_traps(capacity):
    problem = problems.traps(40, 4)
    options = {"ga": pyramid(capacity=capacity), "max_evals": 8000, "seeds": 8, "maximize": True}
    assert (jaxga.study(problem.fun, problem.space, **options).fun == 40).all()


@pytest.mark.slow
def test_the_pyramid_links_categories_and_passes_over_failures():
    blocks, wanted = np.random.default_rng(0).permutation(18).reshape(6, 3), np.arange(18) % 3

    def missing(x):
        right = (x == wanted)[blocks].sum(axis=1)
        return jnp.where(x[0] == 2, jnp.nan, jnp.where(right == 3, 0, 1 + right).sum())

    study = jaxga.study(missing, Categorical(range(3), 18), ga=pyramid(), max_evals=12_000, seeds=8)
    assert (study.fun == 0).all()


def test_the_pyramid_refuses_several_objectives():
    with pytest.raises(ValueError, match="one objective"):
        jax.eval_shape(lambda: jaxga.pareto(lambda x: x[:2], Bits(4), ga=pyramid(), generations=1))
