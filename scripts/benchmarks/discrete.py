"""Quality on bits and orderings, on generated problems and on published files given by path."""

from __future__ import annotations

import argparse
import functools
import importlib.util
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import jaxga
from benchmarks import datasets
from benchmarks.discrete_peers import SEARCHERS, Outcomes, as_cost
from jaxga import problems
from jaxga.problems import Problem

SEEDS, SLOW_SEEDS = 15, 3
PBO_EVALS, PBO_BITS, PBO_RUNS = 50_000, 100, 3
# Taillard (1993): jobs, machines, the seed of his generator, and the best known makespan.
FLOW_SHOPS = {
    "ta001": (20, 5, 873654221, 1278),
    "ta021": (20, 20, 479340445, 2297),
    "ta031": (50, 5, 1328042058, 2724),
    "ta041": (50, 10, 1958948863, 2991),
    "ta051": (50, 20, 1539989115, 3850),
}


class Case(NamedTuple):
    name: str
    make: Callable[[], Problem]
    budget: int
    move: str = "flip"
    """The one that suits the problem, for the annealer and the (1+1) EA."""
    best: float | None = None


def _run(searcher: str, case: Case) -> Outcomes:
    seeds = SLOW_SEEDS if searcher in ("pymoo", "gomea") else SEEDS
    return SEARCHERS[searcher](case.make(), case.budget, seeds, case.move)


def _table(
    title: str, cases: list[Case], cell: Callable, flags: argparse.Namespace, starmap: Callable
) -> None:
    names = [name for name in SEARCHERS if name in (flags.searchers or SEARCHERS)]
    if cases[0].move != "flip" or not importlib.util.find_spec("gomea"):
        names = [name for name in names if name != "gomea"]
    found = iter(starmap(_run, [(name, case) for case in cases for name in names]))
    rows = [[case.name, *(cell(case, next(found)) for _ in names)] for case in cases]
    print(tabulate(rows, [title, *names], disable_numparse=True), flush=True)


def _evaluations(case: Case, outcomes: Outcomes) -> str:
    problem, (costs, spent) = case.make(), np.array(outcomes).T
    solved = costs <= as_cost(problem, problem.optimum)
    median = np.median(np.where(solved, spent, np.inf))
    return f"{median:,.0f} ({solved.sum()} of {len(solved)})"


def _excess(case: Case, outcomes: Outcomes) -> str:
    problem = case.make()
    best = as_cost(problem, case.best or problem.optimum)
    return f"{100 * (np.median([cost for cost, _ in outcomes]) - best) / abs(best):.2f}"


def bits(flags: argparse.Namespace, starmap: Callable) -> None:
    made = {
        "OneMax": functools.partial(problems.onemax, 100),
        "LeadingOnes": functools.partial(problems.leading_ones, 100),
        **{
            f"traps of {k}": functools.partial(problems.traps, n, k, seed=11)
            for n, k in ((100, 5), (102, 6), (105, 7))
        },
        **{
            f"spin glass {s}": functools.partial(problems.spin_glass, seed=s) for s in range(11, 14)
        },
    }
    cases = [Case(name, make, 100_000) for name, make in made.items()]
    _table("median evaluations to the optimum", cases, _evaluations, flags, starmap)


def _pisinger(kind: str, n: int) -> Problem:
    """After Pisinger (2005), at a capacity of about 1% of all the weight."""
    random = np.random.RandomState(n + 11)
    weights = random.randint(1, 1001, n)
    values = {
        "uncorrelated": random.randint(1, 1001, n),
        "weakly correlated": np.maximum(weights + random.randint(-100, 101, n), 1),
        "strongly correlated": weights + 100,
    }[kind]
    capacity = max(weights.sum() // 101, weights.max())
    return problems.knapsack(values=values, weights=weights, capacity=capacity)


def _numbers(path: Path) -> np.ndarray:
    try:
        return np.array(path.read_text("utf-8-sig").split(), float)
    except ValueError:
        raise SystemExit(f"{path} holds more than numbers; pass the published file") from None


def _knapsack_in(path: Path) -> Problem:
    numbers = _numbers(path)
    values, weights = numbers[2 : 2 + 2 * int(numbers[0])].reshape(-1, 2).T
    return problems.knapsack(values=values, weights=weights, capacity=numbers[1])


def knapsacks(flags: argparse.Namespace, starmap: Callable) -> None:
    made = {path.name: functools.partial(_knapsack_in, path) for path in flags.knapsack}
    for kind in ("uncorrelated", "weakly correlated", "strongly correlated"):
        made |= {f"{kind}, {n}": functools.partial(_pisinger, kind, n) for n in (150, 300)}
    cases = [Case(name, make, 500 * make().space.n) for name, make in made.items()]
    _table("median % short, at 500 n", cases, _excess, flags, starmap)


def _taillard(jobs: int, machines: int, seed: int) -> Problem:
    times = []
    for _ in range(jobs * machines):
        seed = seed * 16807 % (2**31 - 1)
        times.append(1 + 99 * seed // (2**31 - 1))
    return problems.flow_shop(times=np.reshape(times, (machines, jobs)).T)


def _tour_in(path: Path) -> Problem:
    return problems.tour(distances=datasets.distances(path))


def _assignment_in(path: Path) -> Problem:
    numbers = _numbers(path)
    n = int(numbers[0])
    flows, distances = numbers[-2 * n * n :].reshape(2, n, n)
    return problems.assignment(flows=flows, distances=distances)


def with_best(text: str) -> tuple[Path, float]:
    path, _, best = text.rpartition("=")
    try:
        return Path(path), float(best)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected FILE=BEST, not {text!r}") from None


def orderings(flags: argparse.Namespace, starmap: Callable) -> None:
    def case(name: str, make: Callable[[], Problem], move: str, best: float) -> Case:
        return Case(name, make, 1000 * make().space.n, move, best)

    files = ((flags.tours, _tour_in, "inversion"), (flags.assignments, _assignment_in, "swap"))
    cases = [
        case(path.stem, functools.partial(read, path), move, best)
        for given, read, move in files
        for path, best in given
    ]
    for name, (*instance, best) in FLOW_SHOPS.items():
        cases.append(case(name, functools.partial(_taillard, *instance), "insertion", best))
    _table("median % over the best known, at 1,000 n", cases, _excess, flags, starmap)


def _pbo_run(searcher: str, function: int, instance: int, seed: int) -> tuple[float, bool]:
    import ioh

    problem = ioh.get_problem(function, instance, PBO_BITS, ioh.ProblemClass.PBO)
    # Some optima are not known, and are then given as infinite or as a placeholder.
    optimum = problem.optimum.y - 1e-9 if function not in (18, 25) else np.inf
    if searcher == "jaxga":
        fun = jaxga.host(lambda points: problem(points.tolist()), vectorized=True)
        target = optimum if np.isfinite(optimum) else None
        options = {"max_evals": PBO_EVALS, "seed": seed, "target": target}
        best = float(jaxga.maximize(fun, jaxga.Bits(PBO_BITS), **options).fun)
    else:
        random = np.random.default_rng(seed)
        best = problem((x := random.integers(2, size=PBO_BITS)).tolist())
        while problem.state.evaluations < PBO_EVALS and best < optimum:
            child = x ^ (random.random(PBO_BITS) < 1 / PBO_BITS)
            if (value := problem(child.tolist())) >= best:
                x, best = child, value
    return best, best >= optimum


def pbo(flags: argparse.Namespace, starmap: Callable) -> None:
    names, functions = ("jaxga", "one-plus-one"), range(1, 26)
    runs = [
        (name, function, flags.first_instance, seed)
        for function in functions
        for name in names
        for seed in range(PBO_RUNS)
    ]
    found = np.median(np.reshape(starmap(_pbo_run, runs), (25, 2, PBO_RUNS, 2)), axis=2)
    (own, other), solved = found[..., 0].T, found[..., 1].sum(axis=0)
    rows = [[f"f{function}", *both[:, 0]] for function, both in zip(functions, found, strict=True)]
    rows.append(["optimum on", *solved])
    rows.append(["behind on", (own < other - 1e-9).sum(), (other < own - 1e-9).sum()])
    print(tabulate(rows, [f"PBO, instance {flags.first_instance}, median of {PBO_RUNS}", *names]))
