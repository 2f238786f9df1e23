"""The phases of a run, compiled for a batch of runs, and kept for the next call."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.stages import Compiled, Lowered

from jaxga._arrays import backend
from jaxga._core.types import Numbers, PyTree
from jaxga._core.waiting import result_of
from jaxga._engine.run import Job
from jaxga._jax import compiler, settings
from jaxga._jax.compiler import needs_of
from jaxga._jax.rows import on_one_device
from jaxga._runner.compile.blocks import Group, Varying, canonical
from jaxga._runner.compile.memory import MemoryBudget
from jaxga._runner.compile.packing import Layout, Packed

_KEPT = 128
# A smaller array reaches a device sooner as an argument than by `device_put`.
_WORTH_PLACING = 4096


@dataclasses.dataclass(frozen=True)
class Phase:
    """One step of a run, and how to compile it."""

    function: Callable[..., tuple[PyTree, ...]]
    """Of a job and one run's inputs."""
    part: Callable[[Job], Job]
    """All that it needs of the job. Jobs that agree in this share its program."""
    fixed: tuple[object, ...] = ()
    """Its last arguments, which are compiled in."""
    dense: bool = False
    """Whether to pack its outputs densely."""
    options: compiler.CompilerOptions = ()
    is_tiny: bool = False
    shares_last: bool = False
    """Whether its last input is one for the whole batch."""
    donates: bool = False
    """Whether its outputs may overwrite its first input."""


@dataclasses.dataclass(frozen=True, eq=False)
class Program:
    jitted: Callable[..., list[Array]]
    """Of the leaves of its part of a job, and each input's arrays."""
    outputs: tuple[Layout, ...]
    sharding: jax.sharding.Sharding
    built: Future[tuple[Compiled, int]]
    """With the bytes that a call needs."""

    def spec(self, array: Numbers | jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=self.sharding)

    def parted(self, arrays: list[Numbers]) -> list[list[Numbers]]:
        """What it returns, output by output."""
        rest = iter(arrays)
        return [list(itertools.islice(rest, len(layout.groups))) for layout in self.outputs]


_kept: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
_lock = threading.RLock()


def build(
    lowered: Lowered, options: dict[str, Any], carried: settings.Settings
) -> tuple[Compiled, int]:
    with settings.applied(carried), compiler.caching_all():
        compiled = lowered.compile(options)
    return compiled, needs_of(compiled)


class _Subject(NamedTuple):
    """A part of a job."""

    structure: jax.tree_util.PyTreeDef
    leaves: list[Numbers]
    places: list[int]
    """Of each leaf, in the whole job."""


class Programs:
    """For batches of `lanes` runs of one group, on one device."""

    def __init__(
        self, job: Job, group: Group, lanes: int, budget: MemoryBudget, compilers: Executor
    ) -> None:
        self._job, self._varying, self._lanes = job.traced_part(), group.varying, lanes
        self.budget, self._compilers = budget, compilers
        self._subjects: dict[Callable[[Job], Job], _Subject] = {}
        self._placed: set[Callable[[Job], Job]] = set()
        self._known: dict[Hashable, tuple[Phase, Program]] = {}

    def _subject(self, phase: Phase) -> _Subject:
        if phase.part not in self._subjects:
            leaves, whole = jax.tree.flatten(self._job)
            places, structure = jax.tree.flatten(
                phase.part(jax.tree.unflatten(whole, range(len(leaves))))
            )
            own = [self._for_device(canonical(leaves[place])) for place in places]
            self._subjects[phase.part] = _Subject(structure, own, places)
        return self._subjects[phase.part]

    def _for_device(self, leaf: Numbers) -> Numbers:
        is_small = isinstance(leaf, np.ndarray) and leaf.nbytes < _WORTH_PLACING
        return leaf.copy() if is_small else jax.device_put(leaf, self.budget.device)

    def place(self, phase: Phase) -> None:
        """Put all of a phase's part of the job on the device, before calling it many times."""
        if phase.part not in self._placed:
            leaves = self._subject(phase).leaves
            leaves[:] = jax.device_put(leaves, self.budget.device)
            self._placed.add(phase.part)

    def job_leaves(self, phase: Phase, varying: Varying) -> list[Numbers]:
        _, leaves, places = self._subject(phase)
        return list(map(varying.get, places, leaves)) if varying else leaves

    def _key(self, phase: Phase, inputs: Sequence[Layout]) -> Hashable:
        structure, leaves, places = self._subject(phase)
        types = tuple(
            (leaf.shape, leaf.dtype, place in self._varying)
            for leaf, place in zip(leaves, places, strict=True)
        )
        setting = (self.budget.device, backend.tuning(), *settings.carried().values())
        return phase, structure, types, self._lanes, tuple(inputs), setting

    def _new(self, phase: Phase, inputs: Sequence[Layout]) -> Program:
        # The program is kept, and must not keep `self` and the job's data with it.
        (structure, leaves, places), lanes = self._subject(phase), self._lanes
        outputs: list[Layout] = []
        varies = [place in self._varying for place in places]

        def lane(leaves: list[Numbers], *own: PyTree) -> tuple[PyTree, ...]:
            return phase.function(structure.unflatten(leaves), *own, *phase.fixed)

        @on_one_device()
        @backend.for_batch(phase.is_tiny)
        def batch(leaves: list[Numbers], *arrays: list[Numbers]) -> list[Numbers]:
            trees = [leaves, *map(Layout.unpack, inputs, arrays)]
            axes = [[0 if own else None for own in varies], *[0] * len(inputs)]
            axes[-1] = None if phase.shares_last else axes[-1]
            if lanes == 1:
                trees = jax.tree.map(_only_lane, axes, trees, is_leaf=lambda axis: axis is None)
                results = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], lane(*trees))
            else:
                results = jax.vmap(lane, axes)(*trees)
            outputs[:] = (Layout.of(result, phase.dense) for result in results)
            return [a for packed in map(Layout.pack, outputs, results) for a in packed.arrays]

        sharding = jax.device_put(np.int32(0), self.budget.device).sharding

        def spec(leaf: Numbers | jax.ShapeDtypeStruct, own: bool = False) -> jax.ShapeDtypeStruct:
            shape = (*[lanes] * own, *leaf.shape)
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=sharding)

        batch.__name__ = phase.function.__name__.lstrip("_")
        jitted = jax.jit(batch, donate_argnums=(1,) * phase.donates)
        lowered = jitted.lower(
            list(map(spec, leaves, varies)), *(list(map(spec, each.arrays)) for each in inputs)
        )
        built = self._compilers.submit(build, lowered, dict(phase.options), settings.carried())
        return Program(jitted, tuple(outputs), sharding, built)

    def _kept_or_new(self, phase: Phase, inputs: Sequence[Layout]) -> Program:
        key = self._key(phase, inputs)
        with _lock:
            program = _kept.pop(key, None)
            if program is None or (program.built.done() and program.built.exception()):
                program = self._new(phase, inputs)
            _kept[key] = program
            if len(_kept) > _KEPT:
                _kept.popitem(last=False)
        return program

    def prepare(self, phase: Phase, *inputs: Layout) -> Program:
        """Trace the phase if it is new. It compiles in the background, while the next is traced."""
        # Found again by identity, since this is looked up in every generation.
        key = id(phase), *inputs
        if (found := self._known.get(key)) is None:
            found = self._known[key] = phase, self._kept_or_new(phase, inputs)
        return found[1]

    def most_needed(self) -> int:
        """Bytes, for a call of any program prepared so far."""
        return max(result_of(program.built)[1] for _, program in list(self._known.values()))

    def __call__(self, phase: Phase, varying: Varying, *inputs: Packed) -> list[Packed]:
        program = self.prepare(phase, *[packed.layout for packed in inputs])
        (compiled, needs), leaves = result_of(program.built), self.job_leaves(phase, varying)
        arrays = self.budget.spend(needs, compiled, leaves, *[each.arrays for each in inputs])
        return list(map(Packed, program.outputs, program.parted(arrays)))


def _only_lane(axis: int | None, tree: PyTree) -> PyTree:
    return tree if axis is None else jax.tree.map(lambda leaf: leaf[0], tree)
