"""Evolve an Equinox policy of 1,921 weights that swings a pole up on a cart, and holds it there."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

import jaxga

STEPS, SECONDS, TRACK = 150, 0.04, 2.4


def network(seed: int) -> eqx.Module:
    return eqx.nn.MLP(5, "scalar", 40, 2, jnp.tanh, jnp.tanh, key=jax.random.key(seed))


def pushed(state: Array, force: Array) -> Array:
    """The cart and pole of Barto, Sutton and Anderson (1983). At an angle of 0 the pole stands."""
    place, speed, angle, spin = state
    shove = (force + 0.05 * spin**2 * jnp.sin(angle)) / 1.1
    torque = 9.8 * jnp.sin(angle) - jnp.cos(angle) * shove
    swing = torque / (0.5 * (4 / 3 - 0.1 * jnp.cos(angle) ** 2 / 1.1))
    speed += SECONDS * (shove - 0.05 * swing * jnp.cos(angle) / 1.1)
    spin += SECONDS * swing
    return jnp.array([place + SECONDS * speed, speed, angle + SECONDS * spin, spin])


def reward(policy: eqx.Module, key: Array) -> Array:
    """The pole's mean height, from 0 to 1; less as the cart strays, and none off the track."""

    def step(state: Array, _: None) -> tuple[Array, Array]:
        place, speed, angle, spin = state
        seen = jnp.array([place, speed, jnp.cos(angle), jnp.sin(angle), spin / 4])
        state = pushed(state, 10 * policy(seen))
        return state, state

    hanging = jnp.array([0, 0, jnp.pi, 0]) + 0.2 * jax.random.normal(key, (4,))
    place, _, angle, _ = jax.lax.scan(step, hanging, length=STEPS)[1].T
    is_on_track = jnp.cumsum(abs(place) > TRACK) == 0
    gain = (1 + jnp.cos(angle)) / 2 * jnp.cos(place / TRACK * jnp.pi / 2)
    return jnp.where(is_on_track, gain, 0).mean()


@eqx.filter_jit
def on_fresh_episodes(policy: eqx.Module) -> Array:
    return jax.vmap(lambda key: reward(policy, key))(
        jax.random.split(jax.random.key(1), 500)
    ).mean()


if __name__ == "__main__":
    result = jaxga.maximize(reward, x0=network(0), max_evals=25_000)
    print(f"reported: {result.fun:.3f} ± {result.fun_error:.3f}")
    print(f"on 500 fresh episodes: {on_fresh_episodes(result.x):.3f}")
    axes = jaxga.plot.convergence(result)
    axes.set(ylabel="reward")
    axes.figure.savefig("swing_up.png")
