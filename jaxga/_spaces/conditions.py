"""Constraints as the user states them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxga._core.checks import number
from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers, PyTree, UserFunction
from jaxga._jax.tracing import is_traced
from jaxga._spaces import linear
from jaxga._spaces.variables import float_type
from jaxga._storage.names import stored_as

_TOLERANCE = 1e-4
FARTHEST = 1e30
"""Stands for an infinite margin, so that a mean of margins stays finite."""


@stored_as("Violation")
class Violation(NamedTuple):
    """How far each point is from meeting the constraints, as a `ConstraintHandling` sees it.

    Each field has one number for each point, summed over all elements of the inequalities
    `g(x) <= 0` and the equalities `h(x) = 0`. A constraint that returns NaN is violated infinitely.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> g, h = jnp.array([0.0, 2.0]), jnp.array([0.0, 1.0])
        >>> jaxga.constraints.Violation(g, h, squared=g**2 + h**2).total.tolist()
        [0.0, 3.0]
    """

    inequality: Array
    """The sum of `max(0, g)`."""
    equality: Array
    """The sum of `max(0, |h| - tol)`."""
    squared: Array
    """The sum of `max(0, g)**2` and `h**2`."""

    @property
    def total(self) -> Array:
        """The sum of `inequality` and `equality`, which is 0 for a feasible point."""
        return self.inequality + self.equality


def _signed_total(xp: ModuleType, gaps: Numbers) -> Numbers:
    """For each row, the sum of its positive gaps; if it has none, the gap nearest to zero."""
    return xp.where(
        (gaps > 0).any(axis=1), xp.maximum(gaps, 0).sum(axis=1), gaps.max(axis=1, initial=-np.inf)
    )


class Constraint:
    """`lower <= value <= upper` by element; where the two are equal, an equality within `tol`."""

    fun: UserFunction
    _lower: float | Numbers
    _upper: float | Numbers
    tol: float

    _kept: tuple[bool, ...] = ()
    """SciPy's `keep_feasible` by element; empty if it holds for none."""

    def _excess(self, xp: ModuleType, values: Numbers) -> Numbers:
        """How far each of a batch of values is outside its bounds. `xp` is numpy or jax.numpy."""
        values = values.reshape(len(values), -1)
        excess = xp.where(values < self._lower, self._lower - values, 0)
        excess = xp.where(values > self._upper, values - self._upper, excess)
        return xp.where(xp.isnan(values), xp.inf, excess)

    def _gaps(self, xp: ModuleType, values: Numbers) -> tuple[Numbers, Numbers]:
        """How far each value is below its lower bound, and above its upper; inside, negative."""
        values = values.reshape(len(values), -1)
        return self._lower - values, values - self._upper

    def _margins(self, xp: ModuleType, values: Numbers) -> Numbers:
        """(points, 2): each side's violation, or, below zero, its room to spare.

        Under noise these can be averaged. A mean of violations would hardly ever be zero.
        """
        sides = []
        with np.errstate(invalid="ignore", over="ignore"):
            tolerance = xp.where(self._lower == self._upper, self.tol, 0)
            for bound, gaps in zip((self._lower, self._upper), self._gaps(xp, values), strict=True):
                gaps = xp.nan_to_num(gaps - tolerance, nan=FARTHEST)
                gaps = xp.where(xp.isinf(bound), -FARTHEST, gaps)
                sides.append(_signed_total(xp, xp.clip(gaps, -FARTHEST, FARTHEST)))
        return xp.stack(sides, axis=1)

    def _allows(self, xp: ModuleType, values: Numbers) -> Numbers:
        """Marks the points at which `keep_feasible`, which spares equalities, is met."""
        with np.errstate(invalid="ignore", over="ignore"):
            kept = np.array(self._kept) & (self._lower != self._upper)
            return ~(kept & (self._excess(xp, values) > 0)).any(axis=1)

    def _violation(self, xp: ModuleType, values: Numbers) -> Violation:
        with np.errstate(invalid="ignore", over="ignore"):
            excess, equal = self._excess(xp, values), self._lower == self._upper
            return Violation(
                inequality=xp.where(equal, 0, excess).sum(axis=1),
                equality=xp.where(equal, xp.maximum(excess - self.tol, 0), 0).sum(axis=1),
                squared=xp.sum(excess**2, axis=1),
            )

    def __post_init__(self) -> None:
        if not callable(self.fun):
            raise TypeError(f"{type(self).__name__} needs a function of x, not {self.fun!r}")
        number(f"{type(self).__name__}.tol", self.tol, 0)


@node
class Inequality(Constraint):
    """The constraint `fun(x) <= 0`, for the `constraints` of `minimize` and its relatives.

    Args:
        fun: A function of the point that returns a number, or an array in which each element must
            be at most 0. It must not return truth values, since the size of a violation guides the
            search. If it requires more arguments than `x`, it receives `args`.

    Example:
        >>> import jaxga
        >>> in_unit_disc = jaxga.Inequality(lambda x: x[0] ** 2 + x[1] ** 2 - 1)
        >>> in_unit_disc.fun([0.5, 0.5]) <= 0
        True
    """

    fun: Callable[..., Any]

    _lower, _upper, tol = -np.inf, 0.0, 0.0


@node
class Equality(Constraint):
    """The constraint `abs(fun(x)) <= tol`, for the `constraints` of `minimize` and its relatives.

    Equalities are hard for a random search. If you can, solve for one variable instead, or use
    `constraints.Repair`.

    Args:
        fun: A function of the point that returns a number, or an array in which each element must
            be 0. If it requires more arguments than `x`, it receives `args`.
        tol: How far from 0 an element may be and still count as feasible.

    Example:
        >>> import jaxga
        >>> sums_to_one = jaxga.Equality(lambda x: sum(x) - 1, tol=1e-3)
        >>> abs(sums_to_one.fun([0.25, 0.75])) <= sums_to_one.tol
        True
    """

    fun: Callable[..., Any]
    tol: float = _TOLERANCE

    _lower, _upper = 0.0, 0.0


@node
class _Between(Constraint):
    """SciPy's `NonlinearConstraint`, as a pytree."""

    fun: Callable[..., Any]
    _lower: Numbers
    _upper: Numbers
    _kept: tuple[bool, ...] = dataclasses.field(default=(), metadata=STATIC)

    tol = _TOLERANCE


@node
class _Linear(Constraint):
    """SciPy's `LinearConstraint`, as a pytree."""

    matrix: Numbers
    _lower: Numbers
    _upper: Numbers
    _rests: tuple[Numbers, Numbers, Numbers]
    """What those three lose in the working precision."""
    _kept: tuple[bool, ...] = dataclasses.field(default=(), metadata=STATIC)

    tol = _TOLERANCE

    def _gaps(self, xp: ModuleType, values: Numbers) -> tuple[Numbers, Numbers]:
        rounded, rest = values[:, 0], values[:, 1]
        below = (self._lower - rounded) + (self._rests[1] - rest)
        return below, (rounded - self._upper) + (rest - self._rests[2])

    def _excess(self, xp: ModuleType, values: Numbers) -> Numbers:
        excess = xp.maximum(xp.maximum(*self._gaps(xp, values)), 0)
        return xp.where(xp.isnan(excess), xp.inf, excess)

    def fun(self, x: PyTree) -> Array:
        if getattr(x, "shape", None) != self.matrix.shape[1:]:
            raise ValueError(
                f"a LinearConstraint with {self.matrix.shape[1]} columns needs a space that is one "
                "vector of that length; otherwise use jaxga.Inequality"
            )
        return linear.product(self.matrix, self._rests[0], x)


def _convert(given: Any) -> Constraint:
    if isinstance(given, Constraint):
        return given
    if hasattr(given, "lb") and (hasattr(given, "A") or hasattr(given, "fun")):
        lower, upper = (b if is_traced(b) else np.asarray(b, float) for b in (given.lb, given.ub))
        flags = np.ravel(getattr(given, "keep_feasible", False)).astype(bool)
        has_effect = is_traced(lower, upper) or np.any(flags & (lower != upper))
        kept = tuple(flags.tolist()) if flags.any() and has_effect else ()
        if hasattr(given, "fun"):
            return _Between(given.fun, lower, upper, kept)
        matrix = given.A.toarray() if hasattr(given.A, "toarray") else given.A
        matrix = np.asarray(matrix, float)
        a, b, c = (linear.lost_in_rounding(part, float_type()) for part in (matrix, lower, upper))
        return _Linear(matrix, lower, upper, (a, b, c), kept)
    raise TypeError(
        "each constraint must be jaxga.Inequality(g) for g(x) <= 0, jaxga.Equality(h), or SciPy's "
        f"LinearConstraint or NonlinearConstraint; got {given!r}"
    )


def as_constraints(given: object) -> tuple[Constraint, ...]:
    """The caller's `constraints`, which are None, one or a list, jaxga's or SciPy's, as a tuple."""
    if given is None:
        return ()
    return tuple(map(_convert, given if isinstance(given, list | tuple) else [given]))
