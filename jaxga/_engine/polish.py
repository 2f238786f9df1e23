"""Local search after any algorithm: a gradient method on the real variables of the best point."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import blank, choose, strongly_typed, take
from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.fitness import beats
from jaxga._engine.population import Best
from jaxga._engine.repair import repaired
from jaxga._engine.state import State
from jaxga._evaluation import traced
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import request_for
from jaxga._evaluation.trials import Trials, trials_of
from jaxga.constraints import Repair

if TYPE_CHECKING:
    import optax

_FIRST_STEP = 1e-3
_SUFFICIENT_DECREASE = 1e-4
_BACKTRACK = 0.25
_SHORTEST = 1e-9


class _Probe(NamedTuple):
    """One evaluated point. `unit` holds its real variables, scaled to [0, 1] or to spreads."""

    unit: Array
    gradient: Array
    found: Best


class _Climb(NamedTuple):
    here: _Probe
    direction: Array
    length: Array
    memory: PyTree
    best: Best
    spent: Array
    nonfinite: Array
    trials: Trials | None


class _Landscape:
    """The objective as a function of the best point's real variables."""

    def __init__(
        self, repair: Repair | None, objective: Objective, state: State, key: Array
    ) -> None:
        self._repair, self._objective, self._state, self._key = repair, objective, state, key
        self._columns = state._space.columns(jax.tree.map(lambda leaf: leaf[None], state.x))
        self._reals = {i: v for i, v in enumerate(state._space.variables) if v._is_continuous}
        scaled = (v._scaled(self._columns[i][0]) for i, v in self._reals.items())
        self.start, self._low, self._high = map(jnp.concatenate, zip(*scaled, strict=True))

    def _evaluate(self, unit: Array, number: int | Array) -> tuple[Array, tuple[Best, Trials]]:
        columns, start = list(self._columns), 0
        for index, variable in self._reals.items():
            columns[index] = variable._unscaled(unit[None, start : start + variable.size])
            start += variable.size
        space = self._state._space
        points = repaired(self._repair, space, space.assemble(columns))
        keys = request_for(jax.random.fold_in(self._key, number), points).keys
        found = traced.at_once(self._objective, False, (points, keys))
        x, value, violation, aux = take((points, found.values, found.violation, found.aux), 0)
        cost, nit = value * self._state._sign, self._state.nit
        best = Best(x, cost, violation and violation.total, nit, aux)
        return cost, (best, trials_of(points, found, nit + 1))

    def cost(self, unit: Array) -> Array:
        return self._evaluate(jnp.clip(unit, self._low, self._high), 0)[0]

    def probe(self, unit: Array, number: Array) -> tuple[_Probe, Trials]:
        unit = jnp.clip(unit, self._low, self._high)
        gradient, (found, trial) = jax.grad(self._evaluate, has_aux=True)(unit, number)
        blocked = jnp.where(gradient > 0, unit <= self._low, unit >= self._high)
        return _Probe(unit, jnp.where(jnp.isfinite(gradient) & ~blocked, gradient, 0), found), trial


def _search_steps(memory: PyTree) -> Array:
    """Evaluations that an optimiser's own line search made in its last update."""
    import optax

    found = optax.tree_utils.tree_get_all_with_path(memory, "num_linesearch_steps")
    return sum((steps.astype(int) for _, steps in found), jnp.zeros((), int))


@node
class Polish:
    """Each step evaluates one point with its gradient. A refused step is retried, shorter.

    A step is refused if it violates the constraints more or has no finite value; under the
    default L-BFGS, also if it gains too little. The best point seen is kept, whatever happens.
    """

    optimizer: optax.GradientTransformation | None = dataclasses.field(metadata=STATIC)
    """An optax optimiser, or None for L-BFGS."""
    budget: Numbers
    rows: int = 0
    """Room for this many trials; 0 keeps none."""

    def __call__(
        self, repair: Repair | None, objective: Objective, state: State, key: Array, wanted: Array
    ) -> tuple[State, Trials | None]:
        import optax

        landscape = _Landscape(repair, objective, state, key)
        optimizer = optax.with_extra_args_support(self.optimizer or optax.scale_by_lbfgs())

        def aim(
            here: _Probe, memory: PyTree, cost: Callable[[Array], Array]
        ) -> tuple[Array, PyTree]:
            unit, gradient = here.unit, here.gradient
            extras = {"value": here.found.cost, "grad": gradient, "value_fn": cost}
            direction, memory = optimizer.update(gradient, memory, unit, **extras)
            if self.optimizer is None:
                steepest = -_FIRST_STEP * gradient / jnp.maximum(abs(gradient).max(), 1e-30)
                direction = jnp.where(gradient == 0, 0, -direction)
                descends = (direction * gradient).sum() < 0
                direction = jnp.where(descends & (memory.count > 1), direction, steepest)
            return jnp.nan_to_num(direction, posinf=0, neginf=0), memory

        def step(climb: _Climb) -> _Climb:
            here, first = climb.here, climb.spent == 0
            there, trial = landscape.probe(here.unit + climb.length * climb.direction, climb.spent)
            new, old = there.found, here.found
            finite = jnp.isfinite(new.cost)
            taken = finite
            if new.violation is not None and old.violation is not None:
                taken &= new.violation <= old.violation
            if self.optimizer is None:
                expected = jnp.minimum((here.gradient * (there.unit - here.unit)).sum(), 0)
                taken &= new.cost < old.cost + _SUFFICIENT_DECREASE * expected
            direction, memory = aim(there, climb.memory, landscape.cost)
            moved = climb._replace(
                here=there, direction=direction, length=jnp.ones_like(climb.length), memory=memory
            )
            climb = choose(taken | first, moved, climb._replace(length=climb.length * _BACKTRACK))
            better = beats(new.cost, new.violation, climb.best.cost, climb.best.violation)
            return climb._replace(
                best=choose(better, new, climb.best),
                spent=climb.spent + 1 + _search_steps(memory),
                nonfinite=climb.nonfinite + (~finite).astype(int),
                trials=jax.tree.map(
                    lambda rows, row: rows.at[climb.spent].set(row[0]), climb.trials, trial
                )
                if self.rows
                else None,
            )

        best = dataclasses.replace(state._evaluated()[1], error=None)
        zeros = jnp.zeros_like(landscape.start)
        here, zero = _Probe(landscape.start, zeros, best), jnp.zeros((), int)
        memory = strongly_typed(optimizer.init(here.unit))
        # A search that finds only NaN runs to its limit, which is what one step can cost at most.
        hopeless = aim(here._replace(gradient=zeros + 1), memory, lambda unit: unit.sum() * np.nan)
        dearest = 1 + _search_steps(hopeless[1])

        def goes_on(climb: _Climb) -> Array:
            moves = (climb.length > _SHORTEST) & (climb.direction != 0).any()
            return wanted & (climb.spent + dearest <= self.budget) & (moves | (climb.spent == 0))

        trials = None
        if self.rows:
            one = blank(jax.eval_shape(landscape.probe, zeros, zero)[1])
            trials = take(one, np.zeros(self.rows, np.int32))
        start = _Climb(here, zeros, jnp.ones((), float), memory, best, zero, zero, trials)
        end = jax.lax.while_loop(goes_on, step, start)
        after = dataclasses.replace(
            state,
            _best=dataclasses.replace(end.best, error=state.fun_error),
            nfev=state.nfev + end.spent,
            nonfinite=state.nonfinite + end.nonfinite,
        )
        return after, end.trials
