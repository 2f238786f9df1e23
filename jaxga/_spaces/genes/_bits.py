"""Genes that are bits, packed into words."""

from __future__ import annotations

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._spaces.genes._kind import GeneKind


def all_ones(widths: np.ndarray) -> np.ndarray:
    return (2 ** widths.astype(np.int64) - 1).astype(np.uint32)


def _bit_places(widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each word and slot, the shift that reaches that bit, and whether the slot is used."""
    shifts = widths[:, None] - 1 - np.arange(widths.max())
    return np.maximum(shifts, 0).astype(np.uint32), shifts >= 0


def _is_padded_at_end(widths: np.ndarray) -> bool:
    return bool((widths[:-1] == widths.max()).all())


def unpack(words: Array, widths: np.ndarray) -> Array:
    """From rows of words to rows of bits."""
    shifts, used = _bit_places(widths)
    bits = (words[:, :, None] >> shifts[None] & np.uint32(1)).reshape(len(words), -1)
    kept = slice(widths.sum()) if _is_padded_at_end(widths) else np.flatnonzero(used)
    return bits[:, kept].astype(int)


def pack(bits: Array, widths: np.ndarray) -> Array:
    shifts, used = _bit_places(widths)
    slots = jnp.pad((bits != 0).astype(np.uint32), ((0, 0), (0, used.size - bits.shape[1])))
    if not _is_padded_at_end(widths):
        slots = slots[:, np.where(used.ravel(), used.cumsum() - 1, used.size - 1)]
    return (slots.reshape(len(bits), *used.shape) << shifts[None]).sum(axis=2, dtype=np.uint32)


def _words_to_unit(words: Array, widths: np.ndarray, gray: bool) -> Array:
    """Unsigned integers of `widths` bits, scaled to [0, 1]."""
    if gray:
        for shift in (1, 2, 4, 8, 16):
            words ^= words >> np.uint32(shift)
    top = all_ones(widths)
    if len(set(top)) == 1:
        top = top[0]
    step = (1 / top).astype(jax.dtypes.canonicalize_dtype(float))
    unit = words.astype(float) * step
    # For some widths, rounding leaves the all-ones word just off 1, and so off the upper bound.
    return unit if np.all(top.astype(step.dtype) * step == 1) else jnp.where(words == top, 1, unit)


def _unit_to_words(unit: Array, widths: np.ndarray, gray: bool) -> Array:
    top = all_ones(widths)
    nearest = jnp.round(unit * top.astype(unit.dtype))
    words = jnp.where(nearest >= top.astype(unit.dtype), top, nearest.astype(np.uint32))
    return words ^ words >> np.uint32(1) if gray else words


class PackedBits(GeneKind):
    """A variable's flags, 32 to a word; or for any other variable, a number in each word."""

    name = "bits"
    ordered = False
    _is_packed = True
    _neighbours = 1 / 4
    _suitable: ClassVar = {"crossover": "KPoint or Uniform", "mutation": "BitFlip"}

    def __init__(self, gray: bool = False) -> None:
        self._gray = gray

    def repair(self, genes: Array) -> Array:
        return genes

    def _widths(self, variable: Any, bits: np.ndarray) -> np.ndarray:
        if not variable._has_flags:
            return bits
        return np.minimum(32, variable.n - np.arange(0, variable.n, 32))

    def _sample(self, key: Array, count: int, widths: np.ndarray, variables: list[Any]) -> Array:
        return rng.words(key, (count, len(widths))) & all_ones(widths)

    def _decode(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        if variable._has_flags:
            return variable._from_flags(unpack(part, widths))
        return variable._from_unit(_words_to_unit(part, widths, self._gray))

    def _encode(self, variable: Any, values: Array, widths: np.ndarray) -> Array:
        if variable._has_flags:
            return pack(variable._to_flags(values), widths)
        return _unit_to_words(variable._to_unit(values), widths, self._gray)

    def _mended(
        self, variable: Any, key: Array, index: int, part: Array, widths: np.ndarray
    ) -> Array:
        if not hasattr(variable, "_mended"):
            return part
        return pack(variable._mended(jax.random.fold_in(key, index), unpack(part, widths)), widths)

    def _identity(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        return part if variable._has_flags else super()._identity(variable, part, widths)

    def _levels(self, variables: list[Any]) -> float:
        return np.inf

    def _consensus(
        self, variable: Any, part: Array, votes: Array, best: Array, widths: np.ndarray
    ) -> Array:
        """Each flag as most rows have it. The best row settles ties."""
        if not variable._has_flags:
            return best
        ayes = 2 * (votes[:, None] * unpack(part, widths)).sum(axis=0) + unpack(best[None], widths)
        shares = (ayes / (2 * votes.sum() + 1)).astype(float)
        return self._encode(variable, variable._from_unit(shares), widths)[0]

    def _changes(self, before: Array, after: Array) -> Array:
        return jax.lax.population_count(before ^ after)
