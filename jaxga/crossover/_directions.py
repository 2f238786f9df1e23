"""A few long axes of a normal distribution, learnt as in LM-MA-ES. For `Covariance`.

Each direction is a fading sum of the mean's moves, as standard normal draws, and each fades four
times as slowly as the last. Random moves leave it short, and moves that agree make it long.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# LM-MA-ES has 1. Beside a diagonal, that lets a stale direction swamp the others.
_PULL = 0.3


def stretched(directions: Array, draws: Array) -> Array:
    """Rows of `draws`, pulled along each of the (count, genes) `directions` in turn."""
    count, n = directions.shape
    shares = jnp.asarray(_PULL / (1.5 ** np.arange(count) * n), draws.dtype)

    def pull(steps: Array, own: tuple[Array, Array]) -> tuple[Array, None]:
        direction, share = own
        along = jnp.matmul(steps, direction, precision="highest")
        return (1 - share) * steps + share * along[..., None] * direction, None

    return jax.lax.scan(pull, draws, (directions, shares))[0]


def updated(directions: Array, move: Array, children: int) -> Array:
    """`move` is standard normal if the children were ranked at random."""
    count, n = directions.shape
    rates = np.minimum(children / (4.0 ** np.arange(count)[:, None] * n), 1).astype(move.dtype)
    return (1 - rates) * directions + np.sqrt(rates * (2 - rates)) * move


def damping(directions: Array) -> Array:
    """By this much the diagonal must learn more slowly, as in Akimoto and Hansen's dd-CMA.

    A change of the scales turns a long axis, and the longer it is, the less turning it bears.
    """
    before, after = (
        jnp.linalg.norm(d, axis=1) for d in (directions, stretched(directions, directions))
    )
    return jnp.maximum((after / jnp.maximum(before, 1e-15)).max() - 1, 1) ** 2
