"""The memory and the cores that this process may use: the machine's, less any limit set on it."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import psutil

_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """This process's control groups, of versions 1 and 2, and all above them, which bind too."""
    lines = [""]
    with contextlib.suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, path = line.split(":", 2) if line else ("", "", "")
        if not controllers or controller in controllers.split(","):
            inner = Path(path.lstrip("/"))
            for root in (_GROUPS, _GROUPS / controller, _GROUPS / controllers):
                yield from (root / folder for folder in (inner, *inner.parents))


def _numbers(*files: Path) -> list[int]:
    """The positive numbers in the files; none if one is missing or says there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _slurm(name: str) -> int:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def _tasks_on_node() -> int:
    """How many of Slurm's tasks share this node's part of the job."""
    launchers = {"SLURM_STEP_ID", "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"}
    if os.environ.get("ENVIRONMENT") == "BATCH" and launchers.isdisjoint(os.environ):
        return 1  # The batch script itself has it all.
    for name in ("SLURM_STEP_TASKS_PER_NODE", "SLURM_TASKS_PER_NODE"):
        node = _slurm("NODEID")
        # "2(x3),1" stands for three nodes with two tasks, and one with one.
        for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(name, "")):
            if (node := node - int(nodes or 1)) < 0:
                return max(int(tasks), 1)
    return _slurm("NTASKS_PER_NODE") or 1


def memory_bytes() -> int:
    shared = [psutil.virtual_memory().total]
    for folder in set(_folders("memory")):
        shared += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    # Slurm counts in megabytes, and may enforce a limit by polling, without a control group.
    shared += [_slurm("MEM_PER_NODE") << 20, _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE") << 20]
    limits = [limit // _tasks_on_node() for limit in shared]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for folder in set(_folders("cpu")):
        old = _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if len(share := _numbers(folder / "cpu.max") or old) == 2:
            limits.append(math.ceil(share[0] / share[1]))
    limits += [_slurm("CPUS_PER_TASK") or -(-_slurm("CPUS_ON_NODE") // _tasks_on_node())]
    limits += [_slurm("CPUS_ON_NODE")]
    return min(limit for limit in limits if limit > 0)
