"""Moving one block of runs forward: compiled throughout, or with host calls in between."""

from __future__ import annotations

import math
import time
from concurrent.futures import Executor
from typing import Any

import jax
import numpy as np

from jaxga._engine.objective import HostBatch
from jaxga._engine.result import Result
from jaxga._engine.run import Run
from jaxga._engine.state import History
from jaxga._runner.blocks import Group
from jaxga._runner.programs import program_for

Varying = dict[int, Any]


def _one_generation(record: History) -> History:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[:, None], record)


class OutOfTime(Exception):
    """The time limit passed in the middle of a generation."""


class Stepper:
    """Histories come back as NumPy arrays of shape (runs, generations, ...)."""

    salvaged: tuple[Run, History] | None = None
    """After an exception in a host function: the run with what that generation had measured."""
    deadline = math.inf
    """When, by `time.monotonic`, to stop calling a host objective."""

    def __init__(self, group: Group, device: Any, compilers: Executor) -> None:
        self._phases = program_for(group).compiled(group, device, compilers)
        self._leaves = jax.device_put(group.leaves, device)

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

    def _call(self, phase: str, varying: Varying, *inputs: Any) -> Any:
        return self._jitted[phase](self._leaves, varying, *inputs)

    def start(self, varying: Varying, seeds: Any) -> tuple[Run, History]:
        return self._generation(self._call("begin", varying, (seeds,)))

    def advance(self, varying: Varying, runs: Run, count: int) -> tuple[Run, History]:
        return self._generation(runs)

    def _check_clock(self) -> None:
        objective: Any = self._job.objective.fun
        # Values that a vectorised call has already returned cost no more time.
        if time.monotonic() > self.deadline and not objective.vectorized:
            raise OutOfTime

    def _generation(self, runs: Run) -> tuple[Run, History]:
        self.salvaged = None
        runs, asked = self._call("propose", {}, (runs,))
        request = jax.tree.map(lambda leaf: np.asarray(leaf)[0], asked)
        batch = HostBatch(
            self._job.objective, self._job.space, request, runs.state._value_shape[1:]
        )

        def accept() -> tuple[Run, History]:
            measured = jax.tree.map(lambda leaf: leaf[None], batch.measured())
            after, record = self._call("accept", {}, (runs, asked, measured))
            return after, _one_generation(record)

        try:
            batch.run(self._check_clock)
        except BaseException:
            if batch.has_values:
                self.salvaged = accept()
            raise
        return accept()
