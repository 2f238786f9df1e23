"""The genes of a space under a coding: their layout, and sampling, decoding and encoding."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.space import Space
from jaxga._spaces.variables import Flags, Permutation, Subset, float_type
from jaxga.codings import Coding, FixedPoint

KINDS = ("bits", "real", "categorical", "permutation")
Genes = tuple[Array, ...]
"""One (members, columns) array for each chromosome."""


@dataclasses.dataclass(frozen=True, eq=False)
class Chromosome:
    """The layout of one array of genes, which crossover and mutation treat on its own.

    An operator finds it in `context.chromosome`. The array has a row for each member. `"real"` and
    `"categorical"` genes are floats in [0, 1], and a `"permutation"` holds int32, one in each
    column. `"bits"` are packed in the low `widths[j]` bits of uint32 column j, most significant
    first. A *position* is one bit, or one gene of another kind.

    Example:
        >>> import jaxga, numpy as np
        >>> layout = jaxga.operators.Chromosome("bits", np.array([4, 3]), owners=np.array([0, 1]))
        >>> layout.length, layout.starts.tolist(), layout.used_bits.tolist()
        (7, [0, 4], [15, 7])
    """

    kind: str
    """One of "bits", "real", "categorical" and "permutation"."""
    widths: np.ndarray
    """Positions in each column; all 1 unless the kind is "bits"."""
    owners: np.ndarray
    """The variable that each column belongs to, counted from 0."""

    @property
    def length(self) -> int:
        """The number of positions, which are bits or genes."""
        return int(self.widths.sum())

    @property
    def starts(self) -> np.ndarray:
        """The position at which each column begins."""
        return (np.cumsum(self.widths) - self.widths).astype(np.int32)

    @property
    def used_bits(self) -> np.ndarray:
        """For "bits", a mask of the bits that each column uses."""
        return _all_ones(self.widths)


def _all_ones(widths: np.ndarray) -> np.ndarray:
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
    top = _all_ones(widths)
    if len(set(top)) == 1:
        top = top[0]
    step = (1 / top).astype(float_type())
    unit = words.astype(float) * step
    # For some widths, rounding leaves the all-ones word just off 1, and so off the upper bound.
    return unit if np.all(top.astype(step.dtype) * step == 1) else jnp.where(words == top, 1, unit)


def _unit_to_words(unit: Array, widths: np.ndarray, gray: bool) -> Array:
    top = _all_ones(widths)
    nearest = jnp.round(unit * top.astype(unit.dtype))
    words = jnp.where(nearest >= top.astype(unit.dtype), top, nearest.astype(np.uint32))
    return words ^ words >> np.uint32(1) if gray else words


class Genome:
    """Lays a space's variables out in chromosomes, and converts between genes and points.

    It holds no genes, and is made anew each time a program is traced.
    """

    def __init__(self, coding: Coding, space: Space) -> None:
        self.space = space
        self._gray = isinstance(coding, FixedPoint) and coding.gray
        # The variables on each chromosome. Its key is the kind, with the variable's index for a
        # permutation, which shares its chromosome with no other.
        self._members: dict[tuple[str, int | None], list[int]] = {}
        self._widths = self._column_widths(coding)
        for index, variable in enumerate(space.variables):
            alone = isinstance(variable, Permutation)
            group = ("permutation", index) if alone else (coding._kind(variable), None)
            self._members.setdefault(group, []).append(index)
        self.chromosomes = tuple(self._chromosome(g[0], m) for g, m in self._members.items())

    @property
    def length(self) -> int:
        """The number of positions on all chromosomes together."""
        return sum(chromosome.length for chromosome in self.chromosomes)

    @property
    def lengths(self) -> dict[str, int]:
        """The number of positions by kind of chromosome."""
        kinds = dict.fromkeys(chromosome.kind for chromosome in self.chromosomes)
        return {k: sum(c.length for c in self.chromosomes if c.kind == k) for k in kinds}

    def _column_widths(self, coding: Coding) -> list[np.ndarray]:
        """For each variable, the number of positions in each of its columns."""
        variables = self.space.variables
        coded = sum(v.size for v in variables if not isinstance(v, Flags | Permutation))
        bits = coding.bits if isinstance(coding, FixedPoint) else 1
        if isinstance(bits, tuple) and len(bits) != coded:
            raise ValueError(
                f"coding.bits has {len(bits)} entries, but the space has {coded} variables; "
                "give one number, or one for each variable"
            )
        remaining, widths = np.broadcast_to(bits, coded), []
        for variable in variables:
            if isinstance(variable, Flags) and coding._kind(variable) == "bits":
                widths.append(np.minimum(32, variable.n - np.arange(0, variable.n, 32)))
            elif isinstance(variable, Flags | Permutation):
                widths.append(np.ones(variable.n, int))
            else:
                widths.append(remaining[: variable.size])
                remaining = remaining[variable.size :]
        return widths

    def _chromosome(self, kind: str, members: list[int]) -> Chromosome:
        variables, opens_variable = self.space.variables, []
        for index in members:
            columns = np.arange(len(self._widths[index]))
            # All columns of a `Bits` are one variable; otherwise each column is its own.
            opens_variable.append(
                columns == 0 if isinstance(variables[index], Flags) else columns >= 0
            )
        widths = np.concatenate([self._widths[index] for index in members]).astype(np.int32)
        return Chromosome(kind, widths, np.cumsum(np.concatenate(opens_variable)) - 1)

    def levels(self) -> list[Numbers | float]:
        """For each chromosome of floats, how many values each gene's variable can take."""
        variables = self.space.variables
        # Those of categories are known before any trace.
        return [
            (np if kind == "categorical" else jnp).concatenate(
                [variables[i]._levels() for i in own]
            )
            if kind in ("real", "categorical")
            else np.inf
            for (kind, _), own in self._members.items()
        ]

    def sample(self, key: Array, count: int) -> Genes:
        """Genes drawn uniformly over the space."""

        def draw(key: Array, chromosome: Chromosome) -> Array:
            shape = (count, len(chromosome.widths))
            if chromosome.kind == "bits":
                return rng.words(key, shape) & chromosome.used_bits
            if chromosome.kind == "permutation":
                return jnp.argsort(rng.words(key, shape), axis=1).astype(np.int32)
            return jax.random.uniform(key, shape)

        drawn = tuple(draw(jax.random.fold_in(key, i), c) for i, c in enumerate(self.chromosomes))
        return self.mended(jax.random.fold_in(key, len(drawn)), drawn)

    def _parts(self, genes: Genes) -> Iterator[tuple[int, int, slice, Array]]:
        """For each variable: its index, its chromosome's, its columns there, and their genes."""
        for number, (members, array) in enumerate(zip(self._members.values(), genes, strict=True)):
            start = 0
            for index in members:
                span = slice(start, start := start + len(self._widths[index]))
                yield index, number, span, array[:, span]

    def mended(self, key: Array, genes: Genes) -> Genes:
        """`genes`, with random bits of each `Subset` set or cleared until it has its size."""
        arrays = list(genes)
        for index, number, span, part in self._parts(genes):
            variable, widths = self.space.variables[index], self._widths[index]
            if isinstance(variable, Subset) and self.chromosomes[number].kind == "bits":
                flags = variable._mended(jax.random.fold_in(key, index), unpack(part, widths))
                arrays[number] = arrays[number].at[:, span].set(pack(flags, widths))
        return tuple(arrays)

    def _values(self, index: int, kind: str, part: Array) -> Array:
        variable, widths = self.space.variables[index], self._widths[index]
        if kind == "permutation":
            return part.astype(int)
        if kind != "bits":
            return variable._from_unit(part)
        if isinstance(variable, Flags):
            return variable._from_flags(unpack(part, widths))
        return variable._from_unit(_words_to_unit(part, widths, self._gray))

    def decode(self, genes: Genes) -> PyTree:
        """The batch of points that `genes` stand for."""
        columns = {
            index: self._values(index, self.chromosomes[number].kind, part)
            for index, number, _, part in self._parts(genes)
        }
        return self.space.assemble([columns[index] for index in sorted(columns)])

    def identities(self, genes: Genes) -> Array:
        """Rows of uint32 that are equal just if the points are, though their genes may differ."""
        words = []
        for index, number, _, part in self._parts(genes):
            kind, variable = self.chromosomes[number].kind, self.space.variables[index]
            if not (kind == "permutation" or (kind == "bits" and isinstance(variable, Flags))):
                part = self._values(index, kind, part)
                part = part.astype(np.int32) if part.dtype == bool else part
            words.append(jax.lax.bitcast_convert_type(part, np.uint32).reshape(len(part), -1))
        return jnp.concatenate(words, axis=1)

    def encode(self, points: PyTree) -> Genes:
        """The genes nearest to a batch of points."""
        variables, columns = self.space.variables, self.space.columns(points)

        def part(kind: str, index: int) -> Array:
            variable, widths, column = variables[index], self._widths[index], columns[index]
            if kind == "permutation":
                return jnp.asarray(column, np.int32)
            if kind != "bits":
                return variable._to_unit(column)
            if isinstance(variable, Flags):
                return pack(variable._to_flags(column), widths)
            return _unit_to_words(variable._to_unit(column), widths, self._gray)

        return tuple(
            jnp.concatenate([part(kind, index) for index in members], axis=1)
            for (kind, _), members in self._members.items()
        )

    def coordinates(self, genes: Genes) -> Array:
        """The members' points in the unit cube, for `Space.distance`."""
        return self.space.coordinates(self.decode(genes))
