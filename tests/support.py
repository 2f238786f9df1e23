"""What several test files share."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxga
from jaxga._arrays import rng
from jaxga._spaces.forms import as_space
from jaxga._spaces.genome import Genome
from jaxga.operators import Context, Overview, Pool

ROOT = Path(__file__).parent.parent
CLASSICAL = ("universal", "simple", "steady_state", "continuous")
PRESETS = (*CLASSICAL, "auto")
BOX = [(-5.0, 5.0)] * 3
KEY = rng.stream(7, 0)
SIGNIFICANCE = 1e-3


def sphere(x):
    return jnp.sum(x**2)


def preset(name, **settings):
    return getattr(jaxga.presets, name)(**settings)


def keys(count):
    return jax.random.split(KEY, count)


def genome_of(space, coding=None):
    return Genome(coding or jaxga.codings.Native(), as_space(space))


def context_for(space, coding=None, size=6):
    genome = genome_of(space, coding)
    population = jax.jit(genome.sample, static_argnums=1)(KEY, size)[0]
    pool = Pool(jnp.arange(size, dtype=float))
    return Context(
        genome.chromosomes[0], population, pool, genome.length, levels=genome.levels()[0]
    )


def with_overview(learner, **fields):
    """A copy of an operator, as a GA would call it."""
    learner = jax.tree.map(lambda leaf: leaf, learner)
    vars(learner)["overview"] = Overview((), None, **{"members": None, **fields})
    return learner


def compiled(fun, *args):
    """`fun(*args)` under jit, which is quicker than compiling each operation on its own."""
    return jax.tree.map(np.asarray, jax.jit(fun)(*args))


def assert_distribution(draws, probabilities):
    """`draws` are indices into `probabilities`."""
    probabilities = np.asarray(probabilities, float) / np.sum(probabilities)
    counts = np.bincount(np.ravel(draws), minlength=len(probabilities))
    possible = probabilities > 0
    assert len(counts) == len(probabilities)
    assert not counts[~possible].any()
    expected = probabilities[possible] * counts.sum()
    assert len(expected) == 1 or stats.chisquare(counts[possible], expected).pvalue > SIGNIFICANCE


def assert_outcomes(rows, exact):
    """`rows` are draws from the equally likely outcomes `exact`, which may repeat."""
    outcomes, weights = np.unique(exact, axis=0, return_counts=True)
    index = {tuple(outcome): i for i, outcome in enumerate(outcomes.tolist())}
    assert_distribution([index[tuple(row)] for row in rows.tolist()], weights)


def assert_continuous(draws, cdf):
    assert stats.kstest(np.ravel(draws), cdf).pvalue > SIGNIFICANCE


def assert_rate(hits, trials, probability):
    assert stats.binomtest(int(hits), int(trials), probability).pvalue > SIGNIFICANCE


def assert_same(a, b):
    """Equal bit for bit, leaf by leaf."""
    a, b = jax.tree.leaves_with_path(a), jax.tree.leaves_with_path(b)
    assert [path for path, _ in a] == [path for path, _ in b]
    for (path, left), (_, right) in zip(a, b, strict=True):
        np.testing.assert_array_equal(left, right, strict=True, err_msg=str(path))


def start_python(*args, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, args)],
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out


@functools.cache
def rate_study():
    """A small real study, for tests that only look at one."""
    grid = {"mutation.rate": [0.01, 0.4], "crossover.rate": [0.6, 0.8, 1.0]}
    return jaxga.study(sphere, BOX, ga=preset("universal"), generations=20, seeds=24, grid=grid)
