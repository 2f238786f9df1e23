"""Evaluating a request whose objective or constraints are on the host."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core.checks import is_traced
from jaxga._core.tree import unshield
from jaxga._engine import calls
from jaxga._engine.host import Host
from jaxga._engine.objective import Measured, Objective, Request, summed
from jaxga._spaces.conditions import Violation
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type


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
        self._constraints = objective.constraints_where(on_host=True)
        self._functions = [("constraint", c.fun, objective.args_for(c)) for c in self._constraints]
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
        return Measured(values, jax.tree.map(padded, summed(violations)), evaluated)


def measure_anywhere(
    objective: Objective, space: Space, request: Request, shape: tuple[int, ...]
) -> Measured:
    """`Objective.measure`, reaching any host functions directly or, under a trace, by a callback.

    `shape` is that of one value, if known.
    """
    if not objective.on_host:
        return objective.measure(request)
    if not is_traced(objective, space, request):
        return objective.measure(request, HostBatch(objective, space, request, shape).run())
    if objective.several and isinstance(objective.fun, Host) and not shape:
        raise ValueError(
            "under jit or vmap, a host objective's length must be known: "
            "pass maximize=[False, False, ...], with one entry for each objective"
        )
    count = len(request.unchanged)
    dtype = float_type()
    floats = functools.partial(jax.ShapeDtypeStruct, dtype=dtype)
    shapes = Measured(
        floats((count, *shape)) if isinstance(objective.fun, Host) else None,
        Violation(*[floats((count,))] * 3) if objective.constraints_where(on_host=True) else None,  # type: ignore[arg-type]
        jax.ShapeDtypeStruct((count,), bool),
    )

    def callback(*inputs: Any) -> Measured:
        objective, space, request = jax.tree.map(np.asarray, inputs)
        return HostBatch(objective, space, request, shape, dtype).run()

    hosted = jax.pure_callback(
        callback, shapes, objective, space, request, vmap_method="sequential"
    )
    return objective.measure(request, hosted)
