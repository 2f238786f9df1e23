"""A model of a program's time on an H100, from the code that XLA compiles for it without one.

Each kernel takes the time that XLA estimates for it, which covers arithmetic and memory, and a
launch. Where XLA has no estimate, as for sorts and library calls, the kernel's bytes move at the
memory's full speed; a sort's, once for each merge pass. A branch counts as its dearer side.
"""

from __future__ import annotations

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np

# The figures of an H100 with 80 GB, and of the software around it, by XLA's names for them.
_H100 = {
    "cuda_compute_capability": "{major: 9}",
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 84_942_979_072,
    "memory_bandwidth": 3_352_320_000_000,
    "l2_cache_size": 50 * 2**20,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    **{f"registers_per_{part}_limit": 2**16 for part in ("core", "block")},
    **{f"thread_dim_limit_{axis}": 64 if axis == "z" else 1024 for axis in "xyz"},
    **{f"block_dim_limit_{axis}": 2 ** (31 if axis == "x" else 16) - 1 for axis in "xyz"},
    **{f"{part}_version": '"13.0.0"' for part in ("driver", "runtime", "compile_time_toolkit")},
    "dnn_version": '"9.10.0"',
    "cub_version": '"3.1.2"',
}
LAUNCH_US, WAIT_US = 2.0, 15.0
TURNS = 8
"""Assumed of a loop of unknown length. The host waits for each look at its condition."""
_FREE = {"parameter", "get-tuple-element", "tuple", "constant", "bitcast", "opt-barrier"}
_NAME = re.compile(r"%([\w.\-]+)")


class Instruction(NamedTuple):
    opcode: str
    shape: str
    operands: list[str]
    attributes: str


Computations = dict[str, dict[str, Instruction]]


def compiled_for_h100(run: Callable, runs: int) -> str:
    """The optimised HLO of `vmap(run)` over so many seeds. It needs JAX's CUDA packages."""
    from jax.experimental import topologies

    figures = " ".join(f"{name}: {value}" for name, value in _H100.items())
    device = (
        f'platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" '
        f"dnn_version_info {{major: 9 minor: 10}} gpu_device_info {{{figures}}}"
    )
    topology = topologies.get_topology_desc(platform="cuda", target_config=device, topology="1x1x1")
    there = jax.NamedSharding(topologies.make_mesh(topology, (1,), ("x",)), jax.P())
    seeds = jax.ShapeDtypeStruct((runs,), np.uint32, sharding=there)
    lowered = jax.jit(jax.vmap(run)).lower(seeds)
    return lowered.compile({"xla_gpu_collect_cost_model_stats": True}).as_text()


def _bytes(shape: str) -> int:
    arrays = re.findall(r"\b(?:pred|b?[fsu](\d+))\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", sizes)))
        for bits, sizes in arrays
    )


def _parsed(hlo: str) -> Computations:
    computations: Computations = {}
    for line in hlo.splitlines():
        if head := re.match(r"(ENTRY )?%([\w.\-]+) .*\{$", line):
            body = computations["ENTRY" if head[1] else head[2]] = {}
        elif step := re.match(
            r"\s+(?:ROOT )?%([\w.\-]+) = (.*?) ([a-z][a-z\-]*)\((.*?)\)(.*)", line
        ):
            body[step[1]] = Instruction(step[3], step[2], _NAME.findall(step[4]), step[5])
    return computations


def _estimate(attributes: str) -> float | None:
    """XLA's, in microseconds. Of its models, only the one by indexing knows Triton's tiles."""
    costs = re.search(r'"reification_cost":(\[.*?\])', attributes)
    wanted = "indexing-cost-model" if "__triton" in attributes else ""
    entries = json.loads(costs[1]) if costs else []
    return next((entry["exec_time_us"] for entry in entries if entry["name"] == wanted), None)


def _kernel(label: str, body: dict[str, Instruction]) -> Counter:
    opcode, shape, operands, attributes = body[label]
    read, written = sum(_bytes(body[each].shape) for each in set(operands)), _bytes(shape)
    in_place = "dynamic_update_slice" in label or "scatter" in label
    moved = 2 * max(read - written, 0) if in_place else read + written
    if opcode == "sort":
        axis = int(re.search(r"dimensions=\{(\d+)", attributes)[1])
        moved *= math.log2(int(re.search(r"\[([\d,]+)\]", shape)[1].split(",")[axis]))
    time = LAUNCH_US + (_estimate(attributes) or 1e6 * moved / _H100["memory_bandwidth"])
    source = re.search(r'op_name="(.*?)"', attributes)
    name = f"{label} {shape:.50} {source[1][-60:] if source else ''}"
    return Counter({"kernels": 1, "us": time, ("kernel", name): time})


def _costs(computations: Computations, name: str) -> Iterator[Counter]:
    def of(called: str) -> Counter:
        return sum(_costs(computations, called), Counter())

    def waits(count: int) -> Counter:
        return Counter(waits=count, us=count * WAIT_US)

    body = computations[name]
    for label, (opcode, _, _, attributes) in body.items():
        called = _NAME.findall(attributes.split("metadata=")[0])
        if opcode == "while":
            known = re.search(r'known_trip_count":\{"n":"(\d+)"', attributes)
            turns = int(known[1]) if known else TURNS
            yield Counter({what: turns * amount for what, amount in of(called[1]).items()})
            yield waits(0 if known else turns + 1)
        elif opcode == "conditional":
            yield max(map(of, called), key=lambda cost: cost["us"]) + waits(1)
        elif opcode == "call":
            yield of(called[0])
        elif opcode not in _FREE and not opcode.endswith("-done"):
            yield _kernel(label, body)


def count(hlo: str) -> Counter:
    """The whole program's "us", "kernels" and "waits", and the time of each ("kernel", name)."""
    return sum(_costs(_parsed(hlo), "ENTRY"), Counter())
