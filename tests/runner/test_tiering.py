"""A search that is repeated gets a compiled loop, and keeps its bits."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxga
from jaxga import presets
from jaxga._runner.compile import split, tiering

BOX = [(-2.0, 2.0)] * 6


def rosenbrock(x, scale=100.0):
    return (scale * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def bits(found):
    return [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(found)]


@pytest.fixture
def loops(monkeypatch):
    """Those that the test's calls use. One is compiled once a single generation has been made."""
    found = {}

    def spy(*key):
        return found.setdefault(key, tiering.loop_around(*key))

    monkeypatch.setattr(tiering, "WORTH_A_LOOP", 1)
    monkeypatch.setattr(split, "loop_around", spy)
    return found.values()


def warmed(loops, call):
    """The one loop, after enough calls for it to be trusted, if it ever will be."""
    call(), call()
    (loop,) = loops
    loop.built.result()
    while not (loop.is_trusted or loop.has_differed):
        call()
    return loop


@pytest.mark.each_jax
@pytest.mark.parametrize(
    ("ga", "options"),
    [
        (presets.universal(), {"generations": 130}),
        (presets.auto(), {"generations": 400, "record": ["trials", "x"]}),
        (presets.auto(), {"target": 0.5}),
    ],
    ids=["universal", "restarts", "target"],
)
def test_the_loop_takes_over_and_gives_the_same_bits_for_seeds_it_was_not_tried_on(
    loops, ga, options
):
    def call(seed=0):
        return jaxga.minimize(rosenbrock, BOX, ga=ga, seed=seed, args=(100.0 - seed,), **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiering, "WORTH_A_LOOP", np.inf)
        expected = [bits(call(seed)) for seed in (1, 2, 3)]
    loop = warmed(loops, call)
    assert loop.is_trusted
    apart = loop.made_apart
    assert [bits(call(seed)) for seed in (1, 2, 3)] == expected
    assert loop.made_apart == apart


def test_a_small_study_over_a_grid_gets_a_loop_too(loops):
    def call():
        grid = {"mutation.rate": [0.01, 0.1]}
        found = jaxga.study(rosenbrock, BOX, ga=presets.simple(), seeds=3, grid=grid, stall=20)
        return found.population, found.history

    expected = bits(call())
    assert warmed(loops, call).is_trusted
    assert bits(call()) == expected


def test_a_loop_that_gives_other_bits_is_never_used(loops, monkeypatch):
    def off_by_one(*arguments, loop=tiering._loop):
        done, runs, room = loop(*arguments)
        return done, [a + 1 if a.dtype == np.float32 else a for a in runs], room

    def call():
        return jaxga.minimize(rosenbrock, BOX, ga=presets.universal(), generations=130)

    monkeypatch.setattr(tiering, "_loop", off_by_one)
    expected = bits(call())
    assert warmed(loops, call).has_differed
    assert bits(call()) == expected


def test_data_that_changes_is_seen_after_the_loop_has_taken_over(loops):
    centre = np.zeros(6, np.float32)

    def call():
        return jaxga.minimize(lambda x: jnp.sum((x - centre) ** 2), BOX, generations=150)

    assert warmed(loops, call).is_trusted
    centre += 1
    np.testing.assert_allclose(call().x, 1, atol=1e-3)


def test_one_long_call_compiles_no_loop(loops):
    jaxga.minimize(rosenbrock, BOX, ga=presets.universal(), generations=300)
    assert [(loop.made_apart, loop.built) for loop in loops] == [(300, None)]


def test_kept_programs_do_not_keep_the_arguments_alive():
    data = jnp.ones(6)
    jaxga.minimize(lambda x, data: x @ data, BOX, ga=presets.simple(), generations=2, args=(data,))
    data = weakref.ref(data)
    gc.collect()
    assert data() is None
