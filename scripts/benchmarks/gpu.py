"""Models a generation's time on an H100. With a GPU, it also times and checks the presets."""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from tabulate import tabulate

from benchmarks import contenders, machine, speed
from benchmarks.contenders import BOUND, GENERATIONS, SIZE, VARIABLES

RUNS = (16_384, 64)
PRESETS = ("universal", "simple", "continuous", "steady_state", "nsga2", "auto")
ROWS = ("evosax", "like_evosax", *PRESETS)
MAPS = ("map_elites", "cma_mae", "default")
"""Rows on request, of `illuminate`; give them few runs."""
_TARGETS = {
    16_384: dict(zip(ROWS[1:], (125, 120, 120, 170, 170, 2000, 900), strict=True)),
    64: {"universal": 30, "nsga2": 130, "auto": 100},
}
_FALSE_ALARM = 1e-3


def _evosax_run(seed: Any) -> Any:
    """With its defaults, and the same records as jaxga keeps."""
    import jax
    from evosax.algorithms import SimpleGA

    import jaxga

    fun = jax.vmap(jaxga.problems.sphere(VARIABLES).fun)
    algorithm, key = SimpleGA(SIZE, np.zeros(VARIABLES, np.float32)), jax.random.key(seed)
    params = algorithm.default_params

    def step(state: Any, key: Any) -> Any:
        points, state = algorithm.ask(key, state, params)
        values = fun(points)
        state = algorithm.tell(key, points, values, state, params)[0]
        return state, (state.best_fitness, values.mean())

    first = jax.random.uniform(key, (SIZE, VARIABLES), minval=-BOUND, maxval=BOUND)
    state = algorithm.init(key, first, fun(first), params)
    state, history = jax.lax.scan(step, state, jax.random.split(key, GENERATIONS))
    return state.best_fitness, state.best_solution, history


def _problem(name: str) -> Any:
    import jaxga

    return (jaxga.problems.zdt1 if name == "nsga2" else jaxga.problems.sphere)(VARIABLES)


def jaxga_run(name: str) -> Callable:
    import jaxga

    problem, solve = _problem(name), jaxga.pareto if name == "nsga2" else jaxga.minimize

    def run(seed: Any) -> Any:
        ga = contenders.jaxga_ga(name)
        result = solve(problem.fun, problem.space, ga=ga, generations=GENERATIONS, seed=seed)
        return result.fun, result.x, result.history.best, result.history.mean

    return run


def _map_run(name: str) -> Callable:
    import jaxga
    from benchmarks import maps
    from jaxga._algorithms.elites.mixed import Mixed

    problem = maps.PROBLEMS["sphere"]
    options = {"ga": maps.ALGORITHMS[name](), **problem.options}
    options["ga"] = (options["ga"] or Mixed()).replace(population_size=512)

    def run(seed: Any) -> Any:
        found = jaxga.illuminate(problem.fun, generations=GENERATIONS, seed=seed, **options)
        return found.fun, found.x, found.history.coverage

    return run


def _run_of(name: str) -> Callable:
    if name in MAPS:
        return _map_run(name)
    return _evosax_run if name == "evosax" else jaxga_run(name)


def _modelled(name: str, runs: int) -> Counter:
    from benchmarks import counting

    machine.choose_as_for_an_accelerator()
    whole = counting.count(counting.compiled_for_h100(_run_of(name), runs))
    return Counter({what: amount / GENERATIONS for what, amount in whole.items()})


def model(flags: argparse.Namespace) -> bool:
    """One generation, compiled for an H100. The times are a model's, not measured"""
    cases = [(name, runs) for runs in flags.runs for name in flags.rows]
    with machine.workers() as pool:
        costs = dict(zip(cases, pool.starmap(_modelled, cases, 1), strict=True))
    rows = [
        [name, runs, cost["us"], _TARGETS.get(runs, {}).get(name), cost["kernels"], cost["waits"]]
        for (name, runs), cost in costs.items()
    ]
    header = ["", "runs", "modelled µs", "target", "kernels", "waits"]
    print(tabulate(rows, header, floatfmt=".0f"))
    for case, cost in costs.items() if flags.top else ():
        kernels = [(us, key[1]) for key, us in cost.most_common() if isinstance(key, tuple)]
        print(f"\n{case}\n{tabulate(kernels[: flags.top], tablefmt='plain', floatfmt='.1f')}")
    return True


def _timed(names: list[str], runs: int, repeats: int) -> list[float]:
    import jax

    seeds, rounds = np.arange(runs, dtype=np.uint32), []
    programs = [jax.jit(jax.vmap(_run_of(name))).lower(seeds).compile() for name in names]
    for program in programs * (repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(program(seeds))
        rounds.append(1e6 * (time.perf_counter() - began) / GENERATIONS)
    return np.median(np.reshape(rounds, (-1, len(names)))[1:], axis=0).tolist()


def generations(flags: argparse.Namespace) -> bool:
    """The model's rows as they really run, in µs: the median of alternating rounds"""
    counts = [machine.affordable(runs) for runs in flags.runs]
    with machine.workers(1, accelerator=True) as pool:
        columns = pool.starmap(_timed, [(flags.rows, runs, flags.repeats) for runs in counts])
    header = ["", *(f"{runs:,} runs" for runs in counts)]
    print(tabulate(zip(flags.rows, *columns, strict=True), header, floatfmt=".0f"))
    return True


def _outcomes(name: str, seeds: range) -> np.ndarray:
    """Each run's best and mean value, early and at the end; of its first objective."""
    import jaxga

    problem = _problem(name)
    history = jaxga.study(
        problem.fun, problem.space, ga=contenders.jaxga_ga(name), generations=30, seeds=seeds
    ).history
    if name == "nsga2":
        return history.mean[:, [3, -1]].reshape(len(seeds), -1).T
    return np.concatenate([history.best[:, [3, -1]], history.mean[:, [3, -1]]], axis=1).T


def least_pvalue(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Of Kolmogorov and Smirnov's test on each row, times their number."""
    tested = stats.ks_2samp(ours, theirs, axis=1, method="asymp")
    return min(1, np.nan_to_num(tested.pvalue).min() * len(ours))


def distributions(flags: argparse.Namespace) -> bool:
    """Each preset's outcomes beside the CPU's, on other seeds"""
    count = machine.affordable(8192)
    with machine.workers(1) as cpu, machine.workers(1, accelerator=True) as device:
        pending = [
            pool.starmap_async(_outcomes, [(name, range(first, first + count)) for name in PRESETS])
            for pool, first in ((cpu, 0), (device, count))
        ]
        pvalues = list(map(least_pvalue, *(each.get() for each in pending)))
    agree = [pvalue > _FALSE_ALARM / len(PRESETS) for pvalue in pvalues]
    verdicts = ["no difference found" if fine else "DIFFERENT" for fine in agree]
    print(tabulate(zip(PRESETS, pvalues, verdicts, strict=True), ["", "p", ""], floatfmt=".2g"))
    return all(agree)


def timings(flags: argparse.Namespace) -> bool:
    """The speed workloads, as the median [lowest, highest] of alternating rounds"""
    for workload in (speed.sphere, speed.same_algorithm, speed.presets, speed.others):
        print(f"\n{workload.__doc__}", flush=True)
        workload(flags.repeats)
    return True


PARTS = {
    "model": model,
    "generations": generations,
    "distributions": distributions,
    "timings": timings,
}


def main() -> int:
    import jax

    parser = argparse.ArgumentParser(prog="scripts/bench gpu", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, help="(default: all that can run)")
    parser.add_argument("--rows", nargs="+", choices=ROWS + MAPS, default=ROWS)
    parser.add_argument("--runs", nargs="+", type=int, default=RUNS)
    parser.add_argument("--top", type=int, default=0, help="list the model's dearest kernels")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--stand-in", action="store_true", help="run the accelerator's code on the CPU"
    )
    flags = parser.parse_args()
    can_run = list(PARTS) if flags.stand_in or jax.default_backend() != "cpu" else ["model"]
    if set(flags.parts or ()) - set(can_run):
        parser.error("JAX finds no GPU, so only the model can run; pass --stand-in to use the CPU")
    print(machine.describe("evosax"))
    if flags.stand_in:
        machine.stand_in = True
        print("The CPU stands in for a GPU, so no time below says anything about one.")
    elif can_run == ["model"]:
        print("JAX finds no GPU, so nothing is run or timed.")
    passed = []
    for part in flags.parts or can_run:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        passed.append(PARTS[part](flags))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
