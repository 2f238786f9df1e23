"""What every operator must do, whatever it computes."""

import dataclasses
import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, context_for, genome_of, keys, with_overview

import jaxga
from jaxga import (
    constraints,
    crossover,
    mutation,
    ranking,
    replacement,
    scaling,
    screening,
    selection,
)
from jaxga._variation import as_offspring
from jaxga.algorithms import Task
from jaxga.operators import Contest, Learner, Members, Outcome, Overview, Pool

SIZE = 6
SPACES = {"real": [(0, 1)] * 3, "bits": jaxga.Bits(40), "permutation": jaxga.Permutation(5)}
NEEDS_ARGUMENTS = {
    crossover.Alternate: ((crossover.Differential(), crossover.Midpoint()),),
    crossover.Relay: ((crossover.Midpoint(), crossover.Haupt()),),
    mutation.Adaptive: ((mutation.Gaussian(0.5), mutation.UniformReset()),),
    mutation.Bandit: ((mutation.Pyramid(40), mutation.Exchange()),),
    screening.Surrogate: (3, 8),
    constraints.Repair: (abs,),
}
OPERATORS = [
    cls(*NEEDS_ARGUMENTS.get(cls, ()))
    for module in (
        scaling,
        selection,
        crossover,
        mutation,
        screening,
        replacement,
        ranking,
        constraints,
    )
    for cls in map(module.__dict__.get, module.__all__)
    if dataclasses.is_dataclass(cls) and cls not in (crossover.Crossover, screening.Screening)
]


def vary(operator, key, fitness):
    context = context_for(SPACES[next(kind for kind in SPACES if kind in operator.kinds)])
    context = dataclasses.replace(context, memory=operator.init(context))
    genes = context.population
    if isinstance(operator, crossover.Crossover):
        parents = jnp.stack([genes, genes[::-1]], axis=1)[:, : operator.parents]
        made = operator._cross(key, parents, context)
        children = made.genes[:, 0]
    else:
        made = as_offspring(operator(key, genes, context))
        children = made.genes
    context = dataclasses.replace(context, children=Members((children,), -fitness, None))
    memory = operator.adapt(
        key, Outcome(children, genes, fitness, fitness[::-1], made.notes), context
    )
    chex.assert_trees_all_equal_shapes_and_dtypes((children, memory), (genes, context.memory))
    return made.genes, memory


def screen(operator, key, fitness):
    task = Task(genome_of(SPACES["real"]), SIZE)
    members, children = (Members(task.sample(own, SIZE), fitness, None) for own in (KEY, key))
    memory = operator.init(task._overview(members, None))
    overview = task._overview(members, memory)
    after = operator.adapt(key, dataclasses.replace(overview, children=children))
    chex.assert_trees_all_equal_shapes_and_dtypes(after, memory)
    operator = jax.tree.map(lambda leaf: leaf, operator)
    vars(operator)["overview"] = dataclasses.replace(overview, memory=after)
    (genes,) = task.sample(jax.random.fold_in(key, 9), operator.tries * SIZE)
    # The first try repeats the children, which neither screening may choose.
    return operator(key, (genes.reshape(-1, SIZE, 3).at[0].set(children.genes[0]),))


def apply(operator, key):
    fitness = jax.random.uniform(key, (SIZE,))
    costs = jnp.stack([fitness, jnp.cos(9 * fitness)], 1)
    members = Members((), costs, constraints.Violation(fitness, fitness[::-1], fitness**2))
    match operator:
        case selection.ByViolation():
            return with_overview(operator, members=members)(key, Pool(fitness), (3, 2))
        case replacement.ReferenceDirections():
            members, children = Members((), costs, None), Members((), 1 - costs**2, None)
            memory = operator.init(Overview((), None, members))
            operator = with_overview(operator, members=members, children=children, memory=memory)
            return operator(key, Contest(fitness, 1 - fitness, jnp.arange(SIZE), None))
        case screening.Screening():
            return screen(operator, key, fitness)
        case scaling.Scaling():
            return operator.weights(Pool(fitness))
        case selection.Selection():
            return operator(key, Pool(fitness), (3, 2))
        case ranking.Ranking():
            costs = costs if isinstance(operator, ranking.Dominance) else fitness
            return operator(costs, fitness > 0.1, lambda: abs(fitness[:, None] - fitness))
        case constraints.ConstraintHandling():
            violation = members.violation
            return operator(
                fitness, violation, operator.adapt(violation, operator.init(violation), 3, 0)
            )
        case replacement.Replacement():
            places = operator.places(SIZE)
            children = 1 - fitness[: places.children + places.mutants]
            contest = Contest(
                fitness, children, jnp.arange(len(children)), lambda a, b: (a * b) % 5
            )
            if isinstance(operator, Learner):
                operator = with_overview(operator, memory=fitness[0])
            return jnp.arange(2 * SIZE)[operator(key, contest)]
    return vary(operator, key, fitness)


each_operator = pytest.mark.parametrize("operator", OPERATORS, ids=lambda op: type(op).__name__)
assert_close = functools.partial(chex.assert_trees_all_close, atol=1e-5, rtol=1e-4)


@each_operator
@pytest.mark.slow
def test_jit_equals_eager_and_vmap_equals_a_loop(operator):
    jitted = jax.jit(apply)
    looped = [jitted(operator, key) for key in keys(3)]
    assert_close(looped[0], apply(operator, keys(3)[0]))
    batched = jax.jit(jax.vmap(apply, (None, 0)))(operator, keys(3))
    assert_close(batched, jax.tree.map(lambda *leaves: np.stack(leaves), *looped))


@each_operator
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_floats_keep_the_working_precision(operator, dtype):
    with jax.enable_x64(dtype == "float64"):
        leaves = jax.tree.leaves(jax.eval_shape(apply, operator, KEY))
    assert all(leaf.dtype == dtype or leaf.dtype.kind in "biu" for leaf in leaves)


@pytest.mark.parametrize("operator", [screening.DropRepeats(), screening.Surrogate(3, 16)])
def test_no_screening_chooses_a_point_that_it_has_seen(operator):
    chosen = jax.jit(apply)(operator, keys(1)[0])
    assert chosen.min() > 0 and chosen.max() < operator.tries


def test_a_new_rate_does_not_retrace_and_a_new_class_does():
    traced = []

    @jax.jit
    def note(operator):
        traced.append(operator)

    for operator in OPERATORS:
        note(operator)
        note(jax.tree.map(lambda leaf: leaf / 2, operator))
    assert [type(operator) for operator in traced] == [type(operator) for operator in OPERATORS]


def test_whole_numbers_as_rates_share_a_compilation():
    chex.clear_trace_counter()
    once = jax.jit(chex.assert_max_traces(lambda operator: operator.rate, n=1))
    assert [once(mutation.BitFlip(rate)) for rate in (1, 0.5, np.float64(0))] == [1, 0.5, 0]


@pytest.mark.parametrize("operator", [op for op in OPERATORS if jax.tree.leaves(op)], ids=repr)
def test_every_number_is_checked(operator):
    for field in dataclasses.fields(operator):
        if isinstance(getattr(operator, field.name), float):
            with pytest.raises(ValueError, match=field.name):
                dataclasses.replace(operator, **{field.name: np.nan})


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.slow
def test_any_combination_of_operators_makes_a_stable_step(seed):
    random = np.random.default_rng(seed)
    kind = list(SPACES)[seed % 3]

    def any_of(base):
        fitting = [
            op for op in OPERATORS if isinstance(op, base) and kind in getattr(op, "kinds", [kind])
        ]
        return fitting[random.integers(len(fitting))]

    ga = jaxga.GA(
        population_size=int(random.integers(3, 8)),
        selection=any_of(selection.Selection),
        crossover=any_of(crossover.Crossover),
        mutation=any_of(mutation.Mutation),
        replacement=any_of(replacement.Replacement),
        constraint_handling=any_of(constraints.ConstraintHandling),
        islands=jaxga.Islands(2) if seed % 2 else None,
        reevaluate=seed % 4 > 1,
        screening=any_of(screening.Screening) if seed % 5 < 2 else None,
    )
    options = {"constraints": jaxga.Equality(lambda x: x[0] - 1)}
    with jax.enable_x64(seed >= 9):
        state = jax.eval_shape(lambda: ga.init(0, SPACES[kind], jnp.sum, **options))
        after, _ = jax.eval_shape(
            lambda s: ga.step(1, s, jnp.sum, record="lineage", **options), state
        )
    chex.assert_trees_all_equal_shapes_and_dtypes(after, state)
