"""jaxga under JAX's checking and debugging settings, and under a mesh."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import BOX, ROOT, output_of, preset, sphere, start_python

import jaxga
from jaxga import problems

pytestmark = pytest.mark.each_jax

GA = preset("universal", population_size=6)
SHORT = {"ga": GA, "generations": 2}


@contextlib.contextmanager
def strictly():
    with (
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.transfer_guard("disallow"),
        jax.debug_key_reuse(True),
        jax.legacy_prng_key("error"),
        jax.enable_checks(True),
    ):
        yield


def mixed(x, key):
    return sum(leaf.astype(float).sum() for leaf in x.values()) + jax.random.normal(key)


@pytest.mark.slow
def test_every_door_runs_under_all_checks_at_once():
    space = {"r": jaxga.Real(0, 1, 2), "c": jaxga.Categorical([1, 2.5]), "p": jaxga.Permutation(3)}
    limit, seeds = LinearConstraint(np.ones(3), ub=1), jnp.arange(2)
    with strictly():
        assert jaxga.minimize(mixed, space, max_evals=60, polish=True).distinct(2)
        assert jaxga.study(sphere, BOX, constraints=limit, seeds=3, **SHORT).summary()
        assert jaxga.pareto(lambda x: x[:2], BOX, **SHORT).to_pandas().size
        assert jaxga.minimize(jaxga.host(np.sum), BOX, max_evals=12).trials
        inside = jax.jit(
            jax.vmap(lambda seed: jaxga.minimize(mixed, space, max_evals=60, seed=seed))
        )
        assert inside(seeds).history.online.shape[0] == 2
        points, state = GA.ask(1, GA.step(0, GA.init(0, BOX), sphere)[0])
        state = GA.tell(1, state, np.asarray(points)[:, 0])
        assert state.fun.shape == state.violation.shape == GA.population(state)[1].shape[1:]


@pytest.mark.parametrize(
    ("name", "args"),
    [(name, ()) for name in problems.__all__ if name not in ("Problem", "bbob")]
    + [("bbob", (function, 3)) for function in range(1, 25)],
)
def test_the_test_functions_pass_the_checks(name, args):
    problem = getattr(problems, name)(*args)
    ga = preset("auto" if problem.front is None else "nsga2")
    state = jax.eval_shape(lambda: ga.init(0, problem.space))
    point = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape[1:], a.dtype), state._waiting[0].points
    )
    keys = [jax.random.key(0)] * (name == "f4")
    with strictly():
        assert jax.eval_shape(lambda *a: problem.fun(*a), point, *keys).ndim < 2


@pytest.mark.slow
@pytest.mark.parametrize("name", jaxga.presets.__all__)
def test_inside_the_callers_jit_no_key_is_seen_as_used_twice(name):
    ga, space = preset(name, population_size=8), {"r": (0, 1), "b": jaxga.Bits(3)}
    if name == "auto":
        ga = ga.replace(
            {"restart.growth": 2, "restart.max_growths": 1}, screening=jaxga.screening.DropRepeats()
        )
    door, fun = (jaxga.pareto, lambda x: x["b"][:2]) if "nsga" in name else (jaxga.minimize, mixed)
    if name in ("map_elites", "cma_mae"):
        door = functools.partial(jaxga.illuminate, features=[(0, 1)], cells=[4], noisy=False)
        fun = lambda x, key: (mixed(x, key), x["r"])  # noqa: E731
    with jax.debug_key_reuse(True):
        assert (
            jax.jit(lambda: door(fun, space, ga=ga, generations=1).nit).trace().out_info.shape == ()
        )


def test_no_tracer_outlives_its_trace():
    with jax.checking_leaks():
        search = jax.jit(lambda seed: jaxga.minimize(sphere, BOX, seed=seed, batch_size=2, **SHORT))
        assert search.trace(0).out_info.x.shape == (3,)
        assert jaxga.minimize(sphere, BOX, **SHORT).nit == GA.init(0, BOX, sphere).nit + 2


def test_the_users_own_code_is_still_checked():
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        jaxga.minimize(lambda x: (x + jnp.ones((2, 3))).sum(), BOX, **SHORT)
    seen = []
    with jax.numpy_dtype_promotion("strict"):
        look = jaxga.host(
            lambda x: seen.append((jax.enable_x64.value, jax.numpy_dtype_promotion.value)) or 0
        )
        jaxga.minimize(look, BOX, ga=GA, generations=0)
    assert set(seen) == {(False, "strict")}


def test_without_jit_the_objective_runs_eagerly_once_for_each_point():
    seen = []

    def debugged(x):
        seen.append(float(abs(x).max()))
        return seen[-1]

    with jax.disable_jit():
        result = jaxga.minimize(debugged, BOX, **SHORT)
    assert (len(seen), min(seen)) == (result.nfev, result.fun)
    compiled = jaxga.minimize(lambda x: abs(x).max(), BOX, **SHORT)
    np.testing.assert_allclose(result.population, compiled.population, atol=1e-5)


@pytest.mark.parametrize("setting", [jax.debug_nans, jax.debug_infs])
def test_debugging_flags_the_objectives_values_and_not_jaxgas_own(setting):
    with setting(True):
        assert jaxga.pareto(lambda x: x[:2], BOX, **SHORT).success
        with pytest.raises(FloatingPointError, match=r"sqrt|div"):
            jaxga.minimize(lambda x: jnp.sqrt(x[0]) / (x[1] - x[1]), BOX, **SHORT)


def under_a_mesh():
    def spread(x, data):
        return abs(x[0] - data).max()

    plain = jaxga.minimize(spread, BOX, args=(np.arange(4.0),), **SHORT)
    best = pytest.approx(float(plain.fun), rel=1e-5)
    for kind in (jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit):
        with jax.set_mesh(jax.make_mesh((2,), ("data",), (kind,))):
            data = jax.device_put(np.arange(4.0), jax.P("data"))
            for fun, args in [
                (spread, np.arange(4.0)),
                (spread, data),
                (lambda x, d=data: spread(x, d), ()),
            ]:
                assert jaxga.minimize(fun, BOX, args=args, **SHORT).fun == best
            assert jaxga.study(spread, BOX, args=data, seeds=2, **SHORT).fun[0] == best
            assert jaxga.study(sphere, BOX, seeds=4, **SHORT).success.all()
            assert jaxga.minimize(jaxga.host(sphere), BOX, **SHORT).success
            assert GA.step(1, GA.init(0, BOX, spread, args=data), spread, args=data)[0].nit == 1
            inside = jax.jit(lambda data: jaxga.minimize(spread, BOX, args=data, **SHORT).fun)
            assert inside(data) == best
            assert jax.jit(lambda: jaxga.minimize(sphere, BOX, max_evals=99).success)()


@pytest.mark.slow
def test_under_a_mesh_of_two_devices():
    script = f"import runpy; runpy.run_path({__file__!r})['under_a_mesh'](); print('done')"
    process = start_python("-c", script, JAX_NUM_CPU_DEVICES="2", PYTHONPATH=str(ROOT / "tests"))
    assert output_of(process) == "done\n"
