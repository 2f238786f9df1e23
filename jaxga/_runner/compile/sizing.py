"""Making a group's batches smaller until they fit a device: first fewer runs, then fewer points."""

from __future__ import annotations

import dataclasses
import threading
from concurrent.futures import Executor

from jaxga._engine.run import Job
from jaxga._evaluation import traced
from jaxga._jax.compiler import needs_of
from jaxga._runner.compile.blocks import Group
from jaxga._runner.compile.fused import FusedStepper
from jaxga._runner.compile.memory import DoesNotFit, MemoryBudget, TooLargeError, is_exhaustion
from jaxga._runner.compile.split import SplitStepper
from jaxga._runner.compile.stepper import Stepper


class BatchSizer:
    """`stepper` is the one to use now."""

    def __init__(
        self, group: Group, budget: MemoryBudget, compilers: Executor, each_generation: bool
    ) -> None:
        self._group, self._budget, self._compilers = group, budget, compilers
        self._each_generation, self._lock = each_generation, threading.Lock()
        self.stepper = self._new(group.job, group.batch_runs)

    def _new(self, job: Job, lanes: int) -> Stepper:
        kind = SplitStepper if self._group.apart else FusedStepper
        stepper = kind(job, self._group, lanes, self._budget, self._compilers)
        stepper.prepare(self._each_generation)
        return stepper

    def _shrink(self, factor: float) -> bool:
        """By at least `factor`, in halves, so that similar jobs end at the same size."""
        job, lanes = self.stepper.job, self.stepper.lanes
        points = min(job.objective.batch_size or job.widest, job.widest)
        if lanes == 1 and (
            points <= max(1, len(job.objective.devices)) or not job.objective.cost.work
        ):
            return False
        while factor > 1 and lanes > 1:
            lanes, factor = -(-lanes // 2), factor / 2
        if factor > 1:
            while factor > 1 and points > 1:
                points, factor = -(-points // 2), factor / 2
            limit = max(points, len(job.objective.devices))
            job = dataclasses.replace(
                job, objective=dataclasses.replace(job.objective, batch_size=limit)
            )
        self.stepper = self._new(job, lanes)
        return True

    def _refusal(self, needs: int, ran_out: bool) -> Exception:
        job, evaluation = self.stepper.job, None
        if job.objective.cost.work and not job.objective.as_is:
            alone = dataclasses.replace(job.objective, devices=(), batch_size=None)
            evaluation = needs_of(traced.compiled_for(alone, job.space, 1))
        return self._budget.refusal(needs, evaluation, ran_out)

    def _needs(self) -> int:
        """An accelerator may run out of memory while it compiles."""
        while True:
            try:
                return self.stepper.needs()
            except Exception as problem:
                if not is_exhaustion(problem):
                    raise
                if not self._shrink(2):
                    raise TooLargeError(
                        f"{self._budget.device} ran out of memory while compiling one run of one "
                        "point at a time; make the objective work through its data in parts, as "
                        "with jax.lax.map, or reduce population_size"
                    ) from problem

    def fit(self) -> None:
        """By the compiler's account, before any work, so that the same call gets the same cut."""
        while (excess := self._budget.excess(needs := self._needs())) > 1:
            if not self._shrink(excess):
                if needs > self._budget.capacity:
                    raise self._refusal(needs, ran_out=False)
                return

    def recover(self, failed: Stepper, problem: Exception) -> None:
        """Another thread may have made it smaller already."""
        with self._lock:
            if failed is self.stepper and not self._shrink(2):
                if isinstance(problem, DoesNotFit):
                    raise self._refusal(problem.needs, ran_out=False) from None
                raise self._refusal(self._needs(), ran_out=True) from problem
