"""`vectorized` and `batch_size`."""

import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, assert_same, preset, sphere

import jaxga
from jaxga import host
from jaxga._evaluation.batches import in_batches

pytestmark = pytest.mark.each_jax

GA = preset("universal", population_size=10)


class Gauge:
    """An exact objective that notes how many points are being evaluated at any moment."""

    def __init__(self):
        self.now = self.most = self.total = 0
        self._lock = threading.Lock()

    def _count(self, x):
        count = x.size // x.shape[-1]
        with self._lock:
            self.now, self.total = self.now + count, self.total + count
            self.most = max(self.most, self.now)
        time.sleep(0.001)
        with self._lock:
            self.now -= count
        return np.zeros(x.shape[:-1], x.dtype)

    def __call__(self, x, offset=0.0):
        zero = jax.ShapeDtypeStruct(x.shape[:-1], x.dtype)
        seen = jax.lax.stop_gradient(x)
        zero = jax.pure_callback(self._count, zero, seen, vmap_method="broadcast_all")
        return abs(x).max(axis=-1) + zero + offset


@pytest.mark.parametrize(("count", "size"), [(7, 7), (7, 9), (6, 2), (7, 3), (7, 1)])
def test_batches_give_what_one_call_would(count, size):
    rows = {"a": jnp.arange(count), "b": jnp.ones((count, 2))}
    doubled = jax.jit(lambda: in_batches(lambda r: (2 * r["a"], None, r["b"]), rows, size))()
    assert_same(doubled, (2 * rows["a"], None, rows["b"]))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.slow
def test_a_limit_bounds_the_points_at_once_wastes_none_and_changes_no_answer(vectorized):
    options = {"ga": GA, "generations": 3, "vectorized": vectorized}
    gauge, free = Gauge(), Gauge()
    result = jaxga.minimize(gauge, BOX, batch_size=4, **options)
    assert_same(result, jaxga.minimize(free, BOX, **options))
    assert (gauge.most, gauge.total, free.most) == (4, result.nfev, 10)


@pytest.mark.parametrize(("limit", "most"), [(3, 3), (25, 20)])
@pytest.mark.slow
def test_the_limit_holds_over_all_runs_of_a_study_and_while_polishing(limit, most):
    gauge = Gauge()
    options = {"generations": 1, "seeds": 20, "polish": True, "polish_evals": 2}
    study = jaxga.study(gauge, BOX, ga=GA, grid={"args": [0.0, 9.0]}, batch_size=limit, **options)
    assert gauge.most == most
    np.testing.assert_allclose(study.fun, abs(study.x).max(axis=-1) + np.c_[[0, 9]], rtol=1e-6)


@pytest.mark.slow
def test_the_limit_holds_under_the_callers_nested_vmaps():
    def solve(gauge, batch_size):
        def one(offset, seed):
            options = {"ga": GA, "generations": 1, "seed": seed, "batch_size": batch_size}
            return jaxga.minimize(lambda x: gauge(x) + offset, BOX, **options)

        both = jax.vmap(jax.vmap(one, (None, 0)), (0, None))
        return jax.block_until_ready(jax.jit(both)(jnp.arange(5.0), jnp.arange(3)))

    gauge, free = Gauge(), Gauge()
    assert_same(solve(gauge, 70), solve(free, None))
    assert (gauge.most, free.most) == (60, 150)


def test_a_limited_search_still_has_a_gradient():
    def best(scale):
        options = {"ga": GA, "generations": 1, "batch_size": 4, "args": (scale,)}
        return jaxga.minimize(lambda x, scale: scale * sphere(x), BOX, **options).fun

    value, gradient = jax.value_and_grad(best)(2.0)
    assert gradient == pytest.approx(float(value) / 2)


@pytest.mark.slow
def test_a_vectorized_objective_gets_batches_and_the_keys_that_single_points_would():
    space = {"a": jaxga.Real(0, 1, 2), "b": jaxga.Integer(0, 3)}

    def single(x, key):
        return jax.random.randint(key, (), 0, 99) + x["b"], x["a"]

    def batch(x, key):
        assert (x["a"].ndim, x["b"].ndim, key.ndim) == (2, 1, 1)
        return jax.vmap(single)(x, key)

    def solve(fun, **options):
        limit = jaxga.Inequality(lambda x: x["a"][0] - 0.5)
        state = GA.init(0, space, fun, has_aux=True, constraints=limit, **options)
        return GA.step(1, state, fun, has_aux=True, constraints=limit, **options)

    assert_same(solve(batch, vectorized=True, batch_size=4), solve(single))


@pytest.mark.slow
def test_a_vectorized_objective_can_be_polished_and_drawn():
    def bowl(points):
        return ((points[:, :2] - 1) ** 2).sum(axis=1)

    result = jaxga.minimize(bowl, BOX[:2], ga=GA, generations=1, vectorized=True, polish=True)
    assert result.fun < 1e-8
    assert jaxga.plot.landscape(bowl, result, resolution=9, batch_size=10).collections


def test_a_host_objective_keeps_to_the_limit_too():
    sizes = []

    def batch(points):
        sizes.append(len(points))
        return points[:, 0]

    jaxga.minimize(host(batch), BOX, ga=GA, generations=0, vectorized=True, batch_size=4)
    assert sizes == [4, 3, 3]


@pytest.mark.parametrize(
    ("fun", "options", "words"),
    [
        (sphere, {"vectorized": True}, r"got 10 points and returned shape \(\)"),
        (lambda x: (x[:, 0], 1), {"vectorized": True, "has_aux": True}, "aux of shape"),
        (lambda x, key: jax.random.normal(key, (10,)), {"vectorized": True}, "key for each point"),
        (sphere, {"batch_size": 0}, "batch_size must be a whole number"),
        (sphere, {"devices": 2}, "devices must be a list"),
    ],
)
def test_mistakes_are_explained(fun, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jaxga.minimize(fun, BOX, ga=GA, **options)
