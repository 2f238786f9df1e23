"""Moving one block of runs forward: compiled throughout, or with host calls in between."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jaxga._engine.hosted import HostBatch
from jaxga._engine.objective import Measured
from jaxga._engine.result import Result
from jaxga._engine.run import Run
from jaxga._engine.state import History
from jaxga._runner.blocks import Block, Group
from jaxga._runner.checkpoint import Checkpoint
from jaxga._runner.programs import program_for
from jaxga._runner.watch import Watch

Varying = dict[int, Any]


def _one_generation(record: History) -> History:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:, None], record)


class OutOfTime(Exception):
    """The time limit passed in the middle of a generation."""


class Stepper:
    """Histories come back as NumPy arrays of shape (runs, generations, ...)."""

    salvaged: tuple[Run, History] | None = None
    """After an exception in a host function: the run with what that generation had measured."""

    def __init__(self, group: Group, device: Any, compilers: Executor) -> None:
        self._phases = program_for(group).compiled(group, device, compilers)
        self._leaves = jax.device_put(group.leaves, device)

    def take_on(self, block: Block, watch: Watch, checkpoint: Checkpoint | None) -> None:
        """Get ready for a block. A compiled one needs nothing between its chunks."""

    def _call(self, phase: str, varying: Varying, *inputs: Any) -> Any:
        return self._phases[phase].result()(self._leaves, varying, *inputs)

    def start(self, varying: Varying, seeds: Any) -> tuple[Run, History]:
        runs, record = self._call("start", varying, (seeds,))
        return runs, _one_generation(record)

    def advance(self, varying: Varying, runs: Run, count: int) -> tuple[Run, History]:
        runs, history = self._call("advance", varying, (runs,), np.int32(count))
        return runs, jax.tree.map(lambda leaf: np.asarray(leaf)[:, :count].copy(), history)

    def finish(self, varying: Varying, runs: Run) -> Result:
        return jax.tree.map(np.asarray, self._call("finish", varying, (runs,)))


class HostStepper(Stepper):
    """One run. Its functions are called from plain Python, so their exceptions stay their own."""

    def __init__(self, group: Group, device: Any, compilers: Executor) -> None:
        self._jitted, self._job = program_for(group).jitted, group.cell.job
        self._leaves = jax.device_put(group.leaves, device)

    def take_on(self, block: Block, watch: Watch, checkpoint: Checkpoint | None) -> None:
        self._block, self._watch, self._checkpoint = block, watch, checkpoint

    def _call(self, phase: str, varying: Varying, *inputs: Any) -> Any:
        return self._jitted[phase](self._leaves, varying, *inputs)

    def start(self, varying: Varying, seeds: Any) -> tuple[Run, History]:
        return self._generation(self._call("begin", varying, (seeds,)), 0)

    def advance(self, varying: Varying, runs: Run, count: int) -> tuple[Run, History]:
        return self._generation(runs, np.asarray(runs.state.nit).item() + 1)

    def _generation(self, runs: Run, number: int) -> tuple[Run, History]:
        self.salvaged = None
        job, checkpoint, address = self._job, self._checkpoint, (self._block.number, number)
        runs, asked = self._call("propose", {}, (runs,))
        request = jax.tree.map(lambda leaf: np.asarray(leaf)[0], asked)
        batch = HostBatch(job.objective, job.space, request, runs.state._value_shape[1:])
        if checkpoint:
            checkpoint.journal.recall(address, job, batch)

        def after_each_call() -> None:
            if checkpoint:
                checkpoint.journal.note(address, job, batch)
                checkpoint.write_if_due()
            # A run needs one whole point to have a result, and a whole generation ends by itself.
            if self._watch.seconds_left <= 0 and 0 < batch.evaluated.sum() < wanted:
                raise OutOfTime

        def accept(measured: Measured) -> tuple[Run, History]:
            measured = jax.tree.map(lambda leaf: leaf[None], measured)
            after, record = self._call("accept", {}, (runs, asked, measured))
            return after, _one_generation(record)

        wanted = np.count_nonzero(~request.unchanged)
        try:
            measured = batch.run(after_each_call)
        except BaseException:
            if batch.evaluated.any():
                self.salvaged = accept(batch.measured())
            raise
        return accept(measured)
