"""Tuning a pipeline, beside Optuna and DEHB."""

from __future__ import annotations

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks import machine, tuners
from benchmarks.pipelines import CONDITIONAL, WITH_FIDELITY, Point

_TIE = 1e-4
_WORKERS = 8


def _bests(tuner: str, budget: int, name: str, instances: range) -> list[float]:
    make = (CONDITIONAL | WITH_FIDELITY)[name]
    with warnings.catch_warnings(action="ignore"):
        return [getattr(tuners, tuner)(make(instance), budget, instance) for instance in instances]


def _contests(problems: dict, pairs: list[tuple], instances: range, starmap: Callable) -> None:
    """Each of `pairs` has two entrants, and each entrant is a tuner with a budget."""
    entrants = list(dict.fromkeys(itertools.chain(*pairs)))
    calls = [(*entrant, name, instances) for entrant in entrants for name in problems]
    bests = np.reshape(starmap(_bests, calls), (len(entrants), len(problems), -1))
    medians = dict(zip(entrants, np.median(bests, axis=2), strict=True))
    header = [f"{tuner} {budget}" for tuner, budget in entrants]
    print(tabulate(zip(problems, *medians.values(), strict=True), header, floatfmt=".4f"), "\n")
    rows = []
    for own, peer in pairs:
        won, lost = medians[own] < medians[peer] - _TIE, medians[own] > medians[peer] + _TIE
        names = "; ".join(itertools.compress(problems, lost))
        rows.append([*own, *peer, f"{won.sum()} : {lost.sum()}", names])
    print(tabulate(rows, ["jaxga", "Budget", "Peer", "Budget", "Won : lost", "Lost on"]))


def conditional(instances: range, starmap: Callable) -> None:
    entrants = ("minimize", 100), ("optimizer", 100), ("minimize", 300)
    pairs = [((own, budget), ("tpe", budget)) for own, budget in entrants]
    _contests(CONDITIONAL, pairs, instances, starmap)


def fidelities(instances: range, starmap: Callable) -> None:
    peers = "hyperband", "dehb", "without_fidelity"
    pairs = [(("with_fidelity", n), (peer, n)) for peer in peers for n in (20, 100)]
    pairs.append((("with_fidelity", 33), ("without_fidelity", 100)))
    _contests(WITH_FIDELITY, pairs, instances, starmap)


def _with_workers(tuner: str, instance: int, seconds: float) -> tuple[int, float, float]:
    """The results in time, the best of them, and the share of the time that workers were busy."""
    space, calls = {f"v{i}": jaxga.Real(0, 1) for i in range(8)}, []
    curves = WITH_FIDELITY["bowl, 8"](instance).fun, WITH_FIDELITY["narrow, 6"](instance).fun

    def fun(x: Point) -> float:
        start, value = time.monotonic(), sum(curve(x)[-1] for curve in curves)
        # From 0.03 s to 3 s, by the last digits of a variable.
        length = 0.03 * 100 ** (sum(x.values()) * 1e6 % 1)
        calls.append((start - began, start - began + length, value))
        time.sleep(length)
        return value

    if tuner == "tpe":
        study, began = tuners.tpe_study(instance, constant_liar=True), time.monotonic()
        study.optimize(lambda t: fun(tuners.suggested(t, space)), timeout=seconds, n_jobs=_WORKERS)
    else:
        with ThreadPoolExecutor(_WORKERS) as pool:
            wrapped = jaxga.host(fun, executor=pool, asynchronous=tuner == "asynchronous")
            began = time.monotonic()
            jaxga.minimize(wrapped, space, max_evals=1000, time_limit=seconds, seed=instance)
    starts, ends, values = np.transpose(calls)
    busy = (ends.clip(max=seconds) - starts).clip(0).sum() / (_WORKERS * seconds)
    return (ends <= seconds).sum(), values[ends <= seconds].min(), busy


def workers(instances: range, starmap: Callable) -> None:
    rows = []
    for tuner in ("asynchronous", "generations", "tpe"):
        runs = []
        for instance in instances:
            with machine.workers(1) as fresh:  # So that each run pays for its compilation.
                runs.append(fresh.apply(_with_workers, (tuner, instance, 20.0)))
        rows.append([tuner, *np.median(runs, axis=0), min(busy for *_, busy in runs)])
    print(tabulate(rows, ["In 20 s", "Results", "Best", "Busy", "Least busy"], floatfmt=".3g"))


def _ask_costs(size: int, trials: int) -> list[float]:
    """Milliseconds for an ask and a tell, taken in turns."""
    import optuna

    space = {f"v{i}": jaxga.Real(0, 1) for i in range(size)}
    ranges = dict.fromkeys(space, optuna.distributions.FloatDistribution(0, 1))
    own, study, rng = jaxga.Optimizer(space), tuners.tpe_study(0), np.random.default_rng(0)

    def fun(x: Point) -> float:
        return sum((v - 0.3) ** 2 + 0.1 * np.sin(20 * v) for v in x.values())

    for row in rng.random((trials, size)).tolist():
        own.add(x := dict(zip(space, row, strict=True)), fun(x))
        study.add_trial(optuna.trial.create_trial(params=x, distributions=ranges, value=fun(x)))
    turns = (
        lambda: own.tell(trial := own.ask(), fun(trial.x)),
        lambda: study.tell(trial := study.ask(ranges), fun(trial.params)),
    )
    times = np.zeros((22, 2))
    for row, column in np.ndindex(times.shape):
        began = time.perf_counter()
        turns[column]()
        times[row, column] = time.perf_counter() - began
    return list(1000 * times[2:].mean(axis=0))


def asks(instances: range, starmap: Callable) -> None:
    cases = itertools.product((3, 10), (100, 1000, 10_000))
    rows = [[*case, *starmap(_ask_costs, [case])[0]] for case in cases]
    print(tabulate(rows, ["Variables", "Trials", "jaxga, ms", "TPE, ms"], floatfmt=".1f"))


PARTS = {part.__name__: part for part in (conditional, fidelities, workers, asks)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench tuning", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--first-instance", type=int, default=101, help="of five")
    parser.add_argument("--processes", type=int, default=machine.CORES)
    flags = parser.parse_args()
    print(machine.describe("optuna", "dehb", "scikit-learn"))
    instances = range(flags.first_instance, flags.first_instance + 5)
    with machine.workers(flags.processes) as pool:
        for part in flags.parts:
            print(flush=True)
            PARTS[part](instances, lambda *call: pool.starmap(*call, chunksize=1))


if __name__ == "__main__":
    main()
