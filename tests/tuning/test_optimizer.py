"""Asking at any time, and telling in any order."""

import math
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import jaxga
from jaxga import Categorical, Integer, Optimizer, Real, When

SPACE = {"v": Real(0, 1, 2), "kind": Categorical(["a", "b"]), "m": When(Real(0, 1), kind="b")}


def fun(x):
    return ((x["v"] - 0.3) ** 2).sum() + ((x["m"] - 0.8) ** 2 if x["kind"] == "b" else 0.1)


def run(optimizer, count, out=1, fun=fun):
    """With `out` trials out at a time, of which a random one is told."""
    rng, waiting = np.random.default_rng(0), []
    for _ in range(count):
        waiting.append(optimizer.ask())
        if len(waiting) >= out:
            trial = waiting.pop(rng.integers(len(waiting)))
            optimizer.tell(trial, fun(trial.x))
    return optimizer.result()


def points(result):
    return [tuple(v for name, v in row.items() if name[0] == "x") for row in result.trials]


@pytest.mark.parametrize("out", [1, 8])
def test_it_finds_the_optimum_whatever_the_order(out):
    optimizer = Optimizer(SPACE)
    result = run(optimizer, 70, out)
    assert result.fun == fun(result.x) == min(result.trials["fun"]) < 1e-3
    assert result.nfev == len(set(points(result))) == 71 - out == 70 - len(optimizer.pending)
    assert np.array_equal(result.history.best, np.minimum.accumulate(result.trials["fun"]))
    assert (result.status, result.success) == (jaxga.Status.OPEN, True)


def test_a_seed_repeats_and_another_differs():
    first, again, other = (points(run(Optimizer(SPACE, seed=seed), 16, 3)) for seed in (1, 1, 2))
    assert first == again and not set(first) & set(other)


def test_the_model_allows_for_trials_that_are_out():
    def least_gap(seed, forgets):
        optimizer, asked = Optimizer([(0, 1)] * 4, seed=seed), []
        run(optimizer, 16, fun=lambda x: ((x - 0.3) ** 2).sum())
        for _ in range(6):
            asked.append(optimizer.ask().x)
            if forgets:
                optimizer._search.log.pending.clear()
        return pdist(asked).min()

    allowing, forgetting = (np.median([least_gap(s, f) for s in range(9)]) for f in (False, True))
    assert allowing > 2 * forgetting


@pytest.mark.parametrize("ga", [None, pytest.param(jaxga.presets.auto(), marks=pytest.mark.slow)])
def test_nothing_compiles_as_trials_pile_up(compilations, ga):
    optimizer = Optimizer(SPACE, ga=ga)
    run(optimizer, 60 if ga is None else 200, 2)
    compilations.clear()
    run(optimizer, 150 if ga is None else 3000, 30)
    assert not compilations


def test_mistakes_are_named_and_lose_nothing():
    optimizer = Optimizer(SPACE)
    with pytest.raises(ValueError, match="no trial has been told"):
        optimizer.result()
    trial, foreign = optimizer.ask(), Optimizer(SPACE, seed=1).ask()
    for unknown in (foreign, 1, -1):
        with pytest.raises(ValueError, match="is unknown"):
            optimizer.tell(unknown, 1.0)
    with pytest.raises(TypeError, match="for a point of your own, use add"):
        optimizer.tell(trial.x, 1.0)
    with pytest.raises(TypeError, match="real numbers"):
        optimizer.tell(trial, "0.5")
    with pytest.raises(ValueError, match="one number"):
        optimizer.tell(trial, [1.0, 2.0])
    with pytest.raises(ValueError, match=r"x\['v'\]\[1\]: .*outside"):
        optimizer.add({"v": [0, 2], "kind": "a"}, 1.0)
    trial.x["v"][:] = 7
    optimizer.tell(trial.id, 1.0)
    with pytest.raises(ValueError, match=r"trial 0 has already been told, as 1\.0"):
        optimizer.tell(trial, 0.0)
    result = optimizer.result()
    assert (result.nfev, result.fun) == (1, 1) and result.x["v"].max() <= 1


@pytest.mark.parametrize("ga", [None, jaxga.GA(6)])
def test_a_point_of_ones_own_guides_the_search(ga):
    def needle(x):
        return min(100 * ((x["v"] - 0.3) ** 2).sum(), 0.1) + (x["kind"] == "a")

    optimizer = Optimizer(SPACE, ga=ga, maximize=True, seed=3)
    before = run(optimizer, 12, fun=lambda x: -needle(x)).fun
    optimizer.add(x := {"v": np.array([0.31, 0.31]), "kind": "b", "m": 0.5}, -needle(x))
    assert before < optimizer.result().fun == -needle(x)
    later = run(optimizer, 60, fun=lambda x: -needle(x)).trials["fun"][13:]
    assert sum(value > before for value in later) > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("space", "ga", "fun", "good"),
    [
        (Real(-1, 1, 4), jaxga.presets.auto(), lambda x: x @ x, 1e-4),
        (Real(None, None, 4), None, lambda x: ((x - 3) ** 2).sum(), 1e-2),
        (Real(-1, 1, 4), jaxga.presets.es(8), lambda x: x @ x, 1e-2),
        (Real(-1, 1, 4), jaxga.GA(8, islands=jaxga.Islands(2)), lambda x: x @ x, 1e-2),
        (jaxga.Permutation(8), None, lambda x: abs(x - np.arange(8)).sum(), 0),
        (jaxga.Bits(80), None, lambda x: x.sum(), 3),
    ],
)
def test_any_algorithm_and_space_work_with_many_trials_out(space, ga, fun, good):
    result = run(Optimizer(space, ga=ga, max_evals=1500), 1500, 12, fun)
    assert result.fun <= good and len(set(points(result))) == result.nfev


def test_a_small_space_repeats_no_point_until_all_are_tried():
    optimizer = Optimizer({"n": Integer(1, 3), "k": When(Integer(1, 4), n=2)})
    trials = [optimizer.ask() for _ in range(6)]
    assert len({repr(trial.x) for trial in trials}) == 6
    optimizer.tell(trials[4], 1.0)
    with pytest.warns(jaxga.JaxgaWarning, match="every point of the space has been tried"):
        assert optimizer.ask().x == trials[4].x


def test_failures_constraints_and_aux(tmp_path):
    optimizer = Optimizer(SPACE)
    for _ in range(60):
        x = (trial := optimizer.ask()).x
        if x["v"][1] > 0.8:
            optimizer.tell(trial, math.nan)
        else:
            optimizer.tell(trial, fun(x), violation=[0.5 - x["v"][0], -1], aux={"v": x["v"]})
    result = optimizer.result()
    assert result.feasible and 0.04 <= result.fun < 0.06 and result.history.best[-1] == result.fun
    assert np.array_equal(result.aux["v"], result.x["v"])
    assert 0 < result.nonfinite == np.isnan(result.trials["aux.v[0]"]).sum() < 15
    result.save(tmp_path / "result.npz")
    assert str(jaxga.load(tmp_path / "result.npz").trials) == str(result.trials)
    with pytest.raises(ValueError, match="give one with each"):
        optimizer.tell(optimizer.ask(), 1.0)
    with pytest.raises(ValueError, match="aux had the shapes"):
        optimizer.tell(optimizer.ask(), 1.0, violation=0, aux={"w": 1})


@pytest.mark.parametrize("ga", [None, jaxga.presets.nsga2(population_size=8)])
def test_several_objectives_give_the_front_of_all_trials(ga):
    optimizer = Optimizer(SPACE, ga=ga, maximize=[False, True])
    optimizer.tell(optimizer.ask(), None)
    result = run(optimizer, 100, 2, lambda x: [x["v"][0], x["v"][0] ** 0.5 - x["v"][1]])
    values = np.transpose([result.trials["fun[0]"], result.trials["fun[1]"]])[1:]
    front = {
        tuple(a)
        for a in values
        if not any((b != a).any() and b[0] <= a[0] and b[1] >= a[1] for b in values)
    }
    assert set(map(tuple, result.fun)) == front and len(front) > 8
    assert np.array_equal(result.x["v"][:, 0], result.fun[:, 0])
    assert np.median(result.x["v"][:, 1]) < 0.1 and "points, as below" in repr(result)


def test_x0_comes_first_and_earlier_trials_are_not_made_again():
    earlier = run(Optimizer(SPACE), 30)
    optimizer = Optimizer(SPACE, trials=earlier.trials, x0={"v": [0.5, 0.25], "kind": "a"})
    assert optimizer.result().fun == earlier.fun and not len(optimizer.result().trials)
    result = run(optimizer, 10)
    assert points(result)[0] == (0.5, 0.25, "a", None) and result.nfev == 10
    assert result.fun <= earlier.fun and not set(points(result)) & set(points(earlier))


def test_threads_may_share_it():
    optimizer = Optimizer(SPACE)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run(optimizer, 8), range(4)))
    assert len(set(points(optimizer.result()))) == 32


def test_a_checkpoint_goes_on_as_if_it_had_never_stopped(tmp_path):
    for _ in range(3):
        resumed = run(Optimizer(SPACE, checkpoint=tmp_path), 8)
    assert resumed.trials.rows == run(Optimizer(SPACE), 24).trials.rows


def test_a_kill_loses_nothing_that_was_told(tmp_path):
    script = f"""
import os, jaxga
optimizer = jaxga.Optimizer([(0, 1)] * 3, checkpoint={str(tmp_path)!r})
trials = [optimizer.ask() for _ in range(5)]
for trial in trials[1::2]:
    optimizer.tell(trial, trial.x.sum(), aux=dict(n=trial.id))
os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    with (tmp_path / "trials.log").open("ab") as file:
        file.write(b'0badc0de {"format": 3, "cont')
    optimizer = Optimizer([(0, 1)] * 3, checkpoint=tmp_path)
    assert [trial.id for trial in optimizer.pending] == [0, 2, 4]
    optimizer.tell(4, -1.0, aux={"n": 4})
    assert optimizer.ask().id == 5
    result = Optimizer([(0, 1)] * 3, checkpoint=tmp_path).result()
    assert result.trials["aux.n"] == [1, 3, 4] and result.fun == -1


def test_two_optimizers_share_a_checkpoint(tmp_path):
    one, other = (Optimizer(SPACE, checkpoint=tmp_path) for _ in range(2))
    first, second = one.ask(), other.ask()
    other.tell(first, 1.0)
    one.tell(second, 2.0)
    assert one.result().trials.rows == other.result().trials.rows
    assert len(set(points(one.result()))) == 2
    with pytest.raises(ValueError, match="already been told"):
        one.tell(first, 3.0)


def test_another_search_and_damage_are_refused(tmp_path):
    run(Optimizer(SPACE, checkpoint=tmp_path), 3)
    with pytest.raises(ValueError, match="another search: maximize was False"):
        Optimizer(SPACE, checkpoint=tmp_path, maximize=True)
    with pytest.raises(ValueError, match="checkpoint"):
        jaxga.minimize(jaxga.host(fun), SPACE, checkpoint=tmp_path, max_evals=5)
    path = tmp_path / "trials.log"
    path.write_bytes(damaged := path.read_bytes().replace(b'"id", 1', b'"id", 2'))
    with pytest.raises(ValueError, match=r"damaged.*has changed"):
        Optimizer(SPACE, checkpoint=tmp_path)
    assert path.read_bytes() == damaged


def test_a_loaded_result_has_the_same_kinds_of_value(tmp_path):
    optimizer = Optimizer({"c": Real(0, 1), "n": Integer(1, 9), "v": Real(0, 1, 2)})
    optimizer.tell(optimizer.ask(), 1.0)
    (live := optimizer.result()).save(tmp_path / "run.npz")
    loaded = jaxga.load(tmp_path / "run.npz")
    assert list(map(type, loaded.x.values())) == list(map(type, live.x.values()))
    assert isinstance(loaded.labelled["c"], float)


def test_the_aux_of_earlier_trials_is_kept():
    row = {"c": 0.5, "fun": 0, "aux.score": 0.9, "aux.note": "by hand"}
    optimizer = Optimizer({"c": Real(0, 1)}, trials=[row])
    with pytest.raises(TypeError, match="as aux="):
        optimizer.tell(trial := optimizer.ask(), (1.0, {"score": 0.1}))
    optimizer.tell(trial, 1.0, aux={"score": 0.1})
    assert optimizer.result().aux == {"score": 0.9}


def test_while_the_model_compiles_the_best_points_go_up_the_rungs():
    optimizer = Optimizer({"c": Real(0, 1)}, fidelity=(1, 9))
    optimizer._search.sampler._compiling = Future()
    optimizer.tell(first := optimizer.ask(), first.x["c"])
    assert "No trial at the high fidelity" in optimizer.result().message
    for _ in range(30):
        optimizer.tell(trial := optimizer.ask(), trial.x["c"])
    result = optimizer.result()
    assert set(result.trials["fidelity"]) == {1, 3, 9} and result.fun < 0.1
