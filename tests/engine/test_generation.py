"""The generation step, and `minimize` inside JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import BOX, assert_same, preset, sphere

import jaxga
from jaxga import Status, crossover, mutation, replacement, selection

pytestmark = pytest.mark.each_jax

WEIGHTS = np.arange(1, 41)
UNIVERSAL = preset("universal", population_size=16)


def weighted(bits):
    return bits @ WEIGHTS


@pytest.mark.slow
def test_a_seed_gives_the_same_run_everywhere():
    # Whole numbers and tournaments keep the arithmetic exact.
    options = {"ga": UNIVERSAL.replace(selection=selection.Tournament()), "generations": 150}

    def run(seed):
        return jaxga.minimize(weighted, jaxga.Bits(40), seed=seed, **options)

    alone = run(3)
    assert_same(alone, run(jax.random.key(3)))
    batched = jax.jit(jax.vmap(run))(jnp.arange(5))
    assert_same(alone, jax.tree.map(lambda leaf: leaf[3], batched))
    for seeds in (5, 1000):
        study = jaxga.study(weighted, jaxga.Bits(40), seeds=seeds, **options)
        assert_same(
            (alone.population, alone.history), (study.run(3).population, study.run(3).history)
        )


def test_minimize_works_in_a_scan_with_traced_bounds_rates_and_args():
    def zoom(width, centre):
        ga = preset("continuous", mutation_rate=width / 20)
        box = [(centre - width, centre + width)]
        result = jaxga.minimize(
            lambda x, c: sphere(x - c), box, ga=ga, args=(centre,), target=1e-4, x0=[centre + width]
        )
        return width / 2, (result.x[0], result.success, result.nit)

    x, success, nit = jax.lax.scan(zoom, 4.0, jnp.array([1.0, -7.0]))[1]
    assert x == pytest.approx(np.array([1, -7]), abs=0.01)
    assert success.all()
    assert (nit < 100).all()


def test_minimize_works_in_vmap_with_a_closure_alone():
    def run(centre):
        return jaxga.minimize(lambda x: sphere(x - centre), [(-5, 5)], ga=preset("continuous")).x[0]

    assert jax.vmap(run)(jnp.array([1.0, -2.0])) == pytest.approx(np.array([1, -2]), abs=0.01)


def test_host_side_options_are_refused_under_jit():
    with pytest.raises(ValueError, match="time_limit"):
        jax.jit(lambda: jaxga.minimize(sphere, BOX, time_limit=1))()


def test_step_is_ask_evaluate_tell_and_scans():
    keys = jax.random.split(jax.random.key(0), 4)
    scanned = UNIVERSAL.init(keys[0], jaxga.Bits(40), weighted, maximize=True)
    scanned, history = jax.lax.scan(
        lambda state, key: UNIVERSAL.step(key, state, weighted), scanned, keys[1:]
    )
    state = UNIVERSAL.init(keys[0], jaxga.Bits(40), maximize=True)
    for key in keys:
        points, state = UNIVERSAL.ask(key, state)
        np.testing.assert_array_equal(points, UNIVERSAL.ask(99, state)[0])
        state = UNIVERSAL.tell(key, state, weighted(np.asarray(points)).tolist())
    assert_same(state, scanned)
    assert (state.nit, state.nfev, state.fun) == (3, 64, history.best[-1])
    assert state.fun == weighted(state.x) >= UNIVERSAL.population(state)[1].max()


@pytest.mark.slow
def test_tell_explains_mistakes():
    _, state = UNIVERSAL.ask(0, UNIVERSAL.init(0, BOX))
    with pytest.raises(ValueError, match="nothing has been evaluated"):
        _ = state.x
    with pytest.raises(ValueError, match="16 points"):
        UNIVERSAL.tell(0, state, [1, 2])
    state = UNIVERSAL.tell(0, state, np.arange(16), violation=np.arange(16) < 5)
    assert (state.fun, state.violation) == (5, 0)
    with pytest.raises(ValueError, match="state that ask returned"):
        UNIVERSAL.tell(0, state, np.arange(16))
    with pytest.raises(ValueError, match="every call"):
        UNIVERSAL.tell(1, UNIVERSAL.ask(1, state)[1], np.arange(16))


@pytest.fixture(scope="module")
def recorded():
    ga = preset(
        "simple", population_size=10, mutation_rate=optax.piecewise_constant_schedule(0.1, {3: 0})
    )
    record = ("x", "diversity", "population", "lineage")
    return jaxga.maximize(weighted, jaxga.Bits(40), ga=ga, generations=8, record=record).history


@pytest.mark.slow
def test_records_describe_each_population(recorded):
    values = weighted(np.asarray(recorded.population))
    np.testing.assert_array_equal(recorded.population_fun, values)
    np.testing.assert_array_equal(weighted(recorded.x), values.max(axis=1))
    np.testing.assert_array_equal(recorded.best, np.maximum.accumulate(values.max(axis=1)))
    np.testing.assert_allclose(recorded.online[-1], values.mean(), rtol=1e-6)
    np.testing.assert_allclose(recorded.offline[-1], values.max(axis=1).mean(), rtol=1e-6)
    differing = recorded.population[:, :, None] != recorded.population[:, None]
    np.testing.assert_allclose(recorded.diversity**2, differing.mean(axis=(1, 2, 3)), rtol=1e-5)


def test_lineage_rebuilds_each_generation_and_the_schedule_is_followed(recorded):
    lineage = jax.tree.map(np.asarray, recorded.lineage)
    assert (lineage["parents"][0] == -1).all()
    assert (lineage["mutations"][1:] > 0).tolist() == [True] * 3 + [False] * 5
    for t in range(1, 9):
        parents, cuts = (
            np.asarray(recorded.population)[t - 1][lineage["parents"][t]],
            lineage["cuts"][t],
        )
        swapped = (cuts > 0) & (np.arange(40) >= cuts)
        children = np.where(swapped[:, None], parents[:, ::-1], parents).reshape(10, 40)
        assert (children != recorded.population[t]).sum() == lineage["mutations"][t]
        assert (cuts > 0).sum() == lineage["crossovers"][t]


@pytest.mark.slow
def test_each_stop_rule_ends_each_run_on_its_own():
    def stop(target=-1.0, stall=999, min_diversity=0.0):
        rules = {
            "target": target,
            "stall": stall,
            "min_diversity": min_diversity,
            "target_tol": 0.25,
        }
        study = jaxga.study(
            sphere, BOX, ga=UNIVERSAL, generations=300, seeds=24, record="diversity", **rules
        )
        assert len(set(study.nit)) > 3
        np.testing.assert_array_equal(study.nfev, 16 * (study.nit + 1))
        np.testing.assert_array_equal(study.history.best[:, -1], study.fun)
        return study, [study.run(seed).history for seed in range(24)]

    study, histories = stop(target=0.25)
    assert (study.status == Status.TARGET).all()
    assert all(h.best[-1] <= 0.5 and (h.best[:-1] > 0.5).all() for h in histories)
    study, histories = stop(stall=4)
    assert (study.status == Status.STALLED).all()
    assert all(np.argmin(h.best) == len(h.best) - 5 for h in histories)
    assert not study.success.any()
    assert "target was missed" in study.message[0]
    study, histories = stop(min_diversity=0.1)
    assert (study.status == Status.CONVERGED).all()
    assert all(h.diversity[-1] <= 0.1 < h.diversity[:-1].min() for h in histories)


def next_population(ga, x0):
    state = ga.init(0, [(0, 16)], jnp.sum, x0=np.array(x0)[:, None])
    return sorted(ga.population(ga.step(1, state, jnp.sum)[0])[1].tolist())


def test_linear_crossover_keeps_the_best_two_valid_children_or_the_better_parent():
    ga = jaxga.GA(
        2,
        selection=selection.FromTop(),
        crossover=crossover.Linear(),
        mutation=None,
        replacement=replacement.Generational(),
    )
    assert next_population(ga, [4, 8]) == [2, 6]
    assert next_population(ga, [1, 5]) == [3, 7]
    assert next_population(ga, [1, 15]) == [1, 8]


def test_the_continuous_ga_mutates_all_but_the_best():
    after = next_population(preset("continuous", population_size=8, mutation_rate=1), range(1, 9))
    assert set(after) & set(range(1, 9)) == {1}


def test_a_users_operator_is_clipped_and_checked():
    @jaxga.operator
    class Push(mutation.Mutation):
        step: float = 2.0
        columns: int = 1

        def __call__(self, key, genes, context):
            return jnp.tile(genes, self.columns) + self.step

    ga = jaxga.GA(2, mutation=Push(), replacement=replacement.Generational())
    assert next_population(ga, [4, 8]) == [16, 16]
    with pytest.raises(ValueError, match="Push got genes of shape"):
        next_population(ga.replace({"mutation.columns": 2}), [4, 8])
