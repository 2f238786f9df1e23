"""`presets.es`, shared keys, and what the default does with many variables."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats
from support import assert_continuous, assert_same, output_of, sphere, start_python

import jaxga
from jaxga import presets
from jaxga._algorithms import es as module
from jaxga._arrays import backend
from jaxga._engine.task import ProblemTraits
from jaxga._runner.compile import programs
from jaxga._spaces.forms import as_space

X0 = np.array([1, -2, 30], np.float32)


def started(es, **options):
    state = es.init(0, x0=X0, **options)
    return es.tell(0, state, np.zeros(len(es.ask(0, state)[0])))


def test_samples_are_mirrored_normals_in_the_users_units_and_an_odd_row_is_the_mean():
    es = presets.es(4001, sigma=0.5)
    steps = np.asarray(es.ask(1, started(es))[0]) - X0
    np.testing.assert_allclose(steps[:-1:2], -steps[1::2], atol=1e-5)
    np.testing.assert_allclose(steps[-1], 0, atol=1e-5)
    assert_continuous(steps[:-1:2].ravel(), stats.norm(0, 0.5).cdf)


def test_the_optimiser_gets_openais_gradient_of_the_centred_ranks():
    es = presets.es(21, optimizer=optax.sgd(0.3), sigma=0.5, learning_rate=2, sigma_rate=0)
    points, state = es.ask(1, started(es))
    values = np.round(np.asarray(points) @ np.array([1, 2, -3]))  # With ties.
    centred = (stats.rankdata(values) - 11) / np.sqrt(21**2 - 1)
    gradient = centred @ (np.asarray(points) - X0) / (21 * 0.5**2)
    after = es.ask(2, es.tell(1, state, values))[0]
    np.testing.assert_allclose(after[-1], X0 - 0.6 * gradient, atol=1e-4)


@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05)], ids=["natural", "adam"])
def test_each_step_size_adapts_to_its_variable(optimizer):
    scales, es = np.array([1, 30, 1000], np.float32), presets.es(20, optimizer=optimizer)
    ran = jaxga.minimize(lambda x: sphere(x * scales), x0=jnp.ones(3), ga=es, generations=110)
    widths = np.asarray(ran.population).std(axis=0)
    assert widths[0] > 3 * widths[1] > 9 * widths[2]


def test_only_ranks_matter():
    def population(change):
        options = {"x0": X0, "ga": presets.es(8), "generations": 5}
        return jaxga.minimize(lambda x: change(x[0] + x[1]), **options).population

    assert_same(population(lambda value: value), population(lambda value: 4 * value))


@pytest.mark.parametrize("space", [[(-5, 5)] * 3, [(0, None)] * 3], ids=["box", "half"])
def test_it_passes_the_check_of_any_algorithm_and_keeps_to_bounds(space):
    jaxga.testing.check_algorithm(presets.es(10), space)
    fun, options = lambda x: sphere(x - np.array([-9, 2, 4])), {"generations": 200}
    result = jaxga.minimize(fun, space, ga=presets.es(10), **options)
    np.testing.assert_allclose(result.x, [space[0][0], 2, 4], atol=0.02)


def test_a_study_sweeps_its_rates_in_one_compilation(compilations, monkeypatch):
    monkeypatch.setattr(programs, "_kept", type(programs._kept)())
    grid = {"learning_rate": [0, 1], "sigma": [0.1, 0.2], "sigma_rate": [0, 1]}
    es = presets.es(6, optimizer=optax.adam(0.5))
    found = jaxga.study(sphere, x0=X0, ga=es, grid=grid, seeds=2, generations=80)
    assert compilations.count("jit(ask)") == 1
    ends = (found.population.mean(axis=-2) ** 2).sum(axis=-1)
    assert ends[0].min() > 800 > 50 > ends[1].max()


def test_a_saved_state_goes_on_with_its_optimiser(tmp_path):
    es = presets.es(6, optimizer=optax.adam(0.1))
    state = es.step(1, es.init(0, fun=sphere, x0=X0), sphere)[0]
    state.save(tmp_path / "state.npz")
    loaded = jaxga.load(tmp_path / "state.npz")
    assert_same(*(es.ask(3, es.step(2, each, sphere)[0])[0] for each in (state, loaded)))


@pytest.mark.parametrize(
    "wrapped",
    [
        jaxga.algorithms.OnIslands(presets.es(8), jaxga.Islands(2)),
        jaxga.algorithms.Restarting(presets.es(8), jaxga.Restart(growth=2, max_growths=1)),
    ],
    ids=["islands", "restarts"],
)
def test_wrappers_go_round_it(wrapped):
    assert jaxga.minimize(sphere, x0=X0, ga=wrapped, max_evals=4000).fun < 1e-3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"population_size": 1}, "at least 2"),
        ({"optimizer": optax.adam}, "such as optax.adam"),
        ({"sigma": 0}, "sigma must be"),
    ],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises((ValueError, TypeError), match=words):
        presets.es(**settings)


def noisy(x, key):
    return sphere(x) + 100 * jax.random.normal(key)


@pytest.fixture
def small_memory(monkeypatch):
    """Four members of three genes are kept, and three are made at a time."""
    monkeypatch.setattr(module, "_MOST_GENES_HELD", 12)
    monkeypatch.setattr(backend, "CPU", dataclasses.replace(backend.CPU, lazy_numbers=9))


@pytest.mark.parametrize(
    "search",
    [
        lambda **options: jaxga.minimize(sphere, record="trials", **options),
        lambda **options: jaxga.minimize(noisy, batch_size=5, **options),
        lambda **options: jaxga.minimize(jaxga.host(sphere), **options),
        lambda **options: jax.jit(lambda: jaxga.minimize(noisy, **options))(),
    ],
    ids=["exact", "noisy", "host", "jit"],
)
def test_members_that_are_drawn_again_give_the_same_search(search, request):
    options = {"x0": X0, "ga": presets.es(14), "generations": 8}
    whole = search(**options)
    request.getfixturevalue("small_memory")
    lazy = search(**options)
    assert (len(whole.population), len(lazy.population), lazy.nfev) == (14, 4, whole.nfev - 10)
    np.testing.assert_allclose(lazy.population, whole.population[:4], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(lazy.x, whole.x, rtol=1e-4, atol=1e-3)


def test_ask_hands_out_all_members_even_if_few_are_kept(small_memory):
    es = presets.es(14)
    points, state = es.ask(1, started(es))
    state = es.tell(1, state, (points**2).sum(axis=1) - 1e6)
    assert len(points) == 14
    assert_same(state.x, points[(points**2).sum(axis=1).argmin()])


def test_a_million_variables_compile_to_the_memory_of_a_few_points():
    def search(x0):
        return jaxga.minimize(noisy, x0=x0, ga=presets.es(256), generations=2).x

    needs = jax.jit(search).lower(jax.ShapeDtypeStruct((10**6,), np.float32)).compile()
    assert needs.memory_analysis().temp_size_in_bytes < 64 * 4e6


ON_DEVICES = r"""
import re, jax, numpy as np, jaxga
from jaxga._algorithms import es
es._MOST_GENES_HELD = 150
def search(x0, **options):
    fun = lambda x, key: ((x - 3) ** 2).sum() + jax.random.normal(key)
    return jaxga.minimize(fun, x0=x0, ga=jaxga.presets.es(14), generations=6, **options).x
x0, shared = np.ones(37, np.float32), jax.jit(lambda x0: search(x0, devices=jax.devices()))
for found in (search(x0, devices=jax.devices()), shared(x0)):
    np.testing.assert_allclose(found, search(x0), atol=1e-4)
lines = shared.lower(x0).compile().as_text().splitlines()
sent = [line.split(" all-")[0] for line in lines if re.search(r" all-[a-z-]+\(", line)]
print(len(sent), [line for line in sent if "37]" in line])
"""


@pytest.mark.each_jax
def test_devices_draw_their_own_members_and_send_only_values():
    printed = output_of(start_python("-c", ON_DEVICES, JAX_NUM_CPU_DEVICES="3"))
    count, with_genes = printed.split(maxsplit=1)
    assert int(count) > 0 and with_genes.strip() == "[]"


@pytest.mark.parametrize(
    ("ga", "shared_keys", "is_shared"),
    [
        (presets.es(10), None, True),
        (presets.es(10), False, False),
        (presets.auto(population_size=10), None, False),
        (presets.auto(population_size=10), True, True),
        (jaxga.GA(10), True, True),
    ],
)
def test_keys_are_shared_in_the_search_and_never_in_the_answer(ga, shared_keys, is_shared):
    options = {"ga": ga, "shared_keys": shared_keys, "generations": 6, "record": "trials"}
    result = jaxga.minimize(lambda x, key: jax.random.uniform(key), [(0, 1)] * 2, **options)
    values = np.asarray(result.trials["fun"]).reshape(7, 10)
    assert [len(set(row)) for row in values[:5]] == [1 if is_shared else 10] * 5
    assert len(set(values[:, 0])) == 7 and len(set(values[-1])) == 10
    np.testing.assert_allclose(result.fun, values[-1].mean(), rtol=1e-5)
    np.testing.assert_allclose(result.fun_error, stats.sem(values[-1]), rtol=1e-4)


@pytest.mark.parametrize("ga", [presets.es(12), jaxga.GA(12)], ids=["es", "ga"])
def test_the_reported_value_is_unbiased_and_its_error_is_right(ga):
    found = jaxga.study(noisy, [(-5, 5)] * 3, ga=ga, shared_keys=True, seeds=300, generations=30)
    scores = (found.fun - (found.x**2).sum(axis=1)) / found.fun_error
    assert_continuous(scores, stats.t(11).cdf)


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (sphere, {"shared_keys": True}, "takes no key"),
        (noisy, {"shared_keys": "yes"}, "True, False or None"),
        (noisy, {"shared_keys": True, "ga": presets.nsga2()}, "one objective"),
        (
            noisy,
            {"shared_keys": True, "ga": jaxga.GA(1, replacement=jaxga.replacement.Plus())},
            "at least two points",
        ),
    ],
)
def test_keys_that_cannot_be_shared_are_refused(fun, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jaxga.study(fun, [(0, 1)], seeds=1, **options)


def test_a_checkpoint_knows_whether_keys_were_shared(tmp_path):
    options = {"x0": X0, "ga": presets.es(6), "generations": 3, "checkpoint": tmp_path / "run"}
    jaxga.minimize(noisy, **options)
    with pytest.raises(ValueError, match="shared_keys"):
        jaxga.minimize(noisy, shared_keys=False, **options)


@pytest.mark.parametrize("is_noisy", [False, True])
@pytest.mark.parametrize("variables", [200, 3000, 10**5])
def test_the_default_holds_no_square_matrix_for_many_variables(variables, is_noisy):
    def started(x0):
        return presets.auto().init(0, fun=noisy if is_noisy else sphere, x0=x0)._population

    shapes = jax.eval_shape(started, jax.ShapeDtypeStruct((variables,), np.float32))
    assert max(leaf.size for leaf in jax.tree.leaves(shapes)) <= 128 * variables


def test_a_run_of_an_earlier_release_keeps_its_ga():
    space = as_space([(0, 1)] * 6000)
    chosen = [presets.auto()._configured(space, ProblemTraits(version=v), None) for v in (2, 3)]
    assert [isinstance(each, jaxga.GA) for each in chosen] == [True, False]
    assert isinstance(presets.auto(space=space), jaxga.GA)


@pytest.mark.parametrize(("max_evals", "spent"), [(1, 1), (50, 48)])
def test_the_default_fits_its_population_to_a_small_budget(max_evals, spent):
    assert jaxga.minimize(noisy, [(-1, 1)] * 101, max_evals=max_evals).nfev == spent


GOOD = np.linspace(-2, 2, 120, dtype=np.float32)


def nearly_exact(x, key):
    return sphere(x - GOOD) + 1e-3 * jax.random.normal(key)


@pytest.mark.parametrize(
    ("start", "at_most"),
    [
        ({"x0": GOOD + 0.1, "x0_spread": 5e-4}, 0.1),
        ({"x0": GOOD + 0.1}, 1.21),
        ({"x0": np.stack([GOOD + 50, GOOD + 0.1])}, 1.21),
    ],
    ids=["narrow", "wide", "second"],
)
def test_the_default_does_not_lose_a_good_start_in_a_wide_box(start, at_most):
    result = jaxga.minimize(nearly_exact, [(-100, 100)] * 120, max_evals=3000, **start)
    assert sphere(result.x - GOOD) < at_most


def test_the_default_goes_on_from_trials_and_is_a_ga_where_lineage_is_wanted():
    space, start = [(-100, 100)] * 120, {"x0": GOOD + 0.1, "x0_spread": 5e-4}
    first = jaxga.minimize(
        nearly_exact, space, max_evals=200, record=["trials", "lineage"], **start
    )
    assert first.history.lineage["parents"].max() > 0
    later = jaxga.minimize(nearly_exact, space, max_evals=500, trials=first.trials)
    assert later.fun < first.fun + 0.01


def test_under_slight_noise_the_default_narrows_its_samples_and_converges():
    assert sphere(jaxga.minimize(nearly_exact, [(-5, 5)] * 120, max_evals=4500).x - GOOD) < 5


def test_step_sizes_do_not_run_away_where_the_values_tell_nothing(monkeypatch):
    def chaos(x, key):
        return jnp.sin(1e4 * x @ jax.random.normal(key, x.shape))

    monkeypatch.setattr("jaxga._algorithms.es._LOW_RATE", 2)  # As late in a run.
    es = jaxga.presets.es(8)
    result = jaxga.minimize(chaos, x0=jnp.ones(203), ga=es, generations=400, record="memory")
    assert result.history.memory["sigma"].max() < 20


def test_a_start_that_is_a_little_better_than_any_step_survives_large_noise():
    def bowl(x, key):
        return jnp.mean((x - 1) ** 2) + 100 * jax.random.normal(key)

    es, seen = jaxga.presets.es(8), []
    result = jaxga.minimize(bowl, x0=jnp.ones(200), ga=es, generations=30, callback=seen.append)
    assert (result.x == 1).all()
    assert np.isnan(seen[0].fun_error) and seen[-1].fun_error == result.fun_error
