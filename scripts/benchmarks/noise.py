"""Noisy objectives: the true value of each searcher's answer, beside the value that it reports."""

from __future__ import annotations

import argparse
import functools
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from tabulate import tabulate

import jaxga

SEEDS = range(200, 210)
_PEER_POPULATION = 100
# Each of TPE's trials takes longer than the last.
_TPE_TRIALS = 1_000

Answer = tuple[np.ndarray, float, float]
"""A point, the value reported for it, and that value's standard error."""


class Task(NamedTuple):
    sample: Callable[[Array, Array], Array]
    truth: Callable[[Array], Array]
    box: np.ndarray
    budget: int
    sign: int
    """-1 to maximise."""


def _sphere() -> Task:
    def truth(x: Array) -> Array:
        return jnp.sum((x - np.random.default_rng(1).uniform(-4, 4, 10)) ** 2)

    def sample(x: Array, key: Array) -> Array:
        return truth(x) + jax.random.normal(key)

    return Task(sample, truth, np.array([(-5.0, 5.0)] * 10), 50_000, 1)


def _coins() -> Task:
    def sample(x: Array, key: Array) -> Array:
        return jax.random.bernoulli(key, x.mean(), (5,)).mean()

    return Task(sample, jnp.mean, np.array([(0.0, 1.0)] * 10), 10_000, -1)


def _pole() -> Task:
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "noisy_control.py"))
    flat, network = ravel_pytree(example["weights"])
    return Task(
        lambda x, key: example["reward"](network(x), key),
        lambda x: example["on_fresh_episodes"](network(x)),
        np.array([(-3.0, 3.0)] * len(flat)),
        10_000,
        -1,
    )


TASKS = {"sphere": _sphere, "coins": _coins, "cart and pole": _pole}


@functools.cache
def _task(name: str) -> Task:
    return TASKS[name]()


@functools.cache
def _batched(sample: Callable[[Array, Array], Array]) -> Callable[[np.ndarray, int], Array]:
    def values(points: Array, seed: Array) -> Array:
        return jax.vmap(sample)(points, jax.random.split(jax.random.key(seed), len(points)))

    return jax.jit(values)


def _costs(task: Task, points: object, rng: np.random.Generator) -> list[float]:
    values = _batched(task.sample)(np.array(points), rng.integers(2**31))
    return (task.sign * np.asarray(values, float)).tolist()


def _jaxga(task: Task, seed: int) -> Answer:
    search = jaxga.minimize if task.sign > 0 else jaxga.maximize
    result = search(task.sample, task.box, max_evals=task.budget, seed=seed)
    return result.x, result.fun, result.fun_error


def _pycma(task: Task, seed: int) -> Answer:
    import cma

    rng, (low, high) = np.random.default_rng(seed), task.box[0]
    options = {"bounds": [low, high], "popsize": _PEER_POPULATION, "seed": seed, "verbose": -9}
    search = cma.CMAEvolutionStrategy(task.box.mean(axis=1), (high - low) / 5, options)
    for _ in range(task.budget // _PEER_POPULATION):
        points = search.ask()
        search.tell(points, _costs(task, points, rng))
    return search.result.xfavorite, np.nan, np.nan


def _cmaes(task: Task, seed: int) -> Answer:
    """With its adaptive learning rate, which is meant for noise."""
    from cmaes import CMA

    rng, width = np.random.default_rng(seed), np.ptp(task.box[0])
    search = CMA(task.box.mean(axis=1), width / 5, task.box, seed=seed, lr_adapt=True)
    for _ in range(task.budget // search.population_size):
        points = [search.ask() for _ in range(search.population_size)]
        search.tell(list(zip(points, _costs(task, points, rng), strict=True)))
    return search.mean, np.nan, np.nan


def _tpe(task: Task, seed: int) -> Answer:
    """Its trials share the budget: each is the mean of several evaluations."""
    import optuna

    rng, repeats = np.random.default_rng(seed), task.budget // _TPE_TRIALS

    def objective(trial: optuna.Trial) -> float:
        x = [trial.suggest_float(str(i), *bounds) for i, bounds in enumerate(task.box)]
        return np.mean(_costs(task, [x] * repeats, rng))

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, _TPE_TRIALS)
    return np.array(list(study.best_params.values())), task.sign * study.best_value, np.nan


SEARCHERS = {"jaxga": _jaxga, "pycma": _pycma, "cmaes": _cmaes, "tpe": _tpe}
_FEWER_SEEDS = {"cmaes": 3, "tpe": 3}


def outcome(task: str, searcher: str, seed: int) -> tuple[float, float, float]:
    x, reported, error = SEARCHERS[searcher](_task(task), seed)
    return float(_task(task).truth(x)), float(reported), float(error)


def true_values(flags: argparse.Namespace, starmap: Callable) -> None:
    rows = []
    for task in TASKS:
        for name in (name for name in flags.searchers or SEARCHERS if name in SEARCHERS):
            seeds = SEEDS[: _FEWER_SEEDS.get(name)]
            true, *reported = np.transpose(starmap(outcome, [(task, name, s) for s in seeds]))
            each = " ".join(f"{value:.3g}" for value in np.sort(true))
            rows.append([task, name, np.median(true), *np.median(reported, axis=1), each])
    header = ["Task", "Searcher", "True value", "Reported", "Its error", "True, by seed"]
    print(tabulate(rows, header, floatfmt=".3g"))
