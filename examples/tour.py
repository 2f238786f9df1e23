"""The shortest tour of 30 cities. They lie on a circle, so the answer is known."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxga

angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 30)
cities = np.stack([np.cos(angles), np.sin(angles)], axis=1)
distances = np.linalg.norm(cities[:, None] - cities, axis=2)


def length(tour: jax.Array, distances: jax.Array) -> jax.Array:
    return distances[tour, jnp.roll(tour, 1)].sum()


result = jaxga.minimize(length, jaxga.Permutation(30), args=(distances,), max_evals=20_000)
shortest = length(np.argsort(angles), distances)
print(f"found {result.fun:.4f}; the shortest is {shortest:.4f}")
