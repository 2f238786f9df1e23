"""The programs and checks behind `GA.init`, `ask`, `tell` and `step`."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import cycled, row_count
from jaxga._core import entry
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import generation, growth, records
from jaxga._engine.islands import island_count
from jaxga._engine.pinning import Opened
from jaxga._engine.plan import has_several_objectives, plans_for, tailored
from jaxga._engine.state import Brood, State, warn_of_unbounded
from jaxga._evaluation import returns
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditions import Violation
from jaxga._spaces.genome import Genome
from jaxga._spaces.variables import float_type

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

init = jax.jit(generation.init, static_argnames=("size", "brief"))
_ask = jax.jit(generation.ask)
_tell_and_record = jax.jit(generation.tell_and_record, static_argnames="extras")


# Each array that a call returns takes time, so these two leave out what they do not change.


@jax.jit
def bred(opened: Opened, key: Numbers, state: State) -> tuple[Brood | None, PyTree]:
    state = generation.ask(opened.ga, key, state)[0]
    return state._brood, state._asked


@jax.jit
def told(opened: Opened, key: Numbers, state: State, found: Evaluation) -> State:
    after = generation.tell(opened.ga, key, state, found)
    return dataclasses.replace(after, _space=None, _sign=None, _horizon=None)  # type: ignore[arg-type]


def step_apart(
    ga: GA, key: Numbers, state: State, objective: Objective, extras: tuple[str, ...]
) -> tuple[State, records.Records]:
    return generation.step(
        state,
        functools.partial(_ask, ga, key),
        functools.partial(evaluate, objective, state._space),
        functools.partial(_tell_and_record, ga, key, extras=extras),
    )


step_together = jax.jit(step_apart, static_argnames="extras")


def as_evaluation(
    ga: GA, state: State, values: object, violation: object, aux: PyTree
) -> Evaluation:
    """What the caller passed to `tell`, checked."""
    if state._phase == "ready" or state._brood is None:
        raise ValueError("no points await values: pass tell the state that ask returned")
    check_as_before(state, violation is not None, aux is not None, "tell")
    rows = row_count(state._asked)
    asked = row_count(growth.in_use(state._asked, state._brood.in_use))

    def for_each_point(name: str, array: Array) -> Array:
        if array.shape[:1] not in ((asked,), (rows,)):
            raise ValueError(f"ask returned {asked} points, but {name} has shape {array.shape}")
        return cycled(array, rows)

    def numbers(name: str, given: object) -> Array:
        # By way of NumPy's floats, since JAX would wrap a large whole number around.
        array = returns.as_numbers(np if _is_on_host(given) else jnp, f"argument {name}", given)
        with np.errstate(over="ignore"):
            return for_each_point(name, array.astype(float_type()))

    if aux is not None and _is_on_host(aux):
        aux = jax.tree.map(returns.narrowed, returns.as_aux(np, aux))
    if aux is not None:
        aux = jax.tree.map(functools.partial(for_each_point, "aux"), returns.as_aux(jnp, aux))
    found = Evaluation(
        returns.objective_values(numbers("values", values), has_several_objectives(ga)),
        None if violation is None else _as_violation(numbers("violation", violation)),
        aux,
    )
    if state._phase == "first" and found.values.dtype == np.float32 and not is_traced(values):
        returns.check_narrowing(entry.current(), np.asarray(values, np.float64))
    return found


def _is_on_host(tree: PyTree) -> bool:
    return not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))


def next_rows(ga: GA, state: State) -> int:
    if state._phase != "ready":
        return row_count(state._asked)
    ga = tailored(ga, state._space, state._brief)
    plans = plans_for(ga, Genome(ga.coding, state._space), growth.first_size(ga, state))
    return plans[0].evaluated * island_count(ga)


def warn_if_unbounded(before: State, after: State) -> None:
    """Only the first time, so that a loop does not repeat it."""
    if not is_traced(after._unbounded) and int(after._unbounded) and not int(before._unbounded):
        warn_of_unbounded()


def check_as_before(state: State, constrained: bool, has_aux: bool | None, call: str) -> None:
    """The state has room for violations and for aux only if its first population had them."""
    if state._phase == "first":
        return
    deme, best = state._evaluated()
    if constrained != (deme.members.violation is not None):
        raise ValueError(
            "pass violation to every call of tell, or to none"
            if call == "tell"
            else "pass the same constraints to init and to every call of step"
        )
    if has_aux is not None and has_aux != (best.aux is not None):
        raise ValueError(
            "pass aux to every call of tell, or to none"
            if call == "tell"
            else "pass the same has_aux to init and to every call of step"
        )


@jax.jit
def _as_violation(excess: Array) -> Violation:
    excess = jnp.nan_to_num(excess, nan=jnp.inf).reshape(len(excess), -1).clip(0)
    total = excess.sum(axis=1)
    return Violation(total, jnp.zeros_like(total), (excess**2).sum(axis=1))
