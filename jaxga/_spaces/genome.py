"""The genes of a space under a coding: their layout, and sampling, decoding and encoding."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.genes import Categories, Chromosome, GeneKind, Genes, PackedBits, UnboundedReals
from jaxga._spaces.space import Space
from jaxga._spaces.variables import AbstractVariable
from jaxga.codings import Coding, FixedPoint, RealValued


def _may_be_recoded(variable: AbstractVariable) -> bool:
    return type(variable._kind) in (GeneKind, Categories, PackedBits)


def _kind_under(coding: Coding, variable: AbstractVariable) -> GeneKind:
    if isinstance(coding, FixedPoint) and not variable._is_bounded:
        raise ValueError(
            "codings.FixedPoint cuts a range into steps, so it needs finite bounds; give some, or "
            "use ga=None or jaxga.presets.es()"
        )
    if _may_be_recoded(variable) and isinstance(coding, FixedPoint):
        return PackedBits(coding.gray)
    if _may_be_recoded(variable) and isinstance(coding, RealValued):
        return GeneKind()
    return variable._kind


def _bits_for(coding: Coding, variables: list[AbstractVariable]) -> list[np.ndarray]:
    """For each variable, the bits that the coding gives to each of its numbers."""
    counts = [v._extent * (_may_be_recoded(v) and not v._has_flags) for v in variables]
    bits = coding.bits if isinstance(coding, FixedPoint) else 1
    if isinstance(bits, tuple) and len(bits) != sum(counts):
        raise ValueError(
            f"coding.bits has {len(bits)} entries, but the space has {sum(counts)} variables; "
            "give one number, or one for each variable"
        )
    return np.split(np.broadcast_to(bits, sum(counts)), np.cumsum(counts)[:-1])


class Genome:
    """Lays a space's variables out in chromosomes, and converts between genes and points.

    It holds no genes, and is made anew each time a program is traced.
    """

    def __init__(self, coding: Coding, space: Space) -> None:
        self.space, variables = space, space.variables
        self._kinds = [_kind_under(coding, variable) for variable in variables]
        if not space.is_bounded:
            self._kinds = [UnboundedReals() if type(k) is GeneKind else k for k in self._kinds]
        each = zip(self._kinds, variables, _bits_for(coding, variables), strict=True)
        self._widths = [kind._widths(variable, bits) for kind, variable, bits in each]
        groups: dict[object, list[int]] = {}
        for index, kind in enumerate(self._kinds):
            groups.setdefault(index if kind._is_alone else kind, []).append(index)
        self._indices = list(groups.values())
        """For each chromosome, those of its variables."""
        self.chromosomes = tuple(map(self._chromosome, self._indices))

    @property
    def length(self) -> int:
        """The number of positions on all chromosomes together."""
        return sum(chromosome.length for chromosome in self.chromosomes)

    @property
    def lengths(self) -> dict[str, int]:
        """The number of positions by kind of chromosome."""
        kinds = dict.fromkeys(chromosome.kind for chromosome in self.chromosomes)
        return {k: sum(c.length for c in self.chromosomes if c.kind == k) for k in kinds}

    def _chromosome(self, indices: list[int]) -> Chromosome:
        opens_variable, kind = [], self._kinds[indices[0]]
        for index in indices:
            columns = np.arange(len(self._widths[index]))
            # All columns of a `Bits` are one variable; otherwise each column is its own.
            is_one = self.space.variables[index]._has_flags
            opens_variable.append(columns == 0 if is_one else columns >= 0)
        widths = np.concatenate([self._widths[index] for index in indices]).astype(np.int32)
        chromosome = Chromosome(kind.name, widths, np.cumsum(np.concatenate(opens_variable)) - 1)
        vars(chromosome)["_genes"] = kind
        return chromosome

    def levels(self) -> list[Numbers | float]:
        """For each chromosome of floats, how many values each gene's variable can take."""
        return [c._genes._levels(self._variables(n)) for n, c in enumerate(self.chromosomes)]

    def _variables(self, number: int) -> list[AbstractVariable]:
        """Those on that chromosome."""
        return [self.space.variables[index] for index in self._indices[number]]

    def units(self) -> Genes:
        """For each chromosome of floats, what a step of 1 in each gene is to the user."""
        return tuple(
            jnp.concatenate(list(map(chromosome._genes._units, self._variables(number))))
            for number, chromosome in enumerate(self.chromosomes)
        )

    def sample(self, key: Array, count: int) -> Genes:
        """Genes drawn uniformly over the space; unbounded ones, normally around their centre."""
        drawn = tuple(
            c._genes._sample(
                jax.random.fold_in(key, number), count, c.widths, self._variables(number)
            )
            for number, c in enumerate(self.chromosomes)
        )
        return self.mended(jax.random.fold_in(key, len(drawn)), drawn)

    def _parts(self, genes: Genes) -> Iterator[tuple[int, int, slice, Array]]:
        """For each variable: its index, its chromosome's, its columns there, and their genes."""
        for number, (indices, array) in enumerate(zip(self._indices, genes, strict=True)):
            start = 0
            for index in indices:
                span = slice(start, start := start + len(self._widths[index]))
                yield index, number, span, array[:, span]

    def mended(self, key: Array, genes: Genes) -> Genes:
        """`genes`, changed at random where a variable's do not agree, as in too full a `Subset`."""
        arrays = list(genes)
        for index, number, span, part in self._parts(genes):
            variable, widths = self.space.variables[index], self._widths[index]
            if (own := self._kinds[index]._mended(variable, key, index, part, widths)) is not part:
                arrays[number] = arrays[number].at[:, span].set(own)
        return tuple(arrays)

    def consensus(self, genes: Genes, votes: Array, best: Genes) -> Genes:
        """The row `best`, but with the flags and choices that most of the marked rows have."""
        row = list(best)
        for index, number, span, part in self._parts(genes):
            variable, widths, own = self.space.variables[index], self._widths[index], row[number]
            found = self._kinds[index]._consensus(variable, part, votes, own[span], widths)
            row[number] = own.at[span].set(found)
        return tuple(row)

    def repaired(self, genes: Genes) -> Genes:
        """`genes` within their range, since an operator may overshoot."""
        return tuple(c._genes.repair(own) for c, own in zip(self.chromosomes, genes, strict=True))

    def changes(self, before: Genes, after: Genes) -> Array:
        """For each row, the number of positions that differ."""
        each = zip(self.chromosomes, before, after, strict=True)
        counts = (c._genes._changes(a, b).astype(np.int32) for c, a, b in each)
        return functools.reduce(jnp.add, (own.sum(axis=1, dtype=np.int32) for own in counts))

    def decode(self, genes: Genes) -> PyTree:
        """The batch of points that `genes` stand for."""
        variables = self.space.variables
        columns = {
            index: self._kinds[index]._decode(variables[index], part, self._widths[index])
            for index, _, _, part in self._parts(genes)
        }
        return self.space.assemble([columns[index] for index in sorted(columns)])

    def _activity(self, genes: Genes) -> dict[int, Numbers]:
        return self.space.activity(self.decode(genes)) if self.space.dependent else {}

    def where_active(self, genes: Genes, otherwise: Genes) -> Genes:
        """`genes`, but with those of `otherwise` for the variables that are inactive in them."""
        arrays, activity = list(genes), self._activity(genes)
        for index, number, span, part in self._parts(genes) if activity else ():
            if index in activity:
                own = jnp.where(activity[index][:, None], part, otherwise[number][:, span])
                arrays[number] = arrays[number].at[:, span].set(own)
        return tuple(arrays)

    def identities(self, genes: Genes) -> Array:
        """Rows of uint32 that are equal just if the points are, though their genes may differ."""
        variables, words, activity = self.space.variables, [], self._activity(genes)
        for index, _, _, part in self._parts(genes):
            own = self._kinds[index]._identity(variables[index], part, self._widths[index])
            own = jnp.where(activity[index][:, None], own, 0) if index in activity else own
            words.append(jax.lax.bitcast_convert_type(own, np.uint32).reshape(len(own), -1))
        return jnp.concatenate(words, axis=1)

    def encode(self, points: PyTree) -> Genes:
        """The genes nearest to a batch of points."""
        each = zip(self.space.variables, self.space.columns(points), self._widths, strict=True)
        parts = [kind._encode(*own) for kind, own in zip(self._kinds, each, strict=True)]
        return tuple(jnp.concatenate([parts[i] for i in own], axis=1) for own in self._indices)

    def coordinates(self, genes: Genes) -> Array:
        """The members' points in the unit cube, for `Space.distance`."""
        return self.space.coordinates(self.decode(genes))
