"""Real genes that may be any number. Bounds, where there are some, are kept by the decoding."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._core.types import Numbers
from jaxga._spaces.genes._kind import GeneKind

FARTHEST_GENE = 1e17
"""Its square still fits float32."""
SPREADS_IN_RANGE = 4
"""A gene counts in spreads, and a bounded variable's range has this many."""
_BEND = 0.05


def _ends(low: ArrayLike, high: ArrayLike, spread: ArrayLike) -> tuple[Array, ...]:
    """Which ends there are, the ends with 0 for infinity, and half the width of a bend."""
    has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
    low, high = jnp.where(has_low, low, 0), jnp.where(has_high, high, 0)
    width = jnp.where(has_low & has_high & (high > low), high - low, SPREADS_IN_RANGE * spread)
    return has_low, has_high, low, high, _BEND * jnp.minimum(width, SPREADS_IN_RANGE * spread)


def folded(values: Array, low: ArrayLike, high: ArrayLike, spread: ArrayLike) -> Array:
    """Any numbers, mirrored into the bounds, as in Hansen's boundary transformation for CMA-ES.

    Near a bound they follow a parabola, so that an optimum on the bound is a smooth one.
    """
    has_low, has_high, bottom, top, bend = _ends(low, high, spread)
    first, last = bottom - bend, top + bend
    below, above = has_low & (values < first), has_high & (values > last)
    period = 2 * jnp.where(has_low & has_high, last - first, 1)
    wrapped = last - abs((values - first) % period - period / 2)
    mirrored = jnp.where(has_low & has_high, wrapped, 2 * jnp.where(below, first, last) - values)
    values = jnp.where(below | above, mirrored, values)
    near_low, near_high = has_low & (values < bottom + bend), has_high & (values > top - bend)
    gap = jnp.where(near_low, values - first, last - values)
    rise = gap * (gap / (4 * bend))
    values = jnp.where(near_low, bottom + rise, jnp.where(near_high, top - rise, values))
    return jnp.clip(values, low, high)


def unfolded(values: Array, low: ArrayLike, high: ArrayLike, spread: ArrayLike) -> Array:
    """The inverse of `folded`."""
    has_low, has_high, bottom, top, bend = _ends(low, high, spread)
    near_low, near_high = has_low & (values < bottom + bend), has_high & (values > top - bend)
    rise = jnp.where(near_low, values - bottom, top - values).clip(0)
    inward = 2 * jnp.sqrt(bend) * jnp.sqrt(rise) - bend
    return jnp.where(near_low, bottom + inward, jnp.where(near_high, top - inward, values))


def _from_unit(unit: Array) -> Array:
    return SPREADS_IN_RANGE * unfolded(unit, 0, 1, 1 / SPREADS_IN_RANGE)


class UnboundedReals(GeneKind):
    """Where one variable lacks a bound, all real genes are of this kind, and so vary together."""

    _is_bounded = False
    _suitable: ClassVar[Mapping[str, str]] = {
        "crossover": "BlendAlpha or Covariance",
        "mutation": "Gaussian",
    }

    def repair(self, genes: Array) -> Array:
        return jnp.clip(genes, -FARTHEST_GENE, FARTHEST_GENE)

    def _sample(self, key: Array, count: int, widths: np.ndarray, variables: list[Any]) -> Array:
        normals = jax.random.normal(key, (count, len(widths)))
        parts = jnp.split(normals, np.cumsum([each._extent for each in variables])[:-1], axis=1)
        return jnp.concatenate(
            [
                _from_unit(jax.scipy.special.ndtr(part))
                if variable._is_bounded
                else variable._to_genes(variable._flat("centre")) + part
                for variable, part in zip(variables, parts, strict=True)
            ],
            axis=1,
        )

    def _decode(self, variable: Any, part: Array, widths: np.ndarray) -> Array:
        if variable._is_bounded:
            return variable._from_unit(folded(part / SPREADS_IN_RANGE, 0, 1, 1 / SPREADS_IN_RANGE))
        return variable._from_genes(part)

    def _encode(self, variable: Any, values: Array, widths: np.ndarray) -> Array:
        if variable._is_bounded:
            return _from_unit(variable._to_unit(values))
        return variable._to_genes(values)

    def _levels(self, variables: list[Any]) -> Numbers | float:
        """In a stretch of 1, as for genes in [0, 1]."""
        return super()._levels(variables) / SPREADS_IN_RANGE

    def _units(self, variable: Any) -> Array:
        if variable._is_bounded:
            return jnp.full(variable._extent, 1 / SPREADS_IN_RANGE)
        return variable._flat("spread")

    def _resolution(self, genes: Array) -> Array | float:
        return jnp.finfo(genes.dtype).eps * abs(genes)
