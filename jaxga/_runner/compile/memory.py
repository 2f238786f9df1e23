"""Keeping within memory, and refusing what cannot fit."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import TypeVar

import jax

from jaxga._core import limits
from jaxga._engine.protocol import Profile
from jaxga._engine.run import Job
from jaxga._jax.settings import default_device
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type

T = TypeVar("T")

# Parents, children, points and the temporaries between them.
_COPIES_IN_FLIGHT = 6
_SURELY_FITS = 2**26
_TRIFLE = 2**22
# The last two come while compiling: from a TPU, and from a GPU's autotuner that had no room to try.
_EXHAUSTED = (
    "RESOURCE_EXHAUSTED",
    "Out of memory allocating",
    "Ran out of memory",
    "No valid config found",
)


class TooLargeError(MemoryError, ValueError):
    pass


class DoesNotFit(Exception):
    """A call needs more bytes than the device has."""

    def __init__(self, needs: int) -> None:
        self.needs = needs


def capacity(device: jax.Device) -> int:
    """All that the device offers this process, whatever is free now, so that calls repeat."""
    return (device.memory_stats() or {}).get("bytes_limit") or limits.memory_bytes()


def is_exhaustion(error: BaseException) -> bool:
    """XLA reports it under more than one code. An error of a host function has its point as `x`."""
    if isinstance(error, jax.errors.JaxRuntimeError | ValueError) and not hasattr(error, "x"):
        return any(words in str(error) for words in _EXHAUSTED)
    return isinstance(error, DoesNotFit)


class MemoryBudget:
    """One device's memory, shared by the threads that call programs on it."""

    def __init__(self, device: jax.Device) -> None:
        self.device, self._spent, self._changed = device, 0, threading.Condition()

    @functools.cached_property
    def capacity(self) -> int:
        return capacity(self.device)

    def excess(self, needs: int) -> float:
        """Over 1 if a batch that needs this much should be smaller, and by that factor.

        A batch aims at a quarter of the capacity: two are under way at once, and the rest is for
        the user's own arrays and the allocator's gaps.
        """
        return 4 * needs / self.capacity if needs > _TRIFLE else 0

    def spend(self, needs: int, call: Callable[..., T], *arguments: object) -> T:
        """`call(*arguments)`, once the calls under way leave room for it."""
        if needs <= _TRIFLE:
            return call(*arguments)
        if needs > self.capacity:
            raise DoesNotFit(needs)
        with self._changed:
            self._changed.wait_for(
                lambda: not self._spent or self._spent + needs <= self.capacity / 2
            )
            self._spent += needs
        try:
            return jax.block_until_ready(call(*arguments))
        finally:
            with self._changed:
                self._spent -= needs
                self._changed.notify_all()

    def refusal(self, needs: int, evaluation: int | None, ran_out: bool) -> TooLargeError:
        """For a single run that evaluates one point at a time, and still does not fit."""
        what, fix = "one run", "reduce population_size, record or the number of variables"
        if evaluation is not None and 2 * evaluation > needs:
            what, needs = "one evaluation", evaluation
            fix = "make the objective work through its data in parts, as with jax.lax.map"
        fix += ", or free the memory that other arrays and processes hold" * ran_out
        return TooLargeError(
            f"{what} needs {_shown(needs)} of memory, and {self.device}, which has "
            f"{_shown(self.capacity)}, {'ran out' if ran_out else 'cannot hold it'}; {fix}"
        )


def _shown(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def _refuse(what: str, needed: int, available: int, fix: str) -> None:
    if needed > available:
        raise TooLargeError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there are "
            f"{available / 1e9:,.1f} GB; reduce {fix}"
        )


def _population_bytes(members: int, space: Space, profile: Profile) -> int:
    """The size of one run's main arrays."""
    return members * space.size * float_type().itemsize + members**2 * profile.compares_pairs


def job_bytes(job: Job) -> int:
    return _population_bytes(job.members, job.space, job.algorithm._profile)


def check_state(members: int, space: Space, profile: Profile) -> None:
    needed = _COPIES_IN_FLIGHT * _population_bytes(members, space, profile)
    if needed > _SURELY_FITS:
        available = capacity(default_device())
        what = "cells" if profile.cells else "population_size"
        _refuse("one run", needed, available, f"{what} or the number of variables")


def _history_numbers(job: Job) -> int:
    variables, members = job.space.size, job.members
    population = members * (variables + 1)
    costly = {"x": variables, "diversity": 1, "population": population, "lineage": 2 * members}
    costly["memory"] = min(variables, 100) * variables  # A covariance, as a guess.
    return 5 + sum(costly.get(name, 0) for name in job.extras)


def _trial_numbers(job: Job) -> int:
    return (job.space.size + 4) * ("trials" in job.extras)


def record_bytes(job: Job) -> int:
    """For one generation of one run."""
    return (_history_numbers(job) + job.widest * _trial_numbers(job)) * float_type().itemsize


def check_results(runs: int, job: Job) -> None:
    records = (job.generations + 1) * _history_numbers(job) + job.evaluations * _trial_numbers(job)
    numbers = (job.members + 1) * (job.space.size + 1) + records
    needed = runs * numbers * float_type().itemsize
    if needed > _SURELY_FITS:
        fix = "seeds, the grid, generations, population_size or record"
        _refuse(f"the results of {runs:,} runs", needed, limits.memory_bytes(), fix)
