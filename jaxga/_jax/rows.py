"""Picking and putting an array's rows, in the way that is quickest under `vmap`.

To reach into a batch of arrays, XLA first writes out a pair of indices for every row. With the
arrays laid end to end, one index does, and needs no kernel of its own.
"""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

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
    """Whether its type says nothing of how it is sharded."""
    mesh = jax.typeof(array).sharding.mesh
    return isinstance(array.dtype, np.dtype) and (mesh.empty or mesh.are_all_axes_auto)


def _is_local(array: Array) -> bool:
    mesh = jax.typeof(array).sharding.mesh
    return _on_one_device.get() or (jax.device_count() if mesh.empty else mesh.size) == 1


def pick(table: Array, rows: Array) -> Array:
    """`table[rows]`, for indices known to be in range."""
    if table.size and _is_plain(table) and _is_plain(rows):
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


def _picked(table: ShapedArray, rows: ShapedArray) -> ShapedArray:
    mesh = (rows if table.sharding.mesh.empty else table).sharding.mesh
    shape, anywhere = (*rows.shape, *table.shape[1:]), jax.NamedSharding(mesh, jax.P())
    return ShapedArray(shape, table.dtype, table.weak_type, sharding=anywhere)


_pick = Primitive("jaxga_pick")
_pick.def_impl(_gather)
_pick.def_abstract_eval(_picked)
mlir.register_lowering(_pick, mlir.lower_fun(_gather, multiple_results=False))
ad.defjvp(_pick, lambda tangent, table, rows: _gather(tangent, rows), None)
batching.primitive_batchers[_pick] = _batched


def _scattering(method: str) -> Callable[[Array, Array, Array], Array]:
    def plain(table: Array, rows: Array, values: Array) -> Array:
        return getattr(table.at[rows], method)(values, mode="drop", wrap_negative_indices=False)

    scatter = custom_vmap(plain)

    @scatter.def_vmap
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

    def scattered(table: Array, *others: Array) -> Array:
        is_plain = all(map(_is_plain, (table, *others)))
        return (scatter if is_plain else plain)(table, *others)

    return scattered


put = _scattering("set")
"""`table.at[rows].set(values)`, for integers and distinct rows; those past the end drop out."""
add_to = _scattering("add")
"""Likewise `table.at[rows].add(values)`, where rows may repeat."""
