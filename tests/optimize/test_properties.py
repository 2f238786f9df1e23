"""What must hold of any search, over random spaces, both kinds of objective and both precisions."""

import contextlib
import math
import os
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from support import assert_same

import jaxga
from jaxga import crossover, mutation, replacement

SHAPES = st.sampled_from([(), (), (1,), (3,), (2, 2)])
ENDS = st.sampled_from([-3e38, -1e9, -5.12, -1e-30, 0, 0.1, 0.3, 1, 1 + 1e-6, 7e4, 1e20, 3e38])
WHOLE_ENDS = st.sampled_from([-(2**31) + 1, -70_000, -1, 0, 1, 5, 2**24 + 1, 2**31 - 1])
CHOICES = st.sampled_from([["a"], ["a", None, 3], [0.1, 1e-9, -4], [7, 2, 2], [True, False]])


def ranges(kind, ends, **options):
    return st.builds(
        lambda a, b, shape: kind(min(a, b), max(a, b), shape, **options), ends, ends, SHAPES
    )


VARIABLES = st.one_of(
    ranges(jaxga.Real, ENDS),
    ranges(jaxga.Real, st.sampled_from([1e-30, 0.1, 0.3, 3e38]), log=True),
    ranges(jaxga.Integer, WHOLE_ENDS),
    st.builds(jaxga.Categorical, CHOICES, SHAPES),
    st.builds(jaxga.Bits, st.sampled_from([1, 5, 33])),
    st.builds(lambda sizes: jaxga.Subset(*sizes), st.sampled_from([(1, 1), (5, 2), (40, 39)])),
    ranges(jaxga.Integer, st.sampled_from([1, 5, 2**31 - 1]), log=True),
    ranges(jaxga.Real, st.sampled_from([-5.12, 0, 0.3, 7e4]), step=0.25),
    st.builds(jaxga.Permutation, st.sampled_from([1, 2, 5])),
)
SPACES = st.recursive(
    VARIABLES,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3)
        | st.dictionaries(st.sampled_from("zma"), inner, min_size=1)
    ),
    max_leaves=4,
)
FIXED_POINT = {"bits": mutation.BitFlip(0.1), "permutation": mutation.Swap()}
GAS = st.sampled_from(
    [
        jaxga.GA(5),
        jaxga.GA(6, replacement=replacement.KeepAndMutate(), islands=jaxga.Islands(2, 2)),
        jaxga.GA(4, jaxga.codings.FixedPoint(32), mutation=FIXED_POINT),
        jaxga.GA(
            4, crossover={**jaxga.GA().crossover, "real": crossover.Linear()}, reevaluate=True
        ),
        jaxga.presets.auto(population_size=5),
    ]
)


def is_variable(part):
    return hasattr(part, "size")


def pairs(space, points):
    variables, structure = jax.tree.flatten(space, is_leaf=is_variable)
    return zip(variables, structure.flatten_up_to(points), strict=True)


def features(xp, space, x):
    """A number from -1 to 1 for each element, alike for traced values and for choices."""
    parts = []
    for variable, value in pairs(space, x):
        if hasattr(variable, "choices") and isinstance(variable.choices[0], str) and xp is np:
            value = np.frompyfunc(variable.choices.index, 1, 1)(np.array(value, object))
        scale = max(
            abs(float(end))
            for end in (getattr(variable, "low", 9), getattr(variable, "high", 9), 1e-30)
        )
        parts.append(xp.ravel(xp.arcsinh(xp.asarray(value, float)) / math.asinh(scale)))
    return xp.concatenate(parts)


def cost(xp, space, x):
    values = features(xp, space, x)
    return xp.sum((values - np.linspace(0, 0.5, len(values))) ** 2)


def excess(xp, space, x):
    return features(xp, space, x)[0] - 0.3


def assert_inside(variable, value, dtype):
    assert np.shape(np.array(value, object)) == variable.shape
    if hasattr(variable, "choices"):
        assert set(np.ravel(np.array(value, object))) <= set(variable.choices)
    elif hasattr(variable, "low"):
        low, high = (
            np.asarray(end, dtype if isinstance(variable, jaxga.Real) else int)
            for end in (variable.low, variable.high)
        )
        assert np.all((low <= value) & (value <= high))
    elif isinstance(variable, jaxga.Subset):
        assert value.tolist() == sorted(set(value.tolist()) & set(range(variable.n)))
    elif isinstance(variable, jaxga.Bits):
        assert set(value.tolist()) <= {0, 1}
    else:
        assert sorted(value.tolist()) == list(range(variable.n))


def check(space, ga, on_host, x64, sign, seed, pause, folder):
    calls = []
    limit = jaxga.Inequality(
        jaxga.host(lambda x: excess(np, space, x)) if on_host else lambda x: excess(jnp, space, x)
    )

    def traced(x):
        jax.debug.callback(calls.append, x)
        return sign * cost(jnp, space, x)

    def hosted(x):
        calls.append(x)
        return sign * cost(np, space, x)

    def solve(**options):
        options |= {"ga": ga, "generations": 5, "seed": seed, "constraints": limit}
        door = jaxga.minimize if sign > 0 else jaxga.maximize
        return door(jaxga.host(hosted) if on_host else traced, space, record="trials", **options)

    result = solve()
    jax.effects_barrier()
    dtype = np.float64 if x64 or on_host else np.float32
    slack = 300 * float(np.finfo(dtype).eps)
    points = calls[:] if on_host else [result._space.label(x) for x in calls]
    assert len(points) == len(result.trials) == result.nfev
    for point in [*points, result.labelled]:
        for variable, value in pairs(space, point):
            assert_inside(variable, value, dtype)

    best, over = cost(np, space, result.labelled), excess(np, space, result.labelled)
    assert sign * result.fun == pytest.approx(best, rel=slack, abs=slack)
    assert bool(result.feasible) == (over <= 0) or abs(over) < slack
    for point in points:
        if excess(np, space, point) < -slack:
            assert result.feasible and cost(np, space, point) >= best - slack * (1 + best)

    result.save(folder / "result.npz")
    loaded = jaxga.load(folder / "result.npz")
    assert_same(loaded, result)
    assert (repr(loaded), loaded.trials, loaded.settings) == (
        repr(result),
        result.trials,
        result.settings,
    )
    assert solve(checkpoint=folder / "job", callback=lambda p: p.nit == pause).nit == pause
    assert_same(solve(checkpoint=folder / "job"), result)


@contextlib.contextmanager
def precision(x64):
    """For all threads, since a callback may run in another."""
    jax.config.update("jax_enable_x64", x64)
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", False)


def searches(examples):
    """Each example compiles for seconds, so there are few, and none is shrunk."""
    few = settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    # From wide ranges, Hypothesis also draws constants of whatever modules are loaded.
    signs, seeds = st.sampled_from([1, -1]), st.sampled_from([0, 1, 7, 2**32, 2**64 - 1])
    return lambda test: few(given(SPACES, GAS, signs, seeds, st.integers(0, 4))(test))


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True], ids=["float32", "float64"])
@pytest.mark.parametrize("on_host", [False, True], ids=["traced", "host"])
@searches(int(os.environ.get("JAXGA_EXAMPLES", 3)))
def test_any_search(on_host, x64, space, ga, sign, seed, pause):
    with precision(x64), tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # Extreme bounds rightly draw warnings, and must keep the promises all the same.
        warnings.simplefilter("ignore", jaxga.JaxgaWarning)
        check(space, ga, on_host, x64, sign, seed, pause, Path(folder))
