"""Making an objective ready for one call: what it computes now, and where it has to run."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.types import PyTree, UserFunction
from jaxga._evaluation import calls, overflow, traced
from jaxga._evaluation.host.function import Host
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.tracing import TracedFunction, trace
from jaxga._jax import intervals, jaxprs, settings
from jaxga._jax.cost import cost_of
from jaxga._jax.tracing import is_traced, under_transformation
from jaxga._spaces.conditions import Constraint
from jaxga._spaces.space import Space
from jaxga._spaces.variables import Categorical, float_type

_MISTAKES = (TypeError, ValueError, IndexError, AttributeError, RuntimeError)
# About a millisecond.
_COSTLY_WORK = 1_000_000
_SAMPLE_ROWS = 8


def prepared(
    objective: Objective, space: Space, rows: int, gradient: bool = False, debuggable: bool = True
) -> Objective:
    """`objective` with each traced function pinned. A generation has `rows` points."""
    _warn_of_mismatches(objective, space)
    if under_transformation():
        return _pinned(objective, space, rows, gradient)
    users = entry.current().users
    as_is = dataclasses.replace(objective, as_is=True, devices=())
    if debuggable and users.get("disable_jit"):
        return as_is.with_functions(lambda fun, _: TracedFunction(fun, space.view))
    if debuggable and (users.get("debug_nans") or users.get("debug_infs")):
        objective = as_is
    elif settings.mesh_in(users):
        # Most objectives have no use for the mesh, and without it they keep to the fast path.
        if not _is_spread(objective.traced_part().args):
            with contextlib.suppress(*_MISTAKES):
                return _pinned(objective, space, rows, gradient, may_spread=False)
        objective = as_is
    mesh = settings.mesh_in(users)
    with settings.applied({"set_mesh": mesh} if mesh else {}):
        return _pinned(objective, space, rows, gradient)


def is_costly(objective: Objective, space: Space) -> bool:
    """Whether an evaluation may take as long as a model does to choose its point."""
    if objective.calls_host:
        return True
    cost = prepared(objective, space, _SAMPLE_ROWS, debuggable=False).cost
    return not cost.is_predictable or cost.work >= _COSTLY_WORK


def _is_spread(tree: PyTree) -> bool:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array))
    return any(len(array.sharding.device_set) > 1 for array in arrays)


def _pinned(
    objective: Objective, space: Space, rows: int, gradient: bool, may_spread: bool = True
) -> Objective:
    viewing = objective.with_functions(lambda fun, _: TracedFunction(fun, space.view))
    args = objective.traced_part().args
    rows = -(-min(rows, objective.batch_size or rows) // max(len(objective.devices), 1))

    def pin(fun: TracedFunction, constraint: Constraint | None) -> TracedFunction:
        leading = (rows,) if objective.vectorized and constraint is None else ()
        inputs = (space.outline(leading), jax.ShapeDtypeStruct((*leading, 2), np.uint32), args)
        types: list[np.dtype] = []

        def note_type(returned: PyTree) -> None:
            types.append(getattr(jax.tree.leaves(returned)[0], "dtype", float_type()))

        def compute(x: PyTree, words: jax.Array, args: PyTree) -> PyTree:
            own = dataclasses.replace(viewing, args=args)
            return traced.apply(own, constraint, x, words, note_type)

        try:
            recording, key = trace(compute, *inputs)
        except _MISTAKES as error:
            if not leading and constraint is None:
                _hint_at_batches(error, viewing, space)
            raise
        jaxpr, cost = recording.traced, cost_of(recording.traced)
        if not may_spread and _is_spread(jaxprs.constants(jaxpr)):
            raise ValueError("it holds arrays on several devices")
        if gradient and constraint is None:
            key = key, trace(functools.partial(_slope, compute), *inputs)[1]
        _warn_of_overflow(viewing, constraint, space, jaxpr, key)
        # Elsewhere the types would carry a mesh, or the constants be the caller's tracers.
        is_plain = not (objective.as_is or objective.devices or under_transformation())
        return dataclasses.replace(
            fun,
            key=key,
            cost=cost._replace(work=cost.work // (leading or (1,))[0]),
            whole=types[0].kind in "iu",
            recording=recording if is_plain else None,
        )

    return viewing.with_functions(pin)


def _slope(compute: Callable[..., PyTree], x: PyTree, *others: PyTree) -> PyTree:
    return jax.grad(lambda x: compute(x, *others)[0].sum(), allow_int=True)(x)


def _hint_at_batches(error: Exception, objective: Objective, space: Space) -> None:
    """If what fails for one point works for a batch, say so in place of the usual guess."""
    batched, count = dataclasses.replace(objective, vectorized=True), 7
    inputs = space.outline((count,)), jax.ShapeDtypeStruct((count, 2), np.uint32)
    with contextlib.suppress(Exception):
        jax.eval_shape(functools.partial(traced.apply, batched, None), *inputs)
        vars(error)["__notes__"] = []
        calls.hint_at_batches(error, "pass vectorized=True", "vectorized_jax")


def _warn_of_overflow(
    objective: Objective,
    constraint: Constraint | None,
    space: Space,
    jaxpr: jaxprs.Jaxpr,
    key: Hashable,
) -> None:
    spans = [variable._whole_span() for variable in space.variables]
    if float_type() != np.float32 or not any(spans):
        return
    args = objective.traced_part().args
    # The key comes between the point and the arguments.
    others = [None, *map(intervals.span_of, jax.tree.leaves(args))]
    exactly, fun = constraint is not None, (constraint or objective).fun
    if not intervals.may_outgrow(jaxpr, spans, others, floats_too=exactly):
        return

    def evaluate(points: PyTree) -> jax.Array:
        words = np.zeros((len(jax.tree.leaves(points)[0]), 2), np.uint32)
        return traced.call(objective, constraint, (points, words))[0]

    # The guess errs on the safe side, so it is checked where a few more calls can do no harm.
    can_check = not (is_traced(args, space, jaxprs.constants(jaxpr)) or calls.takes_key(fun))
    if can_check and not (jaxprs.CAN_RUN and cost_of(jaxpr).may_call_back):
        bounds = tuple(np.asarray(bound).tobytes() for bound in jax.tree.leaves(space))
        if not overflow.is_confirmed((key, bounds, *others), evaluate, space, exactly):
            return
    elif not jaxprs.CAN_RUN:
        return
    entry.warn(
        f"the whole numbers in {'a constraint' if constraint else 'the objective'} can grow too "
        "large for 32 bits, and then wrap around or round without an error; set jax_enable_x64"
        + ("" if constraint else ", or compute with x.astype(float)")
    )


def _may_be_random(fun: UserFunction) -> bool:
    return not isinstance(fun, TracedFunction) or fun.cost.may_call_back or calls.takes_key(fun)


def warn_if_exact(objective: Objective) -> None:
    """For a prepared objective that is said to be noisy."""
    fun = objective.fun
    if calls.has_idle_key(fun):
        entry.warn(
            "noisy=True, but the objective's parameter `key` has a default, and so gets no fresh "
            "keys; remove the default"
        )
    elif not any(map(_may_be_random, objective.functions)):
        entry.warn(
            "noisy=True, but the objective is traced and takes no key, so any random numbers in "
            "it are drawn once and then stay fixed; give it a parameter `key`, or wrap it in "
            "jaxga.host"
        )


def warn_of_noisy_constraints(constraints: tuple[Constraint, ...], noisy: bool | None) -> None:
    """For an algorithm that takes each evaluation at its word."""
    if any(calls.takes_key(c.fun) or (noisy and isinstance(c.fun, Host)) for c in constraints):
        entry.warn(
            "this algorithm does not average, so under a noisy constraint one lucky draw makes a "
            "point feasible; use presets.auto or a GA with resampling, or check the answer again"
        )


def _warn_of_mismatches(objective: Objective, space: Space) -> None:
    """Of options that a traced function cannot honour as the user would expect."""
    traced_ones = [fun for fun in objective.functions if not isinstance(fun, Host)]
    categories = [v for v in space.variables if isinstance(v, Categorical)]
    labels = {choice for v in categories for choice in v.choices if isinstance(choice, str)}
    for fun in traced_ones:
        calls.warn_of_label_comparisons(fun, labels)
    if objective.calls_host and traced_ones and any(v._hides_numbers for v in categories):
        entry.warn(
            "a Categorical has numbers among other choices: the host functions get the choice "
            f"itself, but {calls.name_of(traced_ones[0])} is traced and gets only its index; "
            "wrap it in jaxga.host too"
        )
    if traced_ones and any(v._rounds_choices for v in categories):
        entry.warn(
            "a Categorical has numbers that float32 cannot hold apart, so a traced function gets "
            "others; use their indices as the choices, or set jax_enable_x64"
        )
    if not objective.fun_on_host and any(c._kept for c in objective.constraints):
        entry.warn(
            "keep_feasible cannot hold for a traced objective, which is evaluated at all points "
            "at once; wrap it in jaxga.host, or leave keep_feasible out and return NaN outside"
        )
