"""Variables that lack a bound, and spaces that are taken from `x0`."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_continuous, genome_of, sphere

import jaxga
from jaxga import GA, Real, Status, crossover, mutation, presets
from jaxga._spaces.genes._unbounded import folded, unfolded

INF = np.inf
LOW, HIGH = np.array([-INF, 0, -INF, -1, 3], np.float32), np.array([INF, INF, -2, 1, 3], np.float32)


def test_any_gene_decodes_within_the_bounds_and_the_interior_is_left_alone():
    genes = np.random.default_rng(0).standard_cauchy((2000, 5)).astype(np.float32) * 3
    values = np.asarray(folded(genes, LOW, HIGH, 1.0))
    assert ((values >= LOW) & (values <= HIGH)).all()
    is_interior = (genes > LOW + 0.2) & (genes < HIGH - 0.2)
    np.testing.assert_array_equal(values[is_interior], genes[is_interior])
    again = folded(unfolded(values, LOW, HIGH, 1.0), LOW, HIGH, 1.0)
    np.testing.assert_allclose(again, values, rtol=1e-6, atol=1e-6)


def test_the_decoding_has_no_jump_and_no_kink():
    genes = np.linspace(-6, 6, 2401, dtype=np.float32)[:, None]
    slopes = np.diff(folded(genes, LOW, HIGH, 1.0), axis=0) / 0.005
    assert abs(slopes).max() < 1.01
    assert abs(np.diff(slopes, axis=0)).max() < 0.03


@pytest.mark.parametrize(("x0_spread", "deviation"), [(7, 7), (None, 50)])
def test_a_first_population_is_normal_around_x0_and_uniform_in_a_box(x0_spread, deviation):
    space, x0, es = {"a": Real(-INF, INF), "b": Real(2, 4)}, {"a": 50, "b": 3}, presets.es(4000)
    points = es.ask(0, es.init(0, space, x0=x0, x0_spread=x0_spread))[0]
    assert (points["a"][0], points["b"][0]) == (50, 3)
    assert_continuous(np.asarray(points["a"][1:]), stats.norm(50, deviation).cdf)
    assert_continuous(np.asarray(points["b"][1:]), stats.uniform(2, 2).cdf)


@pytest.mark.parametrize(
    "space",
    [
        [(None, None), (0, None), (None, -2)],
        [(-INF, INF), (0, INF), (-INF, -2)],
        Real([None, 0, None], [None, None, -2]),
        optimize.Bounds([-INF, 0, -INF], [INF, INF, -2]),
    ],
)
def test_each_way_to_leave_a_bound_out_means_the_same(space):
    (variable,) = genome_of(space).space.variables
    assert (variable.low.tolist(), variable.high.tolist()) == (LOW[:3].tolist(), HIGH[:3].tolist())


def distance(x, centre, scale):
    return jnp.sum(((x - centre) / scale) ** 2)


@pytest.mark.parametrize("ga", [None, presets.es(16)], ids=["auto", "es"])
@pytest.mark.parametrize(
    ("x0", "x0_spread", "scale"),
    [(0, 1, 1e3), (0, 1, 1e6), (0, 1, 1e-6), (5e-6, 1e-9, 1e-6), (-1e6, 1, 1e3), (1e-12, 1e-12, 1)],
)
def test_an_optimum_is_found_however_far_and_at_any_scale(ga, x0, x0_spread, scale):
    centre = scale * np.array([1, -2, 3, 0.5], np.float32)
    options = {"x0_spread": x0_spread, "args": (centre, scale), "max_evals": 20_000, "ga": ga}
    result = jaxga.minimize(distance, x0=jnp.full(4, x0, float), **options)
    np.testing.assert_allclose(result.x, centre, rtol=1e-4)
    assert result.success


def test_an_optimum_on_a_bound_is_found_among_other_kinds_and_no_point_is_outside():
    space = {
        "x": Real(LOW, HIGH),
        "rate": Real(1e-4, 1, log=True),
        "n": jaxga.Integer(0, 20),
        "c": jaxga.Categorical([0, 5, 9]),
    }

    def fun(p):
        rest = jnp.log10(p["rate"] / 0.01) ** 2 + (p["n"] - 13) ** 2 + (p["c"] - 5) ** 2
        return sphere(p["x"] - np.array([300, -1, 0, 2, 3])) + rest

    result = jaxga.minimize(fun, space, max_evals=30_000, record="population")
    np.testing.assert_allclose(result.x["x"], [300, 0, -2, 1, 3], atol=0.01)
    assert (result.x["n"], result.x["c"]) == (13, 5)
    tried = result.history.population["x"]
    assert ((tried >= LOW) & (tried <= HIGH)).all()


@pytest.mark.parametrize("ga", [None, presets.es(16)], ids=["auto", "es"])
@pytest.mark.parametrize(
    "fun",
    [jnp.sum, lambda x: x[0] + sphere(x[1:]), lambda x: -jnp.exp(x[0])],
    ids=["plane", "ridge", "overflow"],
)
def test_an_objective_without_a_lower_bound_ends_with_words(ga, fun):
    with pytest.warns(UserWarning, match="seems to be unbounded"):
        result = jaxga.minimize(fun, x0=jnp.ones(3), ga=ga)
    assert (result.status, result.success) == (Status.DIVERGED, False)
    assert "Check its sign" in result.message
    assert np.isfinite(result.x).all() and np.isfinite(result.fun)


@jaxga.operator
class Nudge(mutation.Mutation):
    def __call__(self, key, genes, context):
        return genes + 0.1 * jax.random.normal(key, genes.shape)


class BoundlessNudge(Nudge):
    needs_bounds = False


@pytest.mark.parametrize(
    ("ga", "cause"),
    [
        (presets.universal(), "FixedPoint"),
        (presets.continuous(), "UniformReset"),
        (GA(crossover=None), "Polynomial"),
        (GA(mutation=None), "SimulatedBinary"),
        (GA(crossover=crossover.Relay((crossover.Separable(),)), mutation=None), "Relay"),
        (GA(crossover=None, mutation=Nudge()), "Nudge"),
    ],
)
def test_what_needs_a_box_says_so(ga, cause):
    with pytest.raises(ValueError, match=f"{cause}.*needs finite bounds.*give.*ga=None"):
        jaxga.minimize(sphere, [(0, None)] * 2, ga=ga)


@pytest.mark.parametrize("own", [mutation.Gaussian(), jaxga.operator(BoundlessNudge)()])
def test_what_needs_none_leaves_the_unit_interval(own):
    ga = GA(20, crossover=crossover.BlendAlpha(), mutation=own)
    result = jaxga.minimize(lambda x: sphere(x + 6), [(None, None)] * 2, ga=ga, generations=150)
    np.testing.assert_allclose(result.x, -6, atol=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"space": Real(0, None, step=1)}, "need finite bounds"),
        ({"space": Real(1, INF, log=True)}, "need finite bounds"),
        ({"space": jaxga.Integer(0, INF)}, "must be finite"),
        ({"space": Real(INF, INF)}, "must be finite"),
        ({"space": Real(np.nan, INF)}, "must be finite"),
        ({"space": Real(0, None), "x0": -1}, "outside the bounds"),
        ({"x0": np.array([1, np.nan])}, r"x0\[1\]: nan is not a finite"),
        ({"x0": [0, 1]}, "write 0.0 for 0"),
        ({"x0": 1j * np.ones(2)}, "complex"),
        ({"x0": {"a": Real(0, 1)}}, "pass them as the space"),
        ({"x0": 1.0, "x0_spread": 0}, "x0_spread must be"),
        ({}, "give a space"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jaxga.minimize(sphere, **options)


def mixed_x0():
    return {
        "w": jnp.ones((2, 2), jnp.bfloat16),
        "b": np.float16(1),
        "a": 1.0,
        "steps": jnp.arange(3),
        "width": 2,
        "name": "tanh",
        "activation": jnp.tanh,
        "key": jax.random.key(3),
        "nothing": None,
    }


def mixed_loss(p):
    assert list(p) == list(mixed_x0())
    assert (p["w"].dtype, p["b"].dtype, p["steps"].shape) == (jnp.bfloat16, np.float16, (3,))
    assert (type(p["width"]), p["name"], p["activation"]) == (int, "tanh", jnp.tanh)
    return ((p["w"].astype(float) - p["width"]) ** 2).sum() + (p["a"] - p["steps"][2]) ** 2


def assert_as_answer(x):
    assert jax.tree.structure(x) == jax.tree.structure(mixed_x0())
    assert mixed_loss(x) < 0.01
    np.testing.assert_array_equal(x["steps"], [0, 1, 2], strict=False)


@pytest.mark.parametrize("wrap", [lambda fun: fun, jaxga.host], ids=["traced", "host"])
def test_x0_keeps_its_types_and_other_leaves_through_a_search_and_a_file(wrap, tmp_path):
    options = {"x0": mixed_x0(), "checkpoint": tmp_path / "run", "record": "trials"}
    jaxga.minimize(wrap(mixed_loss), max_evals=700, **options)
    result = jaxga.minimize(wrap(mixed_loss), max_evals=1500, **options)
    assert_as_answer(result.x)
    for table in (result.trials.to_pandas(), result.to_pandas()):
        assert len([name for name in table if name.startswith("x")]) == 6
    assert "tanh" in repr(result)
    result.save(tmp_path / "result.npz")
    assert jaxga.load(tmp_path / "result.npz").x["name"] == "tanh"
    assert_as_answer(jaxga.load(tmp_path / "result.npz", like=mixed_x0()).x)


def test_an_equinox_model_comes_back_as_one_also_under_jit_and_vmap():
    model = eqx.nn.MLP(1, 1, 2, 1, activation=jnp.tanh, key=jax.random.key(0))

    def fitted(model, wanted):
        def loss(model):
            return sphere(model(jnp.ones(1)) - wanted)

        return jaxga.minimize(loss, x0=model, ga=presets.es(9), generations=80).x

    models = eqx.filter_jit(eqx.filter_vmap(fitted, in_axes=(None, 0)))(model, jnp.array([3.0, -4]))
    outputs = eqx.filter_vmap(lambda model: model(jnp.ones(1)))(models)
    np.testing.assert_allclose(outputs[:, 0], [3, -4], atol=0.05)


def test_polishing_keeps_to_the_bounds_that_there_are():
    def fun(x):
        return sphere(x - np.array([40, -1, -30], np.float32))

    result = jaxga.minimize(fun, Real(LOW[:3], HIGH[:3]), generations=1, polish=True)
    np.testing.assert_allclose(result.x, [40, 0, -30], atol=1e-3)


def test_constraints_repair_and_earlier_trials_work_without_a_space():
    def fun(p):
        return sphere(p["x"] - 10)

    options = {"x0": {"x": jnp.zeros(2), "name": "n"}, "record": "trials"}
    limit = jaxga.Inequality(lambda p: p["x"].sum() - 4)
    first = jaxga.minimize(fun, constraints=limit, max_evals=500, **options)
    result = jaxga.minimize(fun, constraints=limit, max_evals=4000, trials=first.trials, **options)
    np.testing.assert_allclose(result.x["x"], 2, atol=0.02)
    repair = jaxga.constraints.Repair(lambda p: p | {"x": jnp.minimum(p["x"], 3)})
    ga = GA(10, crossover=None, mutation=mutation.Gaussian(sigma=1), constraint_handling=repair)
    assert jaxga.minimize(fun, ga=ga, **options).x["x"].tolist() == [3, 3]


def test_the_default_for_several_objectives_finds_a_front_far_from_the_start():
    result = jaxga.pareto(lambda x: [sphere(x - 8), sphere(x - 10)], x0=jnp.zeros(2))
    assert len(result.x) > 30
    np.testing.assert_allclose(np.sqrt(result.fun).sum(axis=1), np.sqrt(8), atol=0.4)


def test_a_study_takes_its_space_from_x0():
    found = jaxga.study(lambda p: sphere(p[0] - 50), x0=(jnp.ones(2), 7), seeds=3, max_evals=3000)
    np.testing.assert_allclose(found.x[0], np.full((3, 2), 50), rtol=1e-3)
    assert len(found.to_table()) == 3


@pytest.mark.parametrize("x0", [(1.0, 1e-16), (1.0, 1e-10), (1e-16, 1e-16), (1e6, 1e-6)])
def test_a_tiny_start_does_not_hide_a_variable(x0):
    result = jaxga.minimize(lambda p: (p[0] - 3) ** 2 + (p[1] - 3) ** 2, x0=x0, max_evals=6000)
    np.testing.assert_allclose(result.x, 3, atol=1e-3)


def test_a_callback_gets_a_point_as_answer():
    seen = []
    jaxga.minimize(mixed_loss, x0=mixed_x0(), generations=2, callback=seen.append)
    np.testing.assert_allclose(mixed_loss(seen[-1].x), seen[-1].fun, rtol=1e-5)


def test_two_nones_in_a_module_stay_empty_but_in_a_dict_are_a_variable():
    class Layer(eqx.Module):
        weights: jax.Array
        activations: tuple

    in_module = genome_of(Layer(Real(0, 1, 3), (None, None))).space
    assert (in_module.size, in_module.tree.activations) == (3, (None, None))
    assert genome_of({"a": Real(0, 1, 3), "b": (None, None)}).space.size == 4
