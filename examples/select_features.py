"""Choose the 5 of 60 features that best predict held-out data, by least squares."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxga

random = np.random.default_rng(0)
# The features share a few causes, so the best five together are not the five best alone.
features = random.normal(size=(300, 4)) @ random.normal(size=(4, 60)) + random.normal(
    size=(300, 60)
)
TRUE = [3, 14, 15, 42, 59]
target = features[:, TRUE] @ [1, -1, 1, -1, 1] + 0.3 * random.normal(size=300)


def held_out_error(chosen: jax.Array, features: jax.Array, target: jax.Array) -> jax.Array:
    fitted, held_out = features[:200, chosen], features[200:, chosen]
    weights = jnp.linalg.solve(fitted.T @ fitted, fitted.T @ target[:200])
    return jnp.mean((held_out @ weights - target[200:]) ** 2)


result = jaxga.minimize(
    held_out_error, jaxga.Subset(60, 5), args=(features, target), max_evals=5000
)
print(f"chose {result.x.tolist()}, with an error of {result.fun:.3f}; the true ones are {TRUE}")
