"""Mutations of permutations. Each child mutates once with probability `rate`."""

from __future__ import annotations

from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend, rng
from jaxga._arrays.lanes import fusion_barrier, if_any, take
from jaxga._arrays.segments import segment, two_places
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga.mutation._base import AtRate
from jaxga.operators import Context


class Rearrangement(AtRate):
    kinds = ("permutation",)

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        """For each child and each place, the place its new item comes from."""
        raise NotImplementedError

    def _moves(self, key: Array, genes: Array, context: Context) -> Array:
        hit_key, key = rng.split(key)
        count, size = genes.shape
        place = jnp.arange(size, dtype=np.int32)
        hit = fusion_barrier(rng.chance(hit_key, (count, 1), self._rate(context, size)))
        return jnp.where(hit, self._sources(key, genes, place, context), place)

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        return rearranged(genes, self._moves(key, genes, context))


def rearranged(genes: Array, sources: Array) -> Array:
    if backend.drops_barriers():
        # Fused into the gather, each move's random numbers would be drawn anew for each place.
        fusible = sources
        sources = if_any((fusible[:1, :1] >= 0).all(), lambda: fusible, genes)
    return fusion_barrier(jax.vmap(take)(*fusion_barrier((genes, sources))))


def only_rearranges(mutation: object) -> TypeGuard[Rearrangement]:
    return type(mutation).__call__ is Rearrangement.__call__


def reversed_between(place: Array, first: Array, last: Array) -> Array:
    return jnp.where((place >= first) & (place <= last), first + last - place, place)


def moved_block(place: Array, start: Array, length: Array, target: Array, turned: Array) -> Array:
    """The sources that make the block at `start` begin at `target`, reversed if `turned`."""
    inside = place - target
    among_others = jnp.where(inside < 0, place, place - length)
    return jnp.where(
        (inside >= 0) & (inside < length),
        start + jnp.where(turned, length - 1 - inside, inside),
        jnp.where(among_others < start, among_others, among_others + length),
    )


@operator
class Swap(Rearrangement):
    """Swap, or exchange, mutation: two random items of a permutation change places.

    All other items keep their positions, so choose it for assignments.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        changes: Sets the rate if `rate` is None. With the default, every child mutates if the
            permutation is the whole genome.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Swap(rate=0.3))
    """

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        a, b = two_places(key, len(genes), len(place))
        return jnp.where(place == a, b, jnp.where(place == b, a, place))


@operator
class Inversion(Rearrangement):
    """Inversion mutation: the items from one random place to another, both included, are reversed.

    On a tour this is the 2-opt move, which changes at most two edges, so choose it when neighbours
    matter and direction does not. It is the default for permutations.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        changes: Sets the rate if `rate` is None. With the default, every child mutates if the
            permutation is the whole genome.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Inversion(rate=0.5))
    """

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        return reversed_between(place, *segment(key, len(genes), len(place)))


@operator
class Insertion(Rearrangement):
    """Insertion, or shift, mutation: one item moves to another place in a permutation.

    Those in between shift by one and keep their order, so choose it for schedules, where it matters
    what comes before what.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        changes: Sets the rate if `rate` is None. With the default, every child mutates if the
            permutation is the whole genome.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Insertion(rate=0.5))
    """

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        old, new = two_places(key, len(genes), len(place))
        between = (place >= jnp.minimum(old, new)) & (place <= jnp.maximum(old, new))
        return jnp.where(place == new, old, jnp.where(between, place + jnp.sign(new - old), place))


@operator
class BlockMove(Rearrangement):
    """A block of two or more neighbouring items moves to another place, reversed half the time.

    On a tour this is the Or-opt move. The block's length, its place and its new place are each
    uniform. A child costs one pass over its items.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        longest: The most items in a block. It always leaves at least one out.
        changes: Sets the rate if `rate` is None.

    References:
        Or (1976), *Traveling Salesman-Type Combinatorial Problems and Their Relation to the
        Logistics of Regional Blood Banking*.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.BlockMove(longest=5))
    """

    longest: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "longest", 2)

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        length_key, start_key, target_key, turn_key = rng.split(key, 4)
        shape, longest = (len(genes), 1), max(1, min(self.longest, len(place) - 1))
        length = longest - rng.below(length_key, shape, longest - 1)
        places = len(place) - length + 1
        start = rng.below(start_key, shape, places)
        target = (start + 1 + rng.below(target_key, shape, places - 1)) % places
        return moved_block(
            place, *fusion_barrier((start, length, target, rng.chance(turn_key, shape, 0.5)))
        )


@operator
class Scramble(Rearrangement):
    """Scramble mutation: the items from one random place to another, both included, are shuffled.

    It disrupts a permutation more than the other mutations do, so use it at a low rate, to leave
    local optima.

    Args:
        rate: The probability that a child mutates, once. None means `changes * n / L`, for a
            permutation of n items in a genome of L positions.
        changes: Sets the rate if `rate` is None. With the default, every child mutates if the
            permutation is the whole genome.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Scramble(rate=0.1))
    """

    def _sources(self, key: Array, genes: Array, place: Array, context: Context) -> Array:
        segment_key, shuffle_key = rng.split(key)
        first, last = segment(segment_key, len(genes), len(place))
        # The segment's places share one sort key, so the random second key shuffles only them.
        block = jnp.where((place >= first) & (place <= last), first, place)
        return jnp.lexsort((rng.words(shuffle_key, block.shape), block)).astype(np.int32)
