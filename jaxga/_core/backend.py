"""Every choice that differs between a CPU and an accelerator."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import jax


@dataclasses.dataclass(frozen=True)
class Tuning:
    block_bytes: int
    """Bytes of genes in one block of runs: a cache's worth on a CPU, much more elsewhere."""
    block_members: int
    """Members in one block of runs, at the most."""
    thread_per_core: bool
    """XLA's own threads do little for small operations, so a CPU runs one block on each core."""
    pairwise_limit: int
    """Up to this many members, comparing all pairs is faster than sorting."""
    compiler_options: Mapping[str, Any]

    def least_blocks(self) -> int:
        """A small study is still cut up, so that several cores or devices have work."""
        return 8 if self.thread_per_core else jax.device_count()

    def threads(self, devices: int) -> int:
        if not self.thread_per_core:
            return devices
        affinity = getattr(os, "sched_getaffinity", None)
        return max(devices, len(affinity(0)) if affinity else os.cpu_count() or 1)


CPU = Tuning(
    block_bytes=2**17,
    block_members=2**12,
    thread_per_core=True,
    pairwise_limit=256,
    compiler_options={"xla_cpu_prefer_vector_width": 512},
)
ACCELERATOR = Tuning(
    block_bytes=2**28,
    block_members=2**22,
    thread_per_core=False,
    pairwise_limit=64,
    compiler_options={},
)


def tuning() -> Tuning:
    return CPU if jax.default_backend() == "cpu" else ACCELERATOR
