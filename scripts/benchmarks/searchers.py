"""jaxga and its peers, each with its defaults, on a batched NumPy objective at a fixed budget."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Batch = Callable[[np.ndarray], np.ndarray]


class Finished(Exception):
    pass


class Meter:
    """Counts evaluations the same way for everyone, and ends the search at the budget or goal."""

    def __init__(self, fun: Batch, budget: int, goal: float = -np.inf) -> None:
        self._fun, self.budget, self._goal = fun, budget, goal
        self._seen: list[np.ndarray] = []
        self.spent = 0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = np.asarray(self._fun(points), float)
        self._seen.append(values[: self.budget - self.spent])
        self.spent += len(self._seen[-1])
        if self.spent >= self.budget or values.min() <= self._goal:
            raise Finished
        return values

    @property
    def values(self) -> np.ndarray:
        return np.concatenate(self._seen)


def _jaxga(meter: Meter, box: np.ndarray, seed: int) -> None:
    import jaxga

    _current[:] = [meter]
    jaxga.minimize(jaxga.host(_metered, vectorized=True), box, max_evals=meter.budget, seed=seed)


# One function object for all runs, so that jaxga compiles once.
_current: list[Meter] = []


def _metered(points: np.ndarray) -> np.ndarray:
    return _current[0](points)


def _scipy(meter: Meter, box: np.ndarray, seed: int) -> None:
    from scipy.optimize import differential_evolution

    # It starts anew when it has converged, so that it too uses the whole budget.
    rng = np.random.default_rng(seed)
    while True:
        differential_evolution(
            lambda x: meter(x.T),
            box,
            maxiter=10**9,
            tol=0,
            atol=1e-12,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )


def _pymoo(meter: Meter, box: np.ndarray, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
            out["F"] = meter(x)

    problem = Wrapped(n_var=len(box), xl=box[:, 0], xu=box[:, 1])
    minimize(problem, GA(), ("n_eval", meter.budget), seed=seed)


def _pygad(meter: Meter, box: np.ndarray, seed: int) -> None:
    import pygad

    pygad.GA(
        num_generations=meter.budget,
        num_parents_mating=25,
        sol_per_pop=50,
        num_genes=len(box),
        fitness_func=lambda ga, points, rows: -meter(np.atleast_2d(points)),
        fitness_batch_size=50,
        gene_space=[{"low": low, "high": high} for low, high in box.tolist()],
        random_seed=seed,
        suppress_warnings=True,
        logger=_silent_logger(),
    ).run()


def _silent_logger() -> object:
    import logging

    logger = logging.getLogger("silent")
    logger.disabled = True
    return logger


@functools.cache  # Each new instance compiles anew.
def _evosax_ga(variables: int, budget: int) -> Any:
    import optax
    from evosax.algorithms import SimpleGA

    # Its defaults know no scale, so it searches the unit cube with a step that decays.
    return SimpleGA(50, np.zeros(variables), optax.exponential_decay(0.1, budget // 50, 0.01))


def _evosax(meter: Meter, box: np.ndarray, seed: int) -> None:
    import jax

    algorithm = _evosax_ga(len(box), meter.budget)
    params = algorithm.default_params.replace(crossover_rate=0.5)

    def evaluate(unit: jax.Array) -> np.ndarray:
        return meter(box[:, 0] + np.clip(np.asarray(unit), 0, 1) * np.ptp(box, axis=1))

    key = jax.random.key(seed)
    population = jax.random.uniform(key, (50, len(box)))
    state = algorithm.init(key, population, evaluate(population), params)
    while True:
        key, ask_key = jax.random.split(key)
        population, state = algorithm.ask(ask_key, state, params)
        state, _ = algorithm.tell(key, population, evaluate(population), state, params)


SEARCHERS = {"jaxga": _jaxga, "scipy": _scipy, "pymoo": _pymoo, "pygad": _pygad, "evosax": _evosax}


def search(name: str, meter: Meter, box: np.ndarray, seed: int) -> np.ndarray:
    """Every value that the named searcher saw, in order."""
    with contextlib.suppress(Finished):
        SEARCHERS[name](meter, np.asarray(box, float), seed)
    return meter.values
