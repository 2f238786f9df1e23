"""Executors, timeouts, and workers that do not wait for each other."""

import math
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from concurrent import futures

import numpy as np
import psutil
import pytest
from scipy.optimize import NonlinearConstraint

import jaxga
from jaxga import JaxgaWarning, host, minimize

BOX, GA = [(0, 1)] * 2, jaxga.GA(6)


def bowl(x):
    return ((x - 0.3) ** 2).sum()


@pytest.fixture
def threads():
    with futures.ThreadPoolExecutor(3) as pool:
        yield pool


@pytest.fixture
def processes():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


def assert_failed_just_above(result, edge):
    above = np.array(result.trials["x[0]"]) > edge
    assert np.array_equal(np.isnan(result.trials["fun"]), above)
    assert 0 < above.sum() == result.nonfinite < result.nfev


def test_an_executor_gives_the_same_run_and_is_left_open(threads, processes):
    plain = minimize(host(bowl), BOX, ga=GA, generations=3).trials.rows
    for pool in (threads, processes):
        fun = host(lambda x: ((x - 0.3) ** 2).sum(), executor=pool)
        assert minimize(fun, BOX, ga=GA, generations=3).trials.rows == plain
        assert pool.submit(int).result() == 0


def test_no_worker_waits_for_a_slow_one(threads):
    calls, others_are_done = [], threading.Event()

    def fun(x):
        calls.append(x)
        if x is calls[0]:
            assert others_are_done.wait(120)
        elif len(calls) == 40:
            others_are_done.set()
        return bowl(x)

    result = minimize(host(fun, executor=threads, asynchronous=True), BOX, max_evals=40)
    assert result.nfev == len(calls) == len(np.unique(calls, axis=0)) == 40 and result.fun < 1e-4
    assert result.trials["fun"].index(bowl(calls[0])) >= 37
    assert jaxga.plot.convergence(result).lines[0].get_ydata()[-1] == result.fun


@pytest.mark.parametrize("asynchronous", [False, True])
def test_calls_that_time_out_fail_and_free_their_threads(threads, asynchronous):
    def fun(x):
        while x[0] > 0.5:
            time.sleep(0.01)
        return bowl(x), x[1]

    fun = host(fun, executor=threads, timeout=0.5, asynchronous=asynchronous)
    with pytest.warns(JaxgaWarning, match="timeout of 0.5 s"):
        result = minimize(fun, BOX, ga=jaxga.GA(12), max_evals=24, has_aux=True)
    assert_failed_just_above(result, 0.5)
    assert result.aux == result.x[1]


def test_a_timeout_ends_a_worker_of_ours_and_its_children(tmp_path):
    def fun(x):
        if x[0] > 0.7:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (tmp_path / str(child.pid)).touch()
            child.wait()
        return x[1]

    with pytest.warns(JaxgaWarning, match="timeout of 1 s"):
        result = minimize(host(fun, timeout=1), BOX, ga=GA, x0=[0.9, 0.9], generations=0)
    assert_failed_just_above(result, 0.7)
    children = [int(path.name) for path in tmp_path.iterdir()]
    assert children and all(
        not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie" for pid in children
    )


@pytest.mark.slow
def test_a_timeout_ends_a_call_that_never_lets_python_run():
    def fun(x):
        return sum(range(10**13)) if x[0] == 1 else x[1]

    with pytest.warns(JaxgaWarning, match="timeout"):
        result = minimize(host(fun, timeout=0.5), BOX, ga=GA, x0=[1, 1], generations=0)
    assert_failed_just_above(result, 0.9999)


def test_a_worker_of_ours_that_dies_takes_no_other_call_along():
    def fun(x):
        time.sleep(0.05)
        return os._exit(1) if x[0] > 0.7 else x[1]

    with pytest.warns(JaxgaWarning, match="lost with its worker"):
        result = minimize(host(fun, workers=2, asynchronous=True), BOX, ga=GA, max_evals=14)
    assert_failed_just_above(result, 0.7)
    assert result.nfev == 14


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_goes_on_when_workers_are_killed(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    def fun(x):
        if x[0] == 1:
            os.kill(os.getpid(), 9)
        if x[0] == 0.99:
            time.sleep(600)
        return ((x - 0.3) ** 2).sum()

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **local) as cluster,
        Client(cluster) as client,
    ):
        with pytest.raises(TypeError, match=r"client\.get_executor\(\)"):
            host(fun, executor=client)
        fun = host(fun, executor=client.get_executor(), asynchronous=True, timeout=2)
        x0 = [[0.5, 0.5], [0.1, 0.9], [0.9, 0.1], [1, 1], [0.2, 0.7], [0.7, 0.2], [0.99, 0.5]]
        with pytest.warns(JaxgaWarning) as caught:
            result = minimize(fun, BOX, x0=x0, max_evals=40)
    assert fun.workers == 2 and result.nfev == 40 and result.fun < 1e-3
    assert all(
        any(cause in str(w.message) for w in caught) for cause in ("KilledWorker", "timeout")
    )
    assert all(math.isnan(row["fun"]) for row in result.trials if row["x[0]"] in (1, 0.99))


def test_an_executor_that_stays_broken_says_what_to_use(processes):
    fun = host(lambda x: os._exit(1), executor=processes, asynchronous=True)
    with pytest.warns(JaxgaWarning, match="lost"), pytest.raises(futures.BrokenExecutor) as caught:
        minimize(fun, BOX, ga=GA, max_evals=50)
    assert "cannot replace" in caught.value.__notes__[0] and caught.value.result.nfev > 0


@pytest.mark.parametrize("pool", ["threads", "processes"])
def test_an_error_in_the_objective_is_no_failed_evaluation(pool, request):
    class Odd(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def fun(x):
        if x[0] == 1:
            raise Odd("too", "large")
        return x[1]

    fun = host(fun, executor=request.getfixturevalue(pool), asynchronous=True, timeout=60)
    with pytest.raises(Odd, match="too large") as caught:
        minimize(fun, BOX, ga=GA, x0=[[0, 0], [1, 1]], max_evals=10**6)
    assert caught.value.x.tolist() == [1, 1] and caught.value.result.fun == 0


def test_what_cannot_be_sent_is_an_error(processes):
    lock = threading.Lock()
    with pytest.raises(TypeError, match="cannot pickle"):
        minimize(host(lambda x: lock.locked(), executor=processes), BOX, ga=GA, generations=0)


def test_the_time_limit_does_not_wait_for_calls_under_way(threads):
    release = threading.Event()
    fun = host(lambda x: x[0] and release.wait(600), executor=threads, asynchronous=True)
    result = minimize(fun, BOX, ga=GA, x0=[0, 0], time_limit=1)
    release.set()
    assert (result.nfev, result.status) == (1, jaxga.Status.TIME_LIMIT)


def test_a_front_with_a_kept_constraint(threads):
    def fun(x, scale):
        assert x[1] >= 0.2
        return [x[0], scale * (1 - x[0]) + x[1]]

    limit = NonlinearConstraint(lambda x: x[1], 0.2, np.inf, keep_feasible=True)
    fun, ga = host(fun, executor=threads, asynchronous=True), jaxga.presets.nsga2(population_size=8)
    result = jaxga.pareto(fun, BOX, ga=ga, args=2, constraints=limit, max_evals=60)
    assert len(result.fun) > 3 and result.feasible.all() and result.fun.shape[1] == 2
    assert np.allclose(result.fun[:, 1], 2 * (1 - result.x[:, 0]) + result.x[:, 1])


def test_a_small_space_ends_when_all_is_tried(threads):
    result = minimize(host(int, executor=threads, asynchronous=True), jaxga.Integer(2, 6))
    assert (result.nfev, result.x, result.status) == (5, 2, jaxga.Status.EXHAUSTED)


def test_what_cannot_work_is_refused():
    with pytest.raises(ValueError, match="asynchronous=True is for the objective of minimize"):
        jaxga.study(host(bowl, asynchronous=True), BOX, ga=GA, seeds=2)
    with pytest.raises(ValueError, match="takes one point"):
        host(bowl, asynchronous=True, vectorized=True)
    with pytest.raises(ValueError, match="timeout must be"):
        host(bowl, timeout=0)
    with pytest.warns(JaxgaWarning, match="pass their number as workers="):
        host(bowl, executor=futures.Executor(), asynchronous=True)


def test_calls_that_have_ended_are_kept_at_a_stop(threads):
    def stop(progress):
        threads.shutdown()
        return True

    fun = host(lambda x: time.sleep(x[0]) or x[0], executor=threads, asynchronous=True)
    assert minimize(fun, BOX, ga=GA, x0=[[0, 0], [0.2, 0], [0.3, 0]], callback=stop).nfev == 3


def test_a_rounds_answers_are_saved_before_its_slowest_call_ends(threads, tmp_path):
    def fun(x, fidelity):
        for _ in range(6000 if x[0] == 0 else 0):
            if (tmp_path / "trials.log").read_text().count('["answer",') == 2:
                return -1.0
            time.sleep(0.01)
        return x[0]

    options = {"x0": [[0, 0], [0.2, 0], [0.3, 0]], "fidelity": (1, 1), "max_evals": 3}
    result = minimize(host(fun, executor=threads), BOX, checkpoint=tmp_path, **options)
    assert result.trials["fun"] == [-1, 0.2, 0.3]


def test_the_time_limit_holds_if_no_call_ever_ends(threads, monkeypatch):
    monkeypatch.setattr("jaxga._tuning.loop.SECONDS_FOR_FIRST_ANSWER", 0)
    release = threading.Event()
    fun = host(lambda x: release.wait(600), executor=threads, asynchronous=True)
    with pytest.raises(TimeoutError, match="no call had ended"):
        minimize(fun, BOX, ga=GA, time_limit=0.1)
    release.set()


def test_earlier_trials_keep_their_aux():
    fun = host(lambda x: (x[0], {"n": 7, "x": x}), asynchronous=True)
    first = minimize(fun, BOX, max_evals=3, has_aux=True)
    again = minimize(fun, BOX, max_evals=1, has_aux=True, trials=first.trials, x0=[1, 1])
    assert again.aux["n"] == 7 and np.array_equal(again.aux["x"], first.x)


def test_a_death_is_noticed_after_the_workers_were_long_idle(monkeypatch):
    monkeypatch.setattr("jaxga._evaluation.host.workers._idle", {})
    monkeypatch.setattr("jaxga._evaluation.host.workers._IDLE_SECONDS", 1)
    fun = host(lambda x: os._exit(1) if x[0] == 1 else x[1], timeout=60)
    minimize(fun, BOX, ga=GA, generations=0)
    time.sleep(2)
    with pytest.warns(JaxgaWarning, match="lost with its worker"):
        assert minimize(fun, BOX, ga=GA, x0=[1, 1], generations=0, time_limit=30).nfev == 6
