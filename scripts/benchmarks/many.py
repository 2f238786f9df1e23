"""NSGA-III beside pymoo's, on DTLZ1 to DTLZ4: IGD at equal generations, and speed over 32 seeds."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import moocore
import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks.fronts import timed
from benchmarks.machine import CORES
from jaxga._arrays import simplex

SEEDS = 32
# Deb and Jain's members, and their generations for DTLZ1 to DTLZ4.
SETTINGS = {
    3: (92, (400, 250, 1000, 600)),
    5: (212, (600, 350, 1000, 1000)),
    10: (276, (1000, 750, 1500, 2000)),
}


def _igd(number: int, objectives: int, front: np.ndarray, scales: np.ndarray) -> float:
    """Against the true front's points on the directions, with the scales taken out again."""
    rays = simplex.spread(objectives, SETTINGS[objectives][0])
    true = rays / 2 if number == 1 else rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return moocore.igd(front[np.isfinite(front).all(axis=1)] / scales, ref=true)


def pymoo_igd(
    number: int, objectives: int, generations: int, scales: np.ndarray, seed: int
) -> float:
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem
    from pymoo.problems.many.dtlz import ScaledProblem

    size = len(getattr(jaxga.problems, f"dtlz{number}")(objectives=objectives).space)
    problem = get_problem(f"dtlz{number}", n_var=size, n_obj=objectives)
    problem = ScaledProblem(problem, scales[1]) if scales[1] != 1 else problem
    members = SETTINGS[objectives][0]
    search = NSGA3(simplex.spread(objectives, members), pop_size=members)
    found = minimize(problem, search, ("n_gen", generations + 1), seed=seed)
    return _igd(number, objectives, found.pop.get("F"), scales)


def _row(number: int, objectives: int, base: int, seeds: int, starmap: Callable) -> list[object]:
    problem = getattr(jaxga.problems, f"dtlz{number}")(objectives=objectives)
    members, generations = SETTINGS[objectives][0], SETTINGS[objectives][1][number - 1]
    scales = float(base) ** np.arange(objectives)
    options = {
        "ga": jaxga.presets.nsga3(population_size=members),
        "seeds": SEEDS,
        "args": (scales,),
    }

    def fun(x: np.ndarray, scales: np.ndarray) -> np.ndarray:
        return scales * problem.fun(x)

    jaxga.study(fun, problem.space, generations=generations, time_limit=0, **options)
    study, seconds = timed(jaxga.study, fun, problem.space, generations=generations, **options)
    own = np.median([_igd(number, objectives, front, scales) for front in study.fun])
    calls = [(number, objectives, generations, scales, seed) for seed in range(seeds)]
    theirs, their_seconds = timed(starmap, pymoo_igd, calls, 1)
    speed = their_seconds / seeds / (seconds / SEEDS)
    return [
        f"DTLZ{number}",
        objectives,
        base,
        own,
        np.median(theirs),
        own / np.median(theirs),
        speed,
    ]


def compare(repeats: int, starmap: Callable) -> None:
    """pymoo is slow, so it gets `repeats` seeds, rounded up to fill the cores."""
    starmap(pymoo_igd, [(1, 3, 1, np.ones(3), seed) for seed in range(4 * CORES)])
    plain = [
        (number, objectives, 1) for objectives, number in itertools.product(SETTINGS, range(1, 5))
    ]
    rows = []
    for case in [*plain, (1, 3, 10), (2, 5, 10), (2, 10, 3)]:
        rows.append(_row(*case, repeats + -repeats % CORES, starmap))
        print(*rows[-1], flush=True)
    header = ["", "objectives", "scale", "median IGD", "pymoo's", "ratio", "speed"]
    print(tabulate(rows, header, floatfmt=".3g"))
