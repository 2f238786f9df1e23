"""Every choice that differs between a CPU and an accelerator."""

from __future__ import annotations

import dataclasses
import math
import os
from typing import Any, NamedTuple

import jax

# Up to this many operations for each gene, an objective costs less than the GA around it.
_LIGHT_FLOPS = 200


class Compilation(NamedTuple):
    options: dict[str, Any]
    breeding_as_one_kernel: bool = False


@dataclasses.dataclass(frozen=True)
class Tuning:
    is_cpu: bool
    batch_bytes: int
    """Bytes of genes in one batch of runs: a cache's worth on a CPU, much more elsewhere."""
    batch_members: int
    """Members in one batch of runs, at the most."""
    batches_in_block: int
    """Batches in one call from Python, at the most."""
    pairwise_limit: int
    """Up to this many members, comparing all pairs is faster than sorting."""

    def least_blocks(self) -> int:
        """A small study is still cut up, so that several cores or devices have work."""
        return 8 if self.is_cpu else jax.device_count()

    def threads(self, devices: int) -> int:
        """XLA's own threads do little for small operations, so a CPU runs a block on each core."""
        if not self.is_cpu:
            return devices
        affinity = getattr(os, "sched_getaffinity", None)
        return max(devices, len(affinity(0)) if affinity else os.cpu_count() or 1)

    def compilation(
        self, start: Any, genes: int, several_blocks: bool, packed: bool
    ) -> Compilation:
        """How to compile a program whose lowered first generation is `start`.

        XLA's CPU backend turns a loop into one fast kernel, unless the loop calls its vector
        library. A light objective gains more from the kernel, so it goes without the library.
        Any other keeps the library, and the breeding alone becomes one kernel if its genes are
        `packed` bits; real genes measured no faster so.
        """
        if not self.is_cpu:
            return Compilation({})
        options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
        small = 4 * genes <= self.batch_bytes
        cost = start.cost_analysis() or {}
        # Before 0.12, XLA fuses no such loop, and its library speeds up no sine or cosine.
        recent = jax.__version_info__ >= (0, 12)
        cheap = cost.get("flops", math.inf) < _LIGHT_FLOPS * genes
        light = small and cheap and not (recent and cost.get("transcendentals"))
        if light or several_blocks:
            options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
        if light:
            options["xla_cpu_experimental_ynn_fusion_type"] = ""
        return Compilation(options, recent and packed and small and several_blocks and not light)


CPU = Tuning(True, batch_bytes=2**17, batch_members=1600, batches_in_block=16, pairwise_limit=256)
ACCELERATOR = Tuning(
    False, batch_bytes=2**28, batch_members=2**22, batches_in_block=1, pairwise_limit=64
)


def tuning() -> Tuning:
    return CPU if jax.default_backend() == "cpu" else ACCELERATOR
