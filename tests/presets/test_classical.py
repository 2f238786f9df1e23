import jax
import numpy as np
import pytest
from support import CLASSICAL, PRESETS, assert_rate, preset

import jaxga
from jaxga import problems, replacement, selection

# Mean best values from 2,000 runs of an independent NumPy implementation.
RASTRIGIN_MEANS = {"universal": 18.15, "simple": 43.92, "steady_state": 15.72, "continuous": 17.98}
EVALUATIONS = {"universal": 5050, "simple": 3030, "steady_state": 4550, "continuous": 4748}


@pytest.mark.parametrize("name", CLASSICAL)
@pytest.mark.slow
def test_mean_best_on_rastrigin(name):
    problem = problems.rastrigin()
    study = jaxga.study(problem.fun, problem.space, ga=preset(name), seeds=2000)
    assert study.fun.mean() == pytest.approx(
        RASTRIGIN_MEANS[name], abs=3 * study.fun.std() / np.sqrt(1000)
    )
    assert (study.nit == 100).all()
    assert (study.nfev == EVALUATIONS[name]).all()


@pytest.mark.parametrize("name", [*PRESETS, "nsga2"])
@pytest.mark.slow
def test_a_whole_run_lowers_for_cuda_and_tpu(name):
    problem, solve = (
        (problems.zdt1(), jaxga.pareto)
        if name == "nsga2"
        else (problems.rastrigin(), jaxga.minimize)
    )
    run = jax.jit(lambda seed: solve(problem.fun, problem.space, ga=preset(name), seed=seed).fun)
    exported = jax.export.export(run, platforms=["cuda", "tpu"])(0)
    assert exported.platforms == ("cuda", "tpu")
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("problem", "mean", "deviation"),
    [(problems.onemax(), 443.19, 165.54), (problems.leading_ones(), 2138.82, 543.39)],
)
@pytest.mark.slow
def test_running_times_of_the_one_plus_one_ea(problem, mean, deviation):
    ga = jaxga.GA(
        population_size=1,
        selection=selection.Random(),
        crossover=None,
        replacement=replacement.Plus(),
    )
    study = jaxga.study(
        problem.fun, problem.space, ga=ga, maximize=True, target=50, generations=8000, seeds=1000
    )
    assert study.success.all()
    assert study.nit.mean() == pytest.approx(mean, abs=3 * deviation / np.sqrt(1000))
    assert study.nit.std() == pytest.approx(deviation, rel=0.12)


def test_binary_tournaments_lose_a_single_best_member_at_the_known_rate():
    ga = jaxga.GA(
        population_size=100, crossover=None, mutation=None, replacement=replacement.Generational()
    )
    x0 = np.eye(100, 1, dtype=int)
    study = jaxga.study(
        lambda x: x[0], jaxga.Bits(1), ga=ga, x0=x0, maximize=True, generations=30, seeds=8000
    )
    assert_rate((study.population_fun.max(axis=1) == 0).sum(), 8000, 0.2012)


# f4 is noisy, and BBOB's optima are tested against `ioh`.
PLAIN_PROBLEMS = [name for name in problems.__all__ if name not in ("Problem", "f4", "bbob")]


@pytest.mark.parametrize(
    "name", [name for name in PLAIN_PROBLEMS if getattr(problems, name)().x is not None]
)
def test_each_problem_has_its_optimum_where_it_says(name, x64):
    # In float32, Schwefel's ten differences of numbers near 419 round to 1e-4.
    problem = getattr(problems, name)()
    assert jax.jit(problem.fun)(problem.x) == pytest.approx(problem.optimum, abs=2e-5)
    assert all(abs(constraint.fun(problem.x)) < 1e-9 for constraint in problem.constraints)


def test_worked_values_away_from_the_optima():
    assert problems.f6().fun(np.array([4.64513, -11.7565])) == pytest.approx(0.867592, abs=2e-6)
    assert problems.f5().fun(np.array([-16.0, -32.0])) == pytest.approx(1 / 0.502, abs=1e-4)
    assert problems.eight_queens().fun(np.arange(8)) == 0
    assert problems.leading_ones().fun(np.array([1, 1, 0, 1])) == 2
    noisy = jax.vmap(problems.f4().fun, (None, 0))(
        np.ones(30), jax.random.split(jax.random.key(0), 4000)
    )
    assert (noisy.mean(), noisy.std()) == pytest.approx((465, 1), abs=0.06)
