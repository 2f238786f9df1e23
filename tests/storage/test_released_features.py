"""Runs with islands, growth, resampling, a surrogate or `auto` go on as their release did."""

import shutil

import numpy as np
import pytest
import saved_format_2_features as release
from support import ROOT, assert_same

import jaxga

SAVED = ROOT / "tests" / "formats" / "2" / "features"
# These compute in whole numbers, or in their means; the others depend on a machine's rounding.
EXACT = ("islands", "growth", "resampling")

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", release.CASES)
def test_a_checkpoint_goes_on(name, tmp_path):
    then = jaxga.load(SAVED / name / "result.npz")
    now = release.run(name, shutil.copytree(SAVED / name / "checkpoint", tmp_path / "copy"))
    kept = release.MIDDLE + 1
    np.testing.assert_array_equal(now.history.mean[:kept], then.history.mean[:kept])
    np.testing.assert_array_equal(now.history.nfev, then.history.nfev)
    # The first new generation follows from the stored memory, before any rounding can tell.
    assert now.history.mean[kept] == pytest.approx(then.history.mean[kept], rel=0.02)
    if name in EXACT:
        assert_same((now.x, now.population), (then.x, then.population))
        np.testing.assert_allclose(now.history.best, then.history.best, rtol=1e-6)


@pytest.mark.parametrize("name", release.CASES)
def test_a_waiting_state_goes_on(name):
    ga, then = release.CASES[name][0], jaxga.load(SAVED / name / "later.npz")
    waiting = jaxga.load(SAVED / name / "waiting.npz")
    now = release.steps(name, waiting, range(release.MIDDLE, release.END))
    assert (now.nit, now.nfev) == (then.nit, then.nfev)
    assert (now.fun_error is None) == (then.fun_error is None)
    if name in EXACT:
        assert_same((now.x, ga.population(now)[0]), (then.x, ga.population(then)[0]))
    elif now.fun_error is None:
        assert now.fun < waiting.fun


def test_an_unfinished_study_goes_on(tmp_path):
    now = release.study(shutil.copytree(SAVED / "study" / "checkpoint", tmp_path / "copy"))
    then = jaxga.load(SAVED / "study" / "result.npz")
    assert_same((now.x, now.population, now.nfev), (then.x, then.population, then.nfev))
    np.testing.assert_allclose(now.fun_error, then.fun_error, rtol=1e-5)


@pytest.mark.each_jax
def test_the_classical_presets_give_what_they_gave():
    now, then = release.classical(), jaxga.load(SAVED / "classical.npz")
    np.testing.assert_allclose(now.population, then.population, atol=1e-5)
    np.testing.assert_allclose(now.history.mean, then.history.mean, rtol=1e-5)
