"""What earlier versions saved opens and goes on, however `auto` has changed since."""

import json
import shutil

import jax
import numpy as np
import pytest
import saved_format_1
import saved_format_2
import saved_format_3
from support import ROOT

import jaxga
from jaxga import Status

SAVED = ROOT / "tests" / "formats" / "1" / "auto"
EXPECTED = json.loads((SAVED / "expected.json").read_text())


@pytest.mark.parametrize("kind", saved_format_1.SPACES)
@pytest.mark.slow
def test_a_waiting_state_keeps_its_members_best_and_points_and_goes_on(kind):
    ga, state, expected = jaxga.presets.auto(), jaxga.load(SAVED / f"{kind}.npz"), EXPECTED[kind]
    points, state = ga.ask(99, state)
    seen = saved_format_1.plain(
        {"x": state.x, "fun": state.fun, "nfev": state.nfev, "asked": points}
    )
    assert seen == {name: expected[name] for name in seen}
    members = saved_format_1.plain(ga.population(state)[0])
    assert jax.tree.leaves(members) == pytest.approx(jax.tree.leaves(expected["members"]), abs=1e-6)
    before = ga.population(state)[1].mean()
    for generation in range(4, 30):
        points, state = ga.ask(generation, state)
        state = ga.tell(generation, state, saved_format_1.cost(points))
    assert state.nit == 29
    assert state.fun == pytest.approx(float(saved_format_1.cost(state.x)), abs=1e-6)
    assert state.fun <= expected["fun"]
    assert ga.population(state)[1].mean() < before


def resumed(name, tmp_path, *args):
    """The finished result, whose history must begin with what the release had recorded."""
    result = getattr(saved_format_1, name)(shutil.copytree(SAVED / name, tmp_path / name), *args)
    before = EXPECTED[name]
    assert np.all(result.status == Status.BUDGET)
    runs = (np.atleast_2d(best) for best in (result.history.best, before["best"]))
    for new, old, nit, nfev in zip(
        *runs, np.atleast_1d(before["nit"]), np.atleast_1d(before["nfev"]), strict=True
    ):
        kept = nit + 1 if nfev else 0
        np.testing.assert_array_equal(new[:kept], old[:kept])
    return result


@pytest.mark.slow
def test_an_unfinished_run_goes_on(tmp_path):
    result = resumed("run", tmp_path)
    assert 380 < result.nfev <= 400
    assert result.fun < EXPECTED["run"]["best"][-1]


@pytest.mark.slow
def test_an_unfinished_run_keeps_the_size_of_its_population(tmp_path):
    result = saved_format_1.sized(shutil.copytree(SAVED / "sized", tmp_path / "old"))
    assert (len(result.population), result.nfev, result.fun < 1e-3) == (12, 1500, True)
    for _ in range(2):
        assert len(saved_format_1.sized(tmp_path / "new").population) == 13


def test_an_unfinished_study_goes_on(tmp_path):
    assert sorted(EXPECTED["study"]["status"]) == [0, Status.CALLBACK, Status.NOT_STARTED]
    assert (resumed("study", tmp_path).fun < 0.1).all()


@pytest.mark.slow
def test_an_interrupted_host_run_keeps_its_calls(tmp_path):
    calls = ["count"]
    result = resumed("host", tmp_path, calls)
    assert 100 < result.nfev <= 120
    # Where another JAX rounds the broken generation's points differently, its three calls go too.
    assert len(calls) - 1 - (result.nfev - EXPECTED["host"]["nfev"]) in (3, 6)


@pytest.mark.slow
def test_files_of_format_2_open_and_go_on(tmp_path):
    folder, ga = ROOT / "tests" / "formats" / "2", saved_format_2.GA
    study, result, state = (jaxga.load(folder / f"{n}.npz") for n in ("study", "result", "state"))
    for saved in (study, result, state):
        np.testing.assert_array_equal(saved.aux["first"], saved.x["x"][..., 0])
    assert (len(study.trials), min(result.trials["fun"])) == (16, result.fun)
    points, state = ga.ask(1, state)
    state = ga.tell(1, state, [0, 0, -9, 0], aux={"first": np.arange(4.0)})
    assert (state.fun, state.aux["first"], len(points["x"])) == (-9, 2, 4)
    longer = saved_format_2.run(shutil.copytree(folder / "checkpoint", tmp_path / "copy"), 4)
    assert (longer.nit, len(longer.trials)) == (4, longer.nfev)
    assert longer.trials.rows[: result.nfev] == result.trials.rows


@pytest.mark.slow
def test_a_discrete_state_of_format_2_goes_on():
    ga, state = jaxga.presets.auto(), jaxga.load(ROOT / "tests" / "formats" / "2" / "discrete.npz")
    for generation in range(1, 40):
        points, state = ga.ask(generation, state)
        state = ga.tell(generation, state, points["pick"].sum(axis=1) - 30, np.zeros(4))
    assert (state.nfev, state.fun) == (160, state.x["pick"].sum() - 30)


@pytest.mark.slow
def test_a_noisy_state_and_a_modelled_checkpoint_of_format_2_go_on(tmp_path):
    folder, ga = ROOT / "tests" / "formats" / "2", jaxga.presets.auto()
    state = jaxga.load(folder / "noisy.npz")
    for generation in range(1, 30):
        points, state = ga.ask(generation, state)
        state = ga.tell(generation, state, (points["x"] ** 2).sum(axis=1))
    assert (state.nfev, state.fun_error) == (120, 0)
    longer = saved_format_2.costly(shutil.copytree(folder / "costly", tmp_path / "copy"), 24)
    assert longer.trials["fun"][0] == 0.5 > longer.fun
    assert longer.nfev == len(longer.trials) == 24


@pytest.mark.slow
def test_several_problems_and_nsga3_of_format_2_go_on(tmp_path):
    folder, ga = ROOT / "tests" / "formats" / "2", jaxga.presets.nsga3(population_size=4)
    saved = jaxga.load(folder / "fronts.npz")
    longer = saved_format_2.fronts(2, checkpoint=shutil.copytree(folder / "fronts", tmp_path / "a"))
    assert (saved.axes, longer.fun.shape) == ({"problem": ["four", "two"]}, (2, 2, 4, 4))
    np.testing.assert_array_equal(longer.fun[:, :1], saved.fun)
    state = ga.tell(1, ga.ask(1, jaxga.load(folder / "nsga3.npz"))[1], np.eye(4) + 1)
    assert sorted(ga.population(state)[1].tolist()) == sorted(np.eye(4).tolist())


@pytest.mark.slow
def test_files_of_format_3_open_and_go_on(tmp_path):
    folder, then = ROOT / "tests" / "formats" / "3", saved_format_3
    result, study = jaxga.load(folder / "result.npz"), jaxga.load(folder / "study.npz")
    np.testing.assert_array_equal(study.population_fun, study.population)
    longer = then.run(shutil.copytree(folder / "checkpoint", tmp_path / "copy"), 5)
    assert longer.nit == 5
    np.testing.assert_array_equal(longer.history.mean[:4], result.history.mean)
    for name, ga, nfev in [("resampling", then.RESAMPLING, 16), ("growing", then.GROWING, 8)]:
        points, state = ga.ask(9, jaxga.load(folder / f"{name}.npz"))
        assert ga.tell(1, state, np.zeros(len(points))).nfev == nfev
    state = then.ES.step(2, jaxga.load(folder / "unbounded.npz"), then.bowl)[0]
    x = state.label(state.x)
    assert (state.nfev, x["w"].dtype, x["scale"]) == (12, np.float16, 3)
    late = then.OWN.tell(1, jaxga.load(folder / "late.npz"), np.full(4, -1))
    # Its equal values have made a restart due, so the late batch counts only toward the best.
    assert (late.nfev, late.fun, then.OWN.population(late)[1].tolist()) == (12, -1, [0, 1, 1, 1])


def test_a_search_by_single_trials_opens_and_goes_on(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "formats" / "3" / "tuning", tmp_path / "tuning")
    saved, search = (
        jaxga.load(ROOT / "tests/formats/3/tuning.npz"),
        saved_format_3.optimizer(folder),
    )
    assert saved.x["w"].tolist() == [0.25, 0.75] and saved.trials["aux.n"] == [0, 1, 2, 3, 4, 0]
    assert search.result().trials.rows == saved.trials.rows
    search.tell(*search.pending, 9.0)
    assert search.ask().id == 7


def test_a_map_opens_and_goes_on(tmp_path):
    saved = jaxga.load(ROOT / "tests/formats/3/map.npz")
    assert np.allclose(saved.fun, (saved.x**2).sum(axis=1)) and len(saved.fun)
    later = saved_format_3.illuminate(
        shutil.copytree(ROOT / "tests/formats/3/map", tmp_path / "map"), 4
    )
    assert later.nit == 4 and np.array_equal(later.history.mean[:3], saved.history.mean)
