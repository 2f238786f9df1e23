"""Steps along the line between two parents."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.crossover._base import Crossover
from jaxga.operators import Context

_SHARE_OF_RANGE = 0.02
_LEAST_IN_STEPS = 0.3


@operator
class Line(Crossover):
    """The child is `a + sigma * N + line_sigma * n * (b - a)`. For real genes.

    N has a standard normal number for each gene, and n is one for all. It is the usual operator of
    MAP-Elites, "Iso+LineDD", whose elites tend to lie along a few directions. It needs no mutation.

    Args:
        sigma: As a share of each range; without bounds, in spreads. None means 0.02 of a range, or
            one spread, and for a variable with steps at least 0.3 of a step.
        line_sigma: As a share of the distance between the parents.
        rate: The probability that a family is crossed rather than copied.

    References:
        Vassiliades and Mouret (2018), "Discovering the elite hypervolume by leveraging interspecies
        correlation".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.Line(sigma=0.01), mutation=None)
    """

    sigma: Rate = None
    line_sigma: Rate = 0.2

    kinds = ("real",)
    needs_bounds = False
    children = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "line_sigma", 0)
        if self.sigma is not None:
            check_number(self, "sigma", 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        (own, mate), (noise_key, line_key) = parents.swapaxes(0, 1), rng.split(key)
        usual = _SHARE_OF_RANGE if context.chromosome.is_bounded else 1
        sigma = (
            jnp.maximum(usual, _LEAST_IN_STEPS / context.levels)
            if self.sigma is None
            else self.sigma
        )
        along = self.line_sigma * rng.normals(line_key, (len(own), 1))
        return (own + sigma * rng.normals(noise_key, own.shape) + along * (mate - own))[:, None]
