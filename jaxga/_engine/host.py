"""Objectives and constraints that JAX cannot trace."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxga._core.checks import whole_number
from jaxga._core.tree import PyTree
from jaxga._engine.calls import arguments, as_numbers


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
    ) -> Iterator[np.ndarray[Any, Any]]:
        """The value of each of a batch of points, in order, as soon as it is known."""
        count = len(keys)
        parts: list[Any] = list(range(count))
        if self.vectorized:
            parts = np.array_split(np.arange(count), min(self.workers, count))

        def pick(part: Any) -> PyTree:
            # A copy, so that a function that writes to its input cannot change the record.
            return jax.tree.map(lambda leaf: np.take(leaf, part, axis=0), points)

        calls = [arguments(self.fun, pick(part), keys[part], args) for part in parts]
        answers = self._answers(calls)
        for part in parts:
            try:
                answer = next(answers)
            except Exception as error:
                error.add_note(f"The {role} raised this at x = {pick(part)!r}")
                vars(error)["x"] = pick(part)
                raise
            values = as_numbers(np, role, answer)
            if not self.vectorized:
                yield values
            elif values.shape[:1] == part.shape:
                yield from values
            else:
                raise ValueError(
                    f"the vectorized {role} got {len(part)} points and returned shape "
                    f"{values.shape}; it must return one row for each point"
                )

    def _answers(self, calls: list[tuple[list[Any], dict[str, Any]]]) -> Iterator[Any]:
        if self.workers == 1:
            for positional, named in calls:
                yield self.fun(*positional, **named)
            return
        import loky

        # loky starts fresh interpreters, because JAX is not safe to fork.
        executor = loky.get_reusable_executor(self.workers, timeout=60)
        futures = [executor.submit(self.fun, *positional, **named) for positional, named in calls]
        try:
            for future in futures:
                yield future.result()
        finally:
            for future in futures:
                future.cancel()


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
