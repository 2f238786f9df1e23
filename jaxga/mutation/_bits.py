"""Bit flip: by drawing the gaps between flips, or where loops are dear, the flips in each word."""

from __future__ import annotations

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend, rng
from jaxga._core.tree import STATIC, operator
from jaxga._jax.batching import any_run
from jaxga._jax.rows import add_to
from jaxga._jax.tracing import is_traced
from jaxga.mutation._base import AtRate
from jaxga.operators import Context

# The population's uint32 words are laid end to end and cut into strips, each sampled on its own.
# However large the population, a bit's position in its strip then fits in int32, and the gap
# between two flips is a whole number that float32 holds exactly.
_STRIP_WORDS = 2048
_STRIP_MEMBERS = 128
# For rates up to each of these, a word has more hits than that with a chance below 2**-32.
_MOST_HITS = {1 / 230: 6, 1 / 12.5: 18}
_PLACES_IN_WORD = 6


def _flip_masks(key: Array, rate: Array, strips: int, words: int, width: int, batch: int) -> Array:
    """Masks of shape (strips, words), whose low `width` bits are each set with probability `rate`.

    The gaps between set bits are geometric, so it draws those, `batch` at a time for each strip,
    until every strip is covered. That takes one random number for each flip, not for each bit.
    """
    end = words * width
    # An exponential draw divided by this, rounded down, is the number of bits before the next flip.
    hazard = jnp.maximum(-jnp.log1p(-jnp.clip(rate, 0, 1)), 1e-30)

    def flip_batch(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        batch_number, last, masks = carry
        drawn = rng.words(jax.random.fold_in(key, batch_number), (strips, batch)).astype(
            hazard.dtype
        )
        uniform = jnp.minimum((drawn + 0.5) * 2.0**-32, 1 - jnp.finfo(hazard.dtype).epsneg)
        gaps = jnp.minimum(-jnp.log1p(-uniform) / hazard, end).astype(np.int32)
        places = last[:, None] + jnp.cumsum(gaps + 1, axis=1)
        word, bit = jnp.divmod(places.astype(np.uint32), np.uint32(width))
        masks = jax.vmap(add_to)(masks, word.astype(np.int32), np.uint32(1) << bit)
        return batch_number + 1, jnp.minimum(places[:, -1], end), masks

    start = (jnp.int32(0), jnp.full(strips, -1, np.int32), jnp.zeros((strips, words), np.uint32))
    return jax.lax.while_loop(lambda c: any_run((c[1] < end - 1).any()), flip_batch, start)[2]


def _every_bit(key: Array, rate: Array, shape: tuple[int, ...]) -> Array:
    """Words whose bits are each set with probability `rate`, in steps of 2**-32, without a loop.

    A random word has each bit set with probability 1/2. Or-ing one in takes a probability p to
    (1 + p) / 2, and and-ing takes it to p / 2. So each word puts one binary digit in front of p.
    """
    digits, mask = rng.threshold(rate), jnp.zeros(shape, np.uint32)
    for place, word in enumerate(rng.many_words(key, 32, shape)):
        # `mask` is read once: a CPU's compiler would follow every path through the whole chain.
        ones = -(digits >> place & 1)
        mask = mask & (word ^ ones) | word & ones
    return jnp.where(rate >= 1, ~np.uint32(0), mask)


def _by_hits(key: Array, rate: Array, shape: tuple[int, ...], most: int) -> Array:
    """Words whose bits are each set with probability `rate`, from two or four random words.

    Each word takes a Poisson number of hits at uniform places. The hits on its 32 bits are then
    independent Poisson numbers too, and a mean of -log(1 - rate) leaves a bit unhit as it should.
    """
    mean, counts = -32 * jnp.log1p(-rate), np.arange(1, max(_MOST_HITS.values()) + 3)
    factorials = np.cumsum(np.log(counts)).astype(rate.dtype)
    chances = jnp.exp(counts * jnp.log(mean) - mean - factorials)
    # For each hit, the chance of that many or more.
    limits = rng.threshold(jnp.where(counts[:most, None] <= counts, chances, 0).sum(axis=1))
    lot, *places = rng.many_words(key, 1 + most // _PLACES_IN_WORD, shape)
    mask = jnp.zeros(shape, np.uint32)
    for hit in range(most):
        word, slot = divmod(hit, _PLACES_IN_WORD)
        mask |= (lot < limits[hit]).astype(np.uint32) << (places[word] >> 5 * slot & 31)
    return mask


@operator
class BitFlip(AtRate):
    """Bit-flip mutation: each bit flips independently. It is the default for bits.

    On a CPU its cost is in proportion to the number of flips, so low rates are cheap on long
    strings. On an accelerator it is in proportion to the number of words; and several times as
    high for a rate that is above 0.08, traced or a schedule.

    Args:
        rate: The probability that each bit flips. None means `changes / L`.
        changes: Sets the rate if `rate` is None, as the mean number of changes in L positions.

    Example:
        >>> import jaxga
        >>> two_flips_a_child = jaxga.mutation.BitFlip(changes=2)
        >>> ga = jaxga.presets.universal().replace(mutation=two_flips_a_child)
    """

    kinds = ("bits",)

    def _without_loop(self, key: Array, rate: Array, shape: tuple[int, ...]) -> Array:
        return _every_bit(key, rate, shape)

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        chromosome, rate = context.chromosome, jnp.asarray(self._rate(context), float)
        if not backend.tuning().branches_freely:
            return genes ^ self._without_loop(key, rate, genes.shape) & chromosome.used_bits
        width = int(chromosome.widths.max())
        strips = math.ceil(genes.size / min(_STRIP_WORDS, _STRIP_MEMBERS * genes.shape[1]))
        words = math.ceil(genes.size / strips)
        # At a rate of 1/L one batch nearly always suffices; higher rates take more batches.
        expected = words * width / chromosome.length
        batch = 8 * math.ceil((expected + 4 * math.sqrt(expected)) / 8)
        masks = _flip_masks(key, rate, strips, words, width, batch)
        return genes ^ masks.ravel()[: genes.size].reshape(genes.shape) & chromosome.used_bits


@operator
class BoundedBitFlip(BitFlip):
    """With a bound on its rate, on which the compiled code relies. Any change drops the bound."""

    bound: float = dataclasses.field(default=1.0, init=False, metadata=STATIC)

    @staticmethod
    def of(flip: BitFlip, bound: float) -> BoundedBitFlip:
        bounded = object.__new__(BoundedBitFlip)
        vars(bounded).update(vars(flip), bound=bound)
        return bounded

    def _without_loop(self, key: Array, rate: Array, shape: tuple[int, ...]) -> Array:
        most = _MOST_HITS.get(self.bound)
        return _by_hits(key, rate, shape, most) if most else _every_bit(key, rate, shape)


def bound_of(flip: BitFlip, genome_length: int) -> float:
    """It has few values, so that rates share their programs."""
    given = flip.changes if flip.rate is None else flip.rate
    if callable(given) or is_traced(given):
        return 1.0
    rate = np.max(given) / (genome_length if flip.rate is None else 1)
    return next((bound for bound in _MOST_HITS if rate <= bound), 1.0)
