"""Cheap trials first."""

import collections
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxga
from jaxga._tuning.fidelity import Rungs

BOX = [(0, 1)] * 4
OPTIONS = {"fidelity": (1, 81), "max_cost": 1620}


def curve(x, fidelity):
    return ((x - 0.3) ** 2).sum() + (1 + 0.2 * x[0]) / fidelity


def misleading(x, fidelity):
    return ((x - 0.3) ** 2).sum() * (1 if fidelity == 81 else -1)


@pytest.fixture(scope="module")
def result():
    return jaxga.minimize(jaxga.host(curve), BOX, **OPTIONS)


@pytest.mark.parametrize(
    ("fidelity", "rungs"),
    [
        ((1, 81), [1, 3, 9, 27, 81]),
        ((1, 2), [1, 2]),
        ((5, 5), [5]),
        ((1, 10**5), [1, 10, 100, 1000, 10**4, 10**5]),
        ((0.1, 0.9), [0.1, 0.3, 0.9]),
    ],
)
def test_rungs(fidelity, rungs):
    assert Rungs(fidelity).values.tolist() == pytest.approx(rungs)


def test_most_points_are_tried_cheaply_and_the_answer_at_the_top(result):
    fidelities = result.trials["fidelity"]
    assert 1620 - 81 < sum(fidelities) <= 1620 and {type(f) for f in fidelities} == {int}
    assert np.median(fidelities) <= 9 and result.nfev == len(fidelities)
    assert result.fun == curve(result.x, 81) == result.history.best[-1] < 0.0135
    tried = collections.defaultdict(list)
    for row in result.trials:
        tried[row["x[0]"], row["x[1]"], row["x[2]"]].append(row["fidelity"])
    assert all(own == sorted(set(own)) for own in tried.values())
    assert sum(len(own) > 1 and own[-1] == 81 for own in tried.values()) >= 3


def test_misleading_fidelities_are_given_up():
    found = jaxga.minimize(jaxga.host(misleading), BOX, fidelity=(1, 81), max_cost=81 * 40)
    assert found.trials["fidelity"].count(81) >= 33 and 0 <= found.fun < 1e-3


@pytest.mark.parametrize(
    "budget",
    [{"max_cost": 81}, {"max_cost": 83}, {"max_cost": 200}, {"max_evals": 1}, {"max_evals": 5}],
)
def test_the_least_budget_still_ends_at_the_top(budget):
    found = jaxga.maximize(jaxga.host(curve), BOX, fidelity=(1, 81), **budget)
    assert found.fun == curve(found.x, 81) and found.success
    assert sum(found.trials["fidelity"]) <= budget.get("max_cost", np.inf)
    assert found.nfev == budget.get("max_evals", found.nfev)


@pytest.mark.slow
def test_a_traced_objective_gets_a_plain_number_beside_its_key_and_args():
    def train(x, key, fidelity, centre):
        noise = jax.random.normal(key, (fidelity,)).mean() / 1000
        return jnp.sum((x - centre) ** 2) + noise, {"steps": fidelity}

    limit = jaxga.Inequality(lambda x: 0.5 - x[0])
    options = {"args": 0.3, "has_aux": True, "constraints": limit}
    found = jaxga.minimize(train, BOX, fidelity=(2, 18), max_cost=500, **options)
    assert found.trials["aux.steps"] == found.trials["fidelity"] and found.aux["steps"] == 18
    assert found.x[0] >= 0.5 and found.fun < 0.07 and np.isnan(found.fun_error)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_workers_keep_to_the_cost(asynchronous):
    def search():
        with ThreadPoolExecutor(4) as pool:
            fun = jaxga.host(curve, executor=pool, asynchronous=asynchronous)
            return jaxga.minimize(fun, BOX, **OPTIONS)

    found = search()
    assert sum(found.trials["fidelity"]) <= 1620 and found.fun == curve(found.x, 81) < 0.15
    assert asynchronous or search().trials.rows == found.trials.rows


def test_an_error_loses_nothing_and_the_checkpoint_goes_on(result, tmp_path):
    calls = []

    def curve_or_error(x, *, fidelity):
        calls.append(fidelity)
        return curve(x, fidelity) if len(calls) != 40 else 1 / 0

    with pytest.raises(ZeroDivisionError) as caught:
        jaxga.minimize(jaxga.host(curve_or_error), BOX, checkpoint=tmp_path, **OPTIONS)
    assert caught.value.result.nfev == 39 and caught.value.x.shape == (4,)
    resumed = jaxga.minimize(jaxga.host(curve_or_error), BOX, checkpoint=tmp_path, **OPTIONS)
    assert resumed.trials.rows == result.trials.rows and len(calls) == result.nfev + 1


def test_earlier_trials_keep_their_fidelities(result, tmp_path):
    result.save(tmp_path / "result.npz")
    rows = [
        row | {"fun": -9.0} if row["fidelity"] < 81 else row
        for row in jaxga.load(tmp_path / "result.npz").trials
    ]
    again = jaxga.minimize(jaxga.host(curve), BOX, trials=rows, fidelity=(1, 81), max_cost=81)
    assert 0 < again.fun <= result.fun and again.trials["fidelity"] == [81]
    with pytest.warns(jaxga.JaxgaWarning, match="only the rows at 81 are taken"):
        flat = jaxga.minimize(
            jaxga.host(lambda x: curve(x, 81)), BOX, trials=rows, ga=jaxga.GA(8), generations=0
        )
    with pytest.warns(jaxga.JaxgaWarning, match="fidelity is above today's high one, 27"):
        jaxga.Optimizer(BOX, fidelity=(1, 27), trials=rows)
    assert 0 < flat.fun <= result.fun


def test_a_stop_before_any_full_run_gives_no_value():
    found = jaxga.minimize(jaxga.host(curve), BOX, callback=lambda p: p.nfev == 3, **OPTIONS)
    assert np.isnan(found.fun) and not found.success and found.status == jaxga.Status.CALLBACK


def test_a_target_counts_only_at_the_top():
    found = jaxga.minimize(jaxga.host(misleading), BOX, target=0.2, **OPTIONS)
    assert found.status == jaxga.Status.TARGET and 0 <= found.fun <= 0.2


def test_an_optimizer_names_each_trials_fidelity():
    optimizer = jaxga.Optimizer(BOX, fidelity=(1, 81))
    optimizer.add([0.3] * 4, -1.0, fidelity=5)
    for _ in range(50):
        trial = optimizer.ask()
        optimizer.tell(trial, curve(trial.x, trial.fidelity))
    found = optimizer.result()
    assert set(found.trials["fidelity"]) >= {1, 5, 81} and found.fun == curve(found.x, 81)


def test_the_bar_and_the_plot_count_the_cost(result, capsys):
    jaxga.minimize(jaxga.host(curve), BOX, fidelity=(1, 81), max_cost=90, progress=True)
    assert "90.0/90.0" in (bar := capsys.readouterr().err) and "cost/s, best" in bar
    ax = jaxga.plot.convergence(result)
    cost, best = ax.lines[-1].get_data()
    assert (cost[-1], best[-1]) == (sum(result.trials["fidelity"]), result.fun)
    assert sum(len(line.get_xdata()) for line in ax.lines[:-1]) == result.nfev


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fidelity": 81}, "must be a pair"),
        ({"fidelity": (0, 81)}, "the low fidelity must be at least"),
        ({"fidelity": (81, 1)}, "the high fidelity must be at least 81"),
        ({"fidelity": None}, "max_cost is a sum of fidelities"),
        ({"max_cost": 80}, "must pay for one trial"),
        ({"fun": lambda x: x.sum()}, r"fun\(x, fidelity\)"),
        ({"generations": 3}, "generations needs generations"),
        ({"ga": jaxga.GA()}, "leave ga out"),
        ({"space": jaxga.Permutation(4)}, "no Permutation"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxga.minimize(**{"fun": curve, "space": BOX} | OPTIONS | changes)


def test_it_is_refused_under_jit():
    with pytest.raises(ValueError, match="cannot be used under jit"):
        jax.jit(lambda seed: jaxga.minimize(curve, BOX, seed=seed, **OPTIONS).fun)(0)


def test_failures_at_the_top_alone_are_named_so():
    fun = jaxga.host(lambda x, fidelity: np.nan if fidelity == 81 else x[0])
    found = jaxga.minimize(fun, BOX, fidelity=(1, 81), max_evals=3)
    assert np.isnan(found.fun) and "every trial at the high fidelity" in found.message
    assert found.x[0] == np.nanmin(found.trials["fun"])
