"""Fit a small network to a sine wave, searching its weights as a pytree."""

import jax
import jax.numpy as jnp

import jaxga

template = [
    {"w": jnp.zeros((1, 6)), "b": jnp.zeros(6)},
    {"w": jnp.zeros((6, 1)), "b": jnp.zeros(1)},
]
space = jax.tree.map(lambda leaf: jaxga.Real(-3, 3, shape=leaf.shape), template)
inputs = jnp.linspace(-3, 3, 40)[:, None]


def loss(layers: list) -> jax.Array:
    hidden, output = layers
    predictions = jnp.tanh(inputs @ hidden["w"] + hidden["b"]) @ output["w"] + output["b"]
    return jnp.mean((predictions - jnp.sin(inputs)) ** 2)


result = jaxga.minimize(loss, space, max_evals=20_000, polish=True)
print(f"mean squared error {result.fun:.2g} after {result.nfev} evaluations")
