"""Warnings that a finished search gives cause for."""

from __future__ import annotations

import jax
import numpy as np

from jaxga._core import entry
from jaxga._engine.result import Result
from jaxga._engine.run import Job
from jaxga._engine.state import warn_of_unbounded
from jaxga._engine.stopping import MESSAGES, Status
from jaxga._evaluation import returns
from jaxga._jax.intervals import EXACT_IN_FLOAT32
from jaxga._spaces.variables import Real

_MANY_STRAYS = 0.1


def warn(job: Job, results: Result) -> None:
    """`results` has a row for each run."""
    if np.any(results.status == Status.DIVERGED):
        entry.warn(MESSAGES[Status.DIVERGED])
    elif np.any(results._unbounded):
        warn_of_unbounded()
    if results._elites and np.sum(results._elites.strays) > _MANY_STRAYS * np.sum(results.nfev):
        entry.warn(
            f"{np.sum(results._elites.strays) / np.sum(results.nfev):.0%} of the points had a "
            "feature out of range, and were put in the cells at the edge; widen features="
        )
    answered = np.isfinite(np.asarray(results.fun))
    if results.fun.dtype != np.float32 or results.fun.ndim > 1 or not answered.any():
        return
    if not job.objective.fun_on_host:
        _of_values(job, results, answered)
    named = jax.tree.leaves_with_path(results.x)
    for variable, (path, values) in zip(job.space.variables, named, strict=True):
        if isinstance(variable, Real) and (step := variable._coarse_step(values[answered])):
            entry.warn(
                f"near the best point, float32 moves x{jax.tree_util.keystr(path)} in steps of "
                f"{step:.2g}, as its range is so wide; narrow the bounds, or set jax_enable_x64"
            )


def _of_values(job: Job, results: Result, answered: np.ndarray) -> None:
    best = np.asarray(results.fun)[answered]
    first_mean = np.asarray(results.history.mean)[:, :1]
    seen = [results.fun[:, None], results.history.generation_best, results.population_fun]

    def is_blurred(run: int) -> bool:
        values = np.concatenate([part[run] for part in (*seen, first_mean)], dtype=np.float64)
        return returns.is_blurred(values)

    def varies() -> bool:
        differing = (np.isfinite(np.asarray(part)) & (part != seen[0]) for part in seen)
        return any(part[answered].any() for part in differing)

    has_reals = any(variable._is_continuous for variable in job.space.variables)
    inexact = abs(best).min() >= EXACT_IN_FLOAT32
    blurred = all(map(is_blurred, np.flatnonzero(answered).tolist()))
    if blurred and (inexact or (has_reals and varies())):
        returns.warn_of_blur(entry.current())
    elif inexact and getattr(job.objective.fun, "whole", False):
        entry.warn(
            "the objective's whole numbers are beyond 2**24, where float32 cannot tell neighbours "
            "apart; subtract a constant, or set jax_enable_x64"
        )
