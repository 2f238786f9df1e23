"""Control flow that stays cheap under `vmap`, where `cond` would run both branches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend
from jaxga._core.types import Numbers
from jaxga._jax.batching import any_run, given_any
from jaxga._jax.rows import pick

T = TypeVar("T")


def choose(flag: Array, chosen: T, otherwise: T) -> T:
    """`where` over pytrees, with `flag` aligned to the leading axes."""

    def either(a: Array, b: Array) -> Array:
        if a is b:
            return a
        return jnp.where(flag.reshape(flag.shape + (1,) * (jnp.ndim(a) - flag.ndim)), a, b)

    return jax.tree.map(either, chosen, otherwise)


def _skips(is_light: bool) -> bool:
    return not is_light or backend.tuning().skips_light_work


def if_any(flag: Array, compute: Callable[[], T], otherwise: T, is_light: bool = False) -> T:
    """`compute()` wherever `flag` holds; where it does not, either that or `otherwise`.

    It costs nothing while no run needs it. But where a branch is dearer than work that `is_light`,
    such work is always done.
    """
    return (
        jax.lax.cond(any_run(flag), compute, lambda: otherwise) if _skips(is_light) else compute()
    )


def when(flag: Array, compute: Callable[[], T], otherwise: T, is_light: bool = False) -> T:
    """`compute()` if `flag` holds, else `otherwise`; at the cost of `if_any`."""

    def chosen() -> T:
        return choose(given_any(flag) if _skips(is_light) else flag, compute(), otherwise)

    return if_any(flag, chosen, otherwise, is_light)


class LazyRows(NamedTuple):
    """Rows that are too large to hold at once. `take` makes those that are asked for."""

    make: jax.tree_util.Partial
    """From some of the `numbers` to a pytree with those rows."""
    numbers: Array


def _is_lazy(part: object) -> bool:
    return isinstance(part, LazyRows)


def take(tree: T, rows: Numbers | slice | int) -> T:
    """Rows of every leaf. `rows` is a slice, or indices known to be in range."""

    def of(leaf: Any) -> object:
        if isinstance(leaf, LazyRows):
            numbers = take(leaf.numbers, rows)
            return leaf.make(numbers) if numbers.ndim else take(leaf.make(numbers[None]), 0)
        if isinstance(rows, slice | int):
            return leaf[rows]
        return pick(jnp.asarray(leaf), jnp.asarray(rows))

    return jax.tree.map(of, tree, is_leaf=_is_lazy)


def materialised(rows: T) -> T:
    return _made(rows) if _is_lazy(rows) else rows


@jax.jit
def _made(rows: LazyRows) -> Any:
    return rows.make(rows.numbers)


def fusion_barrier(tree: T) -> T:
    """Compute `tree` once. XLA's CPU backend would redo it for every element that reads it."""
    return jax.lax.optimization_barrier(tree) if backend.tuning().uses_barriers else tree


def as_one_kernel(true: Array, compute: Callable[..., T], *inputs: object) -> T:
    """`compute(*inputs)`, in a loop of one turn, which XLA's CPU backend fuses as a whole.

    `true` must hold, without XLA being able to prove it; else it would remove the loop.
    """
    compute = jax.jit(compute, inline=True)

    def turn(carry: tuple[Array, T]) -> tuple[Array, T]:
        # Tied to the carry, the work cannot be moved out of the loop.
        again, tied = fusion_barrier((carry[0], inputs))
        return ~again, compute(*tied)

    start = (any_run(true), blank(jax.eval_shape(compute, *inputs)))
    return jax.lax.while_loop(lambda carry: carry[0], turn, start)[1]


def blank(shapes: T, fill: int = 0) -> T:
    return jax.tree.map(lambda leaf: jnp.full(leaf.shape, fill, leaf.dtype), shapes)


def strongly_typed(tree: T) -> T:
    """For a loop's carry: a Python number has a weak type, which the next turn's result has not."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), tree)


def join(*trees: T) -> T:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def row_count(tree: object) -> int:
    return len(tree.numbers if isinstance(tree, LazyRows) else jax.tree.leaves(tree)[0])


def cycled(tree: T, count: int) -> T:
    """`tree` with its rows repeated in turn, or cut, to make `count`."""
    rows = row_count(tree)
    return tree if rows == count else take(tree, np.arange(count, dtype=np.int32) % rows)


def padded(tree: T, count: int, fill: float = 0) -> T:
    """`tree` with rows of `fill` added, to make `count`."""

    def pad(leaf: Array) -> Array:
        return jnp.concatenate(
            [leaf, jnp.full((count - len(leaf), *leaf.shape[1:]), fill, leaf.dtype)]
        )

    return jax.tree.map(pad, tree)


def filler(dtype: np.dtype) -> float:
    """What stands for a missing value."""
    return {"f": np.nan, "i": -1}.get(dtype.kind, 0)


def grown(array: Array, shape: tuple[int, ...], fill: float = 0) -> Array:
    """`array`, padded at the end of each axis."""
    ends = [(0, whole - own, 0) for whole, own in zip(shape, array.shape, strict=True)]
    return jax.lax.pad(array, jnp.asarray(fill, array.dtype), ends)
