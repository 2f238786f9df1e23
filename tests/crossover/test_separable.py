import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_outcomes, context_for, keys

import jaxga
from jaxga import crossover, replacement, selection

GA = jaxga.GA(
    population_size=8,
    selection=selection.EachMember(),
    crossover=crossover.Relay((crossover.Separable(sweeps=60), crossover.Midpoint())),
    mutation=None,
    replacement=replacement.OneToOne(),
)


def asked(fun, variables, generations):
    """The points of each generation after the first, and whether it had given up by then."""
    state, batches, gave_up = GA.init(0, [(-1, 1)] * variables), [], []
    blank = context_for([(-1, 1)] * variables)
    for number in range(generations + 1):
        points, state = GA.ask(number, state)
        state = GA.tell(number, state, np.array([fun(x) for x in np.asarray(points, float)]))
        memory = state._population.memory.inner["crossover"][0][0]
        context = dataclasses.replace(blank, memory=memory)
        batches.append(np.asarray(points))
        gave_up.append(bool(GA.crossover.options[0].gives_up(context)))
    return np.array(batches[1:]), gave_up[1:]


def test_children_change_one_gene_each_in_uniform_order_and_the_last_joins_them():
    operator, context = crossover.Separable(), context_for([(0, 1)] * 4, size=5)
    context = dataclasses.replace(context, memory=operator.init(context))
    make = jax.vmap(lambda key: operator(key, context.population[:, None], context).genes[:, 0])
    moves = np.asarray(jax.jit(make)(keys(2400)) - context.population[-1])
    assert ((moves[:, :4] != 0).sum(axis=2) == 1).all()
    assert_outcomes(abs(moves[:, :4]).argmax(axis=2), list(itertools.permutations(range(4))))
    np.testing.assert_array_equal(moves[:, 4], moves[:, :3].sum(axis=1))


def test_it_solves_a_rugged_sum_without_repeating_a_point_and_then_gives_up():
    def rugged(x):
        return np.sum(abs(x - 0.3) + np.sin(9 * (x - 0.3)) ** 2)

    points, gave_up = asked(rugged, 6, 90)
    early = points[:15].reshape(-1, 6)
    assert len(np.unique(early, axis=0)) == len(early)
    assert 60 * 6 / 7 <= gave_up.index(True) < 89
    assert min(map(rugged, points.reshape(-1, 6))) < 1e-5


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x.sum() ** 2,
        lambda x: 1e-20 * np.linalg.norm(x),
        lambda x: 1e3 + abs(x).max() + x[0] * x[5],
        lambda x: np.nan,
    ],
    ids=["coupled", "tiny", "offset", "NaN"],
)
def test_any_other_objective_costs_one_generation(fun):
    assert asked(fun, 6, 1)[1] == [True]


@pytest.mark.slow
def test_a_coupling_between_distant_genes_is_noticed():
    assert asked(lambda x: np.sum(np.sin(9 * x[:10] * x[10:])), 20, 6)[1][-1]


@pytest.mark.parametrize(
    ("space", "size"),
    [([(0, 1)], 6), ([(0, 1)] * 3, 3), ({"a": jaxga.Real(0, 1, 3), "b": jaxga.Bits(2)}, 6)],
    ids=["one gene", "three members", "other chromosomes"],
)
@pytest.mark.slow
def test_a_relay_skips_it_where_it_cannot_check(space, size):
    relay, context = GA.crossover, context_for(space, size=size)
    context = dataclasses.replace(context, memory=relay.init(context))
    parents = jnp.stack([context.population, context.population[::-1]], axis=1)
    children = relay(keys(1)[0], parents, context).genes[:, 0]
    np.testing.assert_allclose(children, parents.mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("fun", "space"),
    [
        (lambda x: jnp.sum((x - np.arange(10) * 37 + 150) ** 2), jaxga.Integer(-1000, 1000, 10)),
        (lambda x: jnp.floor(abs(x - np.linspace(-3, 3, 10)) * 200).sum(), [(-5, 5)] * 10),
    ],
    ids=["integers", "stairs"],
)
@pytest.mark.slow
def test_it_takes_the_last_step_across_a_plateau(fun, space):
    assert (jaxga.study(fun, space, ga=GA, max_evals=600, seeds=16).fun == 0).all()


def test_no_probe_is_spent_on_a_fixed_variable():
    seen = []

    def bowl(x):
        seen.append(tuple(x))
        return np.sum((x - 1.234) ** 2)

    jaxga.minimize(jaxga.host(bowl), [(-5, 5)] * 2 + [(1, 1)] * 6, ga=GA, generations=6)
    assert len(set(seen)) >= len(seen) - 2
