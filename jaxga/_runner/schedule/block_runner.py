"""Taking one block from its seeds to its results, chunk by chunk."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from jaxga._engine.records import Records
from jaxga._engine.result import Result
from jaxga._engine.stopping import RUNNING
from jaxga._evaluation.host.function import OutOfTime, Watcher
from jaxga._evaluation.host.memo import Memo
from jaxga._evaluation.host_batch import HostBatch
from jaxga._runner.checkpoint import store
from jaxga._runner.checkpoint.store import Checkpoint, Snapshot
from jaxga._runner.compile.blocks import Block, Group
from jaxga._runner.compile.memory import is_exhaustion
from jaxga._runner.compile.sizing import BatchSizer
from jaxga._runner.compile.stepper import BlockContext, Runs, Stepper
from jaxga._runner.schedule.monitor import SECONDS_FOR_FIRST_ANSWER, ProgressMonitor

T = TypeVar("T")

# Long enough to hide the cost of a call, short enough to answer Ctrl-C.
_CHUNK_SECONDS = 0.25
# Without a checkpoint, the most work on donated runs that a failed call can undo.
_SECONDS_AT_RISK = 20


@dataclasses.dataclass
class Shared:
    """What the blocks of one call have in common."""

    monitor: ProgressMonitor
    checkpoint: Checkpoint | None = None
    pace: dict[Group, float] = dataclasses.field(default_factory=dict)
    """Generations in a second."""
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def count(self, block: Block, generations: int) -> None:
        job = block.group.job
        self.monitor.count(generations / (job.generations + 1) * job.evaluations * block.runs)


class BlockRunner:
    def __init__(
        self,
        block: Block,
        seeds: np.ndarray,
        sizer: BatchSizer,
        shared: Shared,
        resumed: Snapshot | None,
        memo: Memo | None,
    ) -> None:
        self._block, self._job = block, block.group.job
        self._sizer, self._shared, self._monitor = sizer, shared, shared.monitor
        cells, places = block.cells_and_seeds(len(seeds))
        varying = {place: values[cells] for place, values in block.group.varying.items()}
        self._context = BlockContext(seeds[places], varying, self._make_calls, self._goes_on, [])
        self._now, self._memo = resumed, memo
        self._kept_pages = len(memo.pages) if memo else 0
        self._kept, self._kept_chunks = resumed, len(resumed.chunks) if resumed else 0
        """The latest snapshot that no call can overwrite, and how many chunks it had."""
        self._kept_at = self._chunk_began = time.monotonic()

    def _make_calls(self, generation: int, batch: HostBatch) -> None:
        """A failure that leaves some points evaluated is put aside, so that they still count."""
        saved, address = self._shared.checkpoint, (self._block.number, generation)
        wanted = np.count_nonzero(~batch.request.skip)

        def after_each() -> None:
            if saved:
                saved.note_call(address, batch)
            # A run needs one whole point to have a result, and a whole generation ends by itself.
            if self._monitor.seconds_left <= 0 and 0 < batch.evaluated.sum() < wanted:
                raise OutOfTime

        def while_waiting() -> None:
            is_early = time.monotonic() - began < SECONDS_FOR_FIRST_ANSWER
            waits = not (generation or batch.evaluated.any()) and (is_early or not batch.has_shapes)
            if self._monitor.seconds_left <= 0 and not waits:
                raise OutOfTime

        watcher, began = Watcher(after_each, while_waiting), time.monotonic()
        if saved:
            saved.journal.recall(address, batch)
        try:
            if self._memo is None:
                batch.run(watcher)
            else:
                batch.run_once(self._memo, generation, watcher)
        except BaseException as failure:
            is_only_result = isinstance(failure, OutOfTime) and not generation
            if not (batch.evaluated.any() or is_only_result):
                raise
            self._context.failures.append(failure)

    def _goes_on(self) -> bool:
        in_time = time.monotonic() - self._chunk_began < _CHUNK_SECONDS
        return in_time and self._monitor.seconds_left > 0 and not self._context.failures

    def _wish(self) -> int:
        """How many generations to make before the next look."""
        # The journal of host calls reaches back only one generation.
        is_journalled = self._shared.checkpoint and self._job.objective.calls_host
        if self._monitor.each_generation or is_journalled:
            return 1
        seconds = min(_CHUNK_SECONDS, self._monitor.seconds_left)
        return max(1, int(self._shared.pace.get(self._block.group, 0) * seconds))

    @property
    def _is_over(self) -> bool:
        if self._now is None or self._context.failures:
            return False
        if self._now.done == self._job.generations:
            return True
        return self._job.stop.any and bool(np.all(self._now.runs.status != RUNNING))

    def _fitted(self, act: Callable[[Stepper], T]) -> T:
        """`act`, with smaller batches for as long as the device runs out of memory."""
        while True:
            stepper = self._sizer.stepper
            try:
                return act(stepper)
            except Exception as problem:
                if not is_exhaustion(problem):
                    raise
                self._sizer.recover(stepper, problem)

    def _undo_if_lost(self) -> None:
        if self._now is not None and self._now.runs.is_lost:
            with self._shared.lock:
                done = -1 if self._kept is None else self._kept.done
                self._shared.count(self._block, done - self._now.done)
            del self._now.chunks[self._kept_chunks :]
            self._now = self._kept

    def _chunk(self, stepper: Stepper) -> None:
        self._undo_if_lost()
        now, group, self._chunk_began = self._now, self._block.group, time.monotonic()
        if now is None:
            runs, chunk = stepper.start(self._context)
            self._now = Snapshot(runs, 0, [chunk])
        else:
            runs, chunk = stepper.advance(self._context, now.runs, now.done, self._wish())
            now.chunks.append(chunk)
            self._now = Snapshot(runs, now.done + chunk.generations, now.chunks)
        if now is not None or group not in self._shared.pace:
            seconds = max(time.monotonic() - self._chunk_began, 1e-6)
            self._shared.pace[group] = chunk.generations / seconds
        with self._shared.lock:
            self._shared.count(self._block, chunk.generations)
        if self._context.failures and is_exhaustion(self._context.failures[0]):
            raise self._context.failures.pop()

    def _keep(self, is_last: bool) -> None:
        """Runs that the next call will overwrite are fetched only from time to time."""
        now, saved = self._now, self._shared.checkpoint
        if now is None or len(now.chunks) == self._kept_chunks:
            return
        if now.runs.stepper and now.runs.stepper.donates and not is_last:
            due = store.INTERVAL if saved else _SECONDS_AT_RISK
            if time.monotonic() - self._kept_at < due:
                return
            now = now._replace(runs=Runs.of(now.runs.whole()))
        new = now.chunks[self._kept_chunks :]
        self._kept, self._kept_chunks, self._kept_at = now, len(now.chunks), time.monotonic()
        if saved:
            pages = self._memo.pages[self._kept_pages :] if self._memo else []
            self._kept_pages += len(pages)
            with self._shared.lock:
                saved.note_progress(self._block, now, new, pages)

    def go(self) -> None:
        while self._now is None or not (self._is_over or self._monitor.halt):
            self._fitted(self._chunk)
            if self._context.failures:
                # The broken generation goes into the result, but not into the checkpoint.
                raise self._context.failures[0]
            self._keep(is_last=False)
            assert self._now is not None
            with self._shared.lock:
                self._monitor.look_at(self._now.runs)

    def conclude(self) -> tuple[Result, list[Records], bool] | None:
        """The results so far, the GA's records and whether the block is finished."""
        self._undo_if_lost()
        if self._now is None:
            return None
        if not self._context.failures:
            self._keep(is_last=True)
        (runs, done, chunks), is_over = self._now, self._is_over
        if is_over:
            with self._shared.lock:
                self._shared.count(self._block, self._job.generations - done)
        else:
            whole, halt = runs.whole(), np.int32(self._monitor.halt or RUNNING)
            status = np.where(whole.status == RUNNING, halt, whole.status)
            runs = Runs.of(whole._replace(status=status))
        return self._fitted(lambda stepper: stepper.finish(self._context, runs)), chunks, is_over
