"""The objective with its arguments and constraints, and the evaluation of a batch of points."""

from __future__ import annotations

import dataclasses
import functools
import operator
from collections.abc import Callable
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
        bare = Objective(fun, (), as_constraints(constraints), several)
        return dataclasses.replace(bare, args=shield(args, compiled_in=bare._traces_args))

    @property
    def on_host(self) -> bool:
        return isinstance(self.fun, Host) or bool(self._constraints(on_host=True))

    @property
    def _traces_args(self) -> bool:
        return not isinstance(self.fun, Host) or any(
            calls.takes_args(constraint.fun) for constraint in self._constraints(on_host=False)
        )

    def traced_part(self) -> Objective:
        """Without `args` if only the host needs them: they may be large, or not fit a device."""
        return self if self._traces_args else dataclasses.replace(self, args=())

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


class Answers(NamedTuple):
    """What one host function has returned for a request, with a row for each point."""

    known: Any
    values: Any
    """None until the first answer tells their shape."""


class HostBatch:
    """The host's part of one request. What it has measured survives an exception."""

    def __init__(
        self,
        objective: Objective,
        space: Space,
        request: Request,
        shape: tuple[int, ...] = (),
        dtype: Any = None,
    ) -> None:
        self._objective, self._space = objective, space
        self._shape, self._dtype = shape, dtype or float_type()
        self.request: Request = jax.tree.map(np.asarray, request)
        self._constraints = objective._constraints(on_host=True)
        self._functions = [("constraint", c.fun, objective._args_for(c)) for c in self._constraints]
        if isinstance(objective.fun, Host):
            self._functions.append(("objective", objective.fun, unshield(objective.args)))
        none = np.zeros_like(self.request.unchanged)
        self.answers = [Answers(none.copy(), None) for _ in self._functions]
        """For each host constraint, and then for the objective if it is on the host."""

    def run(self, after_each: Callable[[], None] = lambda: None) -> Measured:
        """Make the calls whose answers are still missing."""
        for slot, (role, fun, args) in enumerate(self._functions):
            missing = np.flatnonzero(~self.request.unchanged & ~self.answers[slot].known)
            if not len(missing):
                continue
            points, keys, _ = jax.tree.map(operator.itemgetter(missing), self.request)
            keep = functools.partial(self._keep, slot, missing, after_each)
            fun._evaluate(role, self._space.label(points), keys, args, keep)
        return self.measured()

    def _keep(self, slot: int, asked: Any, then: Callable[[], None], part: Any, found: Any) -> None:
        role, rows = self._functions[slot][0], asked[part]
        if role == "objective":
            found = calls.objective_values(found, self._objective.several)
        else:
            found = found.reshape(len(found), -1)
        known, values = self.answers[slot]
        if values is None:
            values = np.full((len(known), *found.shape[1:]), np.nan)
        if values.shape[1:] != found.shape[1:]:
            raise ValueError(
                f"the {role} returned {values[0].size} values at one point and {found[0].size} at "
                "another; it must always return the same number"
            )
        known[rows], values[rows] = True, found
        self.answers[slot] = Answers(known, values)
        then()

    @property
    def evaluated(self) -> Any:
        """Marks the points for which every host function has answered."""
        return np.logical_and.reduce([answers.known for answers in self.answers])

    def measured(self) -> Measured:
        """All that is known so far; the rest is NaN."""
        evaluated = self.evaluated

        def padded(found: Any, shape: tuple[int, ...] = ()) -> Any:
            found = np.zeros((len(evaluated), *shape)) if found is None else found
            with np.errstate(over="ignore"):
                return np.where(evaluated, found.T, np.nan).T.astype(self._dtype)

        values = None
        if isinstance(self._objective.fun, Host):
            values = padded(self.answers[-1].values, self._shape)
        violations = [
            constraint._violation(np, padded(None) if found is None else found)
            for constraint, (_, found) in zip(self._constraints, self.answers, strict=False)
        ]
        return Measured(values, jax.tree.map(padded, _summed(violations)), evaluated)
