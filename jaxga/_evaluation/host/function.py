"""Objectives and constraints that JAX cannot trace."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.advice import attach, note_where
from jaxga._core.checks import whole_number
from jaxga._core.types import PyTree, UserFunction
from jaxga._evaluation.calls import Signature, hint_at_batches
from jaxga._spaces.space import Space
from jaxga._spaces.variables import Constant


@dataclasses.dataclass(frozen=True)
class Host:
    fun: UserFunction
    vectorized: bool
    workers: int

    def __call__(self, *args: object, **kwargs: object) -> Any:
        return self.fun(*args, **kwargs)

    @property
    def __wrapped__(self) -> UserFunction:
        return self.fun

    @functools.cached_property
    def _signature(self) -> Signature:
        return Signature(self.fun)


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
    at_a_time = min(host.workers, limit or host.workers)
    if not host.vectorized:
        return at_a_time, list(np.arange(count))
    calls = max(min(at_a_time, count), -(-count // (limit // at_a_time)) if limit else 1)
    rows = np.arange(count)
    return at_a_time, np.array_split(rows, calls) if calls > 1 else [rows]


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
    at_a_time, parts = _parts(host, len(keys), limit)
    leaves, structure = jax.tree.flatten(points)

    def pick(part: np.ndarray) -> PyTree:
        # A copy, so that a function that writes to its input cannot change the record.
        pairs = zip(space.variables, leaves, strict=True)
        rows = [leaf if isinstance(v, Constant) else leaf.take(part, axis=0) for v, leaf in pairs]
        return space.in_order(jax.tree.unflatten(structure, rows))

    failures: dict[int, Exception] = {}
    calls = itertools.takewhile(
        lambda _: not failures,
        ((host._signature.call(pick(part), keys[part], args), keys[part]) for part in parts),
    )
    outcomes: Generator[tuple[int, Callable[[], object]], None, None]
    if host.workers > 1:
        from jaxga._evaluation.host import workers

        outcomes = workers.outcomes(host.fun, args, calls, at_a_time, watcher.while_waiting)
    else:
        made = (functools.partial(host.fun, *a, **named) for (a, named), _ in calls)
        outcomes = (pair for pair in enumerate(made))
    try:
        with contextlib.closing(outcomes):
            for number, fetch in outcomes:
                try:
                    with entry.as_user():
                        returned = fetch()
                    keep(np.atleast_1d(parts[number]), returned)
                except Exception as error:
                    failures[number] = error
                else:
                    watcher.after_call()
    except OutOfTime:
        if not failures:
            raise
    if failures:
        failure, failed = failures[min(failures)], [pick(parts[n]) for n in sorted(failures)]
        # A dead worker takes the others with it, so any of their points may be to blame.
        unclear = isinstance(failure, futures.BrokenExecutor)
        x = failed if unclear else failed[0]
        asks_for_axis = isinstance(failure, np.exceptions.AxisError) or "too many indices" in str(
            failure
        )
        if asks_for_axis and role == "objective" and not host.vectorized:
            hint_at_batches(failure, "wrap it as jaxga.host(fun, vectorized=True)", "vectorized")
        note_where(failure, f"The {role} failed at {'one of ' * unclear}x = {x!r}")
        attach(failure, "x", x)
        raise failure


def host(fun: UserFunction, *, vectorized: bool = False, workers: int = 1) -> Host:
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
        workers: Spread the calls over this many processes.

    Returns:
        A function to pass in place of `fun`.
    """
    if not callable(fun):
        raise TypeError(f"host needs a function, not {fun!r}")
    return Host(fun, bool(vectorized), whole_number("workers", workers, 1))
