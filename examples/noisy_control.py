"""Evolve an Equinox policy that balances a pole from noisy observations."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

import jaxga

STEPS = 500
SENSOR_NOISE = jnp.array([0.2, 0.4, 0.04, 0.4])

# The weights are searched; the rest of the network, such as its activation, stays as it is.
network = eqx.nn.MLP(4, "scalar", 8, depth=1, activation=jnp.tanh, key=jax.random.key(0))
weights, skeleton = eqx.partition(network, eqx.is_array)
space = jax.tree.map(lambda array: jaxga.Real(-3, 3, array.shape), weights)


def pushed(state: Array, force: Array) -> Array:
    """The cart and pole of Barto, Sutton and Anderson (1983), a fiftieth of a second later."""
    _, speed, angle, spin = state
    shove = (force + 0.05 * spin**2 * jnp.sin(angle)) / 1.1
    torque = 9.8 * jnp.sin(angle) - jnp.cos(angle) * shove
    swing = torque / (0.5 * (4 / 3 - 0.1 * jnp.cos(angle) ** 2 / 1.1))
    surge = shove - 0.05 * swing * jnp.cos(angle) / 1.1
    return state + 0.02 * jnp.array([speed, surge, spin, swing])


def reward(weights: eqx.Module, key: Array) -> Array:
    """How long the pole stands in one episode. The parameter `key` tells jaxga that it is noisy."""
    policy, (start_key, sensor_key) = eqx.combine(weights, skeleton), jax.random.split(key)

    def step(state: Array, noise: Array) -> tuple[Array, Array]:
        state = pushed(state, jnp.where(policy(state + noise) > 0, 10.0, -10.0))
        return state, (abs(state[0]) < 2.4) & (abs(state[2]) < 0.21)

    start = jax.random.uniform(start_key, (4,), minval=-0.05, maxval=0.05)
    stands = jax.lax.scan(step, start, SENSOR_NOISE * jax.random.normal(sensor_key, (STEPS, 4)))[1]
    return jnp.where(stands.all(), STEPS, stands.argmin())


@jax.jit
def on_fresh_episodes(weights: eqx.Module) -> Array:
    keys = jax.random.split(jax.random.key(1), 500)
    return jax.vmap(reward, in_axes=(None, 0))(weights, keys).mean()


if __name__ == "__main__":
    result = jaxga.maximize(reward, space, max_evals=10_000)
    print(f"reported: {result.fun:.0f} ± {result.fun_error:.0f}")
    print(f"on 500 fresh episodes: {on_fresh_episodes(result.x):.0f}")
