"""Algorithms written from outside, with public names alone."""

import functools
import re
import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from climbers import Climbers
from support import BOX, KEY, ROOT, assert_distribution, sphere

import jaxga

pytestmark = pytest.mark.slow


@functools.cache
def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def test_the_examples_use_no_private_name():
    for path in ROOT.glob("examples/*.py"):
        assert not re.findall(r"\._[a-z]\w*|import _\w*", path.read_text()), path


@pytest.mark.each_jax
def test_lshade_solves_rastrigin_and_spends_its_budget_to_the_evaluation():
    result = example("lshade")["result"]
    assert (result.nfev, len(result.population)) == (100_000, 4)
    assert result.fun < 1e-3
    # Each generation has the size that the paper's schedule gives after the one before.
    spent = np.asarray(result.history.nfev, float)
    planned = 180 + (4 - 180) * spent[1:-2] / 100_000
    assert abs(np.diff(spent)[1:-1] - planned).max() < 0.501


def test_lshade_calls_a_host_objective_as_often_as_it_is_charged():
    calls = []
    counted = jaxga.host(lambda x: calls.append(x) or x @ x)
    result = jaxga.minimize(counted, BOX, ga=example("lshade")["LShade"](), max_evals=777)
    assert len(calls) == result.nfev == len(result.trials) == 777


def test_lshade_in_a_race_and_under_vmap():
    lshade = example("lshade")["LShade"](20)
    both = {"lshade": lshade, "still": Climbers(stride=0)}
    study = jaxga.study(sphere, BOX, ga=both, max_evals=501, seeds=32, race=True)
    assert (study.nfev[0] == 501).all() and (study.status[1, 16:] == jaxga.Status.BEATEN).all()
    runs = jax.vmap(lambda seed: jaxga.minimize(sphere, BOX, ga=lshade, max_evals=501, seed=seed))
    assert runs(jnp.arange(2)).nfev.tolist() == [501, 501]


def test_lshade_draws_its_partners_evenly():
    taken = jnp.full(6000, 3), jnp.full(6000, 1)
    assert_distribution(example("lshade")["draw_except"](KEY, 5, *taken), [1, 0, 1, 0, 1])


@pytest.mark.each_jax
def test_an_evosax_strategy_runs_beside_a_ga():
    study = example("evosax_baseline")["study"]
    assert study.fun.shape == (2, 16) and (study.nfev <= 5000).all()
    assert np.median(study.fun[0]) < 1e-3 < np.median(study.fun[1])


def test_the_swarm_solves_ackley():
    assert example("particle_swarm")["result"].fun < 1e-3


@pytest.mark.parametrize(
    ("name", "cls"),
    [("lshade", "LShade"), ("evosax_baseline", "Evosax"), ("particle_swarm", "ParticleSwarm")],
)
def test_each_keeps_the_contract(name, cls):
    jaxga.testing.check_algorithm(example(name)[cls](population_size=8))
