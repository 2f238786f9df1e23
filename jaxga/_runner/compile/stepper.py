"""What the two ways of moving a block of runs forward share: `FusedStepper` and `SplitStepper`.

Records come back as NumPy arrays with the leading axes (runs, generations) or (runs, trials).
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._arrays import backend
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import run
from jaxga._engine.records import Records
from jaxga._engine.result import Result, per_run
from jaxga._engine.run import Job, Run
from jaxga._evaluation.host_batch import HostBatch
from jaxga._runner.compile.blocks import Group, Varying
from jaxga._runner.compile.memory import MemoryBudget, job_bytes
from jaxga._runner.compile.packing import Layout, Packed
from jaxga._runner.compile.programs import Phase, Programs

T = TypeVar("T")

# Ranking more members takes a while, however few their genes.
_TINY_MEMBERS = 128


def joined(batches: Sequence[T], count: int) -> T:
    """The batches' lanes in a row, without the spare ones, as arrays that are the host's own."""

    def in_a_row(*leaves: Numbers) -> Numbers:
        if isinstance(leaves[0].dtype, np.dtype):
            return np.concatenate(leaves)[:count]
        return jnp.concatenate(leaves)[:count].copy()  # Random keys have no form on the host.

    return jax.tree.map(in_a_row, *batches)


class Runs(NamedTuple):
    """A block's runs, which stay on their device until some part of them is asked for."""

    batches: list[Packed]
    size: int
    stepper: Stepper | None = None
    """The one whose batches these are."""

    @staticmethod
    def of(whole: Run) -> Runs:
        return Runs([Packed.of(whole)], len(whole.seed))

    def fetch(self, part: Callable[[Run], T]) -> T:
        return joined([part(batch.tree()) for batch in self.batches], self.size)

    @property
    def status(self) -> np.ndarray:
        return self.fetch(lambda runs: np.asarray(runs.status))

    def whole(self) -> Run:
        return self.fetch(lambda runs: runs)

    @property
    def is_lost(self) -> bool:
        """Whether they were donated to a call, which then failed."""
        arrays = (array for batch in self.batches for array in batch.arrays)
        return any(isinstance(array, jax.Array) and array.is_deleted() for array in arrays)


class BlockContext(NamedTuple):
    """One block, as a stepper sees it."""

    seeds: np.ndarray
    varying: Varying
    make_calls: Callable[[int, HostBatch], None]
    """Makes the host calls of the generation with that number."""
    goes_on: Callable[[], bool]
    """Whether there is time for another generation in this chunk."""
    failures: list[BaseException]
    """Exceptions put aside, so that the work before them still counts."""


def longest_sum(job: Job) -> int:
    """The most terms that the GA adds up."""
    return max(job.members + job.widest, job.space.size)


def finish(job: Job, finished: Run) -> tuple[Result]:
    return (per_run(run.finish(job, finished)),)


def _to_finish(job: Job) -> Job:
    return dataclasses.replace(
        job.without_objective(), x0=None, x0_spread=None, earlier=None, extras=()
    )


def whole_job(job: Job) -> Job:
    return job


class Stepper:
    dense: ClassVar[bool]
    """Whether it packs its runs densely."""
    donates = False

    def __init__(
        self, job: Job, group: Group, lanes: int, budget: MemoryBudget, compilers: Executor
    ) -> None:
        """`job` is the group's, but perhaps with a `batch_size` that spares memory."""
        self.job, self.group, self.lanes = job, group, lanes
        self.programs = Programs(job, group, lanes, budget, compilers)
        tuning, genes = backend.tuning(), lanes * job.members * job.space.size
        bred_bytes = lanes * job_bytes(job) * job.algorithm._profile.candidates
        self._is_tiny = bred_bytes <= tuning.tiny_bytes and job.members <= _TINY_MEMBERS
        # Beside host functions, Python waits for each call, so the work itself counts.
        is_idle = self._is_tiny and not job.objective.calls_host
        self._options = tuning.for_ga(genes, longest_sum(job), is_idle)
        self._once = tuning.for_ga(genes, longest_sum(job), self._is_tiny)
        """The options of programs that a run calls once."""
        self._finish = Phase(finish, _to_finish, options=self._once)
        self._polish = Phase(finish, whole_job)
        self._seeds = Layout.of(np.zeros((lanes, 2), np.uint32))

    def prepare(self, each_generation: bool) -> None:
        """Begin to compile what every run will need."""
        raise NotImplementedError

    def needs(self) -> int:
        """The bytes that its largest call holds."""
        return self.programs.most_needed()

    def start(self, context: BlockContext) -> tuple[Runs, Records]:
        raise NotImplementedError

    def advance(
        self, context: BlockContext, runs: Runs, done: int, wish: int
    ) -> tuple[Runs, Records]:
        """About `wish` more generations: at least one, and none past the job's last."""
        raise NotImplementedError

    def _prepare_finish(self, runs: Layout) -> None:
        if self.job.polish is None:
            self.programs.prepare(self._finish, runs)
        elif self.job.stop.target is None or self.job.polish.rows:
            self.programs.prepare(self._polish, runs)

    def finish(self, context: BlockContext, runs: Runs) -> Result:
        """Polishing is not compiled for runs that have all met their target."""
        phase, polish = self._finish, self.job.polish
        if polish and (polish.rows or run.wants_polish(runs.status).any()):
            phase = self._polish
        results = [
            self.programs(phase, varying, batch)[0].on_host()
            for varying, batch in zip(self._varying(context), self._batches(runs), strict=True)
        ]
        return joined(results, runs.size)

    def _in_batches(self, tree: PyTree, count: int) -> list[PyTree]:
        """The last run fills any spare lanes."""
        starts = range(0, count, self.lanes)
        rows = (np.minimum(np.arange(start, start + self.lanes), count - 1) for start in starts)
        return [jax.tree.map(lambda leaf, own=own: leaf[own], tree) for own in rows]

    def _varying(self, context: BlockContext) -> list[Varying]:
        return self._in_batches(context.varying, len(context.seeds))

    def _first_inputs(self, context: BlockContext) -> list[Packed]:
        return list(map(Packed.of, self._in_batches(context.seeds, len(context.seeds))))

    def _batches(self, runs: Runs) -> list[Packed]:
        """Runs from a checkpoint, or from a stepper with more lanes, are cut anew."""
        if runs.stepper is self:
            return runs.batches
        parts = self._in_batches(runs.whole(), runs.size)
        return [Layout.of(part, self.dense).pack(part) for part in parts]
