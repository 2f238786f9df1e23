"""Going on from given points, earlier trials, a finished checkpoint or a saved file."""

import equinox as eqx
import jax
import numpy as np
import pandas
import pytest
from scipy import stats
from support import BOX, assert_continuous, assert_rate, assert_same, sphere

import jaxga

SPACE = {"x": jaxga.Real(-1, 1, 2), "kind": jaxga.Categorical(["a", "b"])}


def counting(calls):
    def fun(x):
        calls.append((*x["x"], x["kind"]))
        return (x["x"] ** 2).sum() + (x["kind"] == "a")

    return jaxga.host(fun)


def test_the_first_population_is_x0_and_uniform_draws_around_it():
    space = {"a": jaxga.Real(0, 10), "b": jaxga.Real(0, 10), "c": jaxga.Bits(4)}
    ga, x0 = jaxga.GA(2001), {"a": 5.0, "b": 0.5, "c": np.zeros(4, int)}
    points = jax.device_get(ga.ask(0, ga.init(0, space, x0=x0, x0_spread=0.1))[0])
    assert (points["a"][0], points["b"][0], points["c"][0].sum()) == (5, 0.5, 0)
    assert_continuous(points["a"][1:], stats.uniform(4, 2).cdf)
    assert_continuous(points["b"][1:], stats.uniform(0, 1.5).cdf)
    assert_rate(points["c"].sum(), 8000, 0.05)


@pytest.mark.slow
def test_auto_tunes_finely_around_x0():
    centre = np.linspace(-50, 50, 30)
    options = {"x0": centre + 0.1, "max_evals": 2000, "record": "trials"}
    near = jaxga.minimize(lambda x: sphere(x - centre), [(-99, 99)] * 30, x0_spread=1e-3, **options)
    assert near.fun < 0.01 and max(near.trials["fun"]) < 30


@pytest.mark.parametrize(
    ("options", "words"), [({"x0_spread": 0.1}, "pass x0"), ({"x0": [0] * 3, "x0_spread": 2}, "1")]
)
def test_a_spread_is_checked(options, words):
    with pytest.raises(ValueError, match=f"x0_spread.*{words}"):
        jaxga.minimize(sphere, BOX, **options)


@pytest.mark.slow
def test_earlier_trials_in_any_form_are_used_and_not_made_again():
    before = []
    earlier = jaxga.minimize(counting(before), SPACE, max_evals=30)
    results = []
    for trials in (earlier.trials, earlier.trials.to_pandas(), earlier.trials.rows):
        calls = []
        results.append(jaxga.minimize(counting(calls), SPACE, max_evals=12, trials=trials))
        assert len(calls) == results[-1].nfev == 12 and not set(calls) & set(before)
        assert results[-1].trials.rows == results[0].trials.rows
    assert results[0].fun <= earlier.fun


def test_an_earlier_trial_can_be_the_answer():
    trials = [{"x[0]": 1, "x[1]": 2, "x[2]": 3, "fun": -7}, {"x[0]": 0, "x[1]": 0, "x[2]": 0}]
    trials[1]["fun"] = None
    result = jaxga.minimize(sphere, BOX, ga=jaxga.GA(4), generations=2, trials=trials)
    assert (result.x.tolist(), result.fun, result.nfev, result.nonfinite) == ([1, 2, 3], -7, 10, 0)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"x": 0.5}, "no 'fun'"),
        ({"y": 0.5, "fun": 1}, "no 'x'"),
        ({"x": 0.5, "fun": "low"}, "must hold numbers"),
    ],
)
def test_trials_that_do_not_fit_are_refused(row, words):
    with pytest.raises(ValueError, match=words):
        jaxga.minimize(sphere, jaxga.Real(0, 1), trials=[row])


@pytest.mark.parametrize(("first", "second"), [(30, 60), (30, 330), (400, 1500)])
@pytest.mark.slow
def test_a_finished_checkpoint_goes_on_under_a_larger_budget(tmp_path, first, second):
    calls, folder = [], tmp_path / "job"
    short = jaxga.minimize(counting([]), SPACE, max_evals=first, checkpoint=folder)
    long = jaxga.minimize(counting(calls), SPACE, max_evals=second, checkpoint=folder)
    assert long.trials.rows[: short.nfev] == short.trials.rows
    assert short.nfev < long.nfev <= second and len(calls) <= long.nfev - short.nfev + 3
    with pytest.raises(ValueError, match="at least the budget"):
        jaxga.minimize(counting([]), SPACE, max_evals=first, checkpoint=folder)


def test_load_gives_back_the_users_own_class(tmp_path):
    layer, ga = eqx.nn.Linear(2, 1, use_bias=False, key=jax.random.key(0)), jaxga.GA(4)
    space = {"z": jax.tree.map(lambda w: jaxga.Real(-1, 1, w.shape), layer), "a": (0, 1)}

    def fun(x):
        return x["z"](np.ones(2))[0] + x["a"]

    record = ("x", "population", "trials")
    result = jaxga.minimize(fun, space, ga=ga, generations=1, record=record)
    state = ga.ask(1, ga.init(0, space, fun))[1]
    for saved in (result, state):
        saved.save(tmp_path / "saved.npz")
        for like in (space, {"z": layer, "a": 0.5}):
            loaded = jaxga.load(tmp_path / "saved.npz", like=like)
            assert_same(loaded, saved)
            assert list(loaded.x) == ["z", "a"] and fun(loaded.x) == pytest.approx(saved.fun)
    assert ga.step(1, loaded, fun)[0].nit == 1
    with pytest.raises(ValueError, match=r"like has z.weight of shape \(1, 3\) where the file"):
        wider = eqx.nn.Linear(3, 1, use_bias=False, key=jax.random.key(0))
        jaxga.load(tmp_path / "saved.npz", like={"z": wider, "a": 0.5})


@pytest.mark.parametrize("wrap", [lambda fun: fun, jaxga.host])
def test_earlier_trials_must_meet_new_constraints(wrap):
    trials = [{"x": 0.1, "fun": 0.1, "violation": 0}, {"x": 0.5, "fun": 0.5, "violation": 0}]
    options = {"ga": jaxga.GA(3), "generations": 0, "trials": trials, "x0": 0.9}
    limit = jaxga.Inequality(wrap(lambda x: 0.4 - x))
    result = jaxga.minimize(lambda x: x, jaxga.Real(0, 1), constraints=limit, **options)
    assert (result.x, result.feasible, result.nfev) == (0.5, True, 1)


def test_trials_come_back_from_their_csv_file(tmp_path):
    choices = ["-O2", "10", None, "true", "plain", (1, 2), 7, False]
    space, path = jaxga.Categorical(choices), tmp_path / "trials.csv"
    fun, ga = jaxga.host(lambda x: choices.index(x)), jaxga.GA(9)
    first = jaxga.minimize(fun, space, ga=ga, x0=choices, generations=0)
    first.trials.to_csv(path)
    again = jaxga.minimize(fun, space, ga=ga, trials=pandas.read_csv(path), generations=0)
    assert again.nfev == 0 and again.x == "-O2" and set(again.population_fun) == set(range(8))
