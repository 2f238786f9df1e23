"""Awkward sizes, mistaken calls, noise and large counts."""

import gc
import math
import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import BOX, PRESETS, preset, sphere

import jaxga
from jaxga import crossover, mutation, replacement
from jaxga._runner.compile import programs


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize(("size", "space"), [(2, jaxga.Bits(1)), (3, [(-1, 1)])])
@pytest.mark.slow
def test_the_smallest_sizes(name, size, space):
    ga = preset(name, population_size=size)
    result = jaxga.minimize(sphere, space, ga=ga, max_evals=1e3)
    assert result.population.shape == (size, 1)
    assert 1000 - size < result.nfev <= 1000
    assert result.fun == pytest.approx(float(sphere(result.x)), rel=1e-6)
    assert result.fun < 0.1
    first = jaxga.minimize(sphere, space, ga=ga, generations=0)
    assert (first.nit, first.nfev, len(first.history.best)) == (0, size, 1)


@pytest.mark.parametrize("name", PRESETS)
def test_an_odd_population_keeps_its_size(name):
    ga = preset(name, population_size=25)
    assert jax.eval_shape(lambda: jaxga.minimize(sphere, BOX, ga=ga)).population.shape == (25, 3)


@pytest.mark.parametrize(
    "fun", [lambda x: x[:1], lambda x: x[0].astype(int), lambda x: x[0] > 0, lambda x: 2]
)
def test_one_number_of_any_kind_is_an_objective_value(fun):
    state = jaxga.GA().init(0, BOX, fun)
    assert state.fun.shape == ()
    assert state.fun == np.float32(fun(state.x)).item()


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: x, r"shape \(3,\).*pareto"),
        (lambda x: None, "None.*return statement"),
        (lambda x: "low", "'low'"),
        (lambda x: x[0] * 1j, "real numbers"),
        (lambda x: np.linalg.norm(x), r"jaxga\.host\(fun\)"),
        (lambda x: math.sin(x[0]), r"jaxga\.host\(fun\)"),
        (lambda x: 1 if x[0] > 0 else 0, r"jaxga\.host\(fun\)"),
        (3, "must be a function"),
    ],
)
def test_a_wrong_objective_is_explained(fun, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jaxga.minimize(fun, BOX)


UNIVERSAL = preset("universal")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: jaxga.minimize(sphere, jaxga.Permutation(4), ga=UNIVERSAL),
            "mutation is BitFlip.*Swap",
        ),
        (
            lambda: jaxga.minimize(sphere, BOX, ga=UNIVERSAL.replace(crossover=crossover.Blend())),
            "crossover is Blend",
        ),
        (lambda: preset("universal", mutation_rate=1.5), "BitFlip.rate must be between 0 and 1"),
        (lambda: preset("universal", population_size=2.5), "population_size"),
        (lambda: UNIVERSAL.replace(mutation=mutation.BitFlip), r"BitFlip\(\) with the brackets"),
        (lambda: jaxga.GA(mutation={"reel": None}), "did you mean 'real'"),
        (
            lambda: jaxga.minimize(sphere, BOX, ga=jaxga.GA(5, replacement=replacement.Elitist(5))),
            "elites is 5",
        ),
        (
            lambda: jaxga.minimize(
                sphere, BOX, ga=preset("continuous").replace(restart=jaxga.Restart())
            ),
            "restart",
        ),
        (
            lambda: jaxga.study(sphere, BOX, ga=UNIVERSAL, grid={"mutation.rat": [0.1]}),
            "nearest are: mutation.rate",
        ),
        (
            lambda: jaxga.study(sphere, BOX, ga=UNIVERSAL, grid={"mutation.rate": [0.1, 1.5]}),
            "between 0 and 1",
        ),
        (
            lambda: jaxga.study(sphere, BOX, ga=UNIVERSAL, grid={"mutation.rate": 0.1}),
            "must be a list",
        ),
        (lambda: jaxga.study(sphere, BOX, grid={"population_size": [9, 9]}), "twice"),
        (lambda: jaxga.study(sphere, BOX, seeds=[3, 3]), "twice"),
        (lambda: jaxga.study(sphere, BOX, seeds=0), "seeds"),
        (lambda: jaxga.study(sphere, BOX, grid={"mutation.rate": [0.1]}), "mutation.bits.rate"),
        (lambda: jaxga.minimize(lambda x, n: x[0] * n, BOX, args=(3 * 10**9,)), "overflows int32"),
        (
            lambda: jaxga.pareto(abs, BOX, ga=preset("nsga2").replace(restart=jaxga.Restart())),
            "front",
        ),
        (lambda: jaxga.study(sphere, BOX, generation=5), "did you mean 'generations'"),
        (lambda: jaxga.minimize(sphere, BOX, ga="universal"), r"jaxga.presets.universal\(\)"),
        (lambda: jaxga.minimize(sphere, BOX, ga=UNIVERSAL, max_evals=49), "first population"),
        (lambda: jaxga.minimize(sphere, BOX, generations=-1), "generations"),
        (lambda: jaxga.minimize(sphere, BOX, max_evals=3e9), "32-bit"),
        (lambda: jaxga.minimize(sphere, BOX, record="lineages"), "did you mean 'lineage'"),
        (lambda: jaxga.minimize(sphere, BOX, constraints=[sphere]), "Inequality"),
        (lambda: jaxga.minimize(sphere, BOX, ga=preset("nsga2")), "pareto"),
        (lambda: jaxga.minimize(sphere, jaxga.Bits(3), polish=True), "real variables"),
        (lambda: jaxga.minimize(jaxga.host(sphere), BOX, polish=True), "gradients"),
        (lambda: jaxga.study(sphere, BOX, ga=UNIVERSAL, seeds=10**12), "GB.*reduce seeds"),
        (
            lambda: jaxga.minimize(sphere, BOX, ga=preset("universal", population_size=10**11)),
            "GB.*population_size",
        ),
        (
            lambda: jaxga.pareto(sphere, BOX, ga=preset("nsga2", population_size=10**6)),
            "GB.*population_size",
        ),
    ],
)
def test_a_mismatch_is_refused_before_compiling(call, words, compilations):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
    assert compilations == []


def test_fifty_calls_with_equal_new_gas_compile_once_in_flat_memory(compilations):
    def call(step):
        ga = preset(
            "universal", mutation_rate=optax.linear_schedule(0.1, 0.01, 5), crossover_rate=step / 50
        )
        return jaxga.minimize(
            jnp.vdot, [(-1, step)] * 2, ga=ga, seed=step, generations=step, args=np.full(2, step)
        )

    call(1)
    compilations.clear()
    gc.collect()
    before = len(jax.live_arrays()), len(programs._kept)
    for step in range(50):
        call(step)
    gc.collect()
    assert compilations == []
    assert (len(jax.live_arrays()), len(programs._kept)) == before


@pytest.mark.slow
def test_each_noisy_evaluation_gets_a_fresh_key_and_survivors_can_be_measured_again():
    def noise(x, key):
        return jax.random.uniform(key) + jax.random.poisson(key, 0.0)

    ga = jaxga.GA(population_size=10, replacement=replacement.KeepBest(4))
    study = jaxga.study(
        noise,
        BOX,
        ga=ga,
        grid={"reevaluate": [False, True]},
        generations=20,
        seeds=2,
        record="population",
    )
    assert study.nfev.tolist() == [[130] * 2, [210] * 2]
    kept, again = (len(np.unique(values)) for values in study.history.population_fun)
    assert (kept, again) == (2 * 130, 2 * 210)


def test_large_counts_and_distant_seeds():
    study = jaxga.study(sphere, BOX, ga=UNIVERSAL, generations=2, seeds=[1, 1 + 2**32, 1 + 2**63])
    assert len(set(study.fun)) == 3
    assert study.nfev.dtype == np.int64
    assert study.seeds.tolist() == [1, 1 + 2**32, 1 + 2**63]


def test_nan_in_one_run_spoils_no_other():
    def shifted(x, offset):
        return sphere(x) + offset

    study = jaxga.study(
        shifted,
        BOX,
        ga=UNIVERSAL,
        generations=5,
        seeds=8,
        grid={"args": [0.0, np.nan, -0.0 + 1e-30]},
    )
    assert study.success.sum(axis=1).tolist() == [8, 0, 8]
    np.testing.assert_array_equal(study.fun[0], study.fun[2])
    assert study.summary()["failed"] == [0, 8, 0]
    assert "8 runs failed" in str(study.summary())
    assert study.compare()["verdict"] == ["a is better", "no clear difference", "b is better"]


def test_a_key_in_args_reaches_the_objective():
    def fun(x, drawn_from):
        return ((x - jax.random.uniform(drawn_from, (2,))) ** 2).sum()

    result = jaxga.minimize(fun, [(0, 1)] * 2, args=(key := jax.random.key(4),), max_evals=2000)
    np.testing.assert_allclose(result.x, jax.random.uniform(key, (2,)), atol=1e-3)


def test_a_changed_object_in_args_is_seen():
    settings = types.SimpleNamespace(value=1)

    def constant(x, settings):
        return settings.value

    for value in (1, 2):
        settings.value = value
        assert jaxga.GA(2).init(0, BOX, constant, args=(settings,)).fun == settings.value


def test_comparing_a_traced_choice_with_its_label_draws_a_warning():
    with pytest.raises(UserWarning, match="compares with 'b'"):
        jaxga.minimize(lambda x: x == "b", jaxga.Categorical(["a", "b"]))
