"""Crossovers that swap genes between two parents and change none."""

from __future__ import annotations

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._core import rng
from jaxga._core.checks import check_size
from jaxga._core.lanes import once
from jaxga._core.tree import operator
from jaxga.crossover._base import Crossover, mates
from jaxga.operators import Chromosome, Context, Offspring

_POSITIONAL = ("bits", "real", "categorical")


def swap(parents: Array, mask: Array) -> Array:
    """Exchange the bits, or the genes, that `mask` marks in each family."""
    if parents.dtype == np.uint32:
        return parents ^ ((parents ^ mates(parents)) & mask[:, None])
    return jnp.where(mask[:, None], mates(parents), parents)


def tail_mask(cut: Any, chromosome: Chromosome) -> Array:
    """Marks the positions from `cut` on. `cut` has shape (families, 1 or columns)."""
    if chromosome.kind != "bits":
        return chromosome.starts >= cut
    head = jnp.clip(cut - chromosome.starts, 0, 32).astype(np.uint32)
    return lax.shift_right_logical(jnp.broadcast_to(chromosome.used_bits, head.shape), head)


@operator
class KPoint(Crossover):
    """`points` cuts, drawn with replacement from 1 to L - 1; alternate segments are swapped.

    Two equal cuts cancel. With `per_variable=True`, each variable's bits get their own cuts.
    """

    points: int = 1
    per_variable: bool = False

    kinds = _POSITIONAL

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "points", 1)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        chromosome = context.chromosome
        lengths = np.array([chromosome.length], np.int32)
        if self.per_variable:
            if chromosome.kind != "bits":
                raise ValueError(
                    "crossover.per_variable cuts within a variable's bits, and real genes have "
                    "none; use codings.FixedPoint or per_variable=False"
                )
            lengths = np.bincount(chromosome.owners, chromosome.widths).astype(np.int32)
        shape = (len(parents), self.points, len(lengths))
        cuts = rng.below(key, shape, lengths - 1) + (np.cumsum(lengths) - lengths + 1).astype(
            np.int32
        )
        cuts = once(cuts)
        by_column = cuts[:, :, chromosome.owners] if self.per_variable else cuts
        tails = (tail_mask(by_column[:, point], chromosome) for point in range(self.points))
        children = swap(parents, functools.reduce(jnp.bitwise_xor, tails))
        return Offspring(children, {"cuts": cuts.reshape(len(parents), -1)})


@operator
class Uniform(Crossover):
    """A fair coin picks the parent for each bit or gene; the second child gets the rest."""

    kinds = _POSITIONAL

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        mask = rng.in_bulk(rng.words, key, parents[:, 0].shape)
        return swap(
            parents, mask if context.chromosome.kind == "bits" else mask >= np.uint32(2**31)
        )
