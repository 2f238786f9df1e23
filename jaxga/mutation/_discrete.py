"""Mutations of bits and categories that change a few positions. A child mutates once."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga import _symbols
from jaxga._arrays import rng
from jaxga._arrays.lanes import choose, fusion_barrier, take
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.mutation._base import AtRate
from jaxga.operators import Chromosome, Context


def _mask(positions: Array, chromosome: Chromosome) -> Array:
    """From (children, draws) positions to words that mark them; a negative one marks nothing."""
    last = chromosome.starts + chromosome.widths.astype(np.int32) - 1
    shifts = last - fusion_barrier(positions)[..., None]
    inside = (shifts >= 0) & (shifts < chromosome.widths.astype(np.int32))
    marks = jnp.where(inside, np.uint32(1) << shifts.astype(np.uint32), 0)
    return lax.reduce(marks, np.uint32(0), lax.bitwise_or, (1,))


def _any_set_bit(key: Array, words: Array, chromosome: Chromosome) -> Array:
    """The position of one of the set bits, each as likely; -1 if there is none."""
    number = _symbols.any_in(key, words)
    last = take((chromosome.starts + chromosome.widths - 1).astype(np.int32), number >> 5)
    return jnp.where((words != 0).any(), last - (number & 31), -1)


class _Once(AtRate):
    kinds = _symbols.SYMBOLIC

    def _mutated(self, key: Array, genes: Array, context: Context) -> Array:
        raise NotImplementedError

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        hit_key, key = rng.split(key)
        hit = rng.chance(hit_key, (len(genes),), self._rate(context, context.chromosome.length))
        return choose(fusion_barrier(hit), self._mutated(key, genes, context), genes)


@operator
class HeavyTailed(_Once):
    """Changes k bits or categories, with k drawn from a power law, as in the "fast GA".

    The odds of k, from `least` to `most`, are in proportion to `k**-exponent`. Most children stay
    near their parent, but a jump out of a local optimum is far likelier than under `BitFlip`. The
    k positions are drawn with replacement, and each changes once: a bit flips, and a category
    becomes one of the others. A child costs `most` passes over its packed genes.

    Args:
        rate: The probability that a child mutates. None means `changes * n / L`, for a chromosome
            of n positions in a genome of L.
        exponent: The higher, the rarer a large k.
        least: The lowest k.
        most: The highest k. With 1, each child changes in exactly one position.
        adjacent: Change a run of k positions instead: both its ends, and each between them with
            even odds. Choose it when genes that stand together act together.
        changes: Sets the rate if `rate` is None.

    References:
        Doerr, Le, Makhmara and Nguyen (2017), "Fast genetic algorithms".

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.universal().replace(mutation=jaxga.mutation.HeavyTailed(most=8))
    """

    exponent: Rate = 1.5
    least: int = 1
    most: int = 16
    adjacent: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "exponent", 0)
        check_size(self, "least", 1)
        check_size(self, "most", self.least)

    def _positions(self, key: Array, count: int, length: int) -> Array:
        size_key, place_key, coin_key = rng.split(key, 3)
        least, most = min(self.least, length), min(self.most, length)
        odds = jnp.cumsum(jnp.asarray(np.arange(least, most + 1) / least, float) ** -self.exponent)
        drawn = jax.random.uniform(size_key, (count, 1)) * odds[-1]
        size = fusion_barrier(
            least + (odds[:-1] <= drawn).sum(axis=1, keepdims=True, dtype=np.int32)
        )
        number = np.arange(most, dtype=np.int32)
        if not self.adjacent:
            return jnp.where(number < size, rng.below(place_key, (count, most), length), -1)
        first = rng.below(place_key, (count, 1), length - size + 1)
        marked = (number == 0) | (number == size - 1) | rng.chance(coin_key, (count, most), 0.5)
        return jnp.where(marked & (number < size), first + number, -1)

    def _mutated(self, key: Array, genes: Array, context: Context) -> Array:
        place_key, value_key = rng.split(key)
        chromosome = context.chromosome
        mask = _mask(self._positions(place_key, len(genes), chromosome.length), chromosome)
        if chromosome._genes._is_packed:
            return genes ^ mask
        levels = _symbols.levels(context)
        step = 1 + rng.below(value_key, genes.shape, levels - 1)
        others = _symbols.to_genes((_symbols.of_genes(genes, context) + step) % levels, context)
        return jnp.where(mask > 0, others, genes)


@operator
class Exchange(_Once):
    """Swaps a random 1 for a random 0, or the values of two categories that differ.

    The number of ones stays as it is, so choose it for subsets of a fixed size, and for selections
    under a capacity, where no single flip helps. Among categories, the first is any, and the second
    any that differs and has as many choices. A child costs one pass over its packed genes.

    Args:
        rate: The probability that a child mutates. None means `changes * n / L`, for a chromosome
            of n positions in a genome of L.
        changes: Sets the rate if `rate` is None.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation={"bits": jaxga.mutation.Exchange()})
    """

    def _mutated(self, key: Array, genes: Array, context: Context) -> Array:
        chromosome, levels = context.chromosome, _symbols.levels(context)

        def one_and_zero(key: Array, words: Array) -> Array:
            sides = zip(rng.split(key), (words, ~words & chromosome.used_bits), strict=True)
            pair = jnp.stack([_any_set_bit(own, side, chromosome) for own, side in sides])
            return jnp.where(pair.min() < 0, -1, pair)

        def swapped(key: Array, genes: Array, symbols: Array) -> Array:
            first_key, second_key = rng.split(key)
            a, place = rng.below(first_key, (), len(genes)), np.arange(len(genes), dtype=np.int32)
            suits = (symbols != take(symbols, a)) & (levels == take(levels, a))
            b = jnp.where(suits.any(), _symbols.any_marked(second_key, suits), a)
            return jnp.where(
                place == a, take(genes, b), jnp.where(place == b, take(genes, a), genes)
            )

        keys = jax.random.split(key, len(genes))
        if chromosome._genes._is_packed:
            return genes ^ _mask(jax.vmap(one_and_zero)(keys, genes), chromosome)
        return jax.vmap(swapped)(keys, genes, _symbols.of_genes(genes, context))
