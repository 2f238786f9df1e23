"""Mutations of permutations. Each child mutates once with probability `rate`."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import rng
from jaxga._core.lanes import take
from jaxga._core.segments import segment, two_places
from jaxga._core.tree import operator
from jaxga.mutation._base import AtRate
from jaxga.operators import Context


class _Rearrangement(AtRate):
    kinds = ("permutation",)

    def _sources(self, key: Array, count: int, place: Array) -> Array:
        """For each of `count` children and each place, the place its new item comes from."""
        raise NotImplementedError

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        hit_key, key = jax.random.split(key)
        count, size = genes.shape
        place = jnp.arange(size, dtype=np.int32)
        hit = rng.chance(hit_key, (count, 1), self._rate(context, size))
        return jax.vmap(take)(genes, jnp.where(hit, self._sources(key, count, place), place))


@operator
class Swap(_Rearrangement):
    """Two items change places."""

    def _sources(self, key: Array, count: int, place: Array) -> Array:
        a, b = two_places(key, count, len(place))
        return jnp.where(place == a, b, jnp.where(place == b, a, place))


@operator
class Inversion(_Rearrangement):
    """The items from one place to another, both included, are reversed."""

    def _sources(self, key: Array, count: int, place: Array) -> Array:
        first, last = segment(key, count, len(place))
        return jnp.where((place >= first) & (place <= last), first + last - place, place)


@operator
class Insertion(_Rearrangement):
    """One item moves to another place, and those between shift by one."""

    def _sources(self, key: Array, count: int, place: Array) -> Array:
        old, new = two_places(key, count, len(place))
        between = (place >= jnp.minimum(old, new)) & (place <= jnp.maximum(old, new))
        return jnp.where(place == new, old, jnp.where(between, place + jnp.sign(new - old), place))


@operator
class Scramble(_Rearrangement):
    """The items from one place to another, both included, are shuffled."""

    def _sources(self, key: Array, count: int, place: Array) -> Array:
        segment_key, shuffle_key = jax.random.split(key)
        first, last = segment(segment_key, count, len(place))
        block = jnp.where((place >= first) & (place <= last), first, place)
        return jnp.lexsort((rng.words(shuffle_key, block.shape), block)).astype(np.int32)
