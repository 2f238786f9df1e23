"""`auto` with a small budget, where a surrogate chooses the children."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import BOX, keys, preset, sphere

import jaxga
from jaxga._runner.options.jobs import JobBuilder
from jaxga._runner.options.options import Options
from jaxga.screening import Surrogate
from jaxga.screening import _gaussian_process as process
from jaxga.screening._kernels import Matern

DEFAULTS = jaxga.minimize.__wrapped__.__kwdefaults__
MIXED = {
    "rate": jaxga.Real(1e-6, 1, log=True),
    "depth": jaxga.Integer(1, 30),
    "kind": jaxga.Categorical(["a", "b", "c", "d"]),
}


def mixed(x):
    return (np.log10(x["rate"]) + 4) ** 2 + (x["depth"] - 7) ** 2 / 20 + (x["kind"] != "c")


def test_the_posterior_is_that_of_the_textbook_whatever_the_unused_rows_hold(x64):
    random = np.random.default_rng(0)
    points, others, values = random.random((9, 2)), random.random((4, 2)), random.normal(size=9)
    ordered = np.ones(2, bool)
    data = process.Data(*map(jnp.asarray, (points, values, np.arange(9) < 6)), Matern(ordered))
    fit = process.first_fit(data)
    posterior = process.Posterior(fit, data)
    model = posterior.at(jnp.asarray(others))

    def kernel(a, b):
        reach = np.sqrt(5) * np.linalg.norm(a[:, None] - b, axis=2) / (0.3 * np.sqrt(2))
        quadratic = ((1 + (2 * a - 1) @ (2 * b - 1).T / 2) / 2) ** 2
        return ((1 + reach + reach**2 / 3) * np.exp(-reach) + quadratic) / 2

    excess = values[:6] - values[:6].min()
    warped = stats.zscore(np.log1p(excess / stats.gmean(excess[excess > 0])))
    known, links = kernel(points[:6], points[:6]) + 1e-4 * np.eye(6), kernel(points[:6], others)
    covariance = kernel(others, others) - links.T @ np.linalg.solve(known, links)
    np.testing.assert_allclose(model.mean, links.T @ np.linalg.solve(known, warped), rtol=1e-7)
    np.testing.assert_allclose(model.variance, np.diag(covariance), rtol=1e-7)
    found = posterior.covariance(model.points, model.explained, model)
    np.testing.assert_allclose(found, covariance, rtol=1e-7)

    # A pending point takes the doubt near it away, and leaves the mean as it is.
    plain = posterior.at(data.points[6:])
    waiting = process.Posterior(fit, data, np.arange(9) == 6).at(data.points[6:])
    np.testing.assert_allclose(waiting.mean, plain.mean, rtol=1e-6)
    assert waiting.variance[0] < 1e-4 < plain.variance[0]


@pytest.mark.slow
def test_a_mixed_space_is_solved_in_60_different_evaluations():
    results = [jaxga.minimize(jaxga.host(mixed), MIXED, max_evals=60, seed=s) for s in range(3)]
    for result in results:
        assert (
            result.nfev == len(result.trials.to_pandas().filter(like="x.").drop_duplicates()) == 60
        )
    assert np.median([result.fun for result in results]) < 0.06


@pytest.mark.slow
def test_under_vmap_the_model_beats_the_same_ga_without_it():
    def best(ga):
        search = lambda key: jaxga.minimize(sphere, BOX, ga=ga, max_evals=60, seed=key).fun  # noqa: E731
        return np.median(jax.jit(jax.vmap(search))(keys(5)))

    plain = jaxga.GA(6, mutation=jaxga.mutation.Multiscale(), replacement=jaxga.replacement.Plus())
    assert best(plain.replace(screening=Surrogate(64))) < best(plain) / 10


@pytest.mark.slow
def test_it_learns_where_evaluations_fail_and_where_constraints_hold():
    def fun(x):
        return np.nan if x[1] > 2 else x @ x

    limit = jaxga.Inequality(lambda x: 1 - x[0])
    study = jaxga.study(jaxga.host(fun), BOX, constraints=limit, max_evals=90, seeds=3)
    assert study.feasible.all() and 1 <= np.median(study.fun) < 1.3
    assert study.nonfinite.mean() < 0.2 * 90


@pytest.mark.parametrize("value", [0.0, np.nan, 3e38])
@pytest.mark.slow
def test_values_that_teach_nothing_leave_it_asking_new_points(value):
    ga = preset("auto")
    state, asked = ga.init(0, BOX, max_evals=40), []
    for generation in range(6):
        points, state = ga.ask(generation, state)
        asked.extend(np.asarray(points))
        state = ga.tell(generation, state, value * (-1.0) ** np.arange(len(points)))
    assert np.isfinite(asked).all() and len(np.unique(asked, axis=0)) == len(asked)


@pytest.mark.slow
def test_a_brood_keeps_all_workers_busy():
    state = preset("auto").init(0, BOX, max_evals=60)
    assert state._traits.few
    result = jaxga.minimize(jaxga.host(np.linalg.norm, workers=2), BOX, max_evals=20)
    assert np.bincount(result.trials["generation"])[1:].tolist() == [4] * int(result.nit)
    assert result.nfev == 20


def test_only_evaluations_that_may_be_costly_get_a_model():
    def heavy(x):
        return jnp.sin(x[0] * jnp.arange(10**6)).sum()

    def endless(x):
        return jax.lax.while_loop(lambda a: a > 1, lambda a: a / 2, x @ x)

    def has_model(fun):
        options = Options.of({**DEFAULTS, "fun": fun, "space": BOX, "max_evals": 256})
        by_hand = jax.eval_shape(lambda: preset("auto").init(0, BOX, fun, max_evals=256))._traits
        assert by_hand.few == (
            JobBuilder().job(options, preset("auto"), ()).algorithm.screening is not None
        )
        return by_hand.few

    assert list(map(has_model, (sphere, heavy, endless, jaxga.host(sphere)))) == [
        False,
        *[True] * 3,
    ]


def test_it_refuses_several_objectives():
    ga = preset("nsga2", population_size=4).replace(screening=Surrogate(2))
    with pytest.raises(ValueError, match="one objective"):
        jax.eval_shape(lambda: ga.init(0, BOX, lambda x: x[:2]))
