"""A mutation of permutations that learns which items suit each other as neighbours."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import fusion_barrier, take
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga.mutation._permutation import Rearrangement, moved_block, reversed_between
from jaxga.operators import Context, Outcome

_INVERSIONS = 2 / 3
_LONGEST_BLOCK = 3
_DRAWS = 4


def _place_and_partner(key: Array, genes: Array, known: Array) -> tuple[Array, Array]:
    """A random place in each row, and that of one of the item's `known` neighbours."""
    place_key, partner_key, other_key = rng.split(key, 3)
    count, size = genes.shape
    a = fusion_barrier(rng.below(place_key, (count, 1), size))
    around = jax.vmap(take)(genes, jnp.clip(a + np.arange(-1, 2, dtype=np.int32), 0, size - 1))
    slots = rng.below(partner_key, (count, _DRAWS), len(known))
    drawn = fusion_barrier(take(known.ravel(), slots * size + around[:, 1:2]))
    partner = jnp.full((count, 1), -1, np.int32)
    for number in range(_DRAWS):
        item = drawn[:, number, None]
        partner = jnp.where(
            (item != around).all(axis=1, keepdims=True) & (item >= 0), item, partner
        )
    place = np.arange(size, dtype=np.int32)
    b = jnp.where(genes == fusion_barrier(partner), place, 0).sum(
        axis=1, keepdims=True, dtype=np.int32
    )
    any_other = (a + 1 + rng.below(other_key, (count, 1), size - 1)) % size
    return a, fusion_barrier(jnp.where(partner < 0, any_other, b))


@operator
class Rejoin(Rearrangement):
    """Brings a random item next to one that has lately been its neighbour in the best member.

    In a good tour each city has only a few sensible neighbours, and most random moves ignore that.
    This one remembers each item's last `neighbours` and picks one that is not beside it now, or any
    item if four draws find none. Two times in three it joins them by an inversion; otherwise it
    moves a block of up to three items. It learns most where the best member keeps changing, as
    under `replacement.Annealing`. A child costs one pass over its items.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        neighbours: How many to remember for each item.
        changes: Sets the rate if `rate` is None.

    References:
        Tao and Michalewicz (1998), "Inver-over operator for the TSP", takes the neighbour from
        another member instead.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Rejoin(neighbours=8))
    """

    neighbours: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "neighbours", 1)

    def init(self, context: Context) -> PyTree:
        return jnp.full((self.neighbours, context.chromosome.length), -1, np.int32)

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        pair_key, kind_key, side_key, length_key = rng.split(key, 4)
        a, b = _place_and_partner(pair_key, genes, context.memory)
        inverts = rng.chance(kind_key, a.shape, _INVERSIONS)
        after = rng.chance(side_key, a.shape, 0.5)
        low, high = jnp.minimum(a, b), jnp.maximum(a, b)
        first = jnp.where(high - low > 1, low + after, low)
        last = jnp.where(high - low > 1, high - 1 + after, high)

        # The block has `a` at one end, and stops short of `b`.
        drawn = rng.below(length_key, a.shape, 2 * _LONGEST_BLOCK)
        far = a + jnp.where(drawn % 2, drawn // 2, -(drawn // 2))
        far = jnp.clip(far, jnp.where(b < a, b + 1, 0), jnp.where(b > a, b, len(place)) - 1)
        start, length = jnp.minimum(a, far), abs(far - a) + 1
        target = jnp.where(b > a, b - length, b) + after
        turned = jnp.where(after, start != a, start + length - 1 != a)
        inverts, first, last, *block = fusion_barrier(
            (inverts, first, last, start, length, target, turned)
        )
        return jnp.where(inverts, reversed_between(place, first, last), moved_block(place, *block))

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        best, known = take(context.population, context.pool.fitness.argmax()), context.memory
        place = ordering.inverse(best)
        for step in (-1, 1):
            beside = fusion_barrier(take(jnp.pad(best, 1, constant_values=-1), place + 1 + step))
            is_new = (beside >= 0) & (known != beside).all(axis=0)
            known = jnp.where(
                fusion_barrier(is_new), jnp.concatenate([beside[None], known[:-1]]), known
            )
        return known
