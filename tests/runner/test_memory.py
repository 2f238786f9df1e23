"""Batches are cut to the device's memory, and running out of it loses nothing."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_same, preset

import jaxga
from jaxga._arrays import backend
from jaxga._runner.compile import memory
from jaxga._runner.schedule import block_runner

pytestmark = [pytest.mark.slow, pytest.mark.each_jax]

# Whole numbers and tournaments keep the arithmetic exact, at any size of batch.
GA = preset("universal", population_size=16).replace(selection=jaxga.selection.Tournament())
SPACE, MEGABYTE = jaxga.Bits(20), 2**20


def bulky(bits):
    """It sorts a megabyte."""
    many = (jnp.arange(MEGABYTE // 4, dtype=np.int32) * (bits @ np.arange(20))) % 101
    return jnp.sort(many)[1000] + bits @ np.arange(20)


def weighted(bits):
    return bits @ np.arange(20)


@pytest.fixture(params=[2**14, 0], ids=["apart", "together"])
def needs(request, monkeypatch):
    """The bytes of each call of a program. Only memory limits a batch."""
    tuning = dataclasses.replace(backend.CPU, calls_apart=request.param, batch_work=2**40)
    monkeypatch.setattr(backend, "CPU", dataclasses.replace(tuning, least_work=2**40))
    seen, spend = [], memory.MemoryBudget.spend

    def noting(self, needs, *call):
        seen.append(needs)
        return spend(self, needs, *call)

    monkeypatch.setattr(memory.MemoryBudget, "spend", noting)
    return seen


def test_an_objectives_own_arrays_count(needs, monkeypatch):
    def study():
        needs.clear()
        return jaxga.study(bulky, SPACE, ga=GA, seeds=2, generations=1)

    roomy = study()
    assert max(needs) >= 32 * MEGABYTE
    for capacity in (100 * MEGABYTE, 24 * MEGABYTE):  # Fewer runs; then fewer points, too.
        monkeypatch.setattr(memory, "capacity", lambda device, capacity=capacity: capacity)
        assert_same(study(), roomy)
        assert MEGABYTE <= max(needs) <= capacity / 4


def test_an_evaluation_that_cannot_fit_is_refused_with_the_sizes(needs, monkeypatch):
    monkeypatch.setattr(memory, "capacity", lambda device: 20_000_000)
    with pytest.raises(MemoryError, match=r"one evaluation needs \d\d\d MB.* has 20 MB.*lax\.map"):
        jaxga.minimize(lambda b: jnp.sort(jnp.tile(b, 2_500_000))[7], SPACE, ga=GA)
    assert not needs


@pytest.mark.parametrize("failing_call", [0, 4, 9])
def test_running_out_goes_on_with_smaller_batches(needs, failing_call, monkeypatch):
    monkeypatch.setattr(block_runner, "_CHUNK_SECONDS", 0)
    options = {"ga": GA, "seeds": 8, "generations": 12}
    unbroken, calls = jaxga.study(weighted, SPACE, **options), len(needs)
    largest, numbers, spend = max(needs), itertools.count(), memory.MemoryBudget.spend

    def running_out(*call):
        returned = spend(*call)  # What was donated is gone, as after a real failure.
        if next(numbers) == failing_call:
            needs.clear()
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return returned

    monkeypatch.setattr(memory.MemoryBudget, "spend", running_out)
    assert calls > failing_call
    assert_same(jaxga.study(weighted, SPACE, **options), unbroken)
    assert max(needs) < 0.6 * largest


def test_running_out_at_the_least_size_says_so_and_keeps_the_work(monkeypatch):
    numbers, spend = itertools.count(), memory.MemoryBudget.spend

    def running_out(self, needs, call, *arguments):
        if next(numbers) > 10 and "evaluate" in call.as_text()[:30]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return spend(self, needs, call, *arguments)

    monkeypatch.setattr(memory.MemoryBudget, "spend", running_out)
    with pytest.raises(MemoryError, match=r"ran out.*free the memory") as caught:
        jaxga.minimize(weighted, SPACE, ga=GA)
    assert caught.value.result.nit == 3


def test_a_host_functions_own_error_is_not_taken_for_the_devices():
    calls = []

    def failing(bits):
        calls.append(bits)
        raise ValueError("RESOURCE_EXHAUSTED: the quota of some service")

    with pytest.raises(ValueError, match="quota"):
        jaxga.minimize(jaxga.host(failing), SPACE, ga=GA)
    assert len(calls) == 1
