"""The quick forms of array operations give what the plain ones do."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import compiled, keys

from jaxga._arrays import backend, bitsets, choosing, numerics, ordering, rng
from jaxga._jax import rows

pytestmark = [pytest.mark.usefixtures("either_backend"), pytest.mark.each_jax]

DRAW = np.random.default_rng(0)


@pytest.mark.parametrize("size", [1, 32, 33, 50, 128])
def test_a_search_without_compiler_options_finds_what_numpy_does(size, monkeypatch):
    monkeypatch.setattr(backend, "CPU", dataclasses.replace(backend.CPU, tricks=frozenset()))
    wheel = np.sort(DRAW.integers(0, 40, size)).astype(np.float32)
    pointers = np.arange(-1, 41, 0.5, np.float32)
    found = compiled(lambda *both: choosing.search(*both), wheel, pointers)
    np.testing.assert_array_equal(found, np.searchsorted(wheel, pointers))


@pytest.mark.parametrize("size", [1, 7, 50, 300])
def test_choice_draws_what_jax_does(size):
    weights = DRAW.random((20, size), np.float32) * (DRAW.random((20, size)) < 0.7)
    weights[:, size // 2] += 0.1
    ours = compiled(jax.vmap(lambda k, w: choosing.choice(k, 400, w)), keys(20), weights)
    plain = jax.vmap(lambda k, w: jax.random.choice(k, size, (400,), p=w))
    np.testing.assert_array_equal(ours, compiled(plain, keys(20), weights), strict=True)
    # Where the shortcut is off, the two are the same function.
    steps = str(jax.make_jaxpr(lambda: choosing.choice(keys(1)[0], 400, weights[0]))())
    is_shortcut = backend.knows_the_search_in_choice()
    assert ("searchsorted" in steps) == (not is_shortcut or size > 50)


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("by_a_branch", [False, True])
def test_normals_are_those_of_jax(wide, by_a_branch, monkeypatch):
    monkeypatch.setattr(backend, "drops_barriers", lambda: by_a_branch)
    with jax.enable_x64(wide):
        ours = compiled(jax.vmap(lambda key: rng.normals(key, (50, 3))), keys(9))
        plain = compiled(jax.vmap(lambda key: jax.random.normal(key, (50, 3))), keys(9))
    np.testing.assert_allclose(ours, plain, rtol=1e-5, strict=True)


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0), (1, 1)])
def test_pick_under_two_vmaps_and_grad(axes):
    table, places = DRAW.random((3, 4, 4, 2), np.float32), DRAW.integers(0, 4, (3, 4, 4), np.int32)

    def total(pick):
        def weighted(table):
            picked = jax.vmap(jax.vmap(pick, axes))(table, places)
            return (picked * np.arange(picked.size).reshape(picked.shape)).sum(), picked

        return compiled(jax.grad(weighted, has_aux=True), table)

    for ours, plain in zip(total(rows.pick), total(lambda a, at: a[at]), strict=True):
        np.testing.assert_array_equal(ours, plain)


@pytest.mark.parametrize(("scatter", "method"), [(rows.put, "set"), (rows.add_to, "add")])
@pytest.mark.parametrize("table_axis", [0, None])
def test_what_falls_past_the_end_does_not_reach_the_next_lane(scatter, method, table_axis):
    table = DRAW.integers(0, 99, (2, 3, 5)[:: 1 if table_axis == 0 else 2], np.int32)
    places = DRAW.permuted(np.broadcast_to(np.arange(8, dtype=np.int32), (2, 3, 8)), axis=2)

    def plain(table, places, values):
        return getattr(table.at[places], method)(values, mode="drop")

    ours, expected = (
        compiled(jax.vmap(jax.vmap(f, (table_axis, 0, 0))), table, places, places + 100)
        for f in (scatter, plain)
    )
    np.testing.assert_array_equal(ours, expected)


@pytest.mark.parametrize("size", [1, 31, 32, 33, 100, 256, 257])
def test_sets_of_bits(size):
    own, other = (DRAW.permutation(size).astype(np.int32) for _ in range(2))
    chosen = DRAW.random(size) < 0.5
    found = compiled(
        lambda *a: (bitsets.is_among(*a), bitsets.count_before(a[2])), other, own, chosen
    )
    np.testing.assert_array_equal(found[0], np.isin(other, own[chosen]))
    np.testing.assert_array_equal(found[1], np.cumsum(chosen) - chosen)


@pytest.mark.parametrize("wide", [False, True])
def test_least_and_most(wide):
    special = [-np.inf, -3e38, -1.5, -1e-30, -0.0, 0.0, 1e-30, 2.0, 3e38, np.inf]
    with jax.enable_x64(wide):
        values = DRAW.choice(special, (200, 3)).astype(float if wide else np.float32)
        low, high = compiled(jax.vmap(lambda v: (numerics.least(v), numerics.most(v))), values)
        np.testing.assert_array_equal([low, high], [values.min(axis=1), values.max(axis=1)])
        assert compiled(jax.grad(numerics.most), jnp.array([1.0, 3.0, 2.0])).tolist() == [0, 1, 0]


@pytest.mark.parametrize("size", [1, 40, 300])
def test_order_and_ranks_break_ties_by_index(size):
    fitness = DRAW.choice([-np.inf, -1, 0, 2.5], size).astype(np.float32)
    order, ranks = compiled(lambda f: (ordering.order(f), ordering.ranks(f)), fitness)
    np.testing.assert_array_equal(order, np.argsort(-fitness, kind="stable"))
    np.testing.assert_array_equal(ranks, np.argsort(order))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("size", [1, 9, 50, 256])
def test_ranks_are_those_of_a_stable_sort_at_the_ends_of_floating_point(dtype, size, x64):
    info = np.finfo(dtype)
    levels = np.array([0, info.tiny, 1, 1 + info.eps, info.max, np.inf], dtype)
    fitness = np.random.default_rng(size).choice(np.r_[levels, -levels], (20, size))
    expected = np.argsort(-fitness, kind="stable").argsort()
    np.testing.assert_array_equal(compiled(jax.vmap(ordering.ranks), fitness), expected)
