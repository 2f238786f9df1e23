"""What `Covariance` has for many variables, and for noise."""

import jax
import jax.numpy as jnp
import numpy as np
from support import sphere

import jaxga
from jaxga import crossover, presets
from jaxga.crossover import _directions, _learning_rates


def with_covariance(size, **settings):
    ga = presets.auto(population_size=size)
    return ga.replace(crossover=crossover.Covariance(**settings), restart=None)


def test_the_directions_stretch_as_the_product_of_their_matrices():
    draw = np.random.default_rng(0)
    directions, draws = 3 * draw.normal(size=(3, 5)), draw.normal(size=(4, 5))
    matrix = np.eye(5)
    for number, direction in enumerate(directions):
        share = 0.3 / (1.5**number * 5)
        matrix = matrix @ ((1 - share) * np.eye(5) + share * np.outer(direction, direction))
    found = _directions.stretched(jnp.asarray(directions), jnp.asarray(draws))
    np.testing.assert_allclose(found, draws @ matrix, rtol=1e-4, atol=1e-5)


def test_directions_learn_a_long_valley_that_a_diagonal_cannot():
    def valley(x):
        along = (x - 2).mean()
        return 1e4 * sphere(x - 2 - along) + len(x) * along**2

    def median(directions):
        ga = with_covariance(16, full_up_to=0, directions=directions)
        return np.median(jaxga.study(valley, [(-5, 5)] * 60, ga=ga, seeds=3, generations=4000).fun)

    assert median(8) < 1e-4 < 0.1 < median(0)


def test_the_rates_fall_under_pure_noise_but_not_early_nor_under_a_steady_signal():
    def rates(signal):
        def update(memory, noise):
            memory = _learning_rates.slowed(memory, signal + noise, jnp.ones(4))[0]
            return memory, memory["mean"]["rate"]

        start = _learning_rates.first(jnp.zeros(4), jnp.ones(4))
        return jax.lax.scan(update, start, jax.random.normal(jax.random.key(0), (400, 4)))[1]

    assert (rates(3.0) == 1).all() and (rates(0.0)[:32] == 1).all()
    assert rates(0.0)[-1] < 0.1


def test_the_default_ends_close_to_the_optimum_of_a_noisy_sphere():
    def noisy(x, key):
        return sphere(x - 1) + jax.random.normal(key)

    found = jaxga.study(noisy, [(-5, 5)] * 10, seeds=8, max_evals=50_000)
    assert np.median(((found.x - 1) ** 2).sum(axis=1)) < 0.03
