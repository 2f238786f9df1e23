"""Pareto dominance among rows of costs, lower being better."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays import backend, ordering
from jaxga._arrays.lanes import fusion_barrier, take
from jaxga._core.types import Numbers
from jaxga._jax.batching import any_run, by_batch_size

_MOST_FOR_DOUBLING = 256
# Up to this many pairs of members in all runs, an accelerator has arithmetic to spare, and its time
# goes to launches and waits. With more, the methods that do least work win, as on a CPU.
_FEW_PAIRS = 2**21


def _beats(pairs: Sequence[Sequence[Array]]) -> Array:
    """`pairs` has a rival's cost and one's own, for each objective."""
    no_worse = functools.reduce(jnp.logical_and, (rival <= own for rival, own in pairs))
    return no_worse & functools.reduce(jnp.logical_or, (rival < own for rival, own in pairs))


def _dominates(rivals: Array, costs: Array) -> Array:
    """Whether each of `rivals`, of any leading shape, dominates each row of `costs`."""
    return _beats([(rivals[..., i, None], costs[:, i]) for i in range(costs.shape[1])])


def _spread(shape: tuple[int, ...], *parts: tuple[Numbers, tuple[int, ...]]) -> list[Array]:
    """Each (array, its axes) in the whole `shape`. A GPU writes out what is computed on less."""
    return [lax.broadcast_in_dim(array, shape, axes) for array, axes in parts]


def _by_doubling(costs: Array, usable: Array) -> Array:
    """The length of each member's longest chain of dominators, in a number of rounds known ahead.

    Before the round with a given `reach`, a member's row of `table` holds, as words of bits, the
    members from which a chain of that length leads to it. Its last word counts the longest chain in
    ones, up to `reach`, so that one reduction serves both.
    """
    size, words = len(costs), -(-len(costs) // 32)
    word, place = np.divmod(np.arange(size), 32)
    own_bits = np.c_[(word[:, None] == np.arange(words)) << place[:, None], np.ones(size)]
    is_count = (np.arange(words + 1) == words).astype(np.uint32)

    def from_above(table: Array, passed: Array) -> Array:
        """For each member, the rows of `passed` of those in its set, and zeros for the others."""
        passed = jnp.pad(passed, ((0, -size % 32), (0, 0))).reshape(words, 32, -1)
        sets, bit, passed = _spread(
            (size, *passed.shape),
            (table[:, :words], (0, 1)),
            (np.uint32(1) << np.arange(32, dtype=np.uint32), (2,)),
            (passed, (1, 2, 3)),
        )
        return jnp.where(sets & bit != 0, passed, 0)

    def union(sets: Array, axes: tuple[int, ...] = (1, 2)) -> Array:
        return lax.reduce(sets, np.uint32(0), lax.bitwise_or, axes)

    shape = (size, size, words + 1)
    bits, counts = _spread(shape, (own_bits.astype(np.uint32), (1, 2)), (usable, (1,)))
    pairs = [_spread(shape, (cost, (1,)), (cost, (0,))) for cost in costs.T]
    table = union(jnp.where(counts & _beats(pairs), bits, 0), (1,))
    reaches = [1 << power for power in range(max(size - 2, 0).bit_length())]
    for reach in reaches[:5]:
        above = from_above(table, table)
        own, kept = _spread(above.shape, (table, (0, 3)), (is_count, (3,)))
        table = union(above << reach * kept | own * kept)
    front = lax.population_count(table[:, words:])
    for reach in reaches[5:]:
        above = from_above(table, front)
        own = _spread(above.shape, (front, (0, 3)))[0]
        front = jnp.where(from_above(table, jnp.ones_like(front)), reach + above, own).max((1, 2))
        table = union(from_above(table, table[:, :words]))
    return front[:, 0].astype(np.int32)


def _by_peeling(costs: Array, usable: Array) -> Array:
    size = len(costs)

    # Each member's dominators are stored as a bit set, 32 to a word.
    def in_words(rows: Array) -> Array:
        padded = jnp.pad(rows, [(0, -size % 32)] + [(0, 0)] * (rows.ndim - 1))
        return fusion_barrier(padded.reshape(-1, 32, *rows.shape[1:]))

    def pack(flags: Array) -> Array:
        places = np.arange(32, dtype=np.uint32).reshape(32, *[1] * (flags.ndim - 2))
        return (flags.astype(np.uint32) << places).sum(axis=1, dtype=np.uint32)

    dominators = pack(_dominates(in_words(costs), fusion_barrier(costs.T).T))

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Remove one front: the members that none of those left dominates."""
        front, left = carry
        left &= (dominators & pack(in_words(left))[:, None]).max(axis=0) > 0
        return front + left.astype(np.int32), left

    start = (jnp.zeros(size, np.int32), usable)
    return jax.lax.while_loop(lambda carry: any_run(carry[1].any()), peel, start)[0]


def fronts(costs: Array, usable: Array) -> Array:
    """Each usable member's front, from 0; the others get a number past all fronts."""
    size, method = len(costs), _by_peeling
    if size <= _MOST_FOR_DOUBLING and not backend.tuning().branches_freely:
        method = by_batch_size(_by_doubling, _by_peeling, _FEW_PAIRS // size**2)
    return jnp.where(usable, method(lax.stop_gradient(costs), usable), size)


def _crowding_by_pairs(costs: Array, front: Array) -> Array:
    """One reduction finds, in each direction, a member's neighbour and its front's far end."""
    (size, objectives), index = costs.shape, np.arange(len(costs))
    any_peer, sign, is_later, own_front, front, own, other = _spread(
        (2, 2, objectives, size, size),
        (np.array([False, True]), (0,)),
        (np.array([1, -1], costs.dtype) / 16, (1,)),
        (np.stack([index > index[:, None], index < index[:, None]]), (1, 3, 4)),
        *((front, (axis,)) for axis in (3, 4)),
        *((costs.T, (2, axis)) for axis in (3, 4)),
    )
    own, other = own * sign, other * sign
    follows = (other > own) | ((other == own) & is_later)
    nearest = jnp.where((front == own_front) & (follows | any_peer), other, jnp.inf).min(axis=4)
    gap, span = nearest[0, 0] + nearest[0, 1], -nearest[1, 1] - nearest[1, 0]
    return jnp.where(jnp.isinf(gap), gap, jnp.where(span > 0, gap / span, 0)).sum(axis=0)


def _crowding_by_order(costs: Array, front: Array) -> Array:
    size = len(costs)

    def along(cost: Array) -> Array:
        # Sorted by front, and within each front by this cost. Dividing by 16 avoids overflow.
        members = ordering.order(-(front * size + ordering.ranks(-cost)))
        fronts, cost = take((front, cost / 16), members)
        low = jax.ops.segment_min(cost, fronts, size + 1, indices_are_sorted=True)
        high = jax.ops.segment_max(cost, fronts, size + 1, indices_are_sorted=True)
        span = take(high - low, fronts)
        gap = jnp.where(span > 0, (jnp.roll(cost, -1) - jnp.roll(cost, 1)) / span, 0)
        edge = jnp.pad(fronts[1:] != fronts[:-1], 1, constant_values=True)
        return jnp.zeros_like(cost).at[members].set(jnp.where(edge[:-1] | edge[1:], jnp.inf, gap))

    return jax.vmap(along, in_axes=1)(costs).sum(axis=0)


def crowding_distance(costs: Array, front: Array) -> Array:
    """The sum, over objectives, of the gap between a member's neighbours on its front."""
    if backend.tuning().is_cpu or not ordering.pairwise(size := len(costs)):
        return _crowding_by_order(costs, front)
    method = by_batch_size(_crowding_by_pairs, _crowding_by_order, _FEW_PAIRS // size**2)
    return method(lax.stop_gradient(costs), front)


def non_dominated(costs: Array, usable: Array) -> Array:
    """Marks the first front, with only the first of any equal rows."""
    repeats = jnp.triu((costs[:, None] == costs[None]).all(axis=2), 1)
    return usable & ~((_dominates(costs, costs) | repeats) & usable[:, None]).any(axis=0)
