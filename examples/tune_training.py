"""Tune the learning rate, momentum and weight decay of an optax training loop, in one jit."""

import jax
import jax.numpy as jnp
import optax

import jaxga

SPACE = {
    "learning_rate": jaxga.Real(1e-4, 1.0, log=True),
    "momentum": jaxga.Real(0.0, 0.99),
    "weight_decay": jaxga.Real(1e-6, 1.0, log=True),
}


def validation_loss(settings: dict, inputs: jax.Array, targets: jax.Array) -> jax.Array:
    optimizer = optax.chain(
        optax.add_decayed_weights(settings["weight_decay"]),
        optax.sgd(settings["learning_rate"], settings["momentum"]),
    )

    def loss(weights: jax.Array, rows: slice) -> jax.Array:
        return jnp.mean((inputs[rows] @ weights - targets[rows]) ** 2)

    def train(carry: tuple, _: None) -> tuple:
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss)(weights, slice(100)), state, weights)
        return (optax.apply_updates(weights, updates), state), None

    weights = jnp.zeros(inputs.shape[1])
    (weights, _), _ = jax.lax.scan(train, (weights, optimizer.init(weights)), length=60)
    return loss(weights, slice(100, None))  # A run that diverges gives NaN, which ranks last.


@jax.jit
def tune(key: jax.Array) -> jaxga.Result:
    inputs_key, noise_key, search_key = jax.random.split(key, 3)
    inputs = jax.random.normal(inputs_key, (200, 10)) * jnp.logspace(-0.5, 0.5, 10)
    targets = inputs.sum(axis=1) + 0.1 * jax.random.normal(noise_key, (200,))
    return jaxga.minimize(
        validation_loss, SPACE, args=(inputs, targets), max_evals=400, seed=search_key
    )


result = tune(jax.random.key(0))
print(result)
