import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, preset

import jaxga
from jaxga import Islands, crossover, mutation, ranking, replacement, scaling, selection
from jaxga._arrays import rng

HIMMELBLAU = jaxga.problems.himmelblau()
MINIMA = np.array([[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]])


@pytest.mark.slow
def test_without_migration_islands_are_independent_runs():
    lone = preset("auto", population_size=6)

    def evolve(ga, keys):
        state = ga.init(keys[0], jaxga.Bits(30), jnp.sum)
        state, _ = jax.lax.scan(lambda state, key: ga.step(key, state, jnp.sum), state, keys[1:])
        return ga.population(state)[0]

    keys = jax.random.split(rng.as_key(0), 8)
    together = jax.jit(evolve)(lone.replace(islands=Islands(3, migrants=0)), keys)
    apart = jax.jit(jax.vmap(evolve, (None, 1)))(
        lone, jax.vmap(lambda key: jax.random.split(key, 3))(keys)
    )
    assert_same(together, apart.reshape(18, 30))
    assert len(np.unique(apart, axis=0)) == 3


@pytest.mark.slow
def test_a_planted_optimum_spreads_as_the_topology_implies():
    ga = jaxga.GA(
        6, crossover=None, mutation=None, replacement=replacement.Plus(), islands=Islands(5)
    )
    grid = {"islands.topology": ["ring", "full"], "islands.interval": [1, 3]}
    study = jaxga.study(
        jnp.sum, [(0, 1)], ga=ga, x0=[0], grid=grid, generations=13, seeds=2, record="population"
    )
    reached = (study.history.population_fun.reshape(2, 2, 2, 14, 5, 6) == 0).any(axis=-1)
    for cell, interval in enumerate([1, 3]):
        migrations = np.arange(14)[:, None] // interval
        assert (reached[0, cell] == (np.arange(5) <= migrations)).all()
        assert (reached[1, cell] == ((np.arange(5) == 0) | (migrations > 0))).all()
    assert (study.nfev == 14 * 30).all()


def test_too_many_migrants_are_refused():
    with pytest.raises(ValueError, match=r"islands\.migrants"):
        jaxga.minimize(
            jnp.sum, [(0, 1)], ga=jaxga.GA(6, islands=Islands(4, migrants=2, topology="full"))
        )


def test_sharing_divides_by_the_niche_count():
    places = np.float32([0, 0.05, 0.5])
    shared = ranking.Sharing(0.1)(
        -np.ones(3, "f"), np.ones(3, bool), lambda: abs(places[:, None] - places)
    )
    assert shared == pytest.approx(np.array([1 / 1.5, 1 / 1.5, 1]))


NICHING = {
    "crowding": (
        jaxga.GA(100, selection=selection.Shuffled(), replacement=replacement.Crowding()),
        0.02,
    ),
    "sharing": (
        jaxga.GA(
            100,
            ranking=ranking.Sharing(0.15, scaling=scaling.RankWeighting()),
            selection=selection.StochasticUniversal(scaling.Offset()),
            crossover=crossover.SimulatedBinary(rate=0.2),
            mutation=mutation.Gaussian(0.5, 0.005),
        ),
        0.2,
    ),
}


@pytest.mark.parametrize("method", NICHING)
@pytest.mark.slow
def test_each_run_holds_all_four_minima_of_himmelblau(method):
    ga, tolerance = NICHING[method]
    study = jaxga.study(HIMMELBLAU.fun, HIMMELBLAU.space, ga=ga, generations=300, seeds=8)
    for seed in range(8):
        x, values = study.run(seed).distinct(4, radius=0.1)
        assert np.linalg.norm(x[:, None] - MINIMA, axis=2).min(axis=0).max() < tolerance
        assert (np.diff(values) >= 0).all()
