"""What a benchmark ran on, and one worker process for each core."""

from __future__ import annotations

import dataclasses
import importlib.metadata
import multiprocessing
import os
import platform
from collections.abc import Callable
from multiprocessing.pool import Pool
from pathlib import Path

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
stand_in = False
"""Whether workers that ask for an accelerator get its code, run on the CPU."""
processor = "native"
"""What C is compiled for."""


def keep_to_avx2() -> None:
    """For the workers to come, as on most laptops."""
    global processor
    processor = "haswell"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_max_isa=AVX2".strip()


def has_avx512() -> bool:
    features = Path("/proc/cpuinfo")
    return processor == "native" and features.exists() and "avx512f" in features.read_text()


def affordable(seeds: int) -> int:
    """A CPU is slow at an accelerator's code, so standing in it gets fewer."""
    return max(1, seeds // 32) if stand_in else seeds


def choose_as_for_an_accelerator(**changes: object) -> None:
    from jaxga._arrays import backend

    backend.CPU = dataclasses.replace(backend.ACCELERATOR, **changes)


def _set_up(stands_in: bool, setup: Callable | None) -> None:
    if stands_in:
        # Without barriers, a CPU takes minutes to compile a tour; nor has it lanes to spare.
        choose_as_for_an_accelerator(uses_barriers=True, spare_work=0)
    if setup:
        setup()


def describe(*packages: str) -> str:
    import jax

    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}" for name in ("jaxga", "jax", *packages)
    )
    device = f"{jax.local_device_count()} x {jax.devices()[0].device_kind}"
    python = f"Python {platform.python_version()}"
    kind = platform.machine() + ", AVX-512" * has_avx512()
    return f"{python}, {versions}\n{device}, {CORES} cores, {kind}"


def workers(count: int = CORES, setup: Callable | None = None, accelerator: bool = False) -> Pool:
    """Fresh processes that keep to one BLAS thread each, and by default to the CPU."""
    own = dict(os.environ)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if stand_in or not accelerator:
        os.environ["JAX_PLATFORMS"] = "cpu"
    try:
        return multiprocessing.get_context("spawn").Pool(
            count, _set_up, (accelerator and stand_in, setup)
        )
    finally:
        os.environ.clear()
        os.environ.update(own)
