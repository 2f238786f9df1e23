import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import preset, sphere

import jaxga
from jaxga import problems

ROTATION = stats.ortho_group.rvs(10, random_state=0)
SHIFT = np.linspace(-4, 4, 10)


def landscape(x, kind, centre, scale=1.0, offset=0.0):
    x = x - centre
    ellipsoid = jnp.sum(np.logspace(0, 6, 10) * (ROTATION @ x) ** 2)
    return (
        scale
        * jnp.select([kind == 0, kind == 1], [ellipsoid, problems.rastrigin().fun(x)], sphere(x))
        + offset
    )


def errors(*args, max_evals=20_000):
    options = {"ga": preset("auto", population_size=24), "seeds": 16, "max_evals": max_evals}
    study = jaxga.study(landscape, [(-5, 5)] * 10, args=args, **options)
    return study.x - args[1]


@pytest.mark.parametrize("kind", [0, 1], ids=["rotated ellipsoid", "Rastrigin"])
def test_it_solves_ill_conditioned_and_multimodal_problems(x64, kind):
    assert np.median(abs(errors(kind, SHIFT, 1.0, 0.0)).max(axis=1)) < 1e-5


def test_scale_and_offset_do_not_matter(x64):
    plain = errors(1, SHIFT, 1.0, 0.0)
    np.testing.assert_array_equal(errors(1, SHIFT, 2.0**-70, 0.0), plain)
    assert np.median(abs(errors(1, SHIFT, 1e6, 1e9)).max(axis=1)) < 1e-5


def test_the_centre_of_the_box_is_not_favoured(x64):
    grid = {"args": [0.0, 4.0, 4.9, 5.0]}
    study = jaxga.study(
        lambda x, c: sphere(x - c), [(-5, 5)] * 10, grid=grid, max_evals=10_000, target=1e-8
    )
    assert study.success.all()
    centre, *others = np.median(study.nfev, axis=1)
    assert max(others) < 1.2 * centre


def test_restarts_happen_inside_the_compiled_loop():
    run = jax.jit(lambda: jaxga.minimize(sphere, [(-1, 1)] * 2, generations=200).history)
    history = run()
    assert (np.diff(history.generation_best) > 1e-4).sum() >= 2
    assert (np.diff(history.best) <= 0).all()


def test_the_population_suits_the_budget():
    def size(max_evals):
        return len(
            jax.eval_shape(
                lambda: jaxga.minimize(sphere, [(0, 1)] * 10, max_evals=max_evals)
            ).population
        )

    assert [size(5), size(300), size(1e6)] == [5, 10, 50]


def test_many_variables_need_no_square_matrix():
    result = jaxga.minimize(lambda x: sphere(x - 0.3), jaxga.Real(-1, 1, 300), max_evals=30_000)
    assert result.fun < 1e-4
    state = jax.eval_shape(lambda: preset("auto").init(0, jaxga.Real(-1, 1, 10_000), sphere))
    assert max(leaf.size for leaf in jax.tree.leaves(state)) == 100 * 10_000


def test_a_space_of_every_kind():
    space = {
        "rate": jaxga.Real(1e-5, 1, log=True),
        "depth": jaxga.Integer(1, 9),
        "kind": jaxga.Categorical(["a", "b", "c"]),
        "width": jaxga.Categorical([16, 32, 64]),
        "mask": jaxga.Bits(6),
        "route": jaxga.Permutation(5),
    }

    def cost(x):
        wrong = (x["kind"] != 2) + abs(x["width"] - 32) + x["mask"].sum() + abs(x["depth"] - 7)
        return wrong + abs(jnp.log10(x["rate"]) + 3) + abs(x["route"] - jnp.arange(5)).sum()

    result = jaxga.minimize(cost, space, max_evals=5000)
    assert result.fun == pytest.approx(float(cost(result.x)), abs=1e-6)
    assert result.fun < 1e-3
    assert (result.x["kind"], result.labelled["kind"], result.labelled["width"]) == (2, "c", 32)
