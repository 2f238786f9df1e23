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
    rastrigin = problems.rastrigin().fun(x)
    return scale * jnp.array([ellipsoid, rastrigin, jnp.log1p(abs(rastrigin))])[kind] + offset


def errors(*args, max_evals=20_000):
    options = {"ga": preset("auto", population_size=24), "seeds": 16, "max_evals": max_evals}
    study = jaxga.study(landscape, [(-5, 5)] * 10, args=args, **options)
    return study.x - args[1]


@pytest.mark.parametrize(
    ("kind", "max_evals"),
    [(0, 20_000), (1, 3_000), (2, 20_000)],
    ids=["rotated ellipsoid", "Rastrigin", "Rastrigin that is no sum"],
)
@pytest.mark.slow
def test_it_solves_ill_conditioned_and_multimodal_problems(x64, kind, max_evals):
    assert np.median(abs(errors(kind, SHIFT, 1.0, 0.0, max_evals=max_evals)).max(axis=1)) < 1e-5


@pytest.mark.parametrize("kind", [1, 2])
@pytest.mark.slow
def test_scale_and_offset_do_not_matter(x64, kind):
    plain = errors(kind, SHIFT, 1.0, 0.0)
    np.testing.assert_array_equal(errors(kind, SHIFT, 2.0**-70, 0.0), plain)
    assert np.median(abs(errors(kind, SHIFT, 1e6, 1e9)).max(axis=1)) < 1e-5


def test_a_repeated_call_gives_the_same_bits(x64):
    first = errors(2, SHIFT, 1.0, 0.0)
    for _ in range(5):
        np.testing.assert_array_equal(errors(2, SHIFT, 1.0, 0.0), first)


@pytest.mark.slow
def test_the_centre_of_the_box_is_not_favoured(x64):
    def bowl(x, centre, coupling):
        return sphere(x - centre) + coupling * sphere(x - centre) ** 2

    grid = {"args.0": [0.0, 4.0, 4.9, 5.0], "args.1": [0.0, 1.0]}
    options = {"args": (0.0, 0.0), "grid": grid, "max_evals": 10_000, "target": 1e-8}
    study = jaxga.study(bowl, [(-5, 5)] * 10, **options)
    assert study.success.all()
    centre, *others = np.median(study.nfev, axis=-1)
    assert (np.max(others, axis=0) < 1.2 * centre).all()


@pytest.mark.slow
def test_restarts_happen_inside_the_compiled_loop():
    run = jax.jit(lambda: jaxga.minimize(jnp.linalg.norm, [(-1, 1)] * 2, generations=200).history)
    history = run()
    assert (np.diff(history.generation_best) > 1e-4).sum() >= 2
    assert (np.diff(history.best) <= 0).all()


def test_the_population_suits_the_budget():
    def size(max_evals):
        return len(
            jax.eval_shape(
                lambda: jaxga.minimize(jaxga.host(sphere), [(0, 1)] * 10, max_evals=max_evals)
            ).population
        )

    assert [size(5), size(300), size(400), size(1e6)] == [5, 21, 10, 50]


@pytest.mark.slow
def test_many_variables_need_no_square_matrix():
    space = jaxga.Real(-1, 1, 300)
    assert jaxga.minimize(lambda x: jnp.linalg.norm(x - 0.3), space, max_evals=30_000).fun < 1e-2
    state = jax.eval_shape(lambda: preset("auto").init(0, jaxga.Real(-1, 1, 10_000), sphere))
    assert max(leaf.size for leaf in jax.tree.leaves(state)) == 96 * 10_000


@pytest.mark.slow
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


def test_the_search_gene_by_gene_is_not_compiled_where_it_cannot_serve():
    def options_at_work(space, ga):
        state = jax.eval_shape(lambda: ga.ask(1, ga.init(0, space, lambda x: 0.0))[1])
        return {
            name[0]
            for notes in state._waiting[0].pending.notes.crossover
            for name in notes
            if "/" in name
        }

    growing = jaxga.presets.auto(population_size=3).replace(restart=jaxga.Restart(growth=2))
    assert options_at_work(jaxga.Real(0, 1, 3), growing) == {"0", "1"}
    assert options_at_work((jaxga.Real(0, 1, 3), jaxga.Bits(3)), jaxga.presets.auto()) == {"1"}
