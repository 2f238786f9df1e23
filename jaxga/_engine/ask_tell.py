"""The programs and checks behind `Algorithm.init`, `ask`, `tell` and `step`."""

from __future__ import annotations

import dataclasses
import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import cycled, materialised, row_count, take
from jaxga._core import entry
from jaxga._core.checks import whole_number
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import generation, records
from jaxga._engine.pinning import Flattened
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.state import Batch, State, warn_of_unbounded
from jaxga._engine.task import ProblemTraits
from jaxga._evaluation import returns
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditions import FARTHEST, Violation
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type

T = TypeVar("T")

_UNCHANGING = ("_space", "_sign", "_horizon", "_max_evals")

_ask = jax.jit(generation.ask)
_request = jax.jit(generation.request)
_tell_and_record = jax.jit(records.tell_and_record, static_argnames="extras")


@functools.partial(jax.jit, static_argnames=("size", "traits"))
def init(
    algorithm: AbstractAlgorithm,
    key: Numbers,
    space: Space,
    sign: Numbers,
    size: int,
    x0: PyTree,
    limits: tuple[Numbers, Numbers],
    traits: ProblemTraits | None,
) -> State:
    state = generation.new_state(space, sign, size, *limits, traits)
    return dataclasses.replace(state, _waiting=(generation.ask(algorithm, key, state, x0),))


@jax.jit
def asked(flat: Flattened, key: Numbers, state: State) -> Batch:
    batch = generation.ask(flat.algorithm, key, state)
    return dataclasses.replace(batch, points=materialised(batch.points))


@jax.jit
def _told(flat: Flattened, key: Numbers, state: State, batch: Batch, found: Evaluation) -> State:
    """Each array that a call returns takes time, so it leaves out what does not change."""
    after = generation.tell(flat.algorithm, key, state, batch, found)
    return dataclasses.replace(after, **dict.fromkeys(_UNCHANGING))  # type: ignore[arg-type]


def told(flat: Flattened, key: Numbers, state: State, batch: Batch, found: Evaluation) -> State:
    """The state after `batch` got its values, with no batch waiting."""
    after = _told(flat, key, without_batches(state), batch, found)
    return dataclasses.replace(after, **{name: getattr(state, name) for name in _UNCHANGING})


def without_batches(state: State) -> State:
    """For the programs, so that they serve however many batches are out."""
    return dataclasses.replace(state, _waiting=()) if state._waiting else state


@jax.jit
def epoch(algorithm: AbstractAlgorithm, state: State) -> Array:
    return generation.bind(algorithm, state)[0]._epoch(state._evaluated()[0])


def left_waiting(algorithm: AbstractAlgorithm, state: State, told: int) -> tuple[Batch, ...]:
    """The other batches, each marked with the epoch of the population that it came from."""
    others = state._waiting[:told] + state._waiting[told + 1 :]
    now = epoch(algorithm, without_batches(state)) if others else None
    return tuple(b if b.epoch is not None else dataclasses.replace(b, epoch=now) for b in others)


def check_room_for_another(algorithm: AbstractAlgorithm, state: State) -> None:
    if state._population is None:
        raise ValueError("tell the first population's values before you ask for another batch")
    if generation.bind(algorithm, state)[0]._profile.estimates_every:
        raise ValueError(
            "under noise, some batches measure the answer, so only one can be out; "
            "tell it first, or leave resampling and noisy=True out"
        )


def step_apart(
    algorithm: AbstractAlgorithm,
    key: Numbers,
    state: State,
    batch: Batch | None,
    objective: Objective,
    extras: tuple[str, ...],
) -> tuple[State, records.Records]:
    batch = batch or _ask(algorithm, key, state)
    found = evaluate(objective, state._space, _request(algorithm, key, state, batch))
    return _tell_and_record(algorithm, key, state, batch, found, extras=extras)


step_together = jax.jit(step_apart, static_argnames="extras")


def cut(rows: T, count: Array | None) -> T:
    """The first `count` rows; under a trace, where that cannot be a shape, all."""
    return rows if count is None or is_traced(count) else take(rows, slice(int(count)))


def waiting_batch(state: State, number: int) -> Batch:
    if not state._waiting:
        raise ValueError("no points await values: pass tell the state that ask returned")
    if whole_number("batch", number) >= (out := len(state._waiting)):
        raise ValueError(f"batch is {number}, but the {out} that are out count from 0 to {out - 1}")
    return state._waiting[int(number)]


def as_evaluation(
    state: State, batch: Batch, several: bool, values: object, violation: object, aux: PyTree
) -> Evaluation:
    """What the caller passed to `tell`, checked."""
    check_as_before(state, violation is not None, aux is not None, "tell")
    rows, asked = row_count(batch.points), row_count(cut(batch.points, batch.pending.count))

    def for_each_point(name: str, array: Array) -> Array:
        if array.shape[:1] not in ((asked,), (rows,)):
            raise ValueError(f"ask returned {asked} points, but {name} has shape {array.shape}")
        return cycled(array, rows)

    def numbers(name: str, given: object) -> Array:
        # By way of NumPy's floats, since JAX would wrap a large whole number around.
        given = returns.in_rows(given)
        array = returns.as_numbers(np if _is_on_host(given) else jnp, f"argument {name}", given)
        if name == "values" and array.ndim == 1 and several and _have_all_failed(array):
            array = np.full((len(array), generation.example(state)[0].size), np.nan)
        with np.errstate(over="ignore"):
            return for_each_point(name, array.astype(float_type()))

    if aux is not None and _is_on_host(aux):
        aux = jax.tree.map(returns.narrowed, returns.as_aux(np, aux))
    if aux is not None:
        aux = jax.tree.map(functools.partial(for_each_point, "aux"), returns.as_aux(jnp, aux))
    found = Evaluation(returns.objective_values(numbers("values", values), several), aux=aux)
    if violation is not None:
        excess, margins = _as_violation(numbers("violation", violation))
        found = found._replace(violation=excess, margins=margins)
    if state._population is None and found.values.dtype == np.float32 and not is_traced(values):
        exact = returns.as_numbers(np, "argument values", returns.in_rows(values))
        returns.check_narrowing(entry.current(), exact)
    return found


def _have_all_failed(values: Numbers) -> bool:
    return not is_traced(values) and not np.isfinite(np.asarray(values)).any()


def _is_on_host(tree: PyTree) -> bool:
    return not any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(tree))


def next_rows(algorithm: AbstractAlgorithm, state: State) -> int:
    if state._waiting:
        return row_count(state._waiting[0].points)
    algorithm, task = generation.bind(algorithm, state)
    return algorithm.batch_sizes(task)[0]


def warn_if_unbounded(before: State, after: State) -> None:
    """Only the first time, so that a loop does not repeat it."""
    if not is_traced(after._unbounded) and int(after._unbounded) and not int(before._unbounded):
        warn_of_unbounded()


def check_as_before(state: State, constrained: bool, has_aux: bool | None, call: str) -> None:
    """The state has room for violations and for aux only if its first population had them."""
    if state._population is None:
        return
    best = state._evaluated()[1]
    if constrained != (best.violation is not None):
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
def _as_violation(given: Array) -> tuple[Violation, Array]:
    margins = jnp.nan_to_num(given, nan=jnp.inf).reshape(len(given), -1)
    total, squared = margins.clip(0).sum(axis=1), (margins.clip(0) ** 2).sum(axis=1)
    return Violation(total, jnp.zeros_like(total), squared), margins.clip(-FARTHEST, FARTHEST)
