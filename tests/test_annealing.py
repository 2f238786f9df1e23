import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_rate, compiled, keys, with_overview

import jaxga
from jaxga import replacement, selection
from jaxga.operators import Contest, Overview
from jaxga.replacement._annealing import _progress


def survivors(children, temperature, copies=()):
    def distance(a, b):
        return jnp.where(jnp.isin(a, 3 + np.int32(copies)), 0, 0.5)

    contest = Contest(jnp.array([1.0, 5.0, 2.0]), jnp.array(children), jnp.ones(3, int), distance)
    method = with_overview(replacement.Annealing(), memory=temperature)
    return compiled(jax.vmap(lambda key: method(key, contest)), keys(5000))


def test_the_best_parent_goes_with_the_probability_of_metropolis():
    chosen = survivors([4.0, 0.0, 3.0], 2.0)
    assert set(map(tuple, chosen.tolist())) == {(3, 4, 5), (3, 1, 5)}
    assert_rate((chosen[:, 1] == 4).sum(), len(chosen), np.exp(-1 / 2))


@pytest.mark.parametrize(
    ("children", "expected"),
    [([5.0, 0.0, 3.0], [3, 4, 5]), ([4.9, 0.0, 3.0], [3, 1, 5]), ([-np.inf] * 3, [1, 4, 5])],
)
def test_without_heat_it_is_elitism_in_which_a_tie_moves_on(children, expected):
    assert (survivors(children, 0.0) == expected).all()


def test_a_copy_of_the_parent_does_not_hold_the_search_back():
    chosen = survivors([4.0, 5.0, 3.0], 2.0, copies=[1])
    assert set(map(tuple, chosen.tolist())) == {(3, 3, 5), (3, 1, 5)}
    assert_rate((chosen[:, 1] == 3).sum(), len(chosen), np.exp(-1 / 2))


@pytest.mark.parametrize(
    ("horizon", "ends"),
    [
        (0, [100, 400, 1600]),
        (30, [30, 120, 480, 1920]),
        (300, [300, 1200]),
        (2000, [125, 500, 2000]),
    ],
)
def test_one_cooling_ends_with_the_budget(horizon, ends):
    overview = Overview((), None, None, generation=jnp.arange(2001), horizon=horizon)
    progress = np.asarray(_progress(overview, jnp.array(100.0)))
    assert (np.flatnonzero(np.diff(progress) < 0) + 1).tolist() == ends
    assert progress[np.array(ends) - 1] == pytest.approx(1)


@pytest.mark.slow
def test_the_share_that_moves_on_follows_the_schedule_at_any_scale():
    ga = jaxga.GA(
        4,
        selection=selection.Truncation(0),
        crossover=None,
        replacement=replacement.Annealing(first=0.8, last=0.2, shortest=1e6),
    )
    problem = jaxga.problems.tour(20)
    options = {"ga": ga, "max_evals": 16_004, "args": (1.0,), "grid": {"args.0": [1e-9, 1e9]}}
    study = jaxga.study(lambda x, scale: scale * problem.fun(x), problem.space, seeds=2, **options)
    best = study.history.generation_best
    moves = (abs(np.diff(best)) > 1e-5 * best[..., 1:]).reshape(4, 4, 1000).mean(axis=2)
    assert moves == pytest.approx(np.tile([0.725, 0.575, 0.425, 0.275], (4, 1)), abs=0.07)
