"""Factorisations that cannot hang under `vmap`; see `backend.linear_algebra_can_hang`."""

from __future__ import annotations

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import backend
from jaxga._jax.batching import with_vmap_rule

# Half of the operations from which on jaxlib deals a batch of matrices out to its threads.
_MOST_OPERATIONS = 100_000


def _in_pieces(method: Callable[..., Array], operations: int, *arrays: Array) -> Array:
    """`method(*arrays)`. Under `vmap`, it gets only as many matrices as stay on one thread."""
    if not backend.linear_algebra_can_hang():
        return method(*arrays)
    at_once = max(_MOST_OPERATIONS // max(operations, 1), 1)

    def by_rows(*rows: Array) -> Array:
        if len(rows[0]) <= at_once:
            return jax.vmap(method)(*rows)
        return jax.lax.map(lambda own: method(*own), rows, batch_size=at_once)

    def as_more_rows(size: int, batched: list[bool], *rows: Array) -> tuple[Array, bool]:
        whole = (
            own if is_batched else jnp.broadcast_to(own, (size, *own.shape))
            for own, is_batched in zip(rows, batched, strict=True)
        )
        found = for_each(*(own.reshape(-1, *own.shape[2:]) for own in whole))
        return found.reshape(size, -1, *found.shape[1:]), True

    for_each = with_vmap_rule(by_rows, as_more_rows)
    # A function with its own vmap rule has no gradient.
    for_one = jax.custom_jvp(lambda *arrays: for_each(*(array[None] for array in arrays))[0])
    for_one.defjvp(functools.partial(jax.jvp, method))
    return for_one(*arrays)


def cholesky(matrix: Array) -> Array:
    """The lower factor, from the lower triangle."""
    method = functools.partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    return _in_pieces(method, len(matrix) ** 3 // 3, matrix)


def solve_lower(matrix: Array, right: Array) -> Array:
    method = functools.partial(jax.scipy.linalg.solve_triangular, lower=True)
    return _in_pieces(method, len(matrix) * right.size, matrix, right)


def solve(matrix: Array, right: Array) -> Array:
    return _in_pieces(jnp.linalg.solve, len(matrix) ** 3, matrix, right)
