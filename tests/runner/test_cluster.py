"""Several devices and several processes give the same bits as one. All traffic is on loopback."""

import functools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
import worker
from support import ROOT, assert_same, output_of, start_python

import jaxga
from jaxga._runner.schedule import cluster

# Gloo picks its address from the host name, so the job gets a private name and network.
ISOLATED = ["unshare", "--map-root-user", "--net", "--uts"]


@functools.cache
def alone():
    return worker.solve("study")


@pytest.mark.slow
def test_runs_spread_over_all_local_devices(tmp_path):
    script = """
import sys, worker
from jaxga._runner.compile import programs
worker.solve("study").save(sys.argv[1])
built = [kept.built.result()[0] for kept in programs._kept.values()]
print(len({device for each in built for device in each.output_shardings[0].device_set}))
"""
    process = start_python(
        "-c", script, tmp_path / "out", JAX_NUM_CPU_DEVICES="3", PYTHONPATH=str(ROOT / "tests")
    )
    assert output_of(process).strip() == "3"
    assert_same(jaxga.load(tmp_path / "out"), alone())


def two_processes(folder):
    """Runs inside the private network: a job that loses a process, and then the same job again.

    That time, one process ends later than the other.
    """
    import fcntl
    import struct

    socket.sethostname("localhost")
    with socket.socket() as control:
        set_flags, up = 0x8914, 0x1
        fcntl.ioctl(control, set_flags, struct.pack("16sH22x", b"lo", up))

    def start(port, process, **environment):
        return start_python(
            worker.__file__,
            "study",
            f"{folder}/job",
            f"{folder}/out{process}",
            port,
            process,
            **environment,
        )

    survivor, victim = start(7001, 0), start(7001, 1, DIE_AFTER="12")
    try:
        _, errors = victim.communicate(timeout=200)
        assert victim.returncode == -signal.SIGKILL, errors
    finally:
        for process in (survivor, victim):
            process.kill()
            process.wait()
    for process in [start(7002, 0), start(7002, 1, LATE="2")]:
        output_of(process)


@pytest.mark.slow
def test_two_processes_survive_a_kill_and_both_get_the_whole_study(tmp_path):
    if (
        not shutil.which("unshare")
        or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode
    ):
        pytest.skip("needs a private network namespace")
    job = subprocess.run(
        [*ISOLATED, sys.executable, __file__, tmp_path],
        capture_output=True,
        text=True,
        timeout=600,
        env={**os.environ, "PYTHONPATH": str(ROOT / "tests")},
    )
    assert job.returncode == 0, job.stderr
    assert list(tmp_path.glob("job/log-1-*"))
    for process in range(2):
        assert_same(jaxga.load(tmp_path / f"out{process}"), alone())


def test_if_the_exchange_fails_a_process_keeps_its_share(monkeypatch):
    def broken(*_):
        raise jax.errors.JaxRuntimeError("connection reset")

    whole = alone()
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    events = []
    monkeypatch.setattr(cluster, "meet", lambda: events.append("met"))
    monkeypatch.setattr(cluster, "exchange", broken)
    with pytest.warns(jaxga.JaxgaWarning, match="connection reset"):
        share = worker.solve("study", callback=lambda _: events.append("worked"))
    # The first collective gives up after half a minute, so it must come before any work.
    assert events[:2] == ["met", "worked"]
    own = share.status != jaxga.Status.NOT_STARTED
    assert 0 < own.sum() < own.size
    np.testing.assert_array_equal(share.fun[own], whole.fun[own])


@pytest.mark.slow
def test_a_process_saves_its_share_of_all_problems_before_it_waits(tmp_path, monkeypatch, caplog):
    def no_answer(own):
        if own.any():  # It is not the first meeting.
            saved.append({path.parent for path in tmp_path.rglob("log-0-*")})
            while not caplog.text:
                time.sleep(0.01)
            raise jax.errors.JaxRuntimeError("connection reset")

    saved = []
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(cluster, "all_gather", no_answer)
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0)
    problems = {n: jaxga.problems.sphere(n) for n in (2, 3)}
    with pytest.warns(jaxga.JaxgaWarning, match="connection reset"):
        jaxga.study(problems, ga=jaxga.GA(4), generations=1, seeds=2, checkpoint=tmp_path)
    assert "process 0 of 2 is waiting" in caplog.text and f"saved in {tmp_path}" in caplog.text
    assert len(saved[0]) == 2


if __name__ == "__main__":
    two_processes(sys.argv[1])
