"""What `record="memory"` keeps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxga

BOX = [(-1, 1)] * 2
GA = jaxga.GA(4, crossover=None, mutation=jaxga.mutation.Gaussian(rate=1, sigma=0.1))


@jaxga.operator
class Clock(jaxga.mutation.Mutation):
    def init(self, context):
        return {"share": context.spent / context.max_evals}

    def adapt(self, key, outcome, context):
        return self.init(context)

    def __call__(self, key, genes, context):
        return genes


@pytest.mark.parametrize(
    "changes", [{}, {"islands": jaxga.Islands(2)}, {"restart": jaxga.Restart(growth=2)}]
)
def test_an_operator_knows_the_budget_and_its_memory_is_recorded(changes):
    ga = jaxga.GA(5, mutation=Clock(), replacement=jaxga.replacement.Generational(), **changes)
    result = jaxga.minimize(jnp.sum, BOX, ga=ga, max_evals=40, record="memory")
    (name, share), spent = *result.history.memory.items(), result.history.nfev / 40
    assert name == "mutation.share" and np.allclose(np.transpose(share), spent)
    assert np.allclose(jaxga.plot.memory(result, name=name).lines[0].get_ydata(), spent)


def test_algorithms_that_learn_different_things_share_a_study():
    clock = jaxga.GA(5, mutation=Clock(), replacement=jaxga.replacement.Generational())
    gas = {"plain": GA, "clock": clock, "islands": clock.replace(islands=jaxga.Islands(2))}
    study = jaxga.study(jnp.sum, BOX, ga=gas, seeds=2, max_evals=40, record="memory")
    plain, alone, on_islands = study.history.memory["mutation.share"]
    assert np.isnan(plain).all() and np.isnan(alone[..., 1]).all()
    assert np.allclose(alone[..., 0], study.history.nfev[1] / 40)
    assert np.allclose(on_islands, study.history.nfev[2, ..., None] / 40)
    assert len(jaxga.plot.memory(study, name="mutation.share").lines) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "ga",
    [
        None,
        jaxga.presets.es(8),
        jaxga.GA(6, crossover=jaxga.crossover.Covariance(), restart=jaxga.Restart(growth=2)),
    ],
)
def test_any_algorithms_memory_is_recorded_and_saved(ga, tmp_path):
    options = {
        "ga": ga,
        "max_evals": 300,
        "record": "memory",
        "seeds": 2,
        "checkpoint": tmp_path / "job",
    }
    study, again = (jaxga.study(lambda x: x @ x, BOX, **options) for _ in range(2))
    again.save(tmp_path / "study.npz")
    memory = jaxga.load(tmp_path / "study.npz").history.memory
    assert memory and all(own.shape[:2] == study.history.best.shape for own in memory.values())
    assert jax.tree.all(
        jax.tree.map(
            lambda a, b: np.array_equal(a, b, equal_nan=True), memory, study.history.memory
        )
    )


@jaxga.operator
class PerMember(Clock):
    def init(self, context):
        return jnp.ones(len(context.population))

    def adapt(self, key, outcome, context):
        return context.memory


def test_a_growing_populations_memory_is_padded_with_nan():
    ga = jaxga.GA(4, mutation=PerMember(), restart=jaxga.Restart(growth=2, max_growths=1))
    memory = jaxga.minimize(jnp.sum, BOX, ga=ga, generations=1, record="memory").history.memory
    assert np.array_equal(memory["mutation"][0], [1] * 4 + [np.nan] * 4, equal_nan=True)
