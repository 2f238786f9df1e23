"""How long a user waits for one small run: 10-D Rosenbrock, for 50,000 evaluations or to 1e-6."""

from __future__ import annotations

import compileall
import functools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

from benchmarks import machine
from benchmarks.racing import spread

BOX, EVALUATIONS = [(-2.048, 2.048)] * 10, 50_000

# Whole programs, so that each pays for its imports. `{scale}` makes the objective a new one.
_ROSENBROCK = "lambda x: ({scale} * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(axis=0)"
_JAXGA = f"import jaxga; print(jaxga.minimize({_ROSENBROCK}, {BOX}, target=1e-6).fun)"
_PROGRAMS = {
    "jaxga": _JAXGA,
    "jaxga, disk cache": "import jax; jax.config.update('jax_compilation_cache_dir', {cache!r}); "
    + _JAXGA,
    "pycma": "import cma\n"
    "options = dict(bounds=[-2.048, 2.048], ftarget=1e-6, verbose=-9, seed=1)\n"
    f"print(cma.fmin2({_ROSENBROCK}, [0] * 10, 1, options, restarts=5)[1].result.fbest)",
    "SciPy": "from scipy.optimize import differential_evolution as solve\n"
    "stop = lambda intermediate_result: intermediate_result.fun < 1e-6\n"
    "options = dict(callback=stop, polish=False, vectorized=True, updating='deferred')\n"
    f"runs = (solve({_ROSENBROCK}, {BOX}, rng=seed, **options).fun for seed in range(9))\n"
    "print(next(value for value in runs if value < 1e-6))",
}


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _report(rounds: list[dict[str, float]], base: str, targets: dict[str, float]) -> None:
    seconds = {name: np.array([each[name] for each in rounds]) for name in rounds[0]}
    rows = [
        [name, np.median(own), spread(own / seconds[base]), targets.get(name)]
        for name, own in seconds.items()
    ]
    print(tabulate(rows, ["", "seconds", f"time / {base}", "target"], floatfmt=".3g"), flush=True)


def new_process(repeats: int) -> None:
    """A new process solves a new objective to 1e-6, imports included"""
    # As pip does when it installs, and so has done for the peers.
    compileall.compile_dir(Path(__file__).parents[2] / "jaxga", quiet=1)
    with tempfile.TemporaryDirectory() as cache:

        def solve(program: str, scale: float) -> None:
            command = [sys.executable, "-c", program.format(scale=scale, cache=cache)]
            done = subprocess.run(command, capture_output=True, text=True, cwd=cache)
            if done.returncode or not float(done.stdout) <= 1.02e-6:
                raise RuntimeError(f"{program} missed the target: {done.stdout}{done.stderr}")

        rounds = [
            {
                name: _seconds(functools.partial(solve, program, 100 + turn / 8))
                for name, program in _PROGRAMS.items()
            }
            for turn in range(repeats + 1)
        ]
    _report(rounds[1:], "pycma", {"jaxga": 1.2, "jaxga, disk cache": 1})


def _rosenbrock(x: Any, scale: float = 100) -> Any:
    return (scale * (x[..., 1:] - x[..., :-1] ** 2) ** 2 + (1 - x[..., :-1]) ** 2).sum(axis=-1)


def jaxga_session() -> dict[str, float]:
    import jax

    import jaxga

    jax.devices()

    def solve(scale: float = 100, max_evals: int = EVALUATIONS) -> None:
        jaxga.minimize(lambda x: _rosenbrock(x, scale), BOX, max_evals=max_evals)

    def study(seeds: int) -> None:
        jaxga.study(_rosenbrock, BOX, max_evals=EVALUATIONS // 10, seeds=seeds)

    steps = {
        "first call": solve,
        "the same again": solve,
        "a new objective": lambda: solve(scale=99),
        "a new budget": lambda: solve(max_evals=EVALUATIONS * 9 // 10),
        "first study, 20 seeds": lambda: study(20),
        "a new seed count, 30": lambda: study(30),
    }
    return {name: _seconds(step) for name, step in steps.items()}


def _in_new_processes(work: Callable[[], dict[str, float]], count: int) -> list[dict[str, float]]:
    def once() -> dict[str, float]:
        with machine.workers(1, accelerator=True) as pool:
            return pool.apply(work)

    return [once() for _ in range(count)]


def one_process(repeats: int) -> None:
    """Calls in one process, one after another"""
    _report(_in_new_processes(jaxga_session, repeats), "first call", {})


def jaxga_repeating() -> dict[str, float]:
    import jax

    import jaxga

    def solve(seed: Any) -> Any:
        return jaxga.minimize(_rosenbrock, BOX, generations=200, seed=seed).fun

    def times(call: Callable, count: int) -> list[float]:
        return [_seconds(lambda seed=seed: float(call(seed))) for seed in range(count)]

    plain, under_jit = times(solve, 60), times(jax.jit(solve), 11)
    spans = {"calls 3 to 10": plain[2:10], "calls 51 to 60": plain[50:], "jit": under_jit[1:]}
    return {name: float(np.median(span)) for name, span in spans.items()}


def repeated_call(repeats: int) -> None:
    """A search of 200 generations, again and again with new seeds"""
    rounds = _in_new_processes(jaxga_repeating, repeats)
    _report(rounds, "jit", {"calls 3 to 10": 3, "calls 51 to 60": 3})


def _host_rounds(repeats: int) -> list[dict[str, float]]:
    from scipy.optimize import differential_evolution

    import jaxga

    def by_scipy() -> None:
        options = {"polish": False, "vectorized": True, "updating": "deferred", "tol": 0, "rng": 0}
        generations = EVALUATIONS // (15 * len(BOX)) - 1
        differential_evolution(lambda x: _rosenbrock(x.T), BOX, maxiter=generations, **options)

    def by_minimize() -> None:
        jaxga.minimize(jaxga.host(_rosenbrock, vectorized=True), BOX, max_evals=EVALUATIONS)

    def by_ask_and_tell() -> None:
        ga, spent = jaxga.presets.auto(), 0
        state = ga.init(0, BOX, max_evals=EVALUATIONS)
        while spent < EVALUATIONS:
            points, state = ga.ask(spent, state)
            state = ga.tell(spent, state, _rosenbrock(np.asarray(points)))
            spent += len(points)

    works = {"SciPy": by_scipy, "minimize": by_minimize, "ask and tell": by_ask_and_tell}
    return [{name: _seconds(work) for name, work in works.items()} for _ in range(repeats + 1)][1:]


def host_objective(repeats: int) -> None:
    """A vectorised NumPy objective for 50,000 evaluations, after a first call"""
    with machine.workers(1, accelerator=True) as pool:
        _report(pool.apply(_host_rounds, (repeats,)), "SciPy", {"minimize": 1.5})
