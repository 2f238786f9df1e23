"""Random places on a permutation."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import fusion_barrier


def two_places(key: Array, count: int, places: int) -> tuple[Array, Array]:
    """`count` ordered pairs of different places, uniform, each of shape (count, 1)."""
    first_key, second_key = rng.split(key)
    first = rng.below(first_key, (count, 1), places)
    second = (first + 1 + rng.below(second_key, (count, 1), places - 1)) % places
    return fusion_barrier((first, second))


def segment(key: Array, count: int, places: int) -> tuple[Array, Array]:
    """`two_places`, the lower first."""
    first, second = two_places(key, count, places)
    return jnp.minimum(first, second), jnp.maximum(first, second)
