"""A failed evaluation means the same on each route."""

import functools

import jax
import numpy as np
import pandas
import pytest
from support import BOX, assert_same

import jaxga
from jaxga import host

GA = jaxga.GA(6)
NSGA = jaxga.presets.nsga2(population_size=6)
STARTS = [[4, 0, 0], [-1, 0, 0]]  # The first point fails, before any answer has told the shapes.


@functools.cache
def solved(route, failure=None):
    """With a `failure`, that is returned in place of NaN in the answer's whole shape."""

    def answer(x, good, whole):
        return good if x[0] < 0 else eval(failure) if failure else whole

    options = {"x0": STARTS, "generations": 2}
    if route == "several":
        fun = host(lambda x: answer(x, x[1:], [np.nan] * 2))
        return jaxga.pareto(fun, BOX, ga=NSGA, **options)
    if route == "batch":
        fun = host(lambda xs: [answer(x, x[1:], [np.nan] * 2) for x in xs], vectorized=True)
        return jaxga.pareto(fun, BOX, ga=NSGA, record="trials", **options)
    if route == "aux":
        fun = host(lambda x: answer(x, (x[1], {"a": x}), (np.nan, {"a": x * np.nan})))
        return jaxga.minimize(fun, BOX, ga=GA, has_aux=True, **options)
    limit = jaxga.Inequality(host(lambda x: answer(x, x[1:], [np.nan] * 2)))
    return jaxga.minimize(host(np.sum), BOX, ga=GA, constraints=limit, **options)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["several", "batch", "aux", "constraint"])
@pytest.mark.parametrize("failure", ["np.nan", "np.float32('nan')", "np.ma.masked"])
def test_one_nan_stands_for_a_failure_of_any_shape(route, failure):
    whole = solved(route)
    assert whole.nonfinite or route == "constraint"
    assert_same(solved(route, failure), whole)


@pytest.mark.slow
def test_a_first_population_that_fails_throughout():
    options = {"ga": NSGA, "generations": 2}
    with pytest.raises(ValueError, match="failed at every point of the first population"):
        jaxga.pareto(host(lambda x: np.nan), BOX, **options)
    result = jaxga.pareto(host(lambda x: np.nan), BOX, maximize=[False] * 2, **options)
    assert result.status == jaxga.Status.NO_FINITE_VALUE


@pytest.mark.parametrize(
    "values",
    [
        np.ma.masked_equal([3, -999, 1, 2, -999, 5], -999),
        list(np.ma.masked_equal([3.0, -999, 1, 2, -999, 5], -999)),
        [3, None, 1, 2, None, 5],
        pandas.Series([3, None, 1, 2, None, 5], dtype="Int64"),
        pandas.Series([3, pandas.NA, 1, 2, None, 5], dtype=object),
    ],
)
def test_tell_takes_what_is_masked_or_missing_for_a_failure(values):
    state = GA.tell(0, GA.init(0, BOX), values)
    assert (state.fun, state.nonfinite) == (1, 2)
    bound = GA.tell(0, GA.init(0, BOX), -np.arange(6.0) % 5, violation=values)
    assert bound.violation == 1


def test_tell_with_several_objectives():
    rows = [[1, 6], np.nan, [2, 5], None, np.ma.masked_less([-9, 0], 0), [4, 3]]
    state = NSGA.tell(0, NSGA.init(0, BOX), rows)
    assert (state.fun.tolist(), state.nonfinite) == ([1, 3], 3)
    state = NSGA.ask(1, state)[1]
    assert NSGA.tell(1, state, [np.nan] * 6).nonfinite == 9
    with pytest.raises(ValueError, match="3 values for each point, but there were 2"):
        NSGA.tell(1, state, np.ones((6, 3)))


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["1e10", "1e3", "1e6 * (x[0] - 1.9)", "np.finfo(float).max"])
def test_a_penalty_does_not_blind_the_model(penalty):
    def fun(x):
        return eval(penalty) if x[0] > 2 else ((x - 1) ** 2).sum()

    found = [jaxga.minimize(host(fun), BOX, max_evals=60, seed=seed).fun for seed in range(5)]
    assert np.median(found) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("route", ["traced", "host", "equality"])
def test_noisy_constraints_are_averaged(route):
    limit = {
        "traced": jaxga.Inequality(lambda x, key: 0.5 - x + 0.02 * jax.random.normal(key)),
        "equality": jaxga.Equality(lambda x, key: x - 0.55 + 0.02 * jax.random.normal(key), 0.05),
        "host": jaxga.Inequality(
            host(lambda x, key: 0.5 - x + 0.02 * np.random.default_rng(key).normal())
        ),
    }[route]
    study = jaxga.study(lambda x: x, jaxga.Real(0, 1), constraints=limit, max_evals=600, seeds=16)
    assert study.feasible.sum() >= 13 and study.x[study.feasible].min() > 0.495
    assert np.median(study.x) < 0.54


@pytest.mark.slow
@pytest.mark.parametrize(
    "space", [jaxga.Bits(20), jaxga.Categorical([0, 1], 20), jaxga.Subset(40, 8)]
)
def test_discrete_genes_are_averaged_as_real_ones_are(space):
    def chance(x):
        return (x < 8).mean(axis=-1) if isinstance(space, jaxga.Subset) else x.mean(axis=-1)

    def flips(x, key):
        return jax.random.bernoulli(key, chance(x), (5,)).mean()

    study = jaxga.study(flips, space, maximize=True, max_evals=3000, seeds=16)
    assert chance(study.x).mean() > (0.9 if isinstance(space, jaxga.Subset) else 0.95)


def test_an_infinite_constraint_can_be_met_and_a_noisy_one_needs_averaging():
    limit = jaxga.Inequality(host(lambda x: -np.inf))
    options = {"ga": GA, "generations": 0, "constraints": limit}
    assert jaxga.minimize(host(np.sum), BOX, **options).feasible
    with pytest.warns(jaxga.JaxgaWarning, match="one lucky draw"):
        jaxga.minimize(host(np.sum), BOX, noisy=True, **options)
