"""An exact host objective is never called twice for one point."""

import numpy as np
import pytest

import jaxga
from jaxga import Status

GRID = jaxga.Integer(0, 4, 2)


def counting(calls, **options):
    def fun(x):
        calls.extend(map(tuple, np.reshape(x, (-1, 2)).tolist()))
        return ((x - 3) ** 2).sum(axis=-1)

    return jaxga.host(fun, **options)


@pytest.mark.parametrize(("ga", "vectorized"), [(None, False), (jaxga.GA(8), True)])
@pytest.mark.slow
def test_a_small_space_is_tried_once_and_the_run_says_so(ga, vectorized):
    calls = []
    if ga:
        ga = ga.replace(mutation=jaxga.mutation.UniformReset(0.5))
    result = jaxga.minimize(counting(calls, vectorized=vectorized), GRID, ga=ga, max_evals=1000)
    assert len(calls) == len(set(calls)) == result.nfev == 25
    assert (result.status, result.success, result.fun) == (Status.EXHAUSTED, True, 0)
    assert "every point" in result.message.lower()


@pytest.mark.slow
def test_a_repeat_gets_the_value_and_the_aux_of_its_point():
    fun = jaxga.host(lambda x: (float(x @ [1, 9]), {"first": x[0]}))
    ga = jaxga.GA(8, replacement=jaxga.replacement.Generational())
    result = jaxga.minimize(fun, jaxga.Integer(0, 8, 2), ga=ga, generations=9, has_aux=True)
    assert result.nfev < 40
    np.testing.assert_array_equal(result.population_fun, result.population @ [1, 9])
    assert result.aux["first"] == result.x[0]


def test_noise_turns_it_off():
    calls = []
    result = jaxga.minimize(counting(calls), GRID, ga=jaxga.GA(8), generations=9, noisy=True)
    assert len(calls) == result.nfev == 80 and result.status == Status.BUDGET


@pytest.mark.slow
def test_each_run_of_a_study_has_its_own_answers():
    calls = []
    study = jaxga.study(counting(calls), GRID, ga=jaxga.GA(8), generations=9, seeds=3)
    trials = study.trials.to_pandas()
    assert not trials.duplicated(["seed", "x[0]", "x[1]"]).any()
    assert len(calls) == study.nfev.sum() == len(trials)


@pytest.mark.slow
def test_a_checkpoint_remembers_them(tmp_path):
    first, second, options = [], [], {"ga": jaxga.GA(8), "checkpoint": tmp_path / "job"}
    space = jaxga.Integer(0, 9, 2)
    jaxga.minimize(counting(first), space, generations=4, **options)
    result = jaxga.minimize(counting(second), space, generations=12, **options)
    # Up to three stored points are tried again, to notice a changed objective.
    assert len(set(first) & set(second)) <= 3
    unbroken = jaxga.minimize(counting([]), space, ga=jaxga.GA(8), generations=12)
    assert result.trials.rows == unbroken.trials.rows


def test_the_message_says_why_a_budget_bought_few_calls():
    def message(space, **options):
        fun = jaxga.host(lambda x: float(x @ x))
        return jaxga.minimize(fun, space, ga=jaxga.GA(8), max_evals=200, **options).message

    steps = jaxga.Integer(-9, 9, 2)
    assert "noisy=True" in message(steps)
    assert message(steps, generations=3) == "The budget was used up."
