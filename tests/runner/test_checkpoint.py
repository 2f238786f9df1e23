import errno
import functools
import json
import os
import shutil
import signal

import filelock
import jax
import numpy as np
import pytest
import worker
from support import ROOT, assert_same, output_of, preset, sphere, start_python
from worker import solve

import jaxga
from jaxga import Status

unbroken = functools.cache(solve)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.npz")}


@pytest.mark.parametrize(("kind", "write"), [("study", 23), ("run", 5)])
@pytest.mark.slow
def test_after_kill_9_the_same_call_gives_the_same_bits(tmp_path, kind, write):
    process = start_python(worker.__file__, kind, tmp_path, tmp_path / "out", DIE_AFTER=str(write))
    process.communicate(timeout=300)
    assert process.returncode == -signal.SIGKILL
    assert list(tmp_path.glob("log-*.npz"))
    assert_same(solve(kind, checkpoint=tmp_path), unbroken(kind))


def test_a_crash_between_any_two_writes_can_be_resumed(tmp_path, eager_writes, monkeypatch):
    moments, replace = [], os.replace

    def replace_and_copy(*paths):
        replace(*paths)
        moments.append(contents(tmp_path / "live"))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_and_copy)
        solve("study", checkpoint=tmp_path / "live")
    assert len(moments) > 50
    for number, files in enumerate(moments[::5]):
        folder = tmp_path / str(number)
        folder.mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        assert_same(solve("study", checkpoint=folder), unbroken("study"))
    sizes = [
        len(content) for name, content in sorted(moments[-1].items()) if name.startswith("log")
    ]
    assert max(sizes[len(sizes) // 2 :]) < 2 * max(sizes[: len(sizes) // 2])


@pytest.mark.slow
def test_seven_generations_and_thirteen_more_equal_twenty(tmp_path):
    script = "import worker, sys; worker.solve('run', generations=7, checkpoint=sys.argv[1])"
    output_of(start_python("-c", script, tmp_path, PYTHONPATH=str(ROOT / "tests")))
    seen = []
    resumed = solve(
        "run", generations=20, checkpoint=tmp_path, callback=lambda p: seen.append(p.nit)
    )
    assert seen == list(range(8, 21))
    assert_same(resumed, solve("run", generations=20))
    with pytest.raises(ValueError, match="at generation 20"):
        solve("run", generations=10, checkpoint=tmp_path)


@pytest.fixture
def keyboard():
    """A shell starts its background jobs with SIGINT ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_ctrl_c_returns_the_finished_work_and_can_be_resumed(tmp_path, keyboard):
    calls = []

    def press_ctrl_c(progress):
        calls.append(progress)
        if len(calls) == 14:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.warns(UserWarning, match="interrupted"):
        partial = solve("study", checkpoint=tmp_path, callback=press_ctrl_c)
    done = partial.status == Status.BUDGET
    assert done.any()
    np.testing.assert_array_equal(partial.fun[done], unbroken("study").fun[done])
    assert_same(solve("study", checkpoint=tmp_path), unbroken("study"))


def test_a_finished_checkpoint_does_no_work(tmp_path):
    solve("study", checkpoint=tmp_path)
    assert_same(solve("study", checkpoint=tmp_path, callback=pytest.fail), unbroken("study"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seeds": [1, 2]}, "seeds was"),
        ({"generations": 301}, "generations was 300 and is now 301"),
        (
            {"ga": preset("universal", population_size=8, multiple=2)},
            "ga.selection.scaling.multiple",
        ),
        ({"grid": {"mutation.rate": [0.01, 0.2]}}, "grid.mutation.rate"),
        ({"fun": lambda x: worker.PROBLEM.fun(x) + 0.01}, "objective"),
    ],
)
def test_another_call_is_refused_and_destroys_nothing(tmp_path, change, words):
    solve("study", checkpoint=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=words):
        solve("study", checkpoint=tmp_path, **change)
    assert contents(tmp_path) == before


def test_damage_is_reported_and_nothing_more_is_destroyed(tmp_path, eager_writes):
    solve("run", checkpoint=tmp_path)
    log = sorted(tmp_path.glob("log-*"))[1]
    log.write_bytes(log.read_bytes()[:100])
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"{log.name} is truncated"):
        solve("run", checkpoint=tmp_path)
    assert contents(tmp_path) == before
    log.unlink()
    with pytest.raises(ValueError, match="lost a log file"):
        solve("run", checkpoint=tmp_path)


def test_a_second_writer_is_refused(tmp_path):
    with (
        filelock.FileLock(tmp_path / "lock-0"),
        pytest.raises(RuntimeError, match="another writer"),
    ):
        solve("run", checkpoint=tmp_path)


def test_a_full_disk_keeps_the_checkpoint_and_the_results(tmp_path, eager_writes, monkeypatch):
    room = iter(range(30))

    def fill_up(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(OSError, match="No space left") as caught:
            solve("study", checkpoint=tmp_path)
    assert (caught.value.result.status == Status.BUDGET).any()
    assert_same(solve("study", checkpoint=tmp_path), unbroken("study"))


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    saved = ROOT / "tests" / "formats" / "1"
    shutil.copytree(saved / "checkpoint", tmp_path / "copy")
    ga = preset("universal", population_size=4)
    result = jaxga.minimize(
        sphere, [(-1, 1)] * 2, ga=ga, generations=5, checkpoint=tmp_path / "copy"
    )
    assert result.nit == 5
    assert (
        result.history.mean[:3].tolist()
        == json.loads((saved / "expected.json").read_text())["checkpoint"]
    )


@pytest.mark.slow
def test_a_study_resumes_under_a_debugging_setting(tmp_path):
    solve("study", checkpoint=tmp_path, time_limit=0)
    with jax.debug_nans(True):
        assert_same(solve("study", checkpoint=tmp_path), unbroken("study"))
