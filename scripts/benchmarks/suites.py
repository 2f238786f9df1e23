"""The whole BBOB suite as one study, beside pycma on `ioh`; and what a race saves."""

from __future__ import annotations

import argparse
import contextlib
import functools
import itertools
import time
from collections.abc import Callable

import ioh
import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks.bbob import FUNCTIONS, TARGETS
from benchmarks.replay import seeds_raced
from benchmarks.searchers import Finished, Meter

# None of these was tuned on.
INSTANCES = range(101, 116)
_RACES, _RACE_SEEDS, _POOL = 200, 400, 2000


def pycma_times(dim: int, budget: int, function: int, instance: int) -> list[float]:
    """Evaluations to each target, with IPOP restarts."""
    import cma

    problem, seed = ioh.get_problem(function, instance, dim), 1000 * function + instance
    meter = Meter(lambda x: np.asarray(problem(x)) - problem.optimum.y, budget, TARGETS[-1])
    rng, size = np.random.default_rng(seed), 4 + int(3 * np.log(dim))
    with contextlib.suppress(Finished):
        for restart in itertools.count():
            options = {"bounds": [-5, 5], "popsize": size << restart, "seed": seed + restart}
            search = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, dim), 2, options | {"verbose": -9})
            while not search.stop():
                points = search.ask()
                search.tell(points, meter(np.array(points)).tolist())
    hits = meter.values[:, None] <= TARGETS
    return np.where(hits.any(axis=0), hits.argmax(axis=0) + 1, np.inf).tolist()


def _jaxga_times(dim: int, budget: int) -> np.ndarray:
    runs = itertools.product(FUNCTIONS, INSTANCES)
    problems = {f"{f} {i}": jaxga.problems.bbob(f, dim, i) for f, i in runs}
    options = {"max_evals": budget, "target": "optimum", "target_tol": TARGETS[-1]}
    study = jaxga.study(problems, seeds=1, **options)
    goals = ({name: p.optimum + error for name, p in problems.items()} for error in TARGETS)
    return np.hstack([study.scores(metric="runtime", target=goal) for goal in goals])


def beside_pycma(flags: argparse.Namespace, starmap: Callable) -> None:
    budget, rows = flags.dim * flags.per_dim, []
    calls = [(flags.dim, budget, *run) for run in itertools.product(FUNCTIONS, INSTANCES)]
    searchers = {
        "jaxga": lambda: _jaxga_times(flags.dim, budget),
        "pycma": lambda: starmap(pycma_times, calls),
    }
    for name in (name for name in flags.searchers or searchers if name in searchers):
        began = time.perf_counter()
        times = np.reshape(searchers[name](), (len(FUNCTIONS), len(INSTANCES), -1))
        seconds, hits = time.perf_counter() - began, np.isfinite(times)
        reached = times.clip(max=budget).sum(axis=1) <= budget * hits.sum(axis=1)
        each = " ".join(map(str, reached.sum(axis=1)))
        rows.append([name, 100 * reached.mean(), 100 * hits.mean(), seconds, each])
    header = [f"{flags.dim}-D, {budget:,}", "Reach", "Hit, %", "Seconds", "Targets by function"]
    print(tabulate(rows, header, floatfmt=".1f"))


def race_outcome(costs: np.ndarray, truth: int) -> tuple[float, bool, bool]:
    made, medians = seeds_raced(costs), np.median(costs, axis=1)
    is_whole = made == costs.shape[1]
    agrees = np.where(is_whole, medians, np.inf).argmin() == medians.argmin()
    return made.mean() / costs.shape[1], agrees, not is_whole[truth]


def races(flags: argparse.Namespace, starmap: Callable) -> None:
    """Races are replayed on seeds drawn from a large study, whose best cell counts as the truth."""
    rng, rows = np.random.default_rng(0), []
    grid = {"mutation.rate": np.geomspace(1e-3, 0.1, 6), "crossover.rate": np.linspace(0, 1, 6)}
    pools = {"all cells alike": rng.normal(size=(36, 100_000))}
    for name in ("sphere", "rastrigin"):
        problem, ga = getattr(jaxga.problems, name)(), jaxga.presets.universal()
        study = jaxga.study(
            problem.fun, problem.space, ga=ga, grid=grid, seeds=_POOL, generations=50
        )
        pools[name] = study.fun.reshape(36, -1)
    for name, pool in pools.items():
        truth = np.median(pool, axis=1).argmin()
        samples = (rng.choice(pool.shape[1], _RACE_SEEDS, replace=False) for _ in range(_RACES))
        outcomes = starmap(race_outcome, [(pool[:, seeds], truth) for seeds in samples])
        rows.append([name, *(100 * np.mean(outcomes, axis=0))])
    print(tabulate(rows, ["%", "Evaluations", "Same winner", "Best dropped"], floatfmt=".1f"))


def _sample_and_loop() -> list[list[object]]:
    import jax

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **details: compiled.append(event.endswith("backend_compile_duration"))
    )
    problem, ga = jaxga.problems.rastrigin(10), jaxga.presets.continuous()
    sample = {"mutation.rate": jaxga.Real(0.01, 1, log=True), "crossover.rate": jaxga.Real(0, 1)}
    run = functools.partial(jaxga.study, problem.fun, problem.space, seeds=100, generations=100)
    rows, began = [], time.perf_counter()
    settings = run(ga=ga, sample=sample, samples=256)._paths_on("sample")
    rows.append(["sample=", sum(compiled), time.perf_counter() - began])
    jax.clear_caches(), compiled.clear()
    began = time.perf_counter()
    for values in zip(*settings.values(), strict=True):
        run(ga=ga.replace(dict(zip(settings, values, strict=True))))
    return [*rows, ["a loop of studies", sum(compiled), time.perf_counter() - began]]


def samples(flags: argparse.Namespace, starmap: Callable) -> None:
    """256 settings of 100 seeds, from cold."""
    print(
        tabulate(
            starmap(_sample_and_loop, [()])[0], ["", "Compilations", "Seconds"], floatfmt=".1f"
        )
    )
