"""What a run makes of its earlier trials."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxga

pytestmark = pytest.mark.slow
UNIT = jaxga.Real(0, 1)


@pytest.mark.parametrize(
    ("preset", "count", "objectives"), [("nsga2", 60, 2), ("nsga3", 60, 2), ("nsga2", 5000, 40)]
)
def test_the_algorithms_own_survival_spreads_a_front(preset, count, objectives):
    def fun(x):
        return jnp.stack([x, 1 - x] * (objectives // 2))

    places = np.linspace(0, 1, count)
    rows = [{"x": x, **{f"fun[{i}]": abs(i % 2 - x) for i in range(objectives)}} for x in places]
    rows += [{**rows[9], "fun[0]": 5}, {**rows[0], "fun[1]": None}]
    ga = getattr(jaxga.presets, preset)(population_size=12)
    kept = jaxga.pareto(fun, UNIT, ga=ga, trials=rows, generations=0).population_fun[:11]
    np.testing.assert_allclose(kept[:, :2].sum(axis=1), 1, rtol=1e-6)
    assert np.diff([0, *np.sort(kept[:, 0]), 1]).max() < 0.25


def test_under_jit_with_traced_bounds_and_seed():
    rows = [{"x": x, "fun[0]": x, "fun[1]": 1 - x} for x in np.linspace(0, 1, 9)]

    def search(high, seed):
        options = {"ga": jaxga.presets.nsga2(population_size=4), "generations": 0, "seed": seed}
        return jaxga.pareto(lambda x: [x, 1 - x], jaxga.Real(0, high), trials=rows, **options)

    assert {0, 1} < set(jax.jit(search)(1.0, 3).population.tolist())


def test_the_model_advises_from_the_first_point_on():
    def bowl(x):
        return (x[0] - 1) ** 2 + (x[1] + 2) ** 2

    values = []
    for seed in range(5):
        points = np.random.default_rng(seed).uniform(-5, 5, (30, 2))
        rows = [{"x[0]": x[0], "x[1]": x[1], "fun": bowl(x)} for x in points]
        box, options = [(-5, 5)] * 2, {"trials": rows, "max_evals": 2, "seed": seed}
        values.append(jaxga.minimize(bowl, box, record="trials", **options).trials["fun"])
    # A random point has a value of 22 on average, and the best of 30 of about 1.
    assert np.shape(values) == (5, 2) and np.median(np.min(values, axis=1)) < 0.1


def test_the_objectives_are_counted():
    rows = [{"x": 0, "fun[0]": 0, "fun[1]": 1, "fun[2]": 2}]
    with pytest.raises(ValueError, match="trials have 3 objectives, but the objective returned 2"):
        jaxga.pareto(lambda x: [x, -x], UNIT, trials=rows, generations=0)
