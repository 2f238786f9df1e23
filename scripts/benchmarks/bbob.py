"""Reach on the 24 noiseless BBOB functions, and final errors at small budgets."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Callable

import ioh
import numpy as np
from tabulate import tabulate

from benchmarks.searchers import Meter, search

TARGETS = (1e1, 1, 1e-1, 1e-2, 1e-3, 1e-5, 1e-7)
FUNCTIONS = range(1, 25)


def errors(name: str, dim: int, budget: int, function: int, instance: int) -> np.ndarray:
    problem = ioh.get_problem(function, instance, dim)
    meter = Meter(lambda x: np.asarray(problem(x)) - problem.optimum.y, budget, TARGETS[-1])
    return search(name, meter, np.array([(-5, 5)] * dim), seed=100 * function + instance)


def targets_reached(name: str, dim: int, budget: int, function: int, instances: range) -> int:
    """The targets whose expected running time fits in the budget."""
    runs = [errors(name, dim, budget, function, instance) for instance in instances]
    reached = 0
    for target in TARGETS:
        hits = [np.argmax(run <= target) + 1 for run in runs if run.min() <= target]
        reached += (
            bool(hits) and (sum(hits) + budget * (len(runs) - len(hits))) / len(hits) <= budget
        )
    return reached


def _known(names: list[str] | None) -> list[str]:
    return [name for name in names or () if name in ("jaxga", "scipy", "pymoo", "pygad", "evosax")]


def reach(flags: argparse.Namespace, starmap: Callable) -> None:
    instances = range(flags.first_instance, flags.first_instance + 5)
    settings = [(10, 1_000), (5, 10_000), (10, 10_000), (20, 10_000)]
    rows = []
    for name in _known(flags.searchers) or ("jaxga", "scipy", "pymoo"):
        rows.append([name])
        for dim, each in settings:
            counts = starmap(
                targets_reached, [(name, dim, dim * each, f, instances) for f in FUNCTIONS]
            )
            rows[-1].append(round(100 * sum(counts) / (len(FUNCTIONS) * len(TARGETS)), 1))
            print(
                f"  {name}, {dim}-D, {each} D: {rows[-1][-1]}; "
                f"by function {''.join(map(str, counts))}"
            )
    print(tabulate(rows, ["BBOB reach", *(f"{dim}-D, {each:,} D" for dim, each in settings)]))


def median_error(name: str, dim: int, budget: int, function: int, instances: range) -> float:
    return max(
        TARGETS[-1], np.median([errors(name, dim, budget, function, i).min() for i in instances])
    )


def small_budgets(flags: argparse.Namespace, starmap: Callable) -> None:
    instances = range(flags.first_instance, flags.first_instance + 5)
    peers = [
        name
        for name in _known(flags.searchers) or ("scipy", "pymoo", "pygad", "evosax")
        if name != "jaxga"
    ]
    rows = []
    for dim, budget in ((5, 300), (10, 3_000)):
        calls = [
            (name, dim, budget, f, instances)
            for name, f in itertools.product(["jaxga", *peers], FUNCTIONS)
        ]
        own, *others = np.reshape(starmap(median_error, calls), (-1, len(FUNCTIONS)))
        rows.append(
            [f"{dim}-D, {budget:,}", *(f"{sum(own < peer)} : {sum(own > peer)}" for peer in others)]
        )
    print(tabulate(rows, ["BBOB functions won : lost", *peers]))
