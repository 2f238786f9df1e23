"""The protocol of a kind of gene, and the two kinds that are floats in [0, 1]."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.types import Numbers

KINDS = ("bits", "real", "categorical", "permutation")
"""The names of jaxga's own kinds."""
_names = dict.fromkeys(KINDS)


def kind_names() -> tuple[str, ...]:
    """With those of the user's kinds."""
    return tuple(_names)


class GeneKind:
    """How genes are drawn, kept in range and compared. This base is a real number in [0, 1].

    Subclass it for a `jaxga.Variable` whose genes behave otherwise. Variables of one kind share a
    chromosome, and a coding leaves a kind of your own as it is.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> class Circular(jaxga.GeneKind):
        ...     def repair(self, genes):
        ...         return genes % 1
        ...
        ...     def distance(self, a, b):
        ...         return 2 * jnp.minimum(abs(a - b), 1 - abs(a - b))
        >>> float(Circular().repair(jnp.array(1.25)))
        0.25
    """

    name: ClassVar[str] = "real"
    """The key in a GA's dicts of operators. A new name needs operators that list it in `kinds`."""
    ordered: ClassVar[bool] = True
    """Whether nearby genes are alike, so that their mean makes sense."""

    _is_packed: ClassVar[bool] = False
    _is_bounded: ClassVar[bool] = True
    _is_alone: ClassVar[bool] = False
    """Whether each variable has a chromosome of its own."""
    _is_quick_to_sample: ClassVar[bool] = True
    _neighbours: ClassVar[float] = 1
    """How many values near a position's own are worth trying, as a share of a real gene's."""
    _suitable: ClassVar[Mapping[str, str]] = {
        "crossover": "Blend or SimulatedBinary",
        "mutation": "Gaussian or Polynomial",
    }

    def __init_subclass__(cls) -> None:
        _names.setdefault(cls.name)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def sample(self, key: Array, shape: tuple[int, int]) -> Array:
        """Genes for a first population, of shape (members, genes)."""
        return jax.random.uniform(key, shape)

    def repair(self, genes: Array) -> Array:
        """The valid genes nearest to what an operator or an algorithm made."""
        return jnp.clip(genes, 0, 1)

    def distance(self, a: Numbers, b: Numbers) -> Numbers:
        """How far apart two arrays of genes are, gene by gene, from 0 to 1."""
        return abs(a - b) if self.ordered else (a != b).astype(a.dtype)  # type: ignore[return-value]

    # Below, `part` is one variable's columns of a chromosome, and `widths` their positions.

    def _widths(self, variable: Any, bits: np.ndarray) -> np.ndarray:
        """`bits` is what the coding asks for each of the variable's genes."""
        return np.ones(variable._extent, int)

    def _sample(self, key: Array, count: int, widths: np.ndarray, variables: list[Any]) -> Array:
        return self.sample(key, (count, len(widths)))

    def _decode(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        return variable._from_unit(part)

    def _encode(self, variable: Any, values: Array, widths: np.ndarray) -> Array:
        return variable._to_unit(values)

    def _mended(
        self, variable: Any, key: Array, index: int, part: Array, widths: np.ndarray
    ) -> Array:
        """`part` itself, unless the genes of this variable, number `index`, must agree."""
        return part

    def _identity(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        """Numbers that are equal just if the values are."""
        values = self._decode(variable, part, widths)
        return values.astype(np.int32) if values.dtype.itemsize < 4 else values

    def _levels(self, variables: list[Any]) -> Numbers | float:
        """How many values each gene's variable can take. Unordered ones are known untraced."""
        return (jnp if self.ordered else np).concatenate([each._levels() for each in variables])

    def _units(self, variable: Any) -> Array:
        """What a step of 1 in each gene is: a share of the range, or if there is none, a value."""
        return jnp.ones(variable._extent)

    def _resolution(self, genes: Array) -> Array | float:
        """Below this, a change of these genes is mere rounding."""
        return float(jnp.finfo(genes.dtype).eps)

    def _consensus(
        self, variable: Any, part: Array, votes: Array, best: Array, widths: np.ndarray
    ) -> Array:
        """For genes without an order: one row that is typical of the marked ones, or `best`."""
        return best

    def _changes(self, before: Array, after: Array) -> Array:
        """The positions that differ, in each column."""
        return before != after


class Categories(GeneKind):
    """Floats in [0, 1], which is cut into a bin for each choice."""

    name = "categorical"
    ordered = False
    _suitable: ClassVar = {"crossover": "KPoint or Uniform", "mutation": "UniformReset"}

    def _consensus(
        self, variable: Any, part: Array, votes: Array, best: Array, widths: np.ndarray
    ) -> Array:
        """Each gene's most frequent choice. The best row settles ties."""
        count = len(variable.choices)
        bins = (jnp.concatenate([part, best[None]]) * count).astype(np.int32).clip(max=count - 1)
        weights = jnp.append(2 * votes.astype(np.int32), 1)
        tally = jax.vmap(lambda column: jnp.bincount(column, weights, length=count), 1)(bins)
        return ((tally.argmax(axis=1) + 0.5) / count).astype(part.dtype)
