"""Calls that could look right and be wrong: they are right, or they say what is in the way."""

import dataclasses
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import BOX, assert_same, preset, sphere

import jaxga
from jaxga import Categorical, Integer, JaxgaWarning, Real
from jaxga._arrays import backend
from jaxga._spaces.conditions import as_constraints

GA = preset("continuous", population_size=8)
WEIGHTS = np.full(40, 1_000_001)


def planned(fun, space, **options):
    """Only up to the search, which is where most warnings come."""
    return lambda: GA.init(0, space, fun, **options)


def searched(fun, space, door=jaxga.minimize, **options):
    return lambda: door(fun, space, ga=GA, generations=30, **options)


DOUBTFUL = {
    "too many integers": (planned(None, Integer(0, 10**8)), "never tried.*jax_enable_x64"),
    "too few reals": (planned(None, Real(1e9, 1e9 + 1)), "few values.*jax_enable_x64"),
    "lows and highs": (planned(None, ([-1, -1], [1, 1])), r"Real\(lows, highs\)"),
    "as for SciPy": (planned(None, ([0, 1], [5, 10])), r"Real\(lows, highs\)"),
    "rounded choices": (planned(jnp.sum, Categorical([2**40, 2**40 + 1])), "hold apart"),
    "wrapping": (planned(lambda x: sphere(x - 70_000), Integer(0, 200_000, 2)), "wrap around"),
    "wrapping after a division": (
        planned(lambda x: sphere(x // 2 - 70_000), Integer(0, 400_000, 2)),
        "wrap around",
    ),
    "one fixed": (planned(None, [[0, 0], [5, 10]]), "list of tuples"),
    "index or choice": (planned(None, Categorical([None, 2, 4]), x0=np.int64(2)), "means 4"),
    "rounded constraint": (
        planned(
            jnp.sum,
            jaxga.Bits(40),
            constraints=jaxga.Inequality(lambda x: x @ (WEIGHTS * 1.0) - 2e7),
        ),
        "a constraint can grow",
    ),
    "coarse steps": (
        searched(lambda x: (x[0] - 3) ** 2, [(-1e9, 1e9)], polish=True),
        "steps of.*jax_enable_x64",
    ),
    "large offset": (searched(lambda x: 1e9 + (x[0] - 3) ** 2, [(-5, 5)]), "subtract any constant"),
    "large whole values": (
        searched(lambda x: x @ WEIGHTS, jaxga.Bits(40), jaxga.maximize),
        r"beyond 2\*\*24",
    ),
    "infinite best": (
        searched(lambda x: 1 / abs(x - 3), Integer(0, 5), jaxga.study, maximize=True, seeds=3),
        "infinite in the direction sought",
    ),
    "infinite told": (lambda: GA.tell(0, GA.init(0, BOX), [-np.inf] * 8), "direction sought"),
}


@pytest.mark.parametrize(("call", "words"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_a_warning_comes_once_and_points_at_the_callers_line(call, words):
    with pytest.warns(JaxgaWarning, match=words) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "call",
    [
        planned(None, [(0, 1), (5, 10)]),
        planned(None, [(1000, 1001), (3, 3), (0, 1e-30)]),
        planned(lambda x: x[0] ** 2 + x[1], Integer([0, 0], [10, 10**6])),
        planned(lambda x, key: sphere(x - 15_000), Integer(0, 30_000, 4)),
        jax.jit(planned(lambda x: x[0] ** 2 + x[1], Integer([0, 0], [9, 10**6]))),
        planned(lambda x: sphere(x.astype(float)), Integer(0, 200_000, 2)),
        searched(lambda x: (x[0] - 5e8) ** 2, [(-1e9, 1e9)]),
        searched(lambda x: jnp.where(x[0] < 0, jnp.inf, 7), BOX),
    ],
)
def test_their_harmless_neighbours_draw_none(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    assert caught == []


def test_the_check_for_overflow_is_not_repeated(compilations):
    call = planned(lambda x: x[0] ** 2 - x[1], Integer([0, 0], [10, 10**6]))
    call()
    compilations.clear()
    call()
    assert compilations == []


def test_large_whole_numbers_told_do_not_wrap():
    state = GA.tell(0, GA.init(0, BOX), 2**31 * np.arange(1, 9), 2**32 * (np.arange(8) < 1))
    assert (state.fun, state.violation) == (2.0**32, 0)
    with pytest.raises(ValueError, match="aux overflows"):
        GA.tell(0, GA.init(0, BOX), np.arange(8), aux=np.full(8, 2**31))


def test_a_warning_made_an_error_loses_no_work():
    with pytest.raises(JaxgaWarning) as caught:
        DOUBTFUL["infinite best"][0]()
    assert caught.value.result.fun.tolist() == [1, 1, 1]


def test_traced_starting_points_and_repairs_are_brought_into_the_space():
    space = [
        Real(0, 1, 3),
        Integer(0, 5, 2),
        jaxga.Bits(2),
        jaxga.Permutation(3),
        Categorical([2, 8]),
        Categorical(["a", "b"]),
    ]
    outside = [[-1, 7, np.nan], [9, 1.8], [5, 0], [7, 7, 0], 7, 9]
    inside = [[0, 1, 0], [5, 2], [1, 0], [1, 2, 0], 8, 1]
    first = jax.jit(
        lambda x0: (
            jaxga.GA(1, replacement=jaxga.replacement.Plus())
            .init(0, space, x0=x0)
            ._waiting[0]
            .points
        )
    )
    assert [leaf[0].tolist() for leaf in first(list(map(jnp.asarray, outside)))] == inside
    ga = jaxga.GA(
        2, constraint_handling=jaxga.constraints.Repair(lambda x: list(map(jnp.asarray, outside)))
    )
    inside[1][1] = 1
    assert [leaf[0].tolist() for leaf in ga.ask(0, ga.init(0, space))[0]] == inside


@pytest.mark.parametrize("scale", [1e-3, 1, 1e7])
@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_a_linear_constraint_is_judged_as_in_float64(scale, dtype):
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 9)) * scale if dtype == np.float32 else np.ones((200, 9))
    x = (random.uniform(1, 90, 9) * max(scale, 1)).astype(dtype)
    exact = matrix @ x.astype(float)
    nudge = 1e-11 * abs(matrix) @ abs(x) if dtype == np.float32 else np.ones(200)
    side = random.integers(-1 if dtype == np.int32 else 0, 2, 200)
    side = side if dtype == np.int32 else 2 * side - 1
    (limit,) = as_constraints(LinearConstraint(matrix, ub=exact + side * nudge))
    excess = jax.jit(lambda limit, x: limit._excess(jnp, limit.fun(x)[None]))(limit, x)
    np.testing.assert_array_equal(excess[0] > 0, side < 0)


@pytest.mark.slow
@pytest.mark.parametrize("polish", [False, True])
def test_fun_has_the_objectives_gradient_at_x_and_x_has_none(polish):
    def solve(scale):
        options = {"max_evals": 300, "polish": polish, "has_aux": True}
        result = jaxga.minimize(
            lambda x: (scale * sphere(x - scale / 2) + scale**2, x[0] * scale), BOX, **options
        )
        return jnp.stack([result.fun, result.x[0], result.aux]), result.x

    slopes, x = jax.jacrev(solve, has_aux=True)(2.0)
    expected = [sphere(x - 1) - 2 * (x - 1).sum() + 4, 0, x[0]]
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x, rng: x[0], "`rng`.*name it `key`"),
        (jaxga.host(lambda x, *, seed: x[0]), "`seed`.*name it `key`"),
        (lambda x: (x**2).sum(axis=1), "pass vectorized=True"),
        (lambda x: x[:, 0], "pass vectorized=True"),
        (jaxga.host(lambda x: (x**2).sum(axis=1)), r"host\(fun, vectorized=True\)"),
    ],
)
def test_a_hint_fits_the_mistake(fun, words):
    with pytest.raises((TypeError, ValueError, IndexError), match=words) as caught:
        jaxga.minimize(fun, BOX, ga=GA)
    assert "JAX code" not in str(getattr(caught.value, "__notes__", ""))


@pytest.mark.slow
def test_an_accelerators_batches_ignore_the_number_of_devices(monkeypatch, compilations):
    tuning = dataclasses.replace(backend.ACCELERATOR, least_work=2000)
    monkeypatch.setattr(backend, "tuning", lambda: tuning)
    studies = []
    for count in (1, 4):
        compilations.clear()
        monkeypatch.setattr(jax, "device_count", lambda count=count: count)
        studies.append(jaxga.study(sphere, BOX, ga=GA, seeds=100))
    assert compilations == []
    assert_same(*studies)
