"""Bits and categories alike, as a whole number for each position, and which belong together."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._core import rng
from jaxga._core.lanes import once, take
from jaxga._spaces.genome import pack, unpack
from jaxga.operators import Context

SYMBOLIC = ("bits", "categorical")

# By chance alone, correlations over N members have a deviation of 1 / sqrt(N).
_SIGNIFICANT = 2.7
_HIGHEST_FLOOR = 0.9
_TOWARD_FLOOR = 2.5


def levels(context: Context) -> np.ndarray:
    """How many symbols each position can hold."""
    chromosome = context.chromosome
    count = 2 if chromosome.kind == "bits" else context.levels
    return np.broadcast_to(count, chromosome.length).astype(np.int32)


def of_genes(genes: Array, context: Context) -> Array:
    if context.chromosome.kind == "bits":
        return unpack(genes, context.chromosome.widths).astype(np.int32)
    count = levels(context)
    return jnp.minimum((genes * count.astype(genes.dtype)).astype(np.int32), count - 1)


def to_genes(symbols: Array, context: Context) -> Array:
    if context.chromosome.kind == "bits":
        return pack(symbols, context.chromosome.widths)
    return (symbols.astype(float) + 0.5) / jnp.asarray(levels(context), float)


def any_marked(key: Array, marks: Array) -> Array:
    """One of the marked places of a vector, each as likely; any place if there is none."""
    return jnp.where(marks, rng.words(key, marks.shape) | 1, 0).argmax().astype(np.int32)


def as_set(flags: Array) -> Array:
    """Flags along the first axis, 32 to a word."""
    spare = [(0, -len(flags) % 32)] + [(0, 0)] * (flags.ndim - 1)
    words = jnp.pad(flags.astype(np.uint32), spare).reshape(-1, 32, *flags.shape[1:])
    places = lax.broadcasted_iota(np.uint32, words.shape, 1)
    return (words << places).sum(axis=1, dtype=np.uint32)


def flags_of(words: Array) -> Array:
    """The reverse of `as_set`, for one set."""
    return (words[:, None] >> np.arange(32, dtype=np.uint32) & 1).ravel() == 1


def _size(sets: Array) -> Array:
    return lax.population_count(sets).astype(np.int32).sum(axis=0, dtype=np.int32).astype(float)


def linked_to(key: Array, seed: Array, differing: Array, members: Array | int) -> Array:
    """Marks the positions that go with `seed`, above a random threshold of correlation.

    `differing` has a column for each position: the set of the `members` whose symbol there is not
    that of the point to be changed. A threshold is likely to fall in a wide gap between the
    correlations, so natural groups come out whole without a tree having to be built.
    """
    differing, members = once(differing), jnp.maximum(jnp.asarray(members, float), 1)
    own = once(lax.dynamic_index_in_dim(differing, seed, 1))
    each, both = once((_size(differing), _size(differing & own)))
    at_seed = take(each, seed)
    spread = jnp.sqrt(at_seed * (members - at_seed) * each * (members - each))
    correlation = jnp.where(spread > 0, (members * both - at_seed * each) / spread, each == at_seed)
    floor = jnp.minimum(_SIGNIFICANT / jnp.sqrt(members), _HIGHEST_FLOOR)
    threshold = floor + (1 - floor) * jax.random.uniform(key) ** _TOWARD_FLOOR
    return (correlation >= threshold) | (jnp.arange(len(each), dtype=np.int32) == seed)
