"""What a benchmark ran on, and one worker process for each core."""

from __future__ import annotations

import importlib.metadata
import multiprocessing
import os
import platform
from collections.abc import Callable
from multiprocessing.pool import Pool

# Several JAX processes take turns on the one accelerator.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe(*packages: str) -> str:
    import jax

    versions = ", ".join(
        f"{name} {importlib.metadata.version(name)}" for name in ("jaxga", "jax", *packages)
    )
    device = f"{jax.local_device_count()} x {jax.devices()[0].device_kind}"
    python = f"Python {platform.python_version()}"
    return f"{python}, {versions}\n{device}, {CORES} cores, {platform.machine()}"


def workers(count: int = CORES, setup: Callable | None = None, accelerator: bool = False) -> Pool:
    """Fresh processes that keep to one BLAS thread each, and by default to the CPU."""
    own = dict(os.environ)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    if not accelerator:
        os.environ["JAX_PLATFORMS"] = "cpu"
    try:
        return multiprocessing.get_context("spawn").Pool(count, setup)
    finally:
        os.environ.clear()
        os.environ.update(own)
