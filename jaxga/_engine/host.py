"""Objectives and constraints that JAX cannot trace."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import jax
import numpy as np

from jaxga._core.checks import whole_number
from jaxga._core.tree import PyTree
from jaxga._engine.calls import Call, arguments, as_numbers


@dataclasses.dataclass(frozen=True)
class Host:
    fun: Callable[..., Any]
    vectorized: bool
    workers: int

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.fun(*args, **kwargs)

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self.fun

    def values(
        self, role: str, points: PyTree, keys: Any, args: tuple[Any, ...]
    ) -> Iterator[tuple[Any, np.ndarray[Any, Any]]]:
        """The rows and the values of each call on a batch of points, as soon as it returns.

        After a failure no call is begun, but those under way still report.
        """
        count = len(keys)
        parts: list[Any] = list(range(count))
        if self.vectorized:
            parts = np.array_split(np.arange(count), min(self.workers, count))

        def pick(part: Any) -> PyTree:
            # A copy, so that a function that writes to its input cannot change the record.
            return jax.tree.map(lambda leaf: np.take(leaf, part, axis=0), points)

        failures: dict[int, Exception] = {}
        calls = (arguments(self.fun, pick(part), keys[part], args) for part in parts)
        for number, fetch in self._answers(itertools.takewhile(lambda _: not failures, calls)):
            try:
                answer = fetch()
            except Exception as error:
                failures[number] = error
                continue
            rows, values = np.atleast_1d(parts[number]), as_numbers(np, role, answer)
            if self.vectorized and values.shape[:1] != rows.shape:
                raise ValueError(
                    f"the vectorized {role} got {len(rows)} points and returned shape "
                    f"{values.shape}; it must return one row for each point"
                )
            yield rows, values if self.vectorized else values[None]
        if failures:
            failure, point = failures[min(failures)], pick(parts[min(failures)])
            failure.add_note(f"The {role} raised this at x = {point!r}")
            vars(failure)["x"] = point
            raise failure

    def _answers(self, calls: Iterator[Call]) -> Iterator[tuple[int, Callable[[], Any]]]:
        """For each call as it ends, its number and a function that gives its outcome."""
        numbered = enumerate(calls)
        if self.workers == 1:
            for number, (positional, named) in numbered:
                yield number, functools.partial(self.fun, *positional, **named)
            return
        import loky

        # loky starts fresh interpreters, because JAX is not safe to fork.
        executor = loky.get_reusable_executor(self.workers, timeout=60)
        running: dict[futures.Future[Any], int] = {}
        while True:
            # No call waits in loky's queue, from which it could not be taken back.
            idle = self.workers - len(running)
            for number, (positional, named) in itertools.islice(numbered, idle):
                running[executor.submit(self.fun, *positional, **named)] = number
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(future), future.result


def host(fun: Callable[..., Any], *, vectorized: bool = False, workers: int = 1) -> Host:
    """Wrap an objective or a constraint that JAX cannot trace. It receives NumPy values.

    Args:
        fun: Takes one point, or with `vectorized=True` arrays of shape (points, ...).
        vectorized: Call `fun` once for each generation, or once in each worker.
        workers: Spread the calls over this many processes.

    An exception from `fun` reaches the caller as itself, with the point as its attribute `x`
    and what was found so far as `result`.
    """
    if not callable(fun):
        raise TypeError(f"host needs a function, not {fun!r}")
    return Host(fun, bool(vectorized), whole_number("workers", workers, 1))
