"""A group's phases, batched over a block of runs and compiled for one device."""

from __future__ import annotations

import collections
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import jax
import numpy as np

from jaxga._core import backend
from jaxga._engine import run
from jaxga._runner.blocks import Group

_KEPT = 32


def _batched(phase: Callable[..., Any], structure: Any) -> Callable[..., Any]:
    def block(
        leaves: list[Any], varying: dict[int, Any], each: tuple[Any, ...], *shared: Any
    ) -> Any:
        def lane(varying: dict[int, Any], each: tuple[Any, ...]) -> Any:
            job = structure.unflatten([varying.get(i, leaf) for i, leaf in enumerate(leaves)])
            return phase(job, *each, *shared)

        return jax.vmap(lane)(varying, each)

    block.__name__ = getattr(phase, "func", phase).__name__
    return block


class Program:
    """Jitted phases. Each takes (leaves, varying leaves, per-run arguments, shared arguments)."""

    def __init__(self, group: Group) -> None:
        phases: dict[str, Any] = {
            "start": run.start,
            "advance": functools.partial(run.advance, length=group.chunk_length),
            "finish": run.finish,
            "begin": run.begin,
            "propose": run.propose,
            "accept": run.accept_from_host,
        }
        self.jitted = {name: jax.jit(_batched(f, group.structure)) for name, f in phases.items()}
        self._compiled: dict[Any, dict[str, Future[Any]]] = {}

    def compiled(self, group: Group, device: Any, compilers: Executor) -> dict[str, Future[Any]]:
        """Start, advance and finish. Each compiles in the background while the next is traced.

        They are compiled ahead, in the caller's JAX settings, which worker threads do not inherit.
        """
        if device in self._compiled:
            return self._compiled[device]
        sharding = jax.sharding.SingleDeviceSharding(device)

        def spec(leaf: Any, shape: Any = None) -> jax.ShapeDtypeStruct:
            shape = leaf.shape if shape is None else shape
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=sharding)

        lanes = group.block_size
        job = (
            [spec(leaf) for leaf in group.leaves],
            {i: spec(leaf, (lanes, *leaf.shape[1:])) for i, leaf in group.varying.items()},
        )
        futures = {}

        def build(name: str, *inputs: Any) -> Any:
            lowered = self.jitted[name].lower(*job, *inputs)
            futures[name] = compilers.submit(_compile, lowered, jax.config.jax_enable_x64)
            return lowered.out_info

        runs = jax.tree.map(spec, build("start", (spec(np.uint32(0), (lanes, 2)),))[0])
        build("advance", (runs,), spec(np.int32(0)))
        build("finish", (runs,))
        self._compiled[device] = futures
        return futures


def _compile(lowered: Any, x64: bool) -> Any:
    with jax.enable_x64(x64):
        try:
            return lowered.compile(dict(backend.tuning().compiler_options))
        except jax.errors.JaxRuntimeError as error:
            # The options only tune, and XLA is free to drop one in a later version.
            if "option" not in str(error):
                raise
            return lowered.compile()


_programs: collections.OrderedDict[Any, Program] = collections.OrderedDict()
_lock = threading.Lock()


def program_for(group: Group) -> Program:
    """The program for this shape of problem. The last few are kept, so memory stays flat."""
    key = (
        group.structure,
        tuple((leaf.shape, leaf.dtype) for leaf in group.leaves),
        tuple(group.varying),
        (group.block_size, group.chunk_length, id(backend.tuning())),
        (jax.config.jax_enable_x64, jax.config.jax_default_matmul_precision),
    )
    with _lock:
        program = _programs[key] = _programs.pop(key, None) or Program(group)
        if len(_programs) > _KEPT:
            _programs.popitem(last=False)
    return program
