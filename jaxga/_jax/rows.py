"""Picking and putting an array's rows, in the way that is quickest under `vmap`.

To reach into a batch of arrays, XLA first writes out a pair of indices for every row. With the
arrays laid end to end, one index does, and needs no kernel of its own.
"""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._jax.batching import with_vmap_rule
from jaxga._jax.lookup import IS_TESTED, find

_on_one_device = contextvars.ContextVar("on_one_device", default=False)


@contextlib.contextmanager
def on_one_device() -> Iterator[None]:
    """Promise that what is traced meanwhile will not be sharded."""
    token = _on_one_device.set(True)
    try:
        yield
    finally:
        _on_one_device.reset(token)


def _gather(table: Array, rows: Array) -> Array:
    kept = tuple(range(rows.ndim, rows.ndim + table.ndim - 1))
    layout = lax.GatherDimensionNumbers(kept, (0,), (0,))
    rows = lax.expand_dims(rows, [rows.ndim])
    return lax.gather(table, rows, layout, (1, *table.shape[1:]), mode="promise_in_bounds")


def _is_plain(array: Array) -> bool:
    """Whether its type is known to say nothing of how it is sharded."""
    if not IS_TESTED:
        return False
    mesh = jax.typeof(array).sharding.mesh
    return isinstance(array.dtype, np.dtype) and (mesh.empty or mesh.are_all_axes_auto)


def _is_local(array: Array) -> bool:
    mesh = jax.typeof(array).sharding.mesh
    return _on_one_device.get() or (jax.device_count() if mesh.empty else mesh.size) == 1


def pick(table: Array, rows: Array) -> Array:
    """`table[rows]`, for indices known to be in range."""
    if _pick is not None and table.size and _is_plain(table) and _is_plain(rows):
        return _pick.bind(table, rows)
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _may_be_joined(table: Array) -> bool:
    """Laid end to end, lanes that are spread over devices would have to be brought together."""
    return table.shape[0] * table.shape[1] < 2**31 - 1 and _is_local(table) and _is_plain(table)


def _joined(table: Array, rows: Array) -> tuple[Array, Array]:
    lanes, size = table.shape[:2]
    starts = lax.broadcasted_iota(np.int32, rows.shape, 0) * np.int32(size)
    return table.reshape(lanes * size, *table.shape[2:]), starts + rows.astype(np.int32)


def _batched(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    (table, rows), (table_axis, rows_axis) = operands, axes
    if table_axis is None:
        assert rows_axis is not None
        return pick(table, rows), rows_axis
    table = jnp.moveaxis(table, table_axis, 0)
    if rows_axis is not None:
        rows = jnp.moveaxis(rows, rows_axis, 0)
    if rows_axis is None or not _may_be_joined(table):
        return jax.vmap(_gather, (0, None if rows_axis is None else 0))(table, rows), 0
    return pick(*_joined(table, rows)), 0


def _primitive() -> Any:
    """The gather as a primitive, which unlike `with_vmap_rule` can be differentiated."""
    needed = (
        find("jax.extend.core", "Primitive"),
        find("jax.core", "ShapedArray"),
        find("jax.interpreters.mlir", "register_lowering"),
        find("jax.interpreters.mlir", "lower_fun"),
        find("jax.interpreters.ad", "defjvp"),
        find("jax.interpreters.batching", "primitive_batchers"),
    )
    if not IS_TESTED or any(part is None for part in needed):
        return None
    new_primitive, shaped_array, register_lowering, lower_fun, defjvp, batchers = needed

    def picked(table: Any, rows: Any) -> Any:
        mesh = (rows if table.sharding.mesh.empty else table).sharding.mesh
        shape, anywhere = (*rows.shape, *table.shape[1:]), jax.NamedSharding(mesh, jax.P())
        return shaped_array(shape, table.dtype, table.weak_type, sharding=anywhere)

    primitive = new_primitive("jaxga_pick")
    primitive.def_impl(_gather)
    primitive.def_abstract_eval(picked)
    register_lowering(primitive, lower_fun(_gather, multiple_results=False))
    defjvp(primitive, lambda tangent, table, rows: _gather(tangent, rows), None)
    batchers[primitive] = _batched
    return primitive


_pick = _primitive()


def _scattering(method: str) -> Callable[[Array, Array, Array], Array]:
    def plain(table: Array, rows: Array, values: Array) -> Array:
        return getattr(table.at[rows], method)(values, mode="drop", wrap_negative_indices=False)

    def batched(lanes: int, varies: Sequence[bool], *operands: Array) -> tuple[Array, bool]:
        table, rows, values = (
            operand if own else jnp.broadcast_to(operand, (lanes, *operand.shape))
            for operand, own in zip(operands, varies, strict=True)
        )
        if not _may_be_joined(table):
            return jax.vmap(plain)(table, rows, values), True
        whole, places = _joined(table, rows)
        places = jnp.where(rows < table.shape[1], places, len(whole))
        # Fused with the scatter's own flattening, each index would take two divisions.
        places = lax.optimization_barrier(places)
        return scatter(whole, places, values).reshape(table.shape), True

    scatter = with_vmap_rule(plain, batched)

    def scattered(table: Array, *others: Array) -> Array:
        is_plain = all(map(_is_plain, (table, *others)))
        return (scatter if is_plain else plain)(table, *others)

    return scattered


put = _scattering("set")
"""`table.at[rows].set(values)`, for integers and distinct rows; those past the end drop out."""
add_to = _scattering("add")
"""Likewise `table.at[rows].add(values)`, where rows may repeat."""
