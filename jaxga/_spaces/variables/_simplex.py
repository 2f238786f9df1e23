"""Weights that sum to 1."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._core.checks import check_size
from jaxga._core.tree import node
from jaxga._spaces.variables._custom import Variable
from jaxga._storage.names import stored_as

# A gene for a larger share would lie too near to 1 for float32 to tell.
_LARGEST_SHARE = 4.0


@stored_as("Simplex")
@node
class Simplex(Variable):
    """`n` weights, none negative, that sum to 1: a mixture, a portfolio or a split of a budget.

    A first population is uniform over all such weights, and a weight can become exactly 0.

    Args:
        n: How many weights there are, at least 2.

    Example:
        >>> import jaxga
        >>> result = jaxga.maximize(lambda w: w.prod(), jaxga.Simplex(4), max_evals=2000)
        >>> [round(weight, 2) for weight in result.x.tolist()]
        [0.25, 0.25, 0.25, 0.25]
    """

    n: int

    def __post_init__(self) -> None:
        check_size(self, "n", 2)

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """That of the weights."""
        return (self.n,)

    def decode(self, genes: Array) -> Array:
        """Uniform genes give exponential shares, and those, scaled to sum to 1, are uniform."""
        shares = -jnp.log1p(-jnp.minimum(genes, 1 - jnp.finfo(genes.dtype).epsneg))
        shares = jnp.where(shares.sum() > 0, shares, 1)
        return shares / shares.sum()

    def encode(self, value: Array) -> Array:
        """The genes whose shares have a mean of 1, or less if one of them would be too large."""
        value = value.clip(0)
        return -jnp.expm1(-value * jnp.minimum(self.n, _LARGEST_SHARE / value.max()))

    def _stored_form(self) -> object:
        return self
