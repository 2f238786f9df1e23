import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import sphere

import jaxga
from jaxga import Bits, Permutation, Real, constraints, mutation, problems
from jaxga._engine.task import ProblemTraits
from jaxga._spaces.forms import as_space
from jaxga.presets import auto


def runs(problem, max_evals, **options):
    options |= {"maximize": problem.maximize, "constraints": problem.constraints, "seeds": 5}
    return jaxga.study(problem.fun, problem.space, max_evals=max_evals, **options)


@pytest.mark.parametrize(
    ("problem", "most"),
    [
        (problems.onemax(100), 1600),
        (problems.traps(100, 5), 30_000),
        (problems.spin_glass(), 30_000),
    ],
    ids=["OneMax", "traps", "spin glass"],
)
@pytest.mark.slow
def test_it_reaches_the_optimum_of_easy_and_deceptive_bits(problem, most):
    assert np.median(runs(problem, 100_000, target=problem.optimum).nfev) < most


@pytest.mark.slow
def test_it_fills_a_tight_knapsack():
    weights = np.random.default_rng(3).integers(1, 1001, 100)
    problem = problems.knapsack(values=weights + 100, weights=weights, capacity=1000)
    study = runs(problem, 50_000)
    assert study.feasible.all() and (study.x @ weights <= 1000).all()
    assert np.median(study.fun) > 0.99 * problem.optimum


@pytest.mark.slow
def test_it_finds_the_shortest_tour_of_a_grid():
    cities = np.argwhere(np.ones((6, 6)))
    problem = problems.tour(distances=np.linalg.norm(cities[:, None] - cities, axis=2))
    assert np.median(runs(problem, 36_000).fun) == pytest.approx(36)


@pytest.mark.slow
def test_traps_beside_a_rugged_real_function():
    traps, rastrigin = problems.traps(32, 4), problems.rastrigin(3)

    def cost(x):
        return 32 - traps.fun(x[0]) + rastrigin.fun(x[1] - 1.3)

    assert np.median(runs(problems.Problem(cost, (traps.space, Real(-5, 5, 3))), 25_000).fun) < 1e-4


@pytest.mark.slow
def test_hardly_a_point_is_evaluated_twice_within_the_recent_ones():
    problem = problems.nk_landscape(30)
    x = jaxga.maximize(problem.fun, problem.space, max_evals=3000, record="trials")._trials.x
    numbers = np.asarray(x) @ 2 ** np.arange(30)
    assert (
        np.mean([number in numbers[max(0, at - 256) : at] for at, number in enumerate(numbers)])
        < 0.1
    )


def is_tailored(ga, space=None):
    return ga._configured(as_space(space or Bits(20)), ProblemTraits(), 1).restart is None


def test_which_spaces_get_the_operators_for_discrete_genes():
    for space in (
        Bits(1),
        jaxga.Subset(9, 2),
        (Bits(16), Real(0, 1, 8)),
        (Permutation(16), Real(0, 1, 50)),
    ):
        assert is_tailored(auto(), space)
    for space in (jaxga.Integer(0, 9, 50), (Bits(15), Real(0, 1)), (Bits(20), Real(0, 1, 20))):
        assert not is_tailored(auto(), space)


def test_an_operator_that_the_user_sets_is_never_exchanged():
    assert is_tailored(auto().replace(population_size=9, islands=jaxga.Islands(2)))
    assert jax.jit(is_tailored)(auto())
    for ga in (
        auto().replace({"mutation.bits.changes": 3}),
        auto().replace({"restart.patience": 10}),
        auto().replace(constraint_handling=constraints.Reject()),
        dataclasses.replace(auto(), mutation=mutation.BitFlip()),
    ):
        assert not is_tailored(ga)
    edited = auto()
    edited.mutation["bits"] = mutation.BitFlip(0.5)
    assert not is_tailored(edited)


def test_a_noisy_objective_keeps_a_whole_population_and_its_repeats():
    def screening(fun):
        state = jax.eval_shape(lambda: auto().init(0, Bits(20), fun))
        return auto()._configured(state._space, state._traits, 1).screening

    assert screening(jnp.sum) is not None and screening(lambda x, key: x.sum()) is None


def test_the_settings_name_the_operators_that_ran():
    settings = jaxga.minimize(jnp.sum, Bits(5), generations=0).settings["ga"]
    assert settings["mutation"]["bits"]["type"] == "Bandit"


@pytest.mark.slow
def test_long_strings_keep_a_small_state_and_gain():
    state = jax.eval_shape(lambda: auto().init(0, Bits(100_000), jnp.sum, max_evals=10_000))
    assert sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state)) < 1e6
    assert jaxga.minimize(jnp.sum, Bits(1000), max_evals=20_000).fun <= 2


@pytest.mark.slow
def test_chromosomes_take_turns_and_learn_only_in_their_own():
    ga = jaxga.GA(
        6,
        selection=jaxga.selection.Truncation(0),
        crossover={"real": jaxga.crossover.Covariance(), "bits": None},
        mutation={"real": None, "bits": mutation.HeavyTailed(1.0)},
        turns={"real": 2, "bits": 1},
    )
    state = ga.init(0, (Real(0, 1, 2), Bits(9)), lambda x: sphere(x[0]) + x[1].sum())
    for generation in range(6):
        (members, values), mean = (
            ga.population(state),
            state._population.memory.inner["crossover"][0]["mean"],
        )
        points, state = ga.ask(generation, state)
        state = ga.tell(generation, state, (points[0] ** 2).sum(1) + points[1].sum(1))
        changed = [
            bool((new != old[values.argmin()]).any())
            for new, old in zip(points, members, strict=True)
        ]
        has_learnt = bool((state._population.memory.inner["crossover"][0]["mean"] != mean).any())
        assert (*changed, has_learnt) == (
            generation % 3 < 2,
            generation % 3 == 2,
            generation % 3 < 2,
        )
    with pytest.raises(ValueError, match="turns has no entry for this space's 'bits'"):
        ga.replace(turns={"real": 1}).init(0, (Real(0, 1), Bits(9)))


def test_categories_beside_real_variables_keep_a_population():
    def takes_turns(discrete):
        return jaxga.presets.auto(space=(Real(0, 1, 5), discrete)).turns is not None

    kinds = jaxga.Categorical([*"abcd"], 60), jaxga.Categorical([*"abcd"], 200), Bits(60)
    assert list(map(takes_turns, kinds)) == [False, True, True]
