"""On jax 0.10.2, two large batches of factorisations at once hang a machine with two cores."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxga
from jaxga._arrays import backend, linalg
from jaxga._jax import jaxprs

pytestmark = pytest.mark.each_jax


@pytest.fixture
def can_hang(monkeypatch):
    monkeypatch.setattr(backend, "linear_algebra_can_hang", lambda: True)


def steps_of(traced):
    for step in getattr(traced, "jaxpr", traced).eqns:
        yield step
        for inner in jaxprs.inner_jaxprs(step):
            yield from steps_of(inner)


def solved_twice(matrix, right):
    return linalg.solve_lower(linalg.cholesky(matrix), right), linalg.solve(matrix, right)


@pytest.mark.parametrize("n", [3, 40])
def test_nested_batches_are_solved_in_small_pieces(can_hang, n):
    random = np.random.default_rng(n)
    roots, right = random.normal(size=(3, 7, n, n)), random.normal(size=(7, n))
    matrices = np.eye(n) + roots @ roots.swapaxes(2, 3) / n
    traced = jax.jit(jax.vmap(jax.vmap(solved_twice), (0, None))).trace(matrices, right)
    by_factor, whole = traced.lower().compile()(matrices, right)
    for found, system in ((by_factor, np.linalg.cholesky(matrices)), (whole, matrices)):
        np.testing.assert_allclose(np.einsum("abij,abj->abi", system, found) - right, 0, atol=1e-4)
    factored = [s.invars[0].aval for s in steps_of(traced.jaxpr) if s.primitive.name == "cholesky"]
    assert factored and all(batch.size * n / 3 < 200_000 for batch in factored)


def test_the_pieces_have_gradients(can_hang):
    def root(x):
        return linalg.cholesky(x * jnp.eye(2))[0, 0]

    np.testing.assert_allclose(jax.vmap(jax.grad(root))(jnp.array([1.0, 4.0])), [0.5, 0.25])


@pytest.mark.slow
def test_an_objective_that_factorises_runs_one_block_at_a_time(can_hang):
    def fun(x):
        return jnp.linalg.solve(jnp.eye(12) + jnp.outer(x, x), x + 1).sum() ** 2

    threads = set()
    options = {"ga": jaxga.presets.continuous(), "seeds": 300, "generations": 10}
    study = jaxga.study(
        fun, [(-5, 5)] * 12, callback=lambda _: threads.add(threading.get_ident()), **options
    )
    assert len(threads) == 1 and (study.nit == 10).all()
