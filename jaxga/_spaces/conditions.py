"""Constraints as the user states them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import is_traced, number
from jaxga._core.tree import node
from jaxga._storage import archive

_TOLERANCE = 1e-4


@archive.storable
class Violation(NamedTuple):
    """How far each point is from meeting the constraints."""

    inequality: Array
    """The sum of `max(0, g)`."""
    equality: Array
    """The sum of `max(0, |h| - tol)`."""
    squared: Array
    """The sum of `max(0, g)**2` and `h**2`."""

    @property
    def total(self) -> Array:
        return self.inequality + self.equality


class Constraint:
    """`lower <= value <= upper` by element; where the two are equal, an equality within `tol`."""

    fun: Any
    _lower: Any
    _upper: Any
    tol: Any

    def _violation(self, xp: Any, values: Any) -> Violation:
        """The violation of a batch of values. `xp` is numpy or jax.numpy."""
        values = values.reshape(len(values), -1)
        with np.errstate(invalid="ignore", over="ignore"):
            excess = xp.where(values < self._lower, self._lower - values, 0)
            excess = xp.where(values > self._upper, values - self._upper, excess)
            excess = xp.where(xp.isnan(values), xp.inf, excess)
            equal = self._lower == self._upper
            return Violation(
                inequality=xp.where(equal, 0, excess).sum(axis=1),
                equality=xp.where(equal, xp.maximum(excess - self.tol, 0), 0).sum(axis=1),
                squared=(excess**2).sum(axis=1),
            )

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"{type(self).__name__} needs a function of x, not {self.fun!r}")
        number(f"{type(self).__name__}.tol", self.tol, 0)


@node
class Inequality(Constraint):
    """The constraint `fun(x) <= 0`, for each element that `fun` returns."""

    fun: Callable[..., Any]

    _lower, _upper, tol = -np.inf, 0.0, 0.0


@node
class Equality(Constraint):
    """The constraint `abs(fun(x)) <= tol`, for each element that `fun` returns."""

    fun: Callable[..., Any]
    tol: float = _TOLERANCE

    _lower, _upper = 0.0, 0.0


@node
class _Between(Constraint):
    fun: Callable[..., Any]
    _lower: Any
    _upper: Any

    tol = _TOLERANCE


@node
class _Linear(Constraint):
    matrix: Any
    _lower: Any
    _upper: Any

    tol = _TOLERANCE

    def fun(self, x: Any) -> Any:
        if getattr(x, "shape", None) != self.matrix.shape[1:]:
            raise ValueError(
                f"a LinearConstraint with {self.matrix.shape[1]} columns needs a space that is one "
                "vector of that length; otherwise use jaxga.Inequality"
            )
        return jnp.matmul(self.matrix, x.astype(float), precision="highest")


def _convert(given: Any) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun")):
        lower, upper = (b if is_traced(b) else np.asarray(b, float) for b in (given.lb, given.ub))
        if hasattr(given, "fun"):
            return _Between(given.fun, lower, upper)
        matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
        return _Linear(np.asarray(matrix, float), lower, upper)
    raise TypeError(
        "each constraint must be jaxga.Inequality(g) for g(x) <= 0, jaxga.Equality(h), or SciPy's "
        f"LinearConstraint or NonlinearConstraint; got {given!r}"
    )


def as_constraints(given: Any) -> tuple[Constraint, ...]:
    if given is None:
        return ()
    return tuple(map(_convert, given if isinstance(given, list | tuple) else [given]))
