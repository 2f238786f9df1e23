"""Worker processes that hang, die or are shared. A hang here would last for an hour."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from support import BOX

import jaxga
from jaxga import Status, host
from jaxga._evaluation.host import workers

pytestmark = pytest.mark.slow
GA = jaxga.GA(6)


def hanging(folder, above):
    def fun(x):
        if x[0] > above:
            simulator = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(3600)"])
            for process in (simulator.pid, os.getpid()):
                (folder / str(process)).touch()
            simulator.wait()
        return x[0]

    return host(fun, workers=2)


def assert_all_ended(folder):
    numbers = [int(path.name) for path in folder.iterdir()]
    left = [psutil.Process(number) for number in numbers if psutil.pid_exists(number)]
    alive = psutil.wait_procs(left, timeout=5)[1]
    assert numbers and all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


def once_one_hangs(folder, act):
    def watch():
        while len(list(folder.iterdir())) < 2:
            time.sleep(0.05)
        time.sleep(1)
        act()

    threading.Thread(target=watch, daemon=True).start()


@pytest.mark.parametrize(("above", "best"), [(4.9, -5), (-9, np.nan)])
def test_the_time_limit_holds_while_a_worker_hangs(tmp_path, monkeypatch, above, best):
    clock, late = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + 1000 * len(late))
    once_one_hangs(tmp_path, lambda: late.append(True))
    options = {"ga": GA, "x0": [[-5, 0, 0], [5, 0, 0]], "time_limit": 900}
    result = jaxga.minimize(hanging(tmp_path, above), BOX, **options)
    assert result.status == Status.TIME_LIMIT
    np.testing.assert_equal(result.fun, best)
    assert_all_ended(tmp_path)


def test_ctrl_c_ends_a_worker_that_hangs_and_the_next_call_works(tmp_path):
    once_one_hangs(tmp_path, lambda: os.kill(os.getpid(), signal.SIGINT))
    with pytest.warns(jaxga.JaxgaWarning, match="interrupted"):
        result = jaxga.minimize(hanging(tmp_path, 4.9), BOX, ga=GA, x0=[[-5, 0, 0], [5, 0, 0]])
    assert (result.status, result.fun) == (Status.INTERRUPTED, -5)
    assert_all_ended(tmp_path)
    assert jaxga.minimize(hanging(tmp_path, 9), BOX, ga=GA, generations=0).nfev == 6


def test_pools_of_different_sizes_live_side_by_side(tmp_path):
    def noting(x):
        (tmp_path / str(os.getpid())).touch()
        return x[0]

    limit = jaxga.Inequality(host(noting, workers=3))
    jaxga.minimize(host(noting, workers=2), BOX, ga=GA, constraints=limit, generations=5)
    assert 2 <= len(list(tmp_path.iterdir())) <= 5


def test_workers_follow_the_working_folder_and_leave_the_gpu_alone(tmp_path, monkeypatch):
    def asked(question):
        calls = iter([workers.Task(0, ([], {}), np.zeros(2, int))])
        ((_, fetch),) = workers.Workers(question, ()).outcomes(calls, 2)
        return fetch()

    monkeypatch.setenv("XLA_PYTHON_CLIENT_MEM_FRACTION", "0.9")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "true")
    assert asked(lambda: os.environ["JAX_PLATFORMS"]) == "cpu"
    monkeypatch.chdir(tmp_path)
    assert asked(os.getcwd) == str(tmp_path)
    monkeypatch.setenv("JAXGA_WORKER_PLATFORMS", "cuda")
    names = "JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE"
    assert asked(lambda: [os.environ[name] for name in names]) == ["cuda", "false"]
