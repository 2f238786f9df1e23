"""What an accelerator or Windows does otherwise, as far as it can be shown here."""

import concurrent.futures
import os
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import BOX, sphere

import jaxga
from jaxga._arrays import backend
from jaxga._core import waiting
from jaxga._runner.checkpoint import fingerprint
from jaxga._runner.compile import programs
from jaxga._spaces.forms import as_space
from jaxga._storage import archive

pytestmark = pytest.mark.each_jax
GA = jaxga.GA(4)


@pytest.mark.parametrize(("chosen", "expected"), [(None, "HIGHEST"), ("bfloat16", "DEFAULT")])
def test_matrix_products_have_the_highest_precision_unless_another_is_chosen(chosen, expected):
    def turned(x):
        return np.tri(3, dtype=np.float32) @ x

    def search():
        ga = GA.replace(constraint_handling=jaxga.constraints.Repair(turned))
        options = {
            "constraints": jaxga.Inequality(turned),
            "polish": optax.sgd(0.1),
            "generations": 1,
        }
        return jaxga.minimize(jax.jit(lambda x: x @ turned(x)), BOX, ga=ga, **options).fun

    with jax.default_matmul_precision(chosen):
        products = re.findall(r"dot_general .*", jax.jit(search).lower().as_text())
    assert len(products) > 4 and all(f"[{expected}, {expected}]" in line for line in products)


def test_host_code_keeps_its_own_precision():
    seen = set()
    fun = jaxga.host(lambda x: seen.add(jax.config.jax_default_matmul_precision) or 0)
    jaxga.minimize(fun, BOX, ga=GA, generations=0)
    assert seen == {None}


@pytest.mark.parametrize("error", [-2, 2])
@pytest.mark.parametrize("step", [0.01, 0.07, 0.001])
def test_steps_are_the_same_where_division_is_rough(monkeypatch, step, error):
    def rough(a, b, divide=jax.lax.div):
        bits = jax.lax.bitcast_convert_type(exact := divide(a, b), np.int32)
        return jnp.where(exact == 0, 0, jax.lax.bitcast_convert_type(bits + error, np.float32))

    monkeypatch.setattr(jax.lax, "div", rough)
    variable = as_space(jaxga.Real(0, round(100 * step, 9), step=step)).tree
    values = jax.jit(lambda unit: variable._from_unit(unit))((np.arange(101)[:, None] + 0.5) / 101)
    np.testing.assert_array_equal(values[:, 0], np.float32((np.arange(101) * step).round(9)))


def test_the_tuning_follows_the_devices(monkeypatch):
    def fun(x):
        seen.add(backend.tuning().is_cpu)
        return sphere(x)

    def lower(*arguments, lower=programs.Programs._new):
        seen.add(backend.tuning().is_cpu)
        return lower(*arguments)

    seen = set()
    monkeypatch.setattr(programs.Programs, "_new", lower)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert not backend.tuning().is_cpu
    study = jaxga.study(fun, BOX, ga=GA, generations=1, seeds=2, devices=jax.devices("cpu"))
    assert seen == {True} and study.settings["backend"] == "cpu"


def test_running_out_of_memory_while_compiling_makes_batches_smaller(monkeypatch):
    def build(lowered, *rest, build=programs.build):
        if f"tensor<{most + 1}x" in lowered.as_text() or not most:
            raise jax.errors.JaxRuntimeError(
                "INTERNAL: No valid config found!" if most else "RESOURCE_EXHAUSTED"
            )
        return build(lowered, *rest)

    def search():
        programs._kept.clear()
        return jaxga.study(jnp.sum, jaxga.Bits(5), ga=GA, generations=1, seeds=64)

    whole, most = search(), 63
    monkeypatch.setattr(programs, "build", build)
    np.testing.assert_array_equal(search().fun, whole.fun)
    most = 0
    with pytest.raises(MemoryError, match="while compiling one run"):
        search()


def test_an_accelerators_rounding_does_not_keep_a_checkpoint_from_resuming():
    old = np.random.default_rng(0).normal(size=64).astype(np.float32)
    drifted = np.where(np.arange(64) % 4, old * 1.002, -old)
    assert not fingerprint.is_same_function([old], [drifted], is_exact=True)
    assert not fingerprint.is_same_function([old], [old + 1], is_exact=False)
    with pytest.warns(jaxga.JaxgaWarning, match="slightly other values"):
        assert fingerprint.is_same_function([old], [drifted], is_exact=False)


def test_a_rename_that_a_reader_holds_up_is_tried_again(tmp_path, monkeypatch):
    refusals = [PermissionError(13, "in use")] * 2

    def replace(*paths, replace=os.replace):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", replace)
    jaxga.Table([{"a": 1}], "").to_csv(tmp_path / "table.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ['"a"\n1\n']


def test_no_wait_is_without_a_limit():
    """On Windows, Ctrl-C gets through only between two waits."""
    future = concurrent.futures.Future()
    assert waiting.result_of(future, lambda: future.set_result(7)) == 7


def test_a_file_holds_no_array_for_a_keyword_that_old_numpy_lacks(tmp_path, monkeypatch):
    # NumPy 2.0 takes every keyword of savez for an array.
    savez = np.savez
    monkeypatch.setattr(np, "savez", lambda file, **named: savez(file, *named.values()))
    archive.save(tmp_path / "saved.npz", {"file": np.arange(3)})
    with np.load(tmp_path / "saved.npz") as stored:
        assert sorted(stored) == ["file", "jaxga"]
