"""Evaluations per second, and waits, beside the peers. Run it with nothing else on the machine."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import shutil
import tempfile
import time
from collections.abc import Callable

import numpy as np
from tabulate import tabulate

from benchmarks import contenders, fronts, machine, many, waits
from benchmarks.contenders import jaxga_study
from benchmarks.racing import Runner, TunedC, race, spread

SEEDS = 4096
CORES = machine.CORES


@functools.cache
def _evosax_set_up() -> dict:
    """The fastest of a few batch sizes, in one process or in one for each core."""
    import jax

    options = [(1, 4096), (1, 1024)]
    if jax.default_backend() == "cpu" and not machine.stand_in:
        options = [(1, 128), (CORES, 8), (CORES, 64)]
    speeds = {}
    for processes, batch in options:
        runner = Runner(
            contenders.evosax, max(batch, 64) * processes, processes, problem="sphere", batch=batch
        )
        speeds[processes, batch] = max(runner.lap().speed for _ in range(2))
        runner.close()
    processes, batch = max(speeds, key=speeds.get)
    print(f"evosax is fastest in batches of {batch} on {processes} processes")
    return {"seeds": max(batch, 128) * processes, "processes": processes, "batch": batch}


def _evosax() -> Runner:
    return Runner(contenders.evosax, problem="sphere", **_evosax_set_up())


def sphere(repeats: int) -> None:
    """A. universal on the sphere, 4,096 seeds"""
    with tempfile.TemporaryDirectory() as folder:
        runners = {"jaxga": Runner(jaxga_study, SEEDS, problem="sphere"), "evosax": _evosax()}
        if shutil.which("cc"):
            runners["universal.c"] = TunedC(folder, "sphere", SEEDS)
        race(runners, repeats, {"evosax": 35, "universal.c": 0.9 if machine.has_avx512() else 0.6})


def jaxga_unswept(seeds: range, **options: object) -> contenders.Outcome:
    from jaxga._arrays import backend

    backend.CPU = dataclasses.replace(backend.CPU, tricks=frozenset())
    return jaxga_study(seeds, **options)


def unswept(repeats: int) -> None:
    """A with XLA's default options, as on ARM or on a newer JAX"""
    works = {"defaults": jaxga_unswept, "swept": jaxga_study}
    runners = {name: Runner(work, SEEDS, problem="sphere") for name, work in works.items()}
    race(runners, repeats, {"swept": 0.7})


def rastrigin(repeats: int) -> None:
    """B. universal on Rastrigin, 4,096 seeds"""
    runners = {"jaxga": Runner(jaxga_study, SEEDS, problem="rastrigin")}
    for peer, seeds in {"pygmo": 128, "deap": 8, "pygad": 4, "pymoo": 4}.items():
        runners[peer] = Runner(getattr(contenders, peer), seeds * CORES, CORES)
    laps = race(runners, repeats, {"pygmo": 14})
    own, peer = (np.median([5050 / lap.speed for lap in laps[name]]) for name in ("jaxga", "pygmo"))
    compiling = runners["jaxga"].first.seconds - own * SEEDS
    print(
        f"With compilation counted, jaxga overtakes pygmo at {compiling / (peer - own):.0f} runs."
    )


def same_algorithm(repeats: int) -> None:
    """C. evosax's own algorithm on the sphere, 1,024 seeds"""
    race(
        {
            "jaxga": Runner(jaxga_study, 1024, problem="sphere", ga="like_evosax"),
            "evosax": _evosax(),
        },
        repeats,
    )


def _first_call(name: str) -> float:
    import jax

    import jaxga

    problem, run = jaxga.problems.rastrigin(), contenders.evosax_run("rastrigin")
    jax.devices()
    began = time.perf_counter()
    if name == "jaxga":
        jaxga.study(problem.fun, problem.space, ga=jaxga.presets.universal(), seeds=1)
    else:
        jax.jit(run)(0).block_until_ready()
    return time.perf_counter() - began


def first_call(repeats: int) -> None:
    """D. One run of B in a new process, compilation included"""

    def fresh(name: str) -> float:
        with machine.workers(1, accelerator=True) as pool:
            return pool.apply(_first_call, (name,))

    own, peer = np.transpose([(fresh("jaxga"), fresh("evosax")) for _ in range(repeats)])
    print(f"jaxga {spread(own, ' s')}, evosax {spread(peer, ' s')}: jaxga is {spread(peer / own)}")


def grid(repeats: int) -> None:
    """E. B as a 16 x 16 grid of rates (mutation up to 4/L) with 16 seeds"""
    rates = {
        "mutation.rate": np.linspace(0.25, 4, 16) / 320,
        "crossover.rate": np.linspace(0.25, 1, 16),
    }
    plain = Runner(jaxga_study, SEEDS, problem="rastrigin")
    race({"B": plain, "grid": Runner(jaxga_study, 16, problem="rastrigin", grid=rates)}, repeats)


def presets(repeats: int) -> None:
    """Each preset on Rastrigin, with a population of 50 and 1,024 seeds"""
    names = ("universal", "simple", "steady_state", "continuous", "auto")
    race({name: Runner(jaxga_study, 1024, problem="rastrigin", ga=name) for name in names}, repeats)


def others(repeats: int) -> None:
    """Other workloads beside A: auto on Rosenbrock and on 100 cities, and a (1+1) EA on 100 bits"""
    one_max = {"problem": "onemax", "variables": 100, "generations": 2000}
    runners = {
        "A": Runner(jaxga_study, SEEDS, problem="sphere"),
        "Rosenbrock": Runner(jaxga_study, 1024, problem="rosenbrock", ga="auto"),
        "tour": Runner(jaxga_study, 256, problem="tour", variables=100, ga="auto"),
        "(1+1) EA": Runner(jaxga_study, SEEDS, ga="one_plus_one", **one_max),
    }
    race(runners, repeats)


def jaxga_checkpointed(seeds: range, **options: object) -> contenders.Outcome:
    with tempfile.TemporaryDirectory() as folder:
        return jaxga_study(seeds, checkpoint=folder, **options)


def checkpoint(repeats: int) -> None:
    """B with 16,384 seeds, without and with a checkpoint"""
    works = {"plain": jaxga_study, "checkpoint": jaxga_checkpointed}
    race(
        {name: Runner(work, 4 * SEEDS, problem="rastrigin") for name, work in works.items()},
        repeats,
    )


def growth(repeats: int) -> None:
    """Growth of time and memory: universal on the sphere, from 512 seeds"""
    changes = {
        "base": {},
        "10 x seeds": {"seeds": 5120},
        "10 x generations": {"generations": 1000},
        "10 x population": {"size": 500},
        "10 x variables": {"variables": 100},
        "100,000 seeds": {"seeds": 100_000},
        "one run, population 10,000": {"seeds": 1, "size": 10_000},
        "one run, population 100,000": {"seeds": 1, "size": 100_000},
        "one run, 1,000 variables": {"seeds": 1, "variables": 1_000},
        "one run, 10,000 variables": {"seeds": 1, "variables": 10_000},
    }
    rows = []
    for name, change in changes.items():
        runner = Runner(jaxga_study, problem="sphere", **{"seeds": 512, **change})
        laps = [runner.lap() for _ in range(1 if runner.first.seconds > 10 else repeats)]
        rows.append([name, np.median([lap.seconds for lap in laps]), laps[-1].megabytes])
        runner.close()
    table = [[name, seconds / rows[0][1], megabytes] for name, seconds, megabytes in rows]
    print(tabulate(table, ["", "time / base", "peak MB"], floatfmt=("", ".3g", ".0f")))


def nsga2(repeats: int) -> None:
    """NSGA-II beside pymoo's, 32 seeds of 25,000 evaluations"""
    with machine.workers() as pool:
        fronts.compare(repeats, pool.starmap)


def nsga3(repeats: int) -> None:
    """NSGA-III beside pymoo's, 32 seeds with Deb and Jain's settings"""
    with machine.workers() as pool:
        many.compare(repeats, pool.starmap)


PARTS: dict[str, Callable[[int], None]] = {
    "A": sphere,
    "B": rastrigin,
    "C": same_algorithm,
    "D": first_call,
    "E": grid,
    "unswept": unswept,
    "presets": presets,
    "others": others,
    "cold": waits.new_process,
    "warm": waits.one_process,
    "repeated": waits.repeated_call,
    "host": waits.host_objective,
    "checkpoint": checkpoint,
    "growth": growth,
    "nsga2": nsga2,
    "nsga3": nsga3,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench speed", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--avx2", action="store_true", help="keep XLA and C from using AVX-512")
    flags = parser.parse_args()
    if flags.avx2:
        machine.keep_to_avx2()
    print(machine.describe("evosax", "pygmo", "deap", "pygad", "pymoo", "cma", "scipy"))
    print(f"Ratios are the median [lowest, highest] of {flags.repeats} alternating rounds.")
    for part in flags.parts:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        PARTS[part](flags.repeats)


if __name__ == "__main__":
    main()
