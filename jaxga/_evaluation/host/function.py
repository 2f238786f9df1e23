"""Objectives and constraints that JAX cannot trace."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.advice import attach, note_where
from jaxga._core.checks import number, whole_number
from jaxga._core.types import PyTree, UserFunction
from jaxga._evaluation.calls import Signature, hint_at_batches
from jaxga._evaluation.host.pool import InProcess, Lost, Pool, Task
from jaxga._spaces.space import Space
from jaxga._spaces.variables import Constant


@dataclasses.dataclass(frozen=True)
class Host:
    fun: UserFunction
    vectorized: bool
    workers: int
    executor: futures.Executor | None = None
    asynchronous: bool = False
    timeout: float | None = None

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self.fun(*args, **kwargs)

    @property
    def __wrapped__(self) -> UserFunction:
        return self.fun

    @functools.cached_property
    def _signature(self) -> Signature:
        return Signature(self.fun)

    def pool(self, args: tuple[object, ...]) -> Pool:
        """Where its calls are made."""
        if self.executor is not None:
            from jaxga._evaluation.host.executors import OnExecutor

            return OnExecutor(self.fun, self.executor, self.timeout)
        if self.workers == 1 and self.timeout is None:
            return InProcess(self.fun)
        from jaxga._evaluation.host.workers import Workers

        # Plain workers were released with a death as an error.
        return Workers(self.fun, args, self.timeout, self.asynchronous or self.timeout is not None)


class OutOfTime(Exception):
    """The time limit passed in the middle of a generation."""


class Watcher(NamedTuple):
    """Either may raise `OutOfTime`."""

    after_call: Callable[[], None] = lambda: None
    while_waiting: Callable[[], None] = lambda: None
    """For workers."""


def workers_of(fun: UserFunction | None) -> int:
    return fun.workers if isinstance(fun, Host) else 1


def _parts(host: Host, count: int, limit: int | None) -> tuple[int, list[np.ndarray]]:
    """How many calls may run at a time, and each call's rows: one index, or an array of them."""
    # An executor of unknown size gets all calls at once.
    most = count if host.executor and host.workers == 1 and not host.vectorized else host.workers
    at_a_time = min(most, limit or most)
    if not host.vectorized:
        return at_a_time, list(np.arange(count))
    calls = max(min(at_a_time, count), -(-count // (limit // at_a_time)) if limit else 1)
    rows = np.arange(count)
    return at_a_time, np.array_split(rows, calls) if calls > 1 else [rows]


def answer_of(fetch: Callable[[], object]) -> object:
    """What a call returned; NaN if it was lost."""
    try:
        with entry.as_user():
            return fetch()
    except Lost as lost:
        entry.warn(str(lost))
        return math.nan


def blame(failure: Exception, role: str, x: PyTree) -> None:
    note_where(failure, f"The {role} failed at x = {x!r}")
    attach(failure, "x", x)


def call_each(
    host: Host,
    role: str,
    points: PyTree,
    space: Space,
    keys: np.ndarray,
    args: tuple[object, ...],
    limit: int | None,
    keep: Callable[[np.ndarray, object], None],
    watcher: Watcher,
) -> None:
    """Call on each of `points`, at most `limit` at once, and `keep` each call's rows and answer.

    After a failure no call is begun, but those under way are still kept.
    """
    if host.asynchronous:
        raise ValueError(
            "asynchronous=True is for the objective of minimize, maximize or pareto, outside jit "
            "and vmap; here a whole generation is evaluated at a time, so leave it out"
        )
    at_a_time, parts = _parts(host, len(keys), limit)
    leaves, structure = jax.tree.flatten(points)

    def pick(part: np.ndarray) -> PyTree:
        # A copy, so that a function that writes to its input cannot change the record.
        pairs = zip(space.variables, leaves, strict=True)
        rows = [leaf if isinstance(v, Constant) else leaf.take(part, axis=0) for v, leaf in pairs]
        return space.without_inactive(space.in_order(jax.tree.unflatten(structure, rows)))

    failures: dict[int, Exception] = {}
    tasks = itertools.takewhile(
        lambda _: not failures,
        (
            Task(place, host._signature.call(pick(part), keys[part], args), keys[part])
            for place, part in enumerate(parts)
        ),
    )
    outcomes = host.pool(args).outcomes(tasks, at_a_time, watcher.while_waiting)
    try:
        with contextlib.closing(outcomes):
            for place, fetch in outcomes:
                try:
                    keep(np.atleast_1d(parts[place]), answer_of(fetch))
                except Exception as error:
                    failures[place] = error
                else:
                    watcher.after_call()
    except OutOfTime:
        if not failures:
            raise
    if failures:
        failure, failed = failures[min(failures)], [pick(parts[n]) for n in sorted(failures)]
        asks_for_axis = isinstance(failure, np.exceptions.AxisError) or "too many indices" in str(
            failure
        )
        if asks_for_axis and role == "objective" and not host.vectorized:
            hint_at_batches(failure, "wrap it as jaxga.host(fun, vectorized=True)", "vectorized")
        # For dead workers, `x` is a list of all their points.
        blame(failure, role, failed if isinstance(failure, futures.BrokenExecutor) else failed[0])
        raise failure


def host(
    fun: UserFunction,
    *,
    vectorized: bool = False,
    workers: int = 1,
    executor: futures.Executor | None = None,
    asynchronous: bool = False,
    timeout: float | None = None,
) -> Host:
    """Wrap an objective or a constraint that JAX cannot trace, such as NumPy code or a simulator.

    It receives NumPy values in float64 and int64, categorical choices as themselves, and `args`
    untouched. For an evaluation that failed, it should return NaN; one will do, whatever the
    shape of its other answers. An exception from it ends the search, and reaches the caller as
    itself, with the point as its attribute `x` and what was found so far as `result`.

    An objective is taken to be exact, and **is never called twice for the same point** in a run.
    For a simulator or anything else that is random, pass `noisy=True` to `minimize`.

    Example:
        >>> import math, jaxga
        >>> objective = jaxga.host(lambda x: math.hypot(*x))
        >>> result = jaxga.minimize(objective, [(-1, 1)] * 2, ga=jaxga.GA(8), generations=4)
        >>> len(result.trials) == int(result.nfev) <= 40
        True

    Args:
        fun: Takes one point, or with `vectorized=True` arrays of shape (points, ...).
        vectorized: Call `fun` once for each generation, or once in each worker.
        workers: Spread the calls over this many processes. With an `executor`, how many calls it
            gets at a time; 1 takes the executor's own size.
        executor: Any `concurrent.futures.Executor`, such as Dask's `client.get_executor()`, to
            make the calls. It is left open.
        asynchronous: Give each worker a new point as soon as it is free, where otherwise all wait
            for the slowest. The points then depend on the order in which calls end, so the same
            seed no longer gives the same run.
        timeout: A call that takes more seconds is given up, and counts as a failed evaluation.
            With any of these three, so does a call whose worker dies.

    Returns:
        A function to pass in place of `fun`.
    """
    if not callable(fun):
        raise TypeError(f"host needs a function, not {fun!r}")
    workers = whole_number("workers", workers, 1)
    if timeout is not None:
        number("timeout", timeout, 1e-3, 1e9)
    if asynchronous and vectorized:
        raise ValueError("an asynchronous call takes one point; leave vectorized=True out")
    if executor is not None:
        workers = _workers_on(executor, workers, bool(asynchronous))
    seconds = None if timeout is None else float(timeout)
    return Host(fun, bool(vectorized), workers, executor, bool(asynchronous), seconds)


def _workers_on(executor: futures.Executor, workers: int, asynchronous: bool) -> int:
    from jaxga._evaluation.host.executors import size_of

    if not isinstance(executor, futures.Executor):
        fix = "; pass client.get_executor()" * hasattr(executor, "get_executor")
        raise TypeError(f"executor must be a concurrent.futures.Executor, not {executor!r}{fix}")
    size = workers if workers > 1 else size_of(executor)
    if size is None and asynchronous:
        entry.warn(
            "the executor does not say how many workers it has, so it gets one call at a time; "
            "pass their number as workers="
        )
    return size or 1
