import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import BOX, assert_continuous, keys, preset, sphere

import jaxga
from jaxga import crossover, mutation, replacement
from jaxga.screening import DropRepeats, Screening


@jaxga.operator
class Lowest(Screening):
    def __call__(self, key, candidates):
        return candidates[0][..., 0].argmin(axis=0)


@jaxga.operator
class DropAll(Screening):
    def __call__(self, key, candidates):
        return jnp.full(candidates[0].shape[1], -1)


def test_the_candidates_are_independent_draws_of_the_operators():
    ga = jaxga.GA(10, mutation=mutation.UniformReset(1), screening=Lowest(tries=3))
    state = ga.init(0, [(0, 1)], jnp.sum)
    children = jax.jit(jax.vmap(lambda key: ga.ask(key, state)[0]))(keys(300))
    assert_continuous(children, stats.beta(1, 3).cdf)


def test_each_child_keeps_the_notes_of_its_own_try():
    @jaxga.operator
    class Marked(crossover.Crossover):
        def init(self, context):
            return jnp.bool_(False)

        def __call__(self, key, parents, context):
            marks = jax.random.uniform(key, (len(parents),))
            both = jnp.stack([marks, 1 - marks], axis=1)[..., None]
            return jaxga.operators.Offspring(both, {"mark": marks})

        def adapt(self, key, outcome, context):
            marks = outcome.notes["mark"]
            return (outcome.children[:, 0] == jnp.where(np.arange(7) % 2, 1 - marks, marks)).all()

    ga = jaxga.GA(7, crossover=Marked(), mutation=None, screening=Lowest(tries=4))
    state, record = ga.step(1, ga.init(0, [(0, 1)], jnp.sum), jnp.sum, record="lineage")
    assert state._population.memory.inner["crossover"][0]
    assert record.lineage["parents"].shape == (7, 2)


@pytest.mark.slow
def test_a_dropped_child_leaves_its_parent_and_costs_no_host_call():
    ga = preset("auto", population_size=6).replace(screening=DropAll(), restart=None)
    result = jaxga.minimize(jaxga.host(sphere), BOX, ga=ga, generations=3)
    assert (result.nit, result.nfev) == (3, 6)
    assert sorted(result.population_fun) == sorted(result.trials["fun"])


@pytest.mark.parametrize("space", [jaxga.Integer(0, 4, 2), jaxga.Permutation(4)])
@pytest.mark.slow
def test_no_point_is_evaluated_twice(space):
    def later_points(screening):
        ga = jaxga.GA(6, replacement=replacement.Plus(), screening=screening)
        ga = ga.replace({"mutation.real": mutation.UniformReset()})
        # As noisy, so that the screening alone keeps repeats from the objective.
        options = {"ga": ga, "generations": 20, "noisy": True}
        trials = jaxga.minimize(jaxga.host(lambda x: x[0]), space, **options).trials
        points = list(map(tuple, trials.to_pandas().filter(like="x[").to_numpy()))
        return [*set(points[:6]), *points[6:]]

    screened, plain = later_points(DropRepeats()), later_points(None)
    assert 12 < len(screened) == len(set(screened))
    assert len(plain) > 3 * len(set(plain))


def test_it_tells_close_points_apart_in_both_precisions(x64):
    ga = jaxga.GA(50, mutation=mutation.Gaussian(1, 1e-12), screening=DropRepeats(1, 0))
    result = jaxga.minimize(jaxga.host(sphere), BOX, ga=ga, generations=4, x0=np.ones((50, 3)))
    assert result.nfev == 1 + 200
