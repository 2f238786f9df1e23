"""The GA and the objective as one program, which makes a whole chunk of generations in a call."""

from __future__ import annotations

import jax
import numpy as np

from jaxga._arrays import backend
from jaxga._engine import run
from jaxga._engine.records import Records
from jaxga._runner.compile.blocks import chunk_length
from jaxga._runner.compile.packing import Packed
from jaxga._runner.compile.programs import Phase
from jaxga._runner.compile.stepper import (
    BlockContext,
    Runs,
    Stepper,
    joined,
    longest_sum,
    whole_job,
)
from jaxga.codings import FixedPoint


class FusedStepper(Stepper):
    dense = False

    def _compilation(self) -> backend.Compilation:
        job = self.job
        # A limit on the batch marks a heavy objective, which XLA's defaults suit.
        if job.objective.batch_size is not None:
            return backend.Compilation()
        return backend.tuning().compilation(
            self.lanes * job.members * job.space.size,
            max(longest_sum(job), job.objective.cost.longest_sum),
            job.is_cheap,
            self.group.has_several_blocks,
            isinstance(job.algorithm.coding, FixedPoint),
        )

    def prepare(self, each_generation: bool) -> None:
        options, one_kernel = self._compilation()
        self._start = Phase(run.start, whole_job, options=options)
        self._length = 1 if each_generation else chunk_length(self.job, self.lanes)
        # A call that fails loses what it was given. With a callback, Ctrl-C may land in one, and an
        # objective that calls back to Python may raise.
        self.donates = not each_generation and self.job.objective.cost.is_predictable
        self._advance = Phase(
            run.advance,
            whole_job,
            (self._length, one_kernel),
            options=options,
            shares_last=True,
            donates=self.donates,
        )
        runs = self.programs.prepare(self._start, self._seeds).outputs[0]
        self._prepare_finish(runs)
        if self.job.generations:
            self.programs.prepare(self._advance, runs, Packed.of(np.int32(0)).layout)
            self.programs.place(self._advance)

    def start(self, context: BlockContext) -> tuple[Runs, Records]:
        batches, records, size = [], [], len(context.seeds)
        for varying, seeds in zip(self._varying(context), self._first_inputs(context), strict=True):
            batch, made = self.programs(self._start, varying, seeds)
            batches.append(batch)
            records.append(made.on_host())
        return Runs(batches, size, self), joined(records, size)

    def advance(
        self, context: BlockContext, runs: Runs, done: int, wish: int
    ) -> tuple[Runs, Records]:
        stride = self.job.stride
        count = min(max(wish - wish % stride, stride), self._length, self.job.generations - done)
        batches, records, wanted = [], [], Packed.of(np.int32(count))

        def filled(leaf: np.ndarray) -> np.ndarray:
            return leaf[:, : leaf.shape[1] // self._length * count]

        for varying, batch in zip(self._varying(context), self._batches(runs), strict=True):
            batch, made = self.programs(self._advance, varying, batch, wanted)
            batches.append(batch)
            records.append(jax.tree.map(filled, made.on_host()))
        # A view of part of the records would keep all their room alive.
        is_whole = count == self._length and runs.size == self.lanes
        chunk = records[0] if is_whole else joined(records, runs.size)
        return Runs(batches, runs.size, self), chunk
