"""NIST's nonlinear regressions and a TSPLIB tour, from files given by path."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from tabulate import tabulate

import jaxga

MODELS = {
    "Misra1a": lambda b, x: b[0] * (1 - jnp.exp(-b[1] * x)),
    "Rat43": lambda b, x: b[0] / (1 + jnp.exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Thurber": lambda b, x: jnp.polyval(b[3::-1], x) / (1 + x * jnp.polyval(b[:3:-1], x)),
}
TOUR_EVALS = 50_000


def _find(pattern: str, path: Path) -> list:
    found = re.findall(pattern, path.read_text("utf-8-sig", errors="replace"), re.MULTILINE)
    if not found:
        raise SystemExit(f"{path} has no line like {pattern!r}; pass the published file, unchanged")
    return found


def fit(path: Path) -> list:
    name = _find(r"Dataset Name:\s+(\w+)", path)[0]
    if name not in MODELS:
        raise SystemExit(f"{path} is {name}; the known models are {', '.join(MODELS)}")
    starts = np.array(_find(r"^\s*b\d+ =\s+(\S+)\s+(\S+)", path), float)
    certified = float(_find(r"Residual Sum of Squares:\s+(\S+)", path)[0])
    y, x = np.array(_find(r"^ *([-\d.E+]+) +([-\d.E+]+) *$", path), float).T
    box = [(0, 10 * start) for start in starts.max(axis=1)]
    study = jaxga.study(lambda b: jnp.sum((MODELS[name](b, x) - y) ** 2), box, seeds=20)
    error = abs(study.fun / certified - 1)
    return [name, int(study.nfev.max()), f"{np.median(error):.1e}", f"{(error < 1e-6).sum()} of 20"]


def fits(flags: argparse.Namespace, starmap: Callable) -> None:
    rows = [fit(path) for path in flags.nist]
    header = ["NIST fit", "evaluations", "median relative error", "runs with six digits"]
    print(tabulate(rows, header, disable_numparse=True) if rows else "No --nist files were given.")


def distances(path: Path) -> np.ndarray:
    _find(r"EDGE_WEIGHT_TYPE\s*:\s*EUC_2D", path)
    cities = np.array(_find(r"^\s*\d+[ \t]+([-\d.e+]+)[ \t]+([-\d.e+]+)\s*$", path), float)
    if len(cities) != int(_find(r"DIMENSION\s*:\s*(\d+)", path)[0]):
        raise SystemExit(f"{path} lists {len(cities)} cities, not the DIMENSION it declares")
    return np.floor(np.linalg.norm(cities[:, None] - cities, axis=2) + 0.5)


def pymoo_tour(table: np.ndarray, seed: int) -> float:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    class Tour(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
            out["F"] = table[x, np.roll(x, 1, axis=1)].sum(axis=1)

    ga = GA(
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(),
        mutation=InversionMutation(),
    )
    problem = Tour(n_var=len(table), xl=0, xu=len(table) - 1, vtype=int)
    return minimize(problem, ga, ("n_eval", TOUR_EVALS), seed=seed).F[0]


def tour_length(tour: jnp.ndarray, table: jnp.ndarray) -> jnp.ndarray:
    return table[tour, jnp.roll(tour, 1)].sum()


def tours(flags: argparse.Namespace, starmap: Callable) -> None:
    if flags.tsp is None:
        print("No --tsp file was given.")
        return
    table = distances(flags.tsp)
    own = jaxga.study(
        tour_length, jaxga.Permutation(len(table)), args=(table,), max_evals=TOUR_EVALS, seeds=20
    )
    lengths = {
        "jaxga": own.fun,
        "pymoo": starmap(pymoo_tour, [(table, seed) for seed in range(20)]),
    }
    rows = [[name, *np.quantile(found, [0.5, 0, 1])] for name, found in lengths.items()]
    print(
        tabulate(rows, [f"{flags.tsp.stem}, 20 runs of {TOUR_EVALS:,}", "median", "best", "worst"])
    )
