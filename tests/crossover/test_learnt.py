import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, assert_distribution, compiled, context_for

import jaxga
from jaxga import Bits, _symbols, crossover, replacement, selection
from jaxga.operators import Outcome


def test_linkage_takes_a_group_as_often_as_the_threshold_is_below_its_correlation():
    # Bits 0 and 1 are the same, 2 agrees with them in 7 of 8 members, and 3 is on its own.
    members = [[a, a, a ^ (c == 0), b, 0] for a in (0, 1) for b in (0, 1) for c in range(8)] * 2
    context = context_for(Bits(5))
    context = dataclasses.replace(
        context, population=_symbols.to_genes(jnp.array(members), context)
    )
    parents = np.tile(np.uint32([[0b00000], [0b11110]]), (20_000, 1, 1))
    children = compiled(lambda: crossover.Linkage()(KEY, parents, context))
    floor = 2.7 / 8
    joined = ((0.75 - floor) / (1 - floor)) ** (1 / 2.5)
    odds = np.zeros(32)
    odds[[0b11100, 0b11000, 0b00100, 0b00010]] = 3 * joined, 2 * (1 - joined), 1 - joined, 1
    assert_distribution(children, odds)


@pytest.mark.slow
def test_linkage_with_a_growing_population_solves_traps_that_uniform_crossover_cannot():
    problem = jaxga.problems.traps(40, 5)

    def solved(method):
        ga = jaxga.GA(
            64,
            selection=selection.EachMember(),
            crossover=method,
            mutation=None,
            replacement=replacement.OneToOne(),
            restart=jaxga.Restart(patience=3, growth=2),
        )
        options = {"ga": ga, "max_evals": 200_000, "target": 40, "seeds": 4, "maximize": True}
        return jaxga.study(problem.fun, problem.space, **options).success.sum()

    assert (solved(crossover.Linkage()), solved(crossover.Uniform())) == (4, 0)


@pytest.mark.parametrize(
    ("space", "parent", "children", "merged"),
    [
        (Bits(4), [0b0011], [[0b1011], [0b0111], [0b0010], [0b0001]], [0b1010]),
        ([(0, 1)] * 3, [0, 0, 1], [[0.5, 0, 1], [0, 1, 1], [1, 0, 0], [0, 0.5, 1]], [0.5, 0, 0]),
    ],
)
def test_merge_gathers_the_changes_of_the_children_that_gained(space, parent, children, merged):
    method, context = crossover.Merge(), context_for(space)
    parent, children = (jnp.array(genes, context.population.dtype) for genes in (parent, children))

    def child(memory):
        return method(KEY, parent[None, None], dataclasses.replace(context, memory=memory))[0, 0]

    outcome = Outcome(children, jnp.stack([parent] * 4), jnp.array([2, 1, 3, 0]), jnp.ones(4), {})
    assert child(method.init(context)).tolist() == parent.tolist()
    assert child(method.adapt(KEY, outcome, context)).tolist() == merged
