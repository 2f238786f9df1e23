"""Flags packed 32 to a word, which a CPU counts and looks up without a gather or a running sum."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays import ordering
from jaxga._arrays.lanes import fusion_barrier, take
from jaxga._jax.rows import put


def _words(numbers: Array | np.ndarray, chosen: Array, size: int) -> list[Array]:
    """The set of the `chosen` among `numbers`, which are distinct and below `size`."""
    numbers = jnp.asarray(numbers).astype(np.uint32)
    bits = jnp.where(chosen, np.uint32(1) << (numbers & 31), 0)
    return fusion_barrier(
        [
            jnp.where(numbers >> 5 == word, bits, 0).sum(dtype=np.uint32)
            for word in range(-(-size // 32))
        ]
    )


def _for_each(numbers: Array, by_word: list[Array]) -> Array:
    found = by_word[0]
    for word, value in enumerate(by_word[1:], 1):
        found = jnp.where(numbers >> 5 == word, value, found)
    return found


def is_among(items: Array, permutation: Array, chosen: Array) -> Array:
    """Whether each of `items` stands in one of the `chosen` places of the permutation."""
    size = len(permutation)
    if not ordering.pairwise(size):
        return take(put(jnp.zeros(size, bool), permutation, chosen), items)
    items = items.astype(np.uint32)
    return _for_each(items, _words(permutation, chosen, size)) >> (items & 31) & 1 == 1


def count_before(flags: Array) -> Array:
    """For each place, how many of the flags before it are set."""
    size = len(flags)
    if not ordering.pairwise(size):
        return jnp.cumsum(flags, dtype=np.int32) - flags
    place = jnp.arange(size, dtype=np.uint32)
    words, earlier = _words(place, flags, size), [jnp.uint32(0)]
    for word in words[:-1]:
        earlier.append(earlier[-1] + lax.population_count(word))
    lower = _for_each(place, words) & (np.uint32(1) << (place & 31)) - np.uint32(1)
    return (_for_each(place, fusion_barrier(earlier)) + lax.population_count(lower)).astype(
        np.int32
    )
