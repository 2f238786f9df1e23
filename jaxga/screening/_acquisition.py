"""From raw values to a model's data, and from its predictions to the promise of a point."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm

from jaxga.screening._gaussian_process import Posterior, Prediction

_TAIL = -3.0
_CLIFF, _SHEER_CLIFF, _WIDE = 5.0, 300.0, 0.3


def _or_worst(values: Array, used: Array) -> Array:
    """A failure counts as a little worse than any success, so that its neighbours are shunned."""
    finite = used & jnp.isfinite(values)
    worst, best = (
        jnp.where(finite, values, -jnp.inf).max(),
        jnp.where(finite, values, jnp.inf).min(),
    )
    beyond = worst + jnp.where(worst > best, worst / 8 - best / 8, abs(worst) + 1)
    beyond = jnp.where(finite.any(), jnp.minimum(beyond, jnp.finfo(values.dtype).max), 0)
    return jnp.where(finite, values, beyond)


def _without_penalties(values: Array, points: Array, used: Array) -> Array:
    """Values beyond a cliff count as failures, or they would dwarf all other differences.

    A cliff is a gap in the sorted values, far wider than the range of those below it. Closing in on
    an optimum makes such gaps too, but then the values above vary, and the points below lie close.
    """
    finite = used & jnp.isfinite(values)
    order = jnp.argsort(jnp.where(finite, values, jnp.inf))
    ranked, points = jnp.where(finite, values / 4, jnp.nan)[order], points[order]
    below, gap, above = ranked[:-1] - ranked[0], jnp.diff(ranked), jnp.nanmax(ranked) - ranked[1:]
    reach = (jax.lax.cummax(points) - jax.lax.cummin(points))[:-1].mean(axis=1)
    is_flat_above = (gap > _CLIFF * below) & (gap > _CLIFF * above)
    is_cliff = (below > 0) & (is_flat_above | ((gap > _SHEER_CLIFF * below) & (reach > _WIDE)))
    edge = jnp.where(is_cliff, ranked[:-1], jnp.inf).min()
    return jnp.where(values / 4 > edge, jnp.inf, values)


def tamed(values: Array, points: Array, used: Array) -> Array:
    """Finite values for a model, whatever failures and penalties there are."""
    return _or_worst(_without_penalties(values, points, used), used)


def log_improvement(gain: Array, deviation: Array) -> Array:
    """The log of the expected improvement. Far in the tail, where that underflows, its limit."""
    z = gain / deviation
    near = jnp.maximum(z, _TAIL)
    tail = -(z**2) / 2 - jnp.log(math.sqrt(2 * math.pi) * (z**2 + 2.6))
    return jnp.log(deviation) + jnp.where(
        z > _TAIL, jnp.log(norm.pdf(near) + near * norm.cdf(near)), tail
    )


def log_feasibility(model: Posterior, found: Prediction, violation: Array, used: Array) -> Array:
    """The chance of a violation nearer to the least seen than to the next one."""
    is_least = used & (violation == jnp.where(used, violation, jnp.inf).min())
    inside = jnp.where(is_least, model.fitted, -jnp.inf).max()
    outside = jnp.where(used & ~is_least, model.fitted, jnp.inf).min()
    z = ((inside + outside) / 2 - found.mean) / model.deviation(found.variance)
    return jnp.where(jnp.isfinite(outside), jax.nn.log_sigmoid(1.7 * z), 0)
