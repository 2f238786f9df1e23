"""Why a run ends."""

from __future__ import annotations

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.tree import node
from jaxga._engine.recipe import Recipe
from jaxga._engine.records import diversity
from jaxga._engine.state import State


class Status(enum.IntEnum):
    """The codes in `Result.status`."""

    BUDGET = 0
    TARGET = 1
    STALLED = 2
    CONVERGED = 3
    TIME_LIMIT = 4
    CALLBACK = 5
    INTERRUPTED = 6
    NOT_STARTED = 7
    NO_FINITE_VALUE = 8
    INFEASIBLE = 9


MESSAGES = {
    Status.BUDGET: "The budget was used up.",
    Status.TARGET: "The target was reached.",
    Status.STALLED: "The best value stopped improving.",
    Status.CONVERGED: "The population converged.",
    Status.TIME_LIMIT: "The time limit was reached.",
    Status.CALLBACK: "The callback stopped the run.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.NOT_STARTED: "The study stopped before this run began.",
    Status.NO_FINITE_VALUE: "The objective was NaN or infinite at every point evaluated.",
    Status.INFEASIBLE: "No feasible point was found; x violates the constraints least.",
}


@node
class StopRules:
    """Rules that end a run before its budget does. Each may be None."""

    target: Any
    target_tol: Any
    stall: Any
    min_diversity: Any

    @property
    def any(self) -> bool:
        return any(rule is not None for rule in (self.target, self.stall, self.min_diversity))

    def on_target(self, state: State) -> Array:
        best = state._evaluated()[1]
        near = best.cost <= self.target * state._sign + self.target_tol
        return near & jnp.isfinite(best.cost) & (state.violation <= 0)

    def status(self, recipe: Recipe, state: State) -> Array:
        """The rule that holds now; BUDGET if none does."""
        verdicts = {}
        if self.min_diversity is not None:
            verdicts[Status.CONVERGED] = diversity(recipe, state) <= self.min_diversity
        if self.stall is not None:
            verdicts[Status.STALLED] = (
                state.nit - state._evaluated()[1].generation.max() >= self.stall
            )
        if self.target is not None:
            verdicts[Status.TARGET] = self.on_target(state)
        status = jnp.int32(Status.BUDGET)
        for code, holds in verdicts.items():
            status = jnp.where(holds, np.int32(code), status)
        return status
