"""NSGA-II beside pymoo's: IGD at equal evaluations, and speed over 32 seeds."""

from __future__ import annotations

import time
from collections.abc import Callable

import moocore
import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks.machine import CORES
from benchmarks.racing import spread

SEEDS, EVALS = 32, 25_000


def pymoo_front(name: str, seed: int, evals: int = EVALS) -> np.ndarray:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem(name, n_var=len(getattr(jaxga.problems, name)().space))
    return minimize(problem, NSGA2(pop_size=100), ("n_eval", evals), seed=seed).F


def timed(work: Callable, *args: object, **options: object) -> tuple:
    began = time.perf_counter()
    return work(*args, **options), time.perf_counter() - began


def compare(repeats: int, starmap: Callable) -> None:
    rows = []
    starmap(pymoo_front, [("zdt1", seed, 200) for seed in range(8)])
    for name in ("zdt1", "zdt2", "dtlz2"):
        problem = getattr(jaxga.problems, name)()
        options = {"ga": jaxga.presets.nsga2(), "max_evals": EVALS, "seeds": SEEDS}
        study, first = timed(jaxga.study, problem.fun, problem.space, **options)
        ratios, fronts = [], []
        # pymoo is slow, so its seeds are shared out over the rounds.
        for seeds in np.array_split(range(SEEDS), min(repeats, SEEDS // CORES)):
            own = timed(jaxga.study, problem.fun, problem.space, **options)[1]
            seeds = np.resize(seeds, CORES * -(-len(seeds) // CORES)).tolist()
            found, theirs = timed(starmap, pymoo_front, [(name, seed) for seed in seeds], 1)
            ratios.append(theirs / len(seeds) / (own / SEEDS))
            fronts += dict(zip(seeds, found, strict=True)).values()
        igd = np.median(study.scores(metric="igd", reference=problem.front))
        peer = np.median([moocore.igd(front, ref=problem.front) for front in fronts])
        rows.append([name, igd, peer, igd / peer, spread(ratios), first - own])
    print(
        tabulate(rows, ["", "median IGD", "pymoo's", "ratio", "speed", "compile s"], floatfmt=".3g")
    )
