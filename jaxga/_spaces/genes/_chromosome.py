"""The layout of one array of genes."""

from __future__ import annotations

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._spaces.genes._bits import PackedBits, all_ones
from jaxga._spaces.genes._kind import Categories, GeneKind
from jaxga._spaces.genes._permutation import Orderings

Genes = tuple[Array, ...]
"""One (members, columns) array for each chromosome."""

_BY_NAME = {kind.name: kind for kind in (PackedBits(), GeneKind(), Categories(), Orderings())}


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
    """One of "bits", "real", "categorical", "permutation", or the name of a `GeneKind`."""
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
        return all_ones(self.widths)

    @property
    def is_bounded(self) -> bool:
        """False if a variable lacks a bound. Real genes are then any numbers, and 1 is a spread."""
        return self._genes._is_bounded

    def _clipped(self, genes: Array) -> Array:
        return jnp.clip(genes, 0, 1) if self.is_bounded else genes

    @functools.cached_property
    def _genes(self) -> GeneKind:
        """A genome sets it; for a layout that a user made, it goes by the name."""
        return _BY_NAME[self.kind]
