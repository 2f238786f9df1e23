"""Why a run ends."""

from __future__ import annotations

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import number, whole_number
from jaxga._core.tree import node
from jaxga._core.types import Numbers
from jaxga._engine import generation
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.records import diversity
from jaxga._engine.state import State
from jaxga._jax.tracing import is_traced
from jaxga._spaces.variables import Unbounded, float_type, int_type


class Status(enum.IntEnum):
    """Why a run ended: the codes in `Result.status`. `Result.message` says the same in words.

    Attributes:
        BUDGET: `generations` or `max_evals` was used up.
        TARGET: `target` was reached.
        STALLED: The best value did not improve for `stall` generations.
        CONVERGED: The population's diversity fell to `min_diversity`.
        TIME_LIMIT: `time_limit` passed.
        CALLBACK: The callback returned True.
        INTERRUPTED: Ctrl-C, or an exception, ended it.
        NOT_STARTED: The study stopped before this run began.
        NO_FINITE_VALUE: The objective was NaN or infinite at every point.
        INFEASIBLE: No point met the constraints.
        EXHAUSTED: An exact `host` objective has been evaluated at every point of the space.
        BEATEN: The run was not made, since its cell had lost a race.
        DIVERGED: With an unbounded variable: the best point ran off to 1e15 spreads from the start,
            or the objective was infinite in the direction sought.
        OPEN: The result is an `Optimizer`'s, whose search has no end of its own.
    """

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
    EXHAUSTED = 10
    BEATEN = 11
    DIVERGED = 12
    OPEN = 13


RUNNING = Status.BUDGET
"""The status of a run under way, which it keeps if it runs out of generations."""
SPENT = -1
"""The status of a run that cannot afford another generation. Its result says BUDGET."""
ALL_TRIED = -2
"""That of a run without a new point to try. Its result says EXHAUSTED, unless it has failed."""

MESSAGES = {
    Status.BEATEN: "The run was not made, since its cell was clearly beaten.",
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
    Status.EXHAUSTED: "Every point of the space has been evaluated.",
    Status.OPEN: "These are the trials so far; the search can go on.",
    Status.DIVERGED: (
        "The objective seems to be unbounded: it improved without limit. Check its sign, or give "
        "the variables bounds, or add a penalty. If x is not huge, raise x0_spread."
    ),
}


@node
class StopRules:
    """Rules that end a run before its budget does. Each may be None."""

    target: Numbers | None
    target_tol: Numbers
    stall: Numbers | None
    min_diversity: Numbers | None
    max_evals: Numbers | None = None
    """Only where batches vary in size; elsewhere, the budget fixes the generations."""
    untried: Numbers | None = None
    """Where no point is evaluated twice, how many there are to evaluate."""
    may_diverge: bool = False

    @staticmethod
    def of(target: Any, target_tol: Any, stall: Any, min_diversity: Any) -> StopRules:
        """From the caller's options, checked."""

        def rule(name: str, value: Any, low: float = 0) -> Any:
            if value is not None:
                number(name, value, low)
            return value if value is None or is_traced(value) else np.asarray(value, float_type())

        if stall is not None and not is_traced(stall):
            stall = np.asarray(whole_number("stall", stall, 1), int_type())
        target, target_tol = rule("target", target, -np.inf), rule("target_tol", target_tol)
        return StopRules(target, target_tol, stall, rule("min_diversity", min_diversity))

    @property
    def any(self) -> bool:
        rules = (self.target, self.stall, self.min_diversity, self.max_evals, self.untried)
        return self.may_diverge or any(rule is not None for rule in rules)

    def on_target(self, state: State) -> Array:
        assert self.target is not None
        best = state._evaluated()[1]
        near = best.cost <= self.target * state._sign + self.target_tol
        if state.fun_error is not None:
            near &= ~jnp.isnan(state.fun_error)
        return near & jnp.isfinite(best.cost) & (state.violation <= 0)

    def status(self, algorithm: AbstractAlgorithm, state: State) -> Array:
        """The rule that holds now; RUNNING if none does."""
        verdicts: dict[int, Array] = {}
        if self.max_evals is not None:
            bound, task = generation.bind(algorithm, state)
            least = bound._least_spend(state._evaluated()[0], task)
            verdicts[SPENT] = jnp.greater(least, self.max_evals - state.nfev)
        if self.min_diversity is not None:
            verdicts[Status.CONVERGED] = diversity(algorithm, state) <= self.min_diversity
        if self.stall is not None:
            idle = state.nit - state._evaluated()[1].generation.max()
            verdicts[Status.STALLED] = idle >= self.stall
            if (interval := algorithm._profile.estimates_every) and state.fun_error is not None:
                # Only a new estimate can show a gain.
                verdicts[Status.STALLED] &= (idle >= interval) & ~jnp.isnan(state.fun_error)
        if self.untried is not None:
            verdicts[ALL_TRIED] = state.nfev >= self.untried
        if self.may_diverge:
            pairs = zip(
                state._space.variables, jax.tree.leaves(state._evaluated()[1].x), strict=True
            )
            far = [v._has_diverged(x) for v, x in pairs if isinstance(v, Unbounded)]
            verdicts[Status.DIVERGED] = jnp.stack([*far, state._unbounded > 0]).any()
        if self.target is not None:
            verdicts[Status.TARGET] = self.on_target(state)
        status = jnp.int32(RUNNING)
        for code, holds in verdicts.items():
            status = jnp.where(holds, np.int32(code), status)
        return status
