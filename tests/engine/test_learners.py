"""Memory and raw values for every kind of operator, and the guards on what operators return."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, sphere

import jaxga
from jaxga import crossover, mutation, ranking, replacement, scaling, selection
from jaxga.operators import Learner


class Tally(Learner):
    """Remembers the least cost so far, and how many generations it has seen."""

    def init(self, overview):
        return {"least": overview.members.costs.min(axis=0), "seen": jnp.int32(0)}

    def adapt(self, key, overview):
        least = jnp.minimum(overview.memory["least"], overview.children.costs.min(axis=0))
        return {"least": least, "seen": overview.memory["seen"] + 1}


@jaxga.operator
class OnlyMemberByAge(scaling.Scaling, Tally):
    def __call__(self, pool):
        return 1.0 * (jnp.arange(len(pool.fitness)) == self.overview.memory["seen"])


@jaxga.operator
class Wrapper(selection.Selection, Tally):
    inner: selection.Selection

    def __call__(self, key, pool, shape):
        return self.inner(key, pool, shape) + 0 * self.overview.memory["seen"]


@jaxga.operator
class AboveLeast(ranking.Ranking, Tally):
    def __call__(self, costs, usable, distances):
        return self.overview.memory["least"] - costs


@jaxga.operator
class BySecondObjective(replacement.Replacement, Tally):
    def __call__(self, key, contest):
        costs = jnp.concatenate([self.overview.members.costs, self.overview.children.costs])
        return jnp.argsort(costs[:, 1])[: len(contest.parents)]


def test_nested_learners_each_have_a_memory_that_is_saved(tmp_path):
    ga = jaxga.GA(
        6, selection=Wrapper(selection.Roulette(OnlyMemberByAge())), ranking=AboveLeast()
    ).replace(islands=jaxga.Islands(2, interval=2))
    state = ga.init(0, BOX, sphere)
    for age in range(4):
        state.save(tmp_path / "state.npz")
        state, record = ga.step(age, jaxga.load(tmp_path / "state.npz"), sphere, record="lineage")
        assert (record.lineage["parents"] == age).all()
    memories = state._population.memory.inner["learners"]
    assert set(memories) == {"selection", "selection.inner.scaling", "ranking"}
    assert all(memory["least"].min() == state.fun for memory in memories.values())


@pytest.mark.slow
def test_a_replacement_sees_the_vectors_of_objectives_through_a_checkpoint(tmp_path):
    def solve(generations, **options):
        ga = jaxga.GA(6, crossover=crossover.Linear(), replacement=BySecondObjective())
        options |= {"ga": ga, "generations": generations, "record": "trials"}
        return jaxga.pareto(lambda x: x[:2], BOX, **options)

    solve(2, checkpoint=tmp_path)
    result = solve(5, checkpoint=tmp_path)
    assert_same(result, solve(5))
    second = np.asarray(result.population_fun[:, 1])
    assert (np.diff(second) >= 0).all()
    assert second[0] < result.history.generation_best[0, 1]


def test_a_mutation_sees_raw_values_in_either_direction():
    @jaxga.operator
    class Watching(mutation.Mutation):
        def init(self, context):
            return context.members.costs

        def __call__(self, key, genes, context):
            return genes

        def adapt(self, key, outcome, context):
            return context.children.costs

    ga = jaxga.GA(4, mutation=Watching(), replacement=replacement.Generational())
    state = ga.step(1, ga.init(0, BOX, sphere, maximize=True), sphere)[0]
    np.testing.assert_array_equal(
        state._population.memory.inner["mutation"][0], -ga.population(state)[1]
    )


def test_a_learner_outside_a_ga_says_so():
    with pytest.raises(ValueError, match="only while a GA calls"):
        OnlyMemberByAge().weights(jaxga.operators.Pool(jnp.ones(3)))


def returning(base, value, **methods):
    return jaxga.operator(type("Mine", (base,), {"__call__": lambda *_: value, **methods}))()


@pytest.mark.parametrize(
    ("field", "operator", "words"),
    [
        ("selection", returning(selection.Selection, np.zeros(3)), r"\(3,\), not \(2, 2\)"),
        ("selection", returning(selection.Selection, None), "return statement"),
        ("selection", selection.Roulette(returning(scaling.Scaling, np.ones(3))), "each member"),
        ("ranking", returning(ranking.Ranking, np.zeros((4, 1))), "fitness for each"),
        ("replacement", returning(replacement.Replacement, np.arange(3)), "population's 4"),
        ("replacement", returning(replacement.Replacement, slice(5)), "population's 4"),
        ("replacement", returning(replacement.Replacement, np.ones(4)), "not whole numbers"),
        ("crossover", returning(crossover.Crossover, np.zeros((2, 3))), "`children` attribute"),
        ("mutation", returning(mutation.Mutation, None), "return statement"),
        ("screening", returning(jaxga.screening.Screening, np.arange(3)), "for each child"),
    ],
)
def test_what_an_operator_returns_is_checked(field, operator, words):
    with pytest.raises((TypeError, ValueError), match=f"Mine.*{words}"):
        jax.eval_shape(lambda: jaxga.minimize(sphere, BOX, ga=jaxga.GA(4, **{field: operator})))


def test_a_memory_must_keep_its_shape():
    methods = {"init": lambda *_: jnp.zeros(2), "adapt": lambda *_: jnp.zeros(3)}
    ga = jaxga.GA(4, mutation=returning(mutation.Mutation, np.zeros((4, 3)), **methods))
    with pytest.raises(ValueError, match=r"GA's mutation.*float32\[3\].*float32\[2\]"):
        jaxga.minimize(sphere, BOX, ga=ga)
