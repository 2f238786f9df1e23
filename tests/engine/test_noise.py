import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import BOX, SIGNIFICANCE, assert_same, preset, sphere

import jaxga
from jaxga._algorithms.wrappers import resampling
from jaxga.operators import Members


def noisy_sphere(x, key):
    return sphere(x - 1) + jax.random.normal(key)


@pytest.fixture(scope="module")
def study():
    return jaxga.study(noisy_sphere, BOX, max_evals=4000, seeds=128)


@pytest.mark.slow
def test_the_value_is_unbiased_and_its_error_is_its_standard_error(study):
    true, members = ((study.x - 1) ** 2).sum(axis=-1), study.population.shape[1]
    t = (study.fun - true) / study.fun_error
    assert stats.kstest(t, stats.t(members - 1).cdf).pvalue > SIGNIFICANCE
    assert np.median(true) < 0.1
    assert (study.nfev <= 4000).all()
    assert study.summary()["mean"] == [pytest.approx(study.fun.mean(), abs=1e-5)]


@pytest.mark.slow
def test_a_lucky_perfect_score_is_not_final():
    def coins(x, key):
        return jax.random.bernoulli(key, x.mean(), (5,)).mean()

    study = jaxga.study(coins, [(0, 1)] * 10, maximize=True, max_evals=10_000, seeds=9)
    assert np.median(study.x.mean(axis=1)) > 0.95


@pytest.mark.slow
def test_a_target_is_judged_on_the_estimate():
    """Single evaluations go below -2 again and again, but the function never does."""
    result = jaxga.minimize(noisy_sphere, BOX, max_evals=4000, target=-2, record="trials")
    assert min(result.trials["fun"]) < -2 < result.fun
    assert not result.success
    reached = jaxga.minimize(noisy_sphere, BOX, max_evals=4000, target=1, record="trials")
    assert reached.success and reached.nfev < 2000 and np.isfinite(reached.fun_error)


@pytest.mark.slow
def test_the_value_is_the_mean_of_the_last_evaluations_of_a_host_objective():
    random = np.random.default_rng(0)
    fun = jaxga.host(lambda x: (x**2).sum() + random.normal())
    result = jaxga.minimize(fun, BOX, max_evals=600, noisy=True)
    last = result.trials.to_pandas().query("generation == generation.max()")
    assert (last.filter(like="x[") == result.x).all(axis=None)
    assert (result.fun, result.fun_error) == pytest.approx((last["fun"].mean(), last["fun"].sem()))


@pytest.mark.slow
def test_an_objective_that_is_nearly_exact_loses_little():
    def valley(x, key):
        return jaxga.problems.rosenbrock(3).fun(x) + 1e-9 * jax.random.normal(key)

    assert np.median(jaxga.study(valley, BOX, max_evals=4000, seeds=5).fun) < 1e-4


@pytest.mark.slow
def test_bits_constraints_failures_and_aux_under_noise():
    def count(bits, key):
        noise, luck = jax.random.normal(key, (2,))
        return jnp.where(luck > 1.5, jnp.nan, bits.sum() + noise), bits.sum()

    limit = jaxga.Inequality(lambda bits: bits[:4].sum() - 1)
    result = jaxga.maximize(count, jaxga.Bits(12), constraints=limit, has_aux=True, max_evals=6000)
    assert result.feasible and result.nonfinite > 100
    assert result.aux == result.x.sum() == 9
    assert abs(result.fun - 9) < 4 * result.fun_error < 2


@pytest.mark.slow
def test_a_small_budget_still_measures_its_answer():
    study = jaxga.study(noisy_sphere, BOX, max_evals=96, seeds=16)
    true = ((study.x - 1) ** 2).sum(axis=-1)
    assert stats.ttest_1samp(study.fun - true, 0).pvalue > SIGNIFICANCE
    assert np.median(true) < 1


def test_only_noise_gives_an_error_and_a_lucky_value_has_none():
    def error(fun, **options):
        search = lambda: jaxga.minimize(fun, BOX, ga=jaxga.GA(4), generations=1, **options)  # noqa: E731
        return search().fun_error

    assert error(sphere) is None and error(noisy_sphere, noisy=False) is None
    assert np.isnan(error(noisy_sphere)) and np.isnan(error(jaxga.host(np.sum), noisy=True))


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: x.sum() + np.random.default_rng().normal(), "takes no key"),
        (lambda x, key=0: x.sum(), "has a default"),
        (jaxga.host(lambda x, key=0: x.sum()), "has a default"),
    ],
)
def test_noise_that_would_be_drawn_only_once_draws_a_warning(fun, words):
    with pytest.raises(jaxga.JaxgaWarning, match=words):
        jaxga.minimize(fun, BOX, noisy=True)


def test_noise_from_a_callback_draws_no_warning():
    def fun(x):
        like = jax.ShapeDtypeStruct((), np.float32)
        return jax.pure_callback(lambda x: np.sum(x), like, x, vmap_method="sequential")

    assert jaxga.minimize(fun, BOX, ga=jaxga.GA(4), generations=1, noisy=True).nfev == 8


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, eager_writes):
    options = {"max_evals": 1000, "checkpoint": tmp_path / "job"}
    jaxga.minimize(noisy_sphere, BOX, callback=lambda progress: progress.nit == 17, **options)
    resumed = jaxga.minimize(noisy_sphere, BOX, **options)
    assert_same(resumed, jaxga.minimize(noisy_sphere, BOX, max_evals=1000))


def test_resampling_refuses_a_ga_without_a_child_for_each_member():
    with pytest.raises(ValueError, match="one child for each member"):
        preset("steady_state").replace(resampling=jaxga.Resampling()).init(0, BOX)
    with pytest.raises(TypeError, match="noisy"):
        jaxga.minimize(sphere, BOX, noisy="yes")


@pytest.mark.slow
def test_a_lucky_value_neither_stalls_a_run_nor_counts_as_a_hit():
    study = jaxga.study(noisy_sphere, [(0.9, 1.1)], max_evals=4000, seeds=8, stall=3, target=-1.2)
    assert (study.nit > 20).all() and np.isnan(study.history.best[:, 0]).all()
    assert study.summary()["success_rate"] == [study.success.mean()] == [0]


@pytest.mark.slow
def test_a_run_stopped_before_any_measurement_keeps_what_it_has_seen():
    options = {"max_evals": 4000, "record": "trials", "callback": lambda p: p.nit == 6}
    result = jaxga.minimize(noisy_sphere, BOX, **options)
    assert np.isnan(result.fun_error) and result.fun == min(result.trials["fun"])
    assert result.fun < result.history.generation_best[0]


@pytest.mark.slow
def test_estimates_beside_lucky_values_are_pointed_out():
    options = {"ga": jaxga.GA(4), "generations": 2, "seeds": 2}
    options["grid"] = {"resampling": [None, jaxga.Resampling()]}
    assert "luckiest" in jaxga.study(noisy_sphere, BOX, **options).compare().note
    assert np.isnan(jaxga.study(sphere, BOX, **options).fun_error).tolist() == [[1, 1], [0, 0]]
    with pytest.raises(ValueError, match="win a race"):
        jaxga.study(noisy_sphere, BOX, race=True, **options)


def test_a_noisy_simulator_resumes_whatever_it_gives_next(tmp_path):
    options = {"ga": jaxga.GA(4), "noisy": True, "checkpoint": tmp_path / "job"}
    jaxga.minimize(jaxga.host(lambda x: 0), BOX, generations=1, **options)
    assert jaxga.minimize(jaxga.host(lambda x: 1), BOX, generations=2, **options).nfev == 12


CENTRE, CHAMPION, ANSWER = range(3)


@pytest.mark.parametrize(
    ("restarts", "costs", "winner", "is_protected"),
    [
        (0, [0, 0, 0], CENTRE, False),
        (0, [9, 0, 0], ANSWER, False),
        (1, [0, 0, 0], ANSWER, True),
        (1, [9, 0, 0], ANSWER, True),
        (1, [9, 0, 5], CHAMPION, True),
        (1, [0, 0, 5], CENTRE, False),
    ],
)
def test_an_answer_outlasts_ties_and_a_restart(restarts, costs, winner, is_protected):
    found = Members((jnp.tile(jnp.arange(3.0), 2)[:, None],), jnp.tile(jnp.float32(costs), 2), None)
    state = resampling._first_state(jax.random.key(0), jaxga.algorithms.Population(found))
    state = dataclasses.replace(state, candidates=(found.genes[0][:3],))
    after = resampling._after_trial(state, found, None, np.ones(6, bool), jnp.int32(restarts))
    assert after.candidates[0][ANSWER, 0] == winner
    assert (after.restarts != restarts) == is_protected
