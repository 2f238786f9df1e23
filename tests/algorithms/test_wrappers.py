"""Each feature works round an algorithm that is no GA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from climbers import Climbers
from support import BOX, assert_same, sphere

import jaxga
from jaxga import Islands, Resampling, Restart, screening
from jaxga.algorithms import OnIslands, Resampled, Restarting, Screened


def test_restarts_grow_it_and_clear_its_memory():
    growing = Restarting(Climbers(4), Restart(patience=1, hopeless=0, growth=2, max_growths=2))
    state, sizes, updates = growing.init(0, [(0, 1), jaxga.Integer(0, 1)]), [], []
    for key in range(9):
        points, state = growing.ask(key, state)
        state = growing.tell(key, state, 99 * key + np.arange(len(points[0])))  # Ever worse.
        sizes.append(len(growing.population(state)[1]))
        updates.append(sum(own["updates"] for own in state._population.memory.inner["sizes"]))
    assert sizes == [4] * 3 + [8] * 3 + [16] * 3
    assert updates == [0, 1, 2] * 3
    assert state.nfev == sum(sizes)


def test_migrants_spread_round_its_ring():
    ring = OnIslands(Climbers(3, stride=0), Islands(4, interval=1))
    result = jaxga.minimize(jnp.sum, [(0, 1)], ga=ring, x0=[0], generations=3, record="population")
    reached = (result.history.population_fun.reshape(4, 4, 3) == 0).any(axis=2)
    np.testing.assert_array_equal(reached, np.tri(4))


@pytest.mark.slow
def test_resampling_makes_its_value_honest():
    def noisy(x, key):
        return sphere(x) + jax.random.normal(key)

    both = {"plain": Climbers(12), "resampled": Resampled(Climbers(12))}
    study = jaxga.study(noisy, BOX, ga=both, generations=100, seeds=64)
    lucky, honest = study.fun - (study.x**2).sum(axis=-1)
    assert lucky.mean() < -1
    assert abs(honest.mean()) < 3 * 12**-0.5 / 8
    assert np.median(study.fun_error[1]) == pytest.approx(12**-0.5, rel=0.15)


@pytest.mark.slow
def test_a_surrogate_guides_it():
    both = {"plain": Climbers(4), "guided": Screened(Climbers(4), screening.Surrogate(16, 32))}
    plain, guided = jaxga.study(sphere, BOX, ga=both, generations=8, seeds=8).fun
    assert np.median(guided) < np.median(plain) / 3


@pytest.mark.slow
def test_all_at_once_keep_the_contract():
    inside = Restarting(Screened(Climbers(4)), Restart(patience=0.5))
    jaxga.testing.check_algorithm(Resampled(OnIslands(inside, Islands(2, 2)), Resampling(1, 3)))


@pytest.mark.slow
def test_a_ga_builds_the_same_wrappers():
    restart, islands = Restart(patience=0.3), Islands(2, interval=3)
    ga, options = jaxga.GA(4), {"fun": jnp.sum, "space": jaxga.Bits(16), "generations": 20}
    own = jaxga.minimize(ga=ga.replace(restart=restart, islands=islands), **options)
    assert_same(own, jaxga.minimize(ga=OnIslands(Restarting(ga, restart), islands), **options))


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (OnIslands(Resampled(Climbers())), "put Resampled outside"),
        (Restarting(Resampled(Climbers())), "put Resampled outside"),
        (OnIslands(Restarting(Climbers(), Restart(growth=2))), "one size"),
        (Resampled(Restarting(Climbers(), Restart(growth=2))), "does not grow"),
        (Screened(jaxga.GA(6)), "its own screening field"),
    ],
)
def test_what_cannot_go_together_is_refused(algorithm, words):
    with pytest.raises(ValueError, match=words):
        jax.eval_shape(lambda: jaxga.minimize(sphere, BOX, ga=algorithm, generations=1))


def test_their_settings_are_checked_and_have_paths():
    with pytest.raises(TypeError, match=r"OnIslands.islands must be a jaxga.Islands"):
        OnIslands(Climbers(), 4)
    with pytest.raises(TypeError, match="brackets"):
        Restarting(Climbers)
    changed = Restarting(Climbers()).replace({"algorithm.stride": 2, "restart.patience": 3})
    assert changed == Restarting(Climbers(stride=2), Restart(patience=3))
