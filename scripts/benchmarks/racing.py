"""Timing contenders, each in processes of its own, in turns."""

from __future__ import annotations

import functools
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import machine
from benchmarks.contenders import GENERATIONS, SIZE


class Lap(NamedTuple):
    seconds: float
    evaluations: int
    mean_best: float
    megabytes: float

    @property
    def speed(self) -> float:
        return self.evaluations / self.seconds


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not count the parent's peak.
        return int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 1024
    )


def _measured(work: Callable, seeds: range) -> tuple:
    return *work(seeds), _peak_megabytes()


def _import_jax() -> None:
    import jax

    import jaxga  # noqa: F401

    jax.devices()


class Runner:
    """A contender, warmed up. Its seeds are split over `processes`."""

    def __init__(self, work: Callable, seeds: int, processes: int = 1, **options: object) -> None:
        uses_jax = work.__name__.startswith(("jaxga", "evosax"))
        self._pool = machine.workers(
            processes, _import_jax if uses_jax else None, accelerator=uses_jax
        )
        self._pool.map(time.sleep, [0.1] * processes)
        each = max(1, machine.affordable(seeds) // processes)
        work = functools.partial(work, **options)
        self._calls = [(work, range(i * each, (i + 1) * each)) for i in range(processes)]
        self.first = self.lap()

    def lap(self) -> Lap:
        began = time.perf_counter()
        evaluations, best, megabytes = zip(
            *self._pool.starmap(_measured, self._calls, 1), strict=True
        )
        seconds = time.perf_counter() - began
        return Lap(seconds, sum(evaluations), float(np.concatenate(best).mean()), sum(megabytes))

    def close(self) -> None:
        self._pool.close()
        self._pool.join()


class TunedC:
    def __init__(self, folder: str, problem: str, seeds: int) -> None:
        source, program = Path(__file__).with_name("universal.c"), Path(folder, "universal")
        flags = ["-O3", f"-march={machine.processor}", "-ffast-math", "-fopenmp"]
        subprocess.run(["cc", *flags, source, "-o", program, "-lm"], check=True)
        self._command, self._evaluations = (
            [program, problem, str(seeds)],
            seeds * SIZE * (GENERATIONS + 1),
        )
        self.first = self.lap()

    def lap(self) -> Lap:
        speed, best = map(float, subprocess.check_output(self._command).split())
        return Lap(self._evaluations / speed, self._evaluations, best, np.nan)

    def close(self) -> None:
        pass


def spread(ratios: object, unit: str = "x") -> str:
    low, median, high = (f"{float(f'{q:.3g}'):g}" for q in np.quantile(ratios, [0, 0.5, 1]))
    return f"{median}{unit} [{low}, {high}]"


def race(
    runners: dict[str, Runner | TunedC], repeats: int, targets: dict[str, float] | None = None
) -> dict[str, list[Lap]]:
    """Alternate the runners, and print how the first compares with each, and how it should."""
    from tabulate import tabulate

    rounds = [[runner.lap() for runner in runners.values()] for _ in range(repeats)]
    laps = dict(zip(runners, map(list, zip(*rounds, strict=True)), strict=True))
    rows, lead = [], next(iter(runners))
    for name, own in laps.items():
        ratios = [first.speed / lap.speed for first, lap in zip(laps[lead], own, strict=True)]
        extra = max(runners[name].first.seconds - np.median([lap.seconds for lap in own]), 0)
        speed = np.median([lap.speed for lap in own]) / 1e6
        compared = spread(ratios), (targets or {}).get(name)
        rows.append([name, speed, *compared, own[-1].mean_best, extra, own[-1].megabytes])
        runners[name].close()
    header = ["", "M evals/s", f"{lead} is", "target", "mean best", "first call +s", "peak MB"]
    print(tabulate(rows, header, floatfmt=("", ".3g", "", "g", ".4g", ".1f", ".0f")), flush=True)
    return laps
