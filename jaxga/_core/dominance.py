"""Pareto dominance among rows of costs, lower being better."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.lanes import any_run, take


def _dominates(costs: Array) -> Array:
    """Entry (i, j) says that member i dominates member j."""
    no_worse = costs[:, None, 0] <= costs[None, :, 0]
    better = costs[:, None, 0] < costs[None, :, 0]
    for column in costs.T[1:]:
        no_worse &= column[:, None] <= column[None]
        better |= column[:, None] < column[None]
    return no_worse & better


def fronts(costs: Array, usable: Array) -> Array:
    """Each usable member's front, from 0; the others get a number past all fronts."""
    size = len(costs)
    # Packing 32 dominators to a word makes each peeled front cheap.
    places = (np.uint32(1) << np.arange(32, dtype=np.uint32))[None, :]

    def pack(flags: Array) -> Array:
        padded = jnp.pad(flags, (0, -size % 32)).reshape(-1, 32)
        return jnp.where(padded, places, np.uint32(0)).sum(axis=1, dtype=np.uint32)

    dominators = jax.vmap(pack, in_axes=1, out_axes=1)(_dominates(costs))

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        front, left = carry
        left &= (dominators & pack(left)[:, None]).max(axis=0) > 0
        return front + left.astype(np.int32), left

    start = (jnp.zeros(size, np.int32), usable)
    front, _ = jax.lax.while_loop(lambda carry: any_run(carry[1].any()), peel, start)
    return jnp.where(usable, front, size)


def crowding_distance(costs: Array, front: Array) -> Array:
    """The sum, over objectives, of the gap between a member's neighbours on its front."""
    size = len(costs)

    def along(cost: Array) -> Array:
        members = jnp.arange(size, dtype=np.int32)
        fronts, cost, members = jax.lax.sort((front, cost / 16, members), num_keys=2)
        low = jax.ops.segment_min(cost, fronts, size + 1, indices_are_sorted=True)
        high = jax.ops.segment_max(cost, fronts, size + 1, indices_are_sorted=True)
        span = take(high - low, fronts)
        gap = jnp.where(span > 0, (jnp.roll(cost, -1) - jnp.roll(cost, 1)) / span, 0)
        edge = jnp.pad(fronts[1:] != fronts[:-1], 1, constant_values=True)
        return jnp.zeros_like(cost).at[members].set(jnp.where(edge[:-1] | edge[1:], jnp.inf, gap))

    return jax.vmap(along, in_axes=1)(costs).sum(axis=0)


def non_dominated(costs: Array, usable: Array) -> Array:
    """Marks the first front, with only the first of any equal rows."""
    repeats = jnp.triu((costs[:, None] == costs[None]).all(axis=2), 1)
    return usable & ~((_dominates(costs) | repeats) & usable[:, None]).any(axis=0)
