"""Bits and categories alike, as a whole number for each position, and which belong together."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays import rng
from jaxga._arrays.lanes import fusion_barrier, take
from jaxga._spaces.genes import pack, unpack
from jaxga.operators import Context

SYMBOLIC = ("bits", "categorical")

# By chance alone, correlations over N members have a deviation of 1 / sqrt(N).
_SIGNIFICANT = 2.7
_HIGHEST_FLOOR = 0.9
_TOWARD_FLOOR = 2.5
_FEW_WORDS = 32


def levels(context: Context) -> np.ndarray:
    """How many symbols each position can hold."""
    chromosome = context.chromosome
    count = 2 if chromosome._genes._is_packed else context.levels
    if not np.isfinite(np.asarray(count)).all():
        raise ValueError("categorical genes need Context.levels, each one's number of choices")
    return np.broadcast_to(count, chromosome.length).astype(np.int32)


def of_genes(genes: Array, context: Context) -> Array:
    if context.chromosome._genes._is_packed:
        return unpack(genes, context.chromosome.widths).astype(np.int32)
    count = levels(context)
    return jnp.minimum((genes * count.astype(genes.dtype)).astype(np.int32), count - 1)


def to_genes(symbols: Array, context: Context) -> Array:
    if context.chromosome._genes._is_packed:
        return pack(symbols, context.chromosome.widths)
    return (symbols.astype(float) + 0.5) / jnp.asarray(levels(context), float)


def as_set(flags: Array) -> Array:
    """Flags along the first axis, 32 to a word."""
    spare = [(0, -len(flags) % 32)] + [(0, 0)] * (flags.ndim - 1)
    words = jnp.pad(flags.astype(np.uint32), spare).reshape(-1, 32, *flags.shape[1:])
    places = lax.broadcasted_iota(np.uint32, words.shape, 1)
    return (words << places).sum(axis=1, dtype=np.uint32)


def any_in(key: Array, words: Array) -> Array:
    """One of the numbers in a set, each as likely; 0 if it is empty."""
    words = fusion_barrier(words)
    counts = lax.population_count(words).astype(np.int32)
    before, ends = _before_each(counts), counts.sum(dtype=np.int32)
    rank = fusion_barrier(rng.below(key, (), ends))
    column = fusion_barrier((before[1:] <= rank).sum(dtype=np.int32))
    word, rank = fusion_barrier((take(words, column), rank - take(before, column)))
    lower = word & (2 ** np.arange(1, 32) - 1).astype(np.uint32)
    bit = (lax.population_count(lower).astype(np.int32) <= rank).sum(dtype=np.int32)
    return fusion_barrier(jnp.where(ends > 0, 32 * column + bit, 0))


def _before_each(counts: Array) -> Array:
    """The sum of the counts before each. For a few, all pairs are quicker than a running sum."""
    if len(counts) > _FEW_WORDS:
        return jnp.cumsum(counts, dtype=np.int32) - counts
    return fusion_barrier(
        jnp.where(np.tri(len(counts), k=-1, dtype=bool), counts, 0).sum(axis=1, dtype=np.int32)
    )


def any_marked(key: Array, marks: Array) -> Array:
    return any_in(key, as_set(marks))


def _size(sets: Array) -> Array:
    return lax.population_count(sets).astype(np.int32).sum(axis=0, dtype=np.int32).astype(float)


def linked_to(key: Array, seed: Array, alike: Array, members: Array | int) -> Array:
    """Marks the positions that go with `seed`, above a random threshold of correlation.

    `alike` has a column for each position: the set of the `members` whose symbol there is the
    donor's. A threshold is likely to fall in a wide gap between the
    correlations, so natural groups come out whole without a tree having to be built.
    """
    alike, members = fusion_barrier((alike, jnp.maximum(jnp.asarray(members, float), 1)))
    own = fusion_barrier(take(alike.T, seed))[:, None]
    each, both = fusion_barrier((_size(alike), _size(alike & own)))
    at_seed = fusion_barrier(take(each, seed))
    spread = jnp.sqrt(at_seed * (members - at_seed) * each * (members - each))
    correlation = jnp.where(spread > 0, (members * both - at_seed * each) / spread, each == at_seed)
    floor = jnp.minimum(_SIGNIFICANT / jnp.sqrt(members), _HIGHEST_FLOOR)
    threshold = fusion_barrier(floor + (1 - floor) * jax.random.uniform(key) ** _TOWARD_FLOOR)
    return (correlation >= threshold) | (jnp.arange(len(each), dtype=np.int32) == seed)
