"""Crossovers that swap genes between two parents and change none."""

from __future__ import annotations

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays import rng
from jaxga._arrays.lanes import fusion_barrier
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga.crossover._base import Crossover, mates
from jaxga.operators import Chromosome, Context, Offspring

_POSITIONAL = ("bits", "real", "categorical")


def swap(parents: Array, mask: Array) -> Array:
    """Exchange the bits, or the genes, that `mask` marks in each family."""
    if parents.dtype == np.uint32:
        return parents ^ ((parents ^ mates(parents)) & mask[:, None])
    return fusion_barrier(jnp.where(mask[:, None], mates(parents), parents))


def tail_mask(cut: Array, chromosome: Chromosome) -> Array:
    """Marks the positions from `cut` on. `cut` has shape (families, 1 or columns)."""
    if not chromosome._genes._is_packed:
        return cut <= chromosome.starts
    head = jnp.clip(cut - chromosome.starts, 0, 32).astype(np.uint32)
    return lax.shift_right_logical(jnp.broadcast_to(chromosome.used_bits, head.shape), head)


@operator
class KPoint(Crossover):
    """One-point, two-point or k-point crossover, for bits, real and categorical genes.

    Both parents are cut at the same places and swap every other segment. The cuts are drawn with
    replacement from the L - 1 gaps between positions, so two equal cuts cancel. Choose it when
    neighbouring genes belong together.

    Args:
        points: The number of cuts.
        per_variable: Whether each variable's bits get `points` cuts of their own. For bits only.
        rate: The probability that a family is crossed rather than copied.

    References:
        De Jong (1975), *An Analysis of the Behavior of a Class of Genetic Adaptive Systems*.

    Example:
        >>> import jaxga
        >>> two_point = jaxga.crossover.KPoint(points=2, rate=0.6)
        >>> ga = jaxga.presets.simple().replace(crossover=two_point)
    """

    points: int = 1
    per_variable: bool = False

    kinds = _POSITIONAL
    needs_bounds = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "points", 1)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        chromosome = context.chromosome
        lengths = np.array([chromosome.length], np.int32)
        if self.per_variable:
            if not chromosome._genes._is_packed:
                raise ValueError(
                    "crossover.per_variable cuts within a variable's bits, and real genes have "
                    "none; use codings.FixedPoint or per_variable=False"
                )
            lengths = np.bincount(chromosome.owners, chromosome.widths).astype(np.int32)
        shape = (len(parents), self.points, len(lengths))
        cuts = rng.below(key, shape, lengths - 1) + (np.cumsum(lengths) - lengths + 1).astype(
            np.int32
        )
        cuts = fusion_barrier(cuts)
        by_column = cuts[:, :, chromosome.owners] if self.per_variable else cuts
        # A position is swapped if an odd number of cuts lie before it.
        tails = (tail_mask(by_column[:, point], chromosome) for point in range(self.points))
        children = swap(parents, functools.reduce(jnp.bitwise_xor, tails))
        return Offspring(children, {"cuts": cuts.reshape(len(parents), -1)})


@operator
class Uniform(Crossover):
    """Uniform crossover: a fair coin picks the parent for each bit or gene.

    The second child gets what the first did not. Choose it when the order of the genes means
    nothing. It is the default for bits and categorical genes, and suits real ones too.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Syswerda (1989), "Uniform crossover in genetic algorithms".

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.universal().replace(crossover=jaxga.crossover.Uniform())
    """

    kinds = _POSITIONAL
    needs_bounds = False

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        mask = rng.in_bulk(rng.words, key, parents[:, 0].shape)
        return swap(
            parents, mask if context.chromosome._genes._is_packed else mask >= np.uint32(2**31)
        )
