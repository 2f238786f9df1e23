"""Evaluating the functions that are JAX code: in batches, and over several devices."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled

from jaxga._arrays import backend
from jaxga._arrays.lanes import LazyRows, cycled, fusion_barrier, take
from jaxga._core import entry
from jaxga._core.types import Numbers, PyTree
from jaxga._evaluation import calls, returns
from jaxga._evaluation.batches import in_batches, within_limit
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation, Request, side_by_side, summed
from jaxga._evaluation.tracing import TracedFunction
from jaxga._jax import settings
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditions import Constraint, Violation
from jaxga._spaces.space import Space

_Rows = tuple[PyTree, Numbers]
"""Points, and two random words for each."""
_Call = Callable[[Objective, Constraint | None, _Rows], tuple[Array, PyTree]]

_AXIS = "points"
_BATCH_HINT = (
    "With vectorized=True, each array in x has a leading axis of points, whose length varies, and "
    "`key` is an array with a key for each point: draw from it under jax.vmap."
)


def apply(
    objective: Objective,
    constraint: Constraint | None,
    x: PyTree,
    words: Numbers,
    inspect: Callable[[object], None] | None = None,
) -> tuple[Array, PyTree]:
    """One call of a constraint, or of the objective itself: its value and aux.

    With `inspect`, which sees what it returned, it is traced under the caller's own checks.
    """
    role, fun = "constraint" if constraint else "objective", (constraint or objective).fun
    recording = fun.recording if isinstance(fun, TracedFunction) else None
    if recording and recording.suits(x, words, args := objective.traced_part().args):
        return recording(x, words, args)
    vectorized, has_aux = (not constraint and f for f in (objective.vectorized, objective.has_aux))
    # A standard key, because some of jax.random accepts no other kind.
    key = jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")
    x = fun.view(x) if isinstance(fun, TracedFunction) else x
    positional, named = calls.Signature(fun).call(x, key, objective.args_for(constraint))
    checks = entry.as_user(settings.TRACING) if inspect else contextlib.nullcontext()
    with calls.tracing(role, fun, _BATCH_HINT * vectorized), checks:
        returned = fun(*positional, **named)
    values, aux = returns.value_and_aux(jnp, role, returned, has_aux)
    if vectorized:
        returns.check_rows("the vectorized objective", len(words), values, aux)
    if inspect:
        inspect(returned)
    return values, aux


def call(objective: Objective, constraint: Constraint | None, rows: _Rows) -> tuple[Array, PyTree]:
    one = functools.partial(apply, objective, constraint)
    return one(*rows) if objective.vectorized and not constraint else jax.vmap(one)(*rows)


_compiled_call = jax.jit(call)


def _call_as_is(
    objective: Objective, constraint: Constraint | None, rows: _Rows
) -> tuple[Array, PyTree]:
    """`call` under the caller's debugging settings and mesh; without `jit`, point by point."""
    count, parts = len(rows[1]), []
    singly = entry.current().users.get("disable_jit") and (constraint or not objective.vectorized)
    size = 1 if singly else objective.batch_size or count
    for start in range(0, count, size):
        part = jax.tree.map(jnp.asarray, take(rows, slice(start, start + size)))
        point = take(part, 0) if singly else None
        with entry.as_user([*settings.DEBUGGING, "set_mesh"]):
            if point is None:
                found = _compiled_call(objective, constraint, part)
            else:
                found = apply(objective, constraint, *point)
        found = jax.device_get(found)
        parts.append(jax.tree.map(lambda leaf: leaf[None], found) if singly else found)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def at_once(
    objective: Objective, with_margins: bool, rows: _Rows, call: _Call = call
) -> Evaluation:
    """All the traced functions on all of `rows`, whatever the limits.

    For a host objective, `evaluated` marks the points that `keep_feasible` lets it be called at.
    """
    values = aux = allowed = None
    if not objective.fun_on_host:
        values, aux = call(objective, None, rows)
        values = returns.objective_values(values, objective.several)
    violations: list[Violation | None] = []
    margins: list[Numbers | None] = []
    for constraint in objective.constraints_where(on_host=False):
        found = call(objective, constraint, rows)[0]
        violations.append(constraint._violation(jnp, found))
        margins.append(constraint._margins(jnp, found) if with_margins else None)
        if constraint._kept and objective.fun_on_host:
            allowed = constraint._allows(jnp, found) & (True if allowed is None else allowed)
    return Evaluation(values, summed(violations), aux, allowed, side_by_side(jnp, margins))


def _parts(points: PyTree) -> tuple[jax.tree_util.Partial | None, PyTree]:
    """What makes the points if they are lazy, and what has a row for each."""
    return (points.make, points.numbers) if isinstance(points, LazyRows) else (None, points)


def on_one_device(objective: Objective, request: Request) -> Evaluation:
    make, rows = _parts(request.points)
    limit = objective.batch_size and objective.batch_size // max(len(objective.devices), 1)
    if make and not limit:
        each = sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(make, rows[:1])))
        limit = max(1, backend.tuning().lazy_numbers // each)
    size = min(filter(None, (len(request.keys), limit, request.least_in_use)))

    def compute(batch: _Rows) -> Evaluation:
        points = fusion_barrier(make(batch[0])) if make else batch[0]
        return at_once(objective, request.wants_margins, (points, batch[1]))

    whole = rows, request.keys
    return within_limit(lambda: in_batches(compute, whole, size, request.in_use), size, limit)


def _mesh(objective: Objective) -> Mesh:
    return Mesh(np.array(objective.devices), (_AXIS,))


def _on_devices(objective: Objective, request: Request) -> Evaluation:
    """Device d of D takes the points d, d + D and so on. The result has the axes (turns, D).

    Dealt out so, the points in use are shared evenly, however few they are.
    """
    count, (make, rows) = len(objective.devices), _parts(request.points)
    each = -(-len(request.keys) // count)
    dealt = jax.tree.map(
        lambda leaf: leaf.reshape(each, count, *leaf.shape[1:]),
        cycled((rows, request.keys, request.skip), each * count),
    )
    least = request.least_in_use and -(-request.least_in_use // count)

    def share(objective: Objective, make: PyTree, rows: PyTree, in_use: Array | None) -> Evaluation:
        points, keys, skip = jax.tree.map(lambda leaf: leaf[:, 0], rows)
        points = LazyRows(make, points) if make else points
        own = Request(points, keys, skip, None, in_use, least, wants_margins=request.wants_margins)
        return jax.tree.map(lambda leaf: leaf[:, None], on_one_device(objective, own))

    whole, split = PartitionSpec(), PartitionSpec(None, _AXIS)
    return jax.shard_map(
        share,
        mesh=_mesh(objective),
        in_specs=(whole, whole, split, whole),
        out_specs=split,
        check_vma=False,
    )(objective, make, dealt, None if request.in_use is None else -(-request.in_use // count))


_compiled_for_one = jax.jit(on_one_device)
_compiled_for_several = jax.jit(_on_devices)


def placed(objective: Objective) -> Objective:
    """`objective` with its arrays on each of its devices, which spares a copy in each call."""
    if not objective.devices:
        return objective
    return jax.device_put(objective, NamedSharding(_mesh(objective), PartitionSpec()))


def compiled_for(objective: Objective, space: Space, rows: int) -> Compiled:
    """The traced functions' own program for so many points."""
    keys, skip = jax.ShapeDtypeStruct((rows, 2), np.uint32), jax.ShapeDtypeStruct((rows,), bool)
    request = Request(space.outline((rows,)), keys, skip)  # type: ignore[arg-type]
    program = _compiled_for_several if objective.devices else _compiled_for_one
    return program.lower(objective.traced_part(), request).compile()


def evaluate(objective: Objective, request: Request) -> Evaluation:
    """The traced functions' part: a program of its own, or a part of the one being traced."""
    if objective.fun_on_host and not objective.constraints_where(on_host=False):
        return Evaluation(None)
    objective, request = objective.traced_part(), dataclasses.replace(request, example=None)
    inside = is_traced(objective, request)
    if objective.as_is and not inside:
        return at_once(
            objective,
            request.wants_margins,
            jax.device_get((request.points, request.keys)),
            _call_as_is,
        )
    if not objective.devices:
        return (on_one_device if inside else _compiled_for_one)(objective, request)
    if inside:
        dealt = _on_devices(objective, request)
    else:
        dealt = _compiled_for_several(placed(objective), jax.device_get(request))
    if is_traced(dealt):
        everywhere = NamedSharding(_mesh(objective), PartitionSpec())
        dealt = jax.lax.with_sharding_constraint(dealt, everywhere)
    else:
        # Not by a collective: on a CPU, one that waits long for a slow device ends the process.
        dealt = jax.device_get(dealt)
    rows = jax.tree.map(
        lambda leaf: leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:]), dealt
    )
    return take(rows, slice(len(request.keys)))
