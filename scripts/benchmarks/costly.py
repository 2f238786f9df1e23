"""Few evaluations, on COCO's bbob and bbob-mixint suites."""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import itertools
import time
import warnings
from collections.abc import Callable

import cocoex
import numpy as np
from tabulate import tabulate

from benchmarks.searchers import Finished, Meter

FUNCTIONS = range(1, 25)
SOLVED = 1e-7
_TIE = 1e-5
# bbob-mixint scales each function by a power of ten (Tušar, Brockhoff and Hansen, 2019).
_MIXINT_POWERS = (0, -3, -1, -1, 0, -2, 0, -2, -2, -3, -2, -4)
_MIXINT_POWERS += (-1, 0, -1, 0, 1, 0, 1, -1, 0, 0, 1, -1)
CONTESTS = (
    ("bbob", 5, 100, "tpe"),
    ("bbob", 5, 100, "lq-cma"),
    ("bbob-mixint", 5, 100, "tpe"),
    ("bbob-mixint", 10, 3_000, "cma-margin"),
)


def _jaxga(meter: Meter, box: np.ndarray, whole: int, seed: int) -> None:
    import jaxga

    space = [jaxga.Integer(*box[:whole].T)] * bool(whole) + [jaxga.Real(*box[whole:].T)]
    fun = jaxga.host(lambda parts: meter(np.hstack(parts)), vectorized=True)
    jaxga.minimize(fun, space, max_evals=meter.budget, seed=seed)


def _tpe(meter: Meter, box: np.ndarray, whole: int, seed: int) -> None:
    import optuna

    def objective(trial: optuna.Trial) -> float:
        x = [
            trial.suggest_int(str(i), int(low), int(high))
            if i < whole
            else trial.suggest_float(str(i), low, high)
            for i, (low, high) in enumerate(box)
        ]
        return meter(np.array([x]))[0]

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed)).optimize(objective)


def _lq_cma(meter: Meter, box: np.ndarray, whole: int, seed: int) -> None:
    import cma

    start = functools.partial(np.random.default_rng(seed).uniform, -4, 4, len(box))
    options = {"bounds": box.T.tolist(), "seed": seed, "verbose": -9}
    cma.fmin_lq_surr2(lambda x: meter(np.array([x]))[0], start, 2, options, restarts=99)


def _cma_margin(meter: Meter, box: np.ndarray, whole: int, seed: int) -> None:
    """Scaled so that its first deviation is a fifth of each range. It restarts when it stops."""
    from cmaes import CMAwM

    rng, steps = np.random.default_rng(seed), (np.arange(len(box)) < whole) * 1.0
    shape = np.diag((np.ptp(box, axis=1) / 5) ** 2)
    while True:
        search = CMAwM(rng.uniform(*box.T), 1, box, steps, cov=shape, seed=rng.integers(2**31))
        while not search.should_stop():
            points, genes = zip(*(search.ask() for _ in range(search.population_size)), strict=True)
            search.tell(list(zip(genes, meter(np.array(points)), strict=True)))


SEARCHERS = {"jaxga": _jaxga, "tpe": _tpe, "lq-cma": _lq_cma, "cma-margin": _cma_margin}


def error_and_time(
    suite: str, dim: int, budget: int, name: str, function: int, instance: int
) -> tuple[float, float]:
    chosen = f"function_indices:{function} dimensions:{dim}"
    problems = cocoex.Suite(suite, f"instances:{instance}", chosen)
    problem, best = problems[0], cocoex.BareProblem("bbob", function, dim, instance).best_value()
    best *= 10.0 ** _MIXINT_POWERS[function - 1] if suite == "bbob-mixint" else 1
    meter = Meter(lambda points: [problem(x) - best for x in points], budget)
    box, began = np.stack([problem.lower_bounds, problem.upper_bounds], 1), time.perf_counter()
    with (
        contextlib.suppress(Finished),
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        SEARCHERS[name](meter, box, problem.number_of_integer_variables, 100 * function + instance)
    if meter.values.min() < -SOLVED:
        raise ValueError(f"{problem.id} goes below the optimum that it should have")
    return max(meter.values.min(), SOLVED), time.perf_counter() - began


def few_evaluations(flags: argparse.Namespace, starmap: Callable) -> None:
    instances = range(flags.first_instance, flags.first_instance + 5)

    @functools.cache
    def medians(*setting: object) -> tuple[np.ndarray, float]:
        calls = [(*setting, *run) for run in itertools.product(FUNCTIONS, instances)]
        errors, seconds = np.transpose(starmap(error_and_time, calls))
        return np.median(errors.reshape(len(FUNCTIONS), -1), axis=1), np.median(seconds)

    rows = []
    for *setting, peer in CONTESTS:
        (own, own_time), (other, other_time) = (medians(*setting, name) for name in ("jaxga", peer))
        won, lost = own < other - _TIE, own > other + _TIE
        score, which = f"{won.sum()} : {lost.sum()}", " ".join(map(str, np.flatnonzero(lost) + 1))
        rows.append([*setting, peer, score, round(own_time / other_time, 2), which])
        print(" ", *rows[-1], flush=True)
    print(tabulate(rows, ["Suite", "D", "Evaluations", "Peer", "Won : lost", "Time", "Lost on"]))
