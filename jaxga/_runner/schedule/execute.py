"""Running jobs from seeds: block by block, on threads, devices and processes."""

from __future__ import annotations

import concurrent.futures
import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import jax
import numpy as np

from jaxga._arrays import backend
from jaxga._arrays.lanes import take
from jaxga._core import entry
from jaxga._core.advice import attach
from jaxga._core.types import FilePath
from jaxga._core.waiting import result_of
from jaxga._engine.records import Records
from jaxga._engine.result import Result
from jaxga._engine.run import Job, state_of
from jaxga._engine.stopping import SPENT, Status
from jaxga._evaluation.host.function import OutOfTime
from jaxga._evaluation.host.memo import Memo, Page, digests
from jaxga._jax import settings
from jaxga._runner.checkpoint.flat import Flat, Templates, flatten
from jaxga._runner.checkpoint.store import Checkpoint, Snapshot
from jaxga._runner.compile.blocks import Block, Group, cut, group_jobs
from jaxga._runner.compile.memory import MemoryBudget
from jaxga._runner.compile.sizing import BatchSizer
from jaxga._runner.compile.stepper import Runs
from jaxga._runner.options.options import Options
from jaxga._runner.schedule import cluster
from jaxga._runner.schedule.block_runner import BlockRunner, Shared
from jaxga._runner.schedule.collect import Collector, with_records
from jaxga._runner.schedule.monitor import ProgressMonitor
from jaxga._storage.describe import Description

T = TypeVar("T")


def _with_budget_of(job: Job, snapshot: Snapshot) -> Snapshot:
    """A lone run that could not afford another generation may do so under a larger budget."""
    if snapshot.runs.size > 1 or (runs := snapshot.runs.whole()).status != SPENT:
        return snapshot
    status = np.asarray(job.stop.status(job.algorithm, state_of(job, take(runs, 0))))
    return snapshot._replace(runs=Runs.of(runs._replace(status=status[None])))


def salvaged(
    monitor: ProgressMonitor, work: Callable[[], object], so_far: Callable[[], T | None]
) -> T:
    """`so_far()` after the work. An exception carries what there is of it as `result`."""
    try:
        try:
            with contextlib.closing(monitor):
                work()
        except KeyboardInterrupt:
            if monitor.processes > 1 or so_far() is None:
                raise
            entry.warn(
                "jaxga was interrupted, and returns what it has so far; with checkpoint=, the same "
                "call would go on from there"
            )
    except Exception as error:
        if (found := so_far()) is not None:
            name = attach(error, "result", found)
            error.add_note(f"What was found so far is in this exception's attribute `{name}`.")
        raise
    found = so_far()
    assert found is not None
    return found


class Execution:
    """Each of some jobs from each of some seeds. The runs go to the `rows` of the `collector`."""

    def __init__(
        self,
        options: Options,
        jobs: Sequence[Job],
        seeds: np.ndarray,
        monitor: ProgressMonitor,
        collector: Collector,
        rows: np.ndarray,
    ) -> None:
        self._options, self._seeds, self._collector, self._rows = options, seeds, collector, rows
        self._groups = group_jobs(jobs, len(seeds))
        self._objective = jobs[0].objective
        self._monitor, self._processes, self._shared = monitor, monitor.processes, Shared(monitor)
        monitor.options = options
        self._resumed: dict[int, Snapshot] = {}
        self._to_share: dict[int, Flat] = {}
        self._blocks: list[Block] = []
        self._folder: FilePath | None = None

    def run(
        self, described: Description, devices: Sequence[jax.Device], folder: FilePath | None
    ) -> None:
        """`folder` is the checkpoint."""
        self._folder = folder
        if self._processes > 1 and not self._monitor.has_met:
            cluster.meet()
            self._monitor.has_met = True
        with contextlib.ExitStack() as cleanup:
            if folder is not None:
                checkpoint = Checkpoint(folder, described, self._groups, self._options.first_call)
                self._shared.checkpoint = checkpoint
                cleanup.callback(checkpoint.close)
                cleanup.callback(checkpoint.write)
            self._blocks = cut(self._groups)
            left = self._restore(self._blocks)
            compilers = cleanup.enter_context(concurrent.futures.ThreadPoolExecutor())
            in_use = devices[: self._threads(left, len(devices))]
            self._work_through(left, self._sizers(left, in_use, compilers))

    def _restore(self, blocks: list[Block]) -> list[Block]:
        """Take over what the checkpoint has, and return this process's blocks that need work."""
        own = blocks[jax.process_index() % self._processes :: self._processes]
        if (checkpoint := self._shared.checkpoint) is None:
            return own
        checkpoint.check_host_functions(blocks)
        left = {block.number: block for block in own}
        for block, result, snapshot in checkpoint.restore(own):
            generations = block.group.job.generations
            if snapshot.done > generations:
                raise ValueError(
                    f"the checkpoint is at generation {snapshot.done}, past the {generations} "
                    "that this call's generations or max_evals allow; give at least the budget of "
                    "the last call, or choose another path"
                )
            if result is None:
                self._resumed[block.number] = _with_budget_of(block.group.job, snapshot)
                self._shared.count(block, snapshot.done + 1)
            else:
                self._collect(left.pop(block.number), result, snapshot.chunks)
                self._shared.count(block, generations + 1)
        return list(left.values())

    def _threads(self, blocks: list[Block], devices: int) -> int:
        """How many blocks may be under way at once."""
        if len(blocks) < 2:
            return len(blocks)
        could_hang = self._objective.cost.has_factorisations and backend.linear_algebra_can_hang()
        threads = 1 if self._objective.apart or could_hang else backend.tuning().threads(devices)
        if limit := self._objective.batch_size:
            at_once = max(group.batch_runs * group.job.widest for group in self._groups)
            threads = min(threads, max(1, limit // at_once))
        return min(threads, len(blocks))

    def _sizers(
        self, blocks: list[Block], devices: Sequence[jax.Device], compilers: Executor
    ) -> list[dict[Group, BatchSizer]]:
        """For each device. All are begun before any is awaited, so that they compile at once."""
        groups, each = dict.fromkeys(block.group for block in blocks), self._monitor.each_generation
        sizers = [
            {group: BatchSizer(group, budget, compilers, each) for group in groups}
            for budget in map(MemoryBudget, devices)
        ]
        for by_group in sizers:
            for sizer in by_group.values():
                sizer.fit()
        return sizers

    def _work_through(self, blocks: list[Block], sizers: list[dict[Group, BatchSizer]]) -> None:
        queue, caller, carried = iter(blocks), entry.current(), settings.carried()

        def work(thread: int) -> None:
            with entry.resumed(caller, carried):
                while self._monitor.halt is None and (block := next(queue, None)):
                    self._run_block(block, sizers[thread % len(sizers)][block.group])

        if self._objective.apart or self._monitor.each_generation:
            work(0)
        elif threads := self._threads(blocks, len(sizers)):
            # This thread only waits, so Ctrl-C cannot land in the middle of a write.
            with concurrent.futures.ThreadPoolExecutor(threads) as pool, self._halting():
                for worker in [pool.submit(work, thread) for thread in range(threads)]:
                    result_of(worker)

    def _memo(self, block: Block) -> Memo | None:
        """With what the earlier trials and the checkpoint know. Such a block has one run."""
        if not self._options.remembers(block.group.job.algorithm):
            return None
        memo = Memo()
        if trials := self._options.earlier(block.group.job.algorithm):
            memo.add(Page.of(digests(trials.x), np.asarray(trials.fun), trials.aux, 0))
        if checkpoint := self._shared.checkpoint:
            for page in checkpoint.answers.pop(block.number, ()):
                memo.add(page)
        return memo

    def _run_block(self, block: Block, sizer: BatchSizer) -> None:
        resumed = self._resumed.pop(block.number, None)
        runner = BlockRunner(block, self._seeds, sizer, self._shared, resumed, self._memo(block))
        try:
            with self._halting():
                runner.go()
        finally:
            if (outcome := runner.conclude()) is not None:
                result, chunks, is_over = outcome
                with self._shared.lock:
                    self._collect(block, result, chunks)
                    # A single run keeps its state instead, so that a later call can lengthen it.
                    if is_over and self._shared.checkpoint and not self._monitor.single:
                        self._shared.checkpoint.note_result(block, result)

    @contextlib.contextmanager
    def _halting(self) -> Iterator[None]:
        try:
            yield
        except OutOfTime:
            self._monitor.halt = Status.TIME_LIMIT
        except BaseException:
            self._monitor.halt = Status.INTERRUPTED
            raise

    def _collect(self, block: Block, result: Result, chunks: list[Records]) -> None:
        result = with_records(result, chunks)
        self._collector.put(self._rows[block.rows(len(self._seeds))], result)
        if self._processes > 1:
            self._to_share[block.number] = flatten(result, result.aux)

    def gather(self) -> None:
        """Take in the runs of the cluster's other processes, once they have made them."""
        if self._processes == 1:
            return
        templates, blocks = Templates(), self._blocks
        try:
            for received in cluster.exchange(self._to_share, self._folder):
                for number, flat in received.items():
                    result = templates.of(blocks[number].group, flat).whole_result(flat)
                    self._collector.put(self._rows[blocks[number].rows(len(self._seeds))], result)
        except (RuntimeError, ValueError) as error:
            if self._collector.is_empty:
                raise
            entry.warn(
                f"the processes could not exchange their results ({error!s:.200}), so this study "
                "has only this process's runs, and the others are NOT_STARTED; with a shared "
                "checkpoint=, repeating the call joins them"
            )
