"""Quality diversity: published problems, and speed beside pyribs and QDax."""

from __future__ import annotations

import argparse
import importlib.util
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks import machine

BATCH, GENERATIONS = 540, 10_000


def _projection(x: Any, xp: Any) -> Any:
    clipped = xp.where(abs(x) <= 5.12, x, 5.12 / xp.where(x == 0, 1, x))
    return clipped.reshape(*x.shape[:-1], 2, -1).sum(axis=-1)


def sphere(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Fontaine and others (2020). Each of these takes one point, or rows of them."""
    return 100 * (1 - ((x - 2.048) ** 2).mean(axis=-1) / 7.168**2), _projection(x, xp)


def rastrigin(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    def height(z: Any) -> Any:
        return z**2 + 10 - 10 * xp.cos(2 * np.pi * z)

    return 100 * (1 - height(x - 2.048).mean(axis=-1) / height(-7.168)), _projection(x, xp)


def arm(x: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Cully and others (2015): reach each place with joints that are bent as evenly as can be."""
    angles = xp.cumsum(x, axis=-1)
    tip = xp.stack([xp.cos(angles).sum(axis=-1), xp.sin(angles).sum(axis=-1)], axis=-1)
    return 100 * (1 - x.var(axis=-1)), tip


class Problem(NamedTuple):
    """All have 100 variables that start at 0, and a grid of 100 x 100."""

    fun: Callable
    reach: float
    spread: float

    @property
    def options(self) -> dict[str, Any]:
        ranges = [(-self.reach, self.reach)] * 2
        start = {"x0": np.zeros(100, np.float32), "x0_spread": self.spread}
        return {"features": ranges, "cells": (100, 100), "maximize": True, **start}


PROBLEMS = {
    "sphere": Problem(sphere, 256, 0.5),
    "rastrigin": Problem(rastrigin, 256, 0.5),
    "arm": Problem(arm, 100, 0.1),
}
ALGORITHMS = {
    "map_elites, no line": lambda: jaxga.presets.map_elites(line_sigma=0),
    "map_elites": jaxga.presets.map_elites,
    "cma_mae": jaxga.presets.cma_mae,
    "default": lambda: None,
}


def _pyribs(problem: Problem, name: str, seed: int) -> Callable[[int], tuple[float, float]]:
    """A function that makes some generations. MAP-Elites has one emitter, which is its quickest."""
    from ribs import archives, emitters, schedulers

    x0, ranges = np.zeros(100), problem.options["features"]
    grid = {"solution_dim": 100, "dims": (100, 100), "ranges": ranges, "seed": seed}
    own = best = archives.GridArchive(**grid)
    if name == "cma_mae":
        own = archives.GridArchive(**grid, learning_rate=0.01, threshold_min=0)
        rules = {"ranker": "imp", "selection_rule": "mu", "restart_rule": "basic", "batch_size": 36}
        each = [
            emitters.EvolutionStrategyEmitter(
                own, x0=x0, sigma0=problem.spread, seed=15 * seed + n, **rules
            )
            for n in range(15)
        ]
    else:
        sigmas = {"iso_sigma": problem.spread, "line_sigma": 0.2}
        each = [emitters.IsoLineEmitter(own, x0=x0, batch_size=BATCH, seed=seed, **sigmas)]
    scheduler = schedulers.Scheduler(own, each, result_archive=None if own is best else best)

    def advance(generations: int) -> tuple[float, float]:
        for _ in range(generations):
            scheduler.tell(*problem.fun(scheduler.ask(), np))
        return best.stats.qd_score, best.stats.coverage

    return advance


def _qdax(problem: Problem, generations: int) -> Callable[[], object]:
    from qdax.core.containers.mapelites_repertoire import compute_euclidean_centroids
    from qdax.core.emitters.mutation_operators import isoline_variation
    from qdax.core.emitters.standard_emitters import MixingEmitter
    from qdax.core.map_elites import MAPElites

    def line(a: jax.Array, b: jax.Array, key: jax.Array) -> jax.Array:
        return isoline_variation(a, b, key, problem.spread, 0.2)

    search = MAPElites(
        lambda x, key: (*problem.fun(x), {}),
        MixingEmitter(None, line, 1.0, BATCH),
        lambda archive: {"coverage": jnp.isfinite(archive.fitnesses).mean()},
    )
    centroids = compute_euclidean_centroids((100, 100), -problem.reach, problem.reach)

    @jax.jit
    def run(key: jax.Array) -> object:
        first = search.init(problem.spread * jax.random.normal(key, (BATCH, 100)), centroids, key)
        return jax.lax.scan(search.scan_update, (*first[:2], key), (), generations)

    return lambda: jax.block_until_ready(run(jax.random.key(0)))


def _scores(problem: str, name: str, seeds: int) -> tuple[np.ndarray, np.ndarray]:
    own = PROBLEMS[problem]
    if name.startswith("pyribs"):
        runs = (_pyribs(own, name.split()[1], seed)(GENERATIONS) for seed in range(seeds))
        return tuple(np.transpose(list(runs)))
    options = {"ga": ALGORITHMS[name](), "max_evals": BATCH * GENERATIONS, **own.options}
    runs = [jaxga.illuminate(own.fun, seed=seed, **options) for seed in range(seeds)]
    return np.array([run.score() for run in runs]), np.array([run.coverage for run in runs])


def quality(flags: argparse.Namespace) -> None:
    calls = [
        (problem, name, flags.seeds) for problem in flags.problems for name in flags.algorithms
    ]
    with machine.workers(flags.processes) as pool:
        found = pool.starmap(_scores, calls, chunksize=1)
    rows = [
        [*call, scores.mean(), scores.min(), scores.max(), f"{coverage.mean():.1%}"]
        for call, (scores, coverage) in zip(calls, found, strict=True)
    ]
    header = ["Problem", "Algorithm", "Seeds", "Score", "Least", "Most", "Coverage"]
    print(tabulate(rows, header, floatfmt=",.0f"))


def speed(flags: argparse.Namespace) -> None:
    """Of MAP-Elites with the line operator, warm, in turns."""
    problem, ga = PROBLEMS["sphere"], jaxga.presets.map_elites(BATCH)
    options, advance = {"ga": ga, **problem.options}, _pyribs(problem, "map_elites", 0)
    # Each with the generations that one call makes.
    entrants = {
        "jaxga": (
            GENERATIONS,
            lambda: jaxga.illuminate(problem.fun, generations=GENERATIONS, **options).score(),
        ),
        "jaxga, 16 seeds": (
            16_000,
            lambda: jaxga.study(problem.fun, seeds=16, generations=1000, **options),
        ),
        "pyribs": (1000, lambda: advance(1000)),
    }
    if importlib.util.find_spec("qdax"):
        entrants["QDax"] = 200, _qdax(problem, 200)
    times = np.zeros((4, len(entrants)))
    for row in times:
        for column, (generations, call) in enumerate(entrants.values()):
            began = time.perf_counter()
            call()
            row[column] = 1e6 * (time.perf_counter() - began) / generations
    medians = np.median(times[1:], axis=0)
    rows = zip(entrants, medians, medians / medians[0], strict=True)
    print(tabulate(rows, ["", "µs a generation", "Times jaxga's"], floatfmt=".1f"))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench maps", description=__doc__)
    parser.add_argument(
        "--parts", nargs="+", choices=["quality", "speed"], default=["quality", "speed"]
    )
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=["sphere"])
    peers = ["pyribs map_elites", "pyribs cma_mae"]
    parser.add_argument(
        "--algorithms", nargs="+", choices=[*ALGORITHMS, *peers], default=list(ALGORITHMS)
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--processes", type=int, default=machine.CORES)
    flags = parser.parse_args()
    print(machine.describe("ribs"))
    for part in flags.parts:
        {"quality": quality, "speed": speed}[part](flags)


if __name__ == "__main__":
    main()
