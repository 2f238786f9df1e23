"""What a call compiles, and what it finds again."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, output_of, preset, start_python

import jaxga
from jaxga._arrays import backend
from jaxga._runner.compile import programs
from jaxga._runner.schedule import block_runner, execute

pytestmark = pytest.mark.each_jax


def bowl(centre):
    return lambda x: jnp.sum((x - centre) ** 2)


def names(compilations):
    found = sorted(name.removeprefix("jit(").removesuffix(")") for name in compilations)
    compilations.clear()
    return found


@pytest.mark.slow
def test_auto_compiles_once_for_any_objective_and_similar_budgets(compilations):
    box = [(-1, 1)] * 11
    jaxga.minimize(bowl(0.1), box, max_evals=9_000, target=1e-3)
    # The first population has a `tell` of its own. No operation runs outside these programs.
    assert names(compilations) == ["ask", "evaluate", "finish", "init", "tell", "tell"]
    found = jaxga.minimize(bowl(0.2), box, max_evals=9_000, target=1e-3)
    assert names(compilations) == ["evaluate"]
    assert found.x == pytest.approx(np.full(11, 0.2), abs=0.04)
    for budget in (12_000, 20_000):
        jaxga.minimize(bowl(0.2), box, max_evals=budget, target=1e-3)
    assert names(compilations) == []


@pytest.mark.parametrize("counts", [(2, 9, 16, 50), (300, 333, 700)], ids=["apart", "together"])
@pytest.mark.slow
def test_seed_counts_and_lengths_share_programs_and_bits(counts, compilations):
    def study(seeds, generations=20):
        ga = preset("steady_state")
        return jaxga.study(bowl(0.3), [(-1, 1)] * 7, ga=ga, seeds=seeds, generations=generations)

    first = study(counts[0])
    assert ("advance" in names(compilations)) == (counts[0] > 100)
    for count in counts[1:]:
        assert_same(study(count).run(1).population, first.run(1).population)
    assert study(counts[0], 35).nit.min() == 35
    assert names(compilations) == []


@pytest.mark.slow
def test_polishing_is_compiled_when_a_run_first_needs_it(compilations):
    options = {"ga": preset("continuous"), "generations": 3, "polish": True}
    assert jaxga.minimize(bowl(0.4), [(-1, 1)] * 2, target=0.5, **options).success
    compilations.clear()
    assert jaxga.minimize(bowl(0.4), [(-1, 1)] * 2, target=1e-9, **options).success
    assert names(compilations) == ["finish"]


@pytest.mark.slow
def test_ask_and_tell_compile_nothing_on_the_side(compilations):
    ga = preset("continuous", population_size=6)
    state = ga.init(0, [(-1, 1)] * 9)
    for generation in range(3):
        points, state = ga.ask(generation, state)
        state = ga.tell(generation, state, np.asarray(points).sum(axis=1))
    assert names(compilations) == ["_told", "_told", "asked", "init"]


@pytest.mark.slow
def test_the_disk_cache_serves_a_new_process_with_a_new_objective(tmp_path):
    script = """
import sys, jax, jaxga
jax.config.update("jax_compilation_cache_dir", sys.argv[1])
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
jaxga.minimize(eval(sys.argv[2]), [(-1, 1)] * 3, generations=2)
print(events.count("cache_hits"), events.count("cache_misses"))
assert jax.config.jax_persistent_cache_min_compile_time_secs == 1
"""
    printed = [
        output_of(start_python("-c", script, tmp_path, fun)).split()
        for fun in ("lambda x: x.sum()", "lambda x: abs(x).max()")
    ]
    assert printed == [["0", "6"], ["5", "1"]]


@pytest.fixture
def together(monkeypatch):
    """What `advance` is called with, and returns."""
    monkeypatch.setattr(backend, "CPU", dataclasses.replace(backend.CPU, calls_apart=0))
    calls, call = [], programs.Programs.__call__

    def noting(self, phase, varying, *inputs):
        outputs = call(self, phase, varying, *inputs)
        if phase.function.__name__ == "advance":
            calls.append((inputs[0], outputs[1].tree()))
        return outputs

    monkeypatch.setattr(programs.Programs, "__call__", noting)
    return calls


@pytest.mark.slow
def test_the_state_is_donated_between_chunks(together):
    jaxga.study(bowl(0.5), [(-1, 1)] * 3, ga=preset("continuous"), seeds=4, generations=250)
    assert len(together) >= 3
    assert all(runs.tree().state._population.members.genes[0].is_deleted() for runs, _ in together)


@pytest.mark.slow
def test_a_callback_pays_for_one_generation_at_a_time(together):
    kept = []

    def look(progress):
        kept.append(progress.x)
        return progress.nit == 4

    result = jaxga.minimize(bowl(0.5), [(-1, 1)] * 3, ga=preset("continuous"), callback=look)
    assert [made.history.best.shape for _, made in together] == [(1, 1)] * 4
    assert [bowl(0.5)(x) for x in kept] == pytest.approx(result.history.best)


@pytest.mark.slow
def test_nothing_is_traced_twice():
    traces = []

    def counted(x):
        traces.append(x)
        return x.sum()

    jaxga.study(counted, [(-1, 1)] * 4, ga=preset("continuous"), seeds=400, generations=2)
    assert len(traces) == 1
    assert isinstance(traces[0], jax.core.Tracer)


@pytest.mark.slow
def test_a_short_chunk_keeps_no_room_for_a_long_one(together, monkeypatch):
    chunks, with_records = [], execute.with_records
    monkeypatch.setattr(block_runner, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(
        execute,
        "with_records",
        lambda result, made: with_records(result, chunks.extend(made) or made),
    )
    jaxga.minimize(bowl(0.5), [(-1, 1)] * 3, ga=preset("continuous"), generations=3)
    assert [chunk.history.best.base.size for chunk in chunks] == [1] * 4


@pytest.mark.slow
def test_an_objective_that_raises_from_a_callback_leaves_the_work_so_far(together, monkeypatch):
    monkeypatch.setattr(block_runner, "_CHUNK_SECONDS", 0)
    lives = iter(range(5))

    def mortal(x):
        def on_host(x):
            return x.sum(axis=-1) + next(lives)

        return jax.pure_callback(on_host, x[0], x, vmap_method="broadcast_all")

    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="StopIteration") as caught:
        jaxga.minimize(mortal, [(-1, 1)] * 3, ga=preset("continuous"))
    assert caught.value.result.nit == 4


@jaxga.operator
class Hoarder(jaxga.mutation.Mutation):
    """Its memory holds a key, and constants that never were on a device."""

    def init(self, context):
        small = {"a": np.zeros(2, np.int8), "b": jnp.zeros(2, np.int8)}
        return {"key": jax.random.key(1), "step": np.full(3, 0.01), **small}

    def __call__(self, key, genes, context):
        return genes + context.memory["step"] * jax.random.normal(context.memory["key"])


@pytest.mark.parametrize("way", ["apart", "host", "together"])
@pytest.mark.slow
def test_any_arrays_may_be_an_operators_memory(way, request, monkeypatch):
    fun = jaxga.host(np.linalg.norm) if way == "host" else bowl(0)
    options = {"callback": lambda progress: progress.nit == 3}
    if way == "together":
        request.getfixturevalue("together")
        monkeypatch.setattr(block_runner, "_CHUNK_SECONDS", 0)
        monkeypatch.setattr(block_runner, "_SECONDS_AT_RISK", 0)
        options = {"generations": 3}
    assert (
        jaxga.minimize(fun, [(-1, 1)] * 3, ga=jaxga.GA(6, mutation=Hoarder()), **options).nit == 3
    )
