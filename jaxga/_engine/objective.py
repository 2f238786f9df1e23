"""The objective with its arguments and constraints, and the evaluation of a batch of points."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import rng
from jaxga._core.checks import is_traced
from jaxga._core.tree import PyTree, node, shield, unshield
from jaxga._engine import calls
from jaxga._engine.host import Host
from jaxga._spaces.conditions import Constraint, Violation, as_constraints
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type


class Request(NamedTuple):
    """A batch of points to evaluate."""

    points: PyTree
    keys: Array
    """Two random words for each point, for noisy functions."""
    unchanged: Array
    """Marks survivors whose value is known; a costly objective skips them."""


def request_for(key: Array, points: PyTree, unchanged: Array | None = None) -> Request:
    count = len(jax.tree.leaves(points)[0])
    unchanged = jnp.zeros(count, bool) if unchanged is None else unchanged
    return Request(points, rng.words(key, (count, 2)), unchanged)


class Measured(NamedTuple):
    values: Any
    """In the caller's sign. On the host's part, None if the objective is traced."""
    violation: Violation | None
    evaluated: Any
    """Marks the points that were evaluated; None if all were."""


def _summed(violations: list[Violation]) -> Violation | None:
    return jax.tree.map(lambda *parts: sum(parts), *violations) if violations else None


@node
class Objective:
    fun: Callable[..., Any]
    args: PyTree
    constraints: tuple[Constraint, ...]
    several: bool

    @staticmethod
    def of(fun: Any, args: Any, constraints: Any, several: bool) -> Objective:
        if not callable(fun):
            raise TypeError(f"the objective must be a function of one point, not {fun!r}")
        args = args if isinstance(args, tuple) else (args,)
        return Objective(fun, shield(args), as_constraints(constraints), several)

    @property
    def on_host(self) -> bool:
        return isinstance(self.fun, Host) or bool(self._constraints(on_host=True))

    def traced_part(self) -> Objective:
        """Without `args` if only the host needs them: they may be large, or not fit a device."""
        needed = not isinstance(self.fun, Host) or any(
            calls.takes_args(constraint.fun) for constraint in self._constraints(on_host=False)
        )
        return self if needed else Objective(self.fun, (), self.constraints, self.several)

    def _constraints(self, on_host: bool) -> list[Constraint]:
        return [c for c in self.constraints if isinstance(c.fun, Host) == on_host]

    def _args_for(self, constraint: Constraint) -> tuple[Any, ...]:
        return unshield(self.args) if calls.takes_args(constraint.fun) else ()

    def measure(self, request: Request, hosted: Measured | None = None) -> Measured:
        """Evaluate the traced functions, and add what the host measured."""
        points, keys, _ = request
        values, violation, evaluated = hosted or (None, None, None)
        if values is None:
            values = calls.trace("objective", self.fun, points, keys, unshield(self.args))
            values = calls.objective_values(values, self.several)
        violations = [] if violation is None else [violation]
        for constraint in self._constraints(on_host=False):
            found = calls.trace(
                "constraint", constraint.fun, points, keys, self._args_for(constraint)
            )
            violations.append(constraint._violation(jnp, found))
        return Measured(values, _summed(violations), evaluated)

    def measure_anywhere(self, space: Space, request: Request, shape: tuple[int, ...]) -> Measured:
        """`measure`, reaching any host functions directly or, under a trace, by a callback.

        `shape` is that of one value, if known.
        """
        if not self.on_host:
            return self.measure(request)
        if not is_traced(self, space, request):
            return self.measure(request, HostBatch(self, space, request, shape).run())
        if self.several and isinstance(self.fun, Host) and not shape:
            raise ValueError(
                "under jit or vmap, a host objective's length must be known: "
                "pass maximize=[False, False, ...], with one entry for each objective"
            )
        count = len(request.unchanged)
        dtype = float_type()
        floats = functools.partial(jax.ShapeDtypeStruct, dtype=dtype)
        shapes = Measured(
            floats((count, *shape)) if isinstance(self.fun, Host) else None,
            Violation(*[floats((count,))] * 3) if self._constraints(on_host=True) else None,  # type: ignore[arg-type]
            jax.ShapeDtypeStruct((count,), bool),
        )

        def callback(*inputs: Any) -> Measured:
            objective, space, request = jax.tree.map(np.asarray, inputs)
            return HostBatch(objective, space, request, shape, dtype).run()

        hosted = jax.pure_callback(callback, shapes, self, space, request, vmap_method="sequential")
        return self.measure(request, hosted)


class HostBatch:
    """The host's part of one request. What it has measured survives an exception."""

    def __init__(
        self,
        objective: Objective,
        space: Space,
        request: Request,
        shape: tuple[int, ...],
        dtype: Any = None,
    ) -> None:
        self._objective, self._shape, self._dtype = objective, shape, dtype or float_type()
        points, keys, unchanged = jax.tree.map(np.asarray, request)
        self._count = len(unchanged)
        self._rows = np.flatnonzero(~unchanged)
        self._points = space.label(jax.tree.map(lambda leaf: leaf[self._rows], points))
        self._keys = keys[self._rows]
        self._values: list[Any] = []
        self._violations: list[Violation] = []

    def _call(self, role: str, fun: Any, args: tuple[Any, ...]) -> Iterator[Any]:
        return fun.values(role, self._points, self._keys, args)

    def run(self, after_each: Callable[[], None] = lambda: None) -> Measured:
        objective = self._objective
        if len(self._rows):
            for constraint in objective._constraints(on_host=True):
                found = self._call("constraint", constraint.fun, objective._args_for(constraint))
                self._violations.append(constraint._violation(np, np.stack(list(found))))
            if isinstance(objective.fun, Host):
                for value in self._call("objective", objective.fun, unshield(objective.args)):
                    self._values.append(calls.objective_values(value[None], objective.several)[0])
                    after_each()
        return self.measured()

    @property
    def has_values(self) -> bool:
        return bool(self._values)

    def measured(self) -> Measured:
        """All that is known so far; the rest is NaN."""
        hosts_objective = isinstance(self._objective.fun, Host)
        rows = self._rows[: len(self._values)] if hosts_objective else self._rows

        def spread(found: Any, shape: tuple[int, ...] = ()) -> Any:
            full = np.full(
                (self._count, *np.shape(found[0] if len(found) else np.zeros(shape))), np.nan
            )
            full[rows] = np.reshape(found[: len(rows)], full[rows].shape)
            with np.errstate(over="ignore"):
                return full.astype(self._dtype)

        violation = None
        if self._objective._constraints(on_host=True):
            violation = Violation(*map(spread, _summed(self._violations) or ([], [], [])))
        values = spread(self._values, self._shape) if hosts_objective else None
        return Measured(values, violation, np.isin(np.arange(self._count), rows))
