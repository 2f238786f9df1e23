"""Learning rates that hold an update's ratio of signal to noise steady. For `Covariance`.

It follows Nomura, Akimoto and Ono (2023), "CMA-ES with learning rate adaptation".
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._core.types import PyTree

# In their notation, alpha, gamma, and the betas for the mean and for the covariance.
_WANTED_RATIO = 1.4
_FASTEST_CHANGE = 0.1
_MEAN_FADING, _SHAPE_FADING = 0.1, 0.03
# Early on, a weak signal is what a search has to go on. So for this many updates for each gene the
# rates stay at 1, and then they may fall with the square of the time.
_EARLY = 8


def first(mean: Array, factor: Array) -> PyTree:
    def like(update: Array) -> PyTree:
        return {"mean": jnp.zeros_like(update), "square": jnp.zeros(()), "rate": jnp.ones(())}

    return {"mean": like(mean), "shape": like(factor), "updates": jnp.zeros(())}


def _adapted(memory: PyTree, update: Array, fading: float, least: Array) -> PyTree:
    mean = (1 - fading) * memory["mean"] + fading * update
    square = (1 - fading) * memory["square"] + fading * (update**2).sum()
    signal, rate = (mean**2).sum(), memory["rate"]
    ratio = (signal - fading / (2 - fading) * square) / (square - signal)
    excess = jnp.nan_to_num(ratio / (_WANTED_RATIO * rate) - 1).clip(-1, 1)
    rate *= jnp.exp(jnp.minimum(_FASTEST_CHANGE * rate, fading) * excess)
    return {"mean": mean, "square": square, "rate": rate.clip(least, 1)}


def slowed(memory: PyTree, move: Array, change: Array) -> tuple[PyTree, Array, Array]:
    """The new rates, and under them the new covariance and the growth of the step size.

    The mean's `move` and the covariance's `change` are where the present one is the identity.
    """
    identity, updates = 1 if change.ndim == 1 else jnp.eye(len(change)), memory["updates"] + 1
    least = jnp.minimum(_EARLY * len(move) / updates, 1) ** 2
    mean = _adapted(memory["mean"], move, _MEAN_FADING, least)
    shape = _adapted(memory["shape"], change - identity, _SHAPE_FADING, least)
    # The best step size is inversely proportional to the mean's rate.
    growth = memory["mean"]["rate"] / mean["rate"]
    learnt = {"mean": mean, "shape": shape, "updates": updates}
    return learnt, identity + shape["rate"] * (change - identity), growth
