import os
import shutil
import time
from concurrent.futures import BrokenExecutor

import jax
import numpy as np
import pytest
from support import BOX, assert_same, preset, sphere, start_python

import jaxga
from jaxga import Status, host
from jaxga._storage import archive

GA = preset("continuous", population_size=10, mutation_rate=0.1)


class Recorder:
    """An untraceable objective that notes its calls, and fails at one of them if asked to."""

    def __init__(self):
        self.reset()

    def reset(self, fail_at=None, error=None, offset=0):
        self.points, self.fail_at, self.error, self.offset = [], fail_at, error, offset

    def __call__(self, x):
        assert type(x) is np.ndarray
        if len(self.points) == self.fail_at:
            raise self.error
        self.points.append(x.copy())
        value = float(np.abs(x).max())
        x[:] = 99
        return value + self.offset


recorder = Recorder()


def solve(**options):
    return jaxga.minimize(host(recorder), BOX, ga=GA, generations=12, **options)


@pytest.mark.slow
def test_a_host_run_equals_the_traced_one_but_skips_unchanged_survivors(x64):
    recorder.reset()
    # Nothing rounds with this box and crossover, so both runs break their ties alike.
    box, ga = [(0, 8)] * 3, GA.replace(crossover=jaxga.crossover.Uniform())
    hosted = jaxga.minimize(host(recorder), box, ga=ga, generations=12)
    traced = jaxga.minimize(lambda x: abs(x).max(), box, ga=ga, generations=12)
    np.testing.assert_allclose(hosted.history.mean, traced.history.mean, rtol=1e-5)
    assert_same((hosted.x, hosted.population), (traced.x, traced.population))
    assert len(np.unique(recorder.points, axis=0)) == len(recorder.points) == hosted.nfev
    assert 10 < hosted.nfev < traced.nfev - 20


@pytest.mark.slow
def test_a_study_makes_no_call_for_padding_or_finished_runs():
    recorder.reset()
    study = jaxga.study(host(recorder), BOX, ga=GA, generations=30, seeds=7, target=1.0)
    assert len(set(study.nit)) > 2
    assert len(recorder.points) == study.nfev.sum()


@pytest.mark.slow
def test_under_jit_and_vmap_too():
    recorder.reset()
    results = jax.jit(jax.vmap(lambda seed: solve(seed=seed, target=1.5)))(np.arange(3))
    assert len(set(results.nit.tolist())) > 1
    assert len(recorder.points) == results.nfev.sum()


@pytest.mark.parametrize("fail_at", [4, 33])
def test_an_exception_comes_back_as_itself_with_the_point_and_the_progress(fail_at):
    recorder.reset(fail_at, KeyError("simulator"))
    with pytest.raises(KeyError) as caught:
        solve()
    assert caught.value is recorder.error
    assert caught.value.x.shape == (3,)
    assert "failed at x =" in caught.value.__notes__[0]
    assert caught.value.result.nfev == fail_at
    assert caught.value.result.fun == np.abs(recorder.points).max(axis=1).min()


@pytest.mark.parametrize("fail_at", [4, 33])
def test_ctrl_c_then_resuming_repeats_only_the_three_checks(tmp_path, fail_at):
    recorder.reset()
    whole = solve()
    recorder.reset(fail_at, KeyboardInterrupt())
    with pytest.warns(UserWarning, match="interrupted"):
        assert solve(checkpoint=tmp_path).status == Status.INTERRUPTED
    recorder.reset(offset=1)
    with pytest.raises(ValueError, match="different value at a stored point"):
        solve(checkpoint=tmp_path)
    recorder.reset()
    assert_same(solve(checkpoint=tmp_path), whole)
    assert len(recorder.points) == whole.nfev - fail_at + 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this algorithm does not average")
def test_a_crash_after_any_call_loses_none(tmp_path, eager_writes):
    calls, crashes = [], []

    def noisy(x, key):
        calls.append(x)
        if crashes is not None:
            crashes.append(shutil.copytree(tmp_path / "live", tmp_path / str(len(calls))))
        return x[0] + np.random.default_rng(key).random()

    def run(folder):
        options = {"generations": 1, "seeds": 2, "constraints": jaxga.Inequality(host(noisy))}
        ga = preset("universal", population_size=4)
        return jaxga.study(host(noisy), BOX, ga=ga, checkpoint=folder, **options)

    whole = run(tmp_path / "live")
    folders, crashes = crashes, None
    assert len(folders) == 32
    for done, folder in enumerate(folders):
        calls.clear()
        assert_same(run(folder), whole)
        assert 32 - done <= len(calls) <= 32 - done + 2 * 3


def test_a_function_with_noise_of_its_own_can_be_resumed(tmp_path):
    noise = np.random.default_rng(0)
    fun, options = host(lambda x: noise.random()), {"ga": GA, "checkpoint": tmp_path}
    first = jaxga.minimize(fun, BOX, generations=2, **options)
    longer = jaxga.minimize(fun, BOX, generations=4, **options)
    np.testing.assert_array_equal(longer.history.mean[:3], first.history.mean)
    with pytest.raises(ValueError, match="different value"):
        jaxga.minimize(host(lambda x: 1000 + noise.random()), BOX, generations=5, **options)


def test_calls_that_end_together_after_a_long_wait_are_all_written(tmp_path, monkeypatch):
    written, waited, clock = [], [], time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1000 * bool(waited))

    def burst(x):
        if waited:
            (entry,) = archive.load(tmp_path / "calls-0.npz").values()
            written.append(entry["answers"][0][0].sum())
        waited.append(True)
        return 0

    jaxga.minimize(host(burst), BOX, ga=GA, generations=0, checkpoint=tmp_path)
    assert written == list(range(1, 10))


def test_an_awkward_exception_crosses_from_a_worker_and_keeps_its_own_attributes():
    class SolverError(Exception):
        def __init__(self, code, log):
            super().__init__(f"code {code}")
            self.result = log

    def fail(x):
        if x[0] == 0:
            raise SolverError(3, "diverged")
        return 0

    with pytest.raises(SolverError, match="code 3") as caught:
        jaxga.minimize(host(fail, workers=2), BOX, ga=GA, x0=[0, 0, 0])
    assert (caught.value.result, caught.value.x.tolist()) == ("diverged", [0, 0, 0])
    assert caught.value.jaxga_result.fun == 0


def test_a_dead_worker_names_every_point_that_was_under_way():
    def die(x):
        return os._exit(3) if x[0] == 2 else time.sleep(60)

    with pytest.raises(BrokenExecutor) as caught:
        jaxga.minimize(host(die, workers=2), BOX, ga=GA, x0=[[1, 0, 0], [2, 0, 0]])
    assert [x[0] for x in caught.value.x] == [1, 2]


@pytest.mark.slow
def test_workers_do_not_import_jax_and_end_with_a_killed_parent():
    script = """
import os, sys, numpy as np
from jaxga._evaluation.host.workers import Task, Workers
report = lambda: (os.getpid(), "jax" in sys.modules)
tasks = iter([Task(0, ([], {}), np.zeros(2, int))])
print(*next(Workers(report, ()).outcomes(tasks, 2))[1](), flush=True)
os.kill(os.getpid(), 9)
"""
    # The pipes close only when the workers, which share them, have ended.
    out, _ = start_python("-c", script).communicate(timeout=50)
    assert out.split()[1] == "False"


def test_a_failure_in_one_worker_keeps_what_the_others_found(tmp_path):
    def slow_failure(x, folder):
        if x[0] == 0:
            while len(list(folder.iterdir())) < 9:
                time.sleep(0.01)
            raise ZeroDivisionError
        (folder / str(x[0])).touch()
        return x[0]

    with pytest.raises(ZeroDivisionError) as caught:
        jaxga.minimize(host(slow_failure, workers=2), BOX, ga=GA, x0=[0, 0, 0], args=(tmp_path,))
    assert caught.value.result.nfev == 9
    assert caught.value.result.fun == min(float(path.name) for path in tmp_path.iterdir())


def test_a_constraint_must_keep_its_length():
    limit = jaxga.Inequality(host(lambda x: x[x > 0]))
    with pytest.raises(ValueError, match="always return the same number"):
        jaxga.minimize(sphere, BOX, ga=GA, constraints=limit)


def test_vectorised_calls_get_a_batch_and_untouched_args():
    def batch(points, scale, table):
        assert (points.ndim, type(scale), table) == (2, float, {"name": "a"})
        return scale * (points**2).sum(axis=1)

    result = jaxga.minimize(
        host(batch, vectorized=True), BOX, ga=GA, generations=3, args=(0.1, {"name": "a"})
    )
    assert result.fun == pytest.approx(0.1 * float(sphere(result.x)))
    with pytest.raises(ValueError, match="one row for each point"):
        jaxga.minimize(host(np.sum, vectorized=True), BOX, ga=GA)


def test_workers_are_other_processes_and_their_errors_come_back():
    def process_id(x, limit):
        if x[0] > limit:
            raise ZeroDivisionError("in a worker")
        return os.getpid() % 2**20

    result = jaxga.minimize(host(process_id, workers=2), BOX, ga=GA, generations=1, args=(9,))
    assert os.getpid() % 2**20 not in result.population_fun
    with pytest.raises(ZeroDivisionError, match="in a worker") as caught:
        jaxga.minimize(host(process_id, workers=2), BOX, ga=GA, args=(0,))
    assert caught.value.x[0] > 0


@pytest.mark.slow
def test_choices_keys_and_host_constraints(tmp_path):
    space = {"kind": jaxga.Categorical(["ab", "c", "def"]), "n": jaxga.Integer(0, 9)}
    keys = []

    def cost(x, key):
        keys.append(np.random.default_rng(key).random())
        return len(x["kind"]) + int(x["n"])

    limit = jaxga.Inequality(host(lambda x: [4 - x["n"], float(x["kind"] == "c")]))
    result = jaxga.minimize(host(cost), space, constraints=limit, max_evals=300)
    assert result.x == result.labelled == {"kind": "ab", "n": 4}
    assert len(set(keys)) == result.nfev
    result.save(tmp_path / "result.npz")
    assert jaxga.load(tmp_path / "result.npz").x == result.x


def test_a_host_constraint_does_not_hide_the_best_point_of_a_traced_objective(tmp_path):
    def run(edge, **options):
        limit = jaxga.Inequality(host(lambda x: x[0] - edge))
        return jaxga.study(sphere, BOX, ga=GA, constraints=limit, generations=8, seeds=4, **options)

    study = run(100, checkpoint=tmp_path)
    np.testing.assert_array_equal(study.fun, study.history.generation_best.min(axis=1))
    with pytest.raises(ValueError, match="different value at a stored point"):
        run(-100, checkpoint=tmp_path)


def test_numpy_choices_are_labelled_once():
    space = jaxga.Categorical(list(np.logspace(-3, -1, 3)))
    result = jaxga.maximize(host(float), space, ga=GA, generations=0)
    assert result.x == result.labelled == 0.1


def test_the_time_limit_is_checked_between_calls():
    recorder.reset()
    result = solve(time_limit=0)
    assert (result.status, result.nfev, len(recorder.points)) == (Status.TIME_LIMIT, 1, 1)
