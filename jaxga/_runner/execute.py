"""Running cells from seeds: block by block, and each block chunk by chunk."""

from __future__ import annotations

import concurrent.futures
import contextlib
import dataclasses
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxga._core import backend
from jaxga._core.checks import attach
from jaxga._engine.result import Result
from jaxga._engine.state import History
from jaxga._engine.stopping import Status
from jaxga._runner import hosts
from jaxga._runner.blocks import Block, Group, cut, group_cells
from jaxga._runner.checkpoint import Checkpoint, Snapshot
from jaxga._runner.collect import Collector, whole_history
from jaxga._runner.flat import Templates, flatten, unflatten
from jaxga._runner.options import Cell, Options
from jaxga._runner.steppers import HostStepper, OutOfTime, Stepper
from jaxga._runner.watch import Watch

T = TypeVar("T")

# Long enough to hide the cost of a call, short enough to answer Ctrl-C.
_CHUNK_SECONDS = 0.25


class Execution:
    """One call of `minimize` (`single`) or `study`."""

    def __init__(self, options: Options, cells: Sequence[Cell], seeds: Any, single: bool) -> None:
        self._options, self._seeds, self._single = options, seeds, single
        self._groups = group_cells(cells, len(seeds))
        self._collector = Collector(len(cells) * len(seeds))
        self._processes = 1 if single else jax.process_count()
        total = sum(cell.evaluations for cell in cells) * len(seeds) // self._processes
        self._watch = Watch(options, total, single)
        self._checkpoint: Checkpoint | None = None
        self._resumed: dict[int, Snapshot] = {}
        self._to_share: dict[int, Any] = {}
        self._pace: dict[Group, float] = {}
        self._lock = threading.Lock()

    def run(
        self, settings: dict[str, Any], devices: Sequence[Any], package: Callable[[Result], T]
    ) -> T:
        """`package` of all runs' results. An exception carries what there is of it as `result`."""
        try:
            with contextlib.ExitStack() as cleanup:
                cleanup.callback(self._watch.close)
                if self._options.checkpoint is not None:
                    self._checkpoint = Checkpoint(self._options.checkpoint, settings, self._groups)
                    cleanup.callback(self._checkpoint.close)
                    cleanup.callback(self._checkpoint.write)
                blocks = cut(self._groups)
                own = blocks[jax.process_index() % self._processes :: self._processes]
                self._work_through(self._restore(own), devices)
        except KeyboardInterrupt:
            if self._collector.is_empty or self._processes > 1:
                raise
            warnings.warn("jaxga was interrupted, and returns what it has so far", stacklevel=4)
        except Exception as error:
            if not self._collector.is_empty:
                name = attach(error, "result", package(self._collector.result()))
                error.add_note(f"What was found so far is in this exception's attribute `{name}`.")
            raise
        if self._processes > 1:
            self._gather(blocks)
        return package(self._collector.result())

    def _restore(self, blocks: list[Block]) -> list[Block]:
        """Take over what the checkpoint has, and return the blocks that still need work."""
        left = {block.number: block for block in blocks}
        for block, result, snapshot in self._checkpoint.restore(blocks) if self._checkpoint else ():
            cell = block.group.cell
            if snapshot.done > cell.generations:
                raise ValueError(
                    f"the checkpoint is at generation {snapshot.done}, past the {cell.generations} "
                    "generations asked for; ask for at least as many, or choose another path"
                )
            if result is None:
                self._resumed[block.number] = snapshot
                self._count(block, snapshot.done + 1)
            else:
                self._collect(left.pop(block.number), result, snapshot.chunks)
                self._count(block, cell.generations + 1)
        return list(left.values())

    def _work_through(self, blocks: list[Block], devices: Sequence[Any]) -> None:
        on_host = self._groups[0].cell.job.objective.on_host
        threads = 1 if on_host else min(backend.tuning().threads(len(devices)), len(blocks))
        devices, kind = devices[:threads], HostStepper if on_host else Stepper
        with concurrent.futures.ThreadPoolExecutor() as compilers:
            groups = dict.fromkeys(block.group for block in blocks)
            steppers = [{g: kind(g, device, compilers) for g in groups} for device in devices]
        queue, x64 = iter(blocks), jax.enable_x64.value

        def work(thread: int) -> None:
            with jax.enable_x64(x64):
                while self._watch.halt is None and (block := next(queue, None)):
                    self._run_block(block, steppers[thread % len(devices)][block.group])

        if on_host or self._watch.each_generation:
            work(0)
        elif blocks:
            # This thread only waits, so Ctrl-C cannot land in the middle of a write.
            with concurrent.futures.ThreadPoolExecutor(threads) as pool, self._halting():
                for worker in [pool.submit(work, thread) for thread in range(threads)]:
                    worker.result()

    @contextlib.contextmanager
    def _halting(self) -> Iterator[None]:
        try:
            yield
        except OutOfTime:
            self._watch.halt = Status.TIME_LIMIT
        except BaseException:
            self._watch.halt = Status.INTERRUPTED
            raise

    def _run_block(self, block: Block, stepper: Stepper) -> None:
        group, watch = block.group, self._watch
        cells, seeds = block.cells_and_seeds(len(self._seeds))
        varying = {place: values[cells] for place, values in group.varying.items()}
        snapshot, count = self._resumed.pop(block.number, None), 1

        def is_over(snapshot: Snapshot) -> bool:
            stopped = group.cell.job.stop.any and np.all(
                np.asarray(snapshot.runs.status) != Status.BUDGET
            )
            return bool(stopped) or snapshot.done == group.cell.generations

        try:
            stepper.take_on(block, watch, self._checkpoint)
            with self._halting():
                while snapshot is None or not (is_over(snapshot) or watch.halt):
                    began = time.monotonic()
                    if snapshot is None:
                        runs, chunk = stepper.start(varying, self._seeds[seeds])
                        snapshot = Snapshot(runs, 0, [chunk])
                    else:
                        count = min(
                            count, group.chunk_length, group.cell.generations - snapshot.done
                        )
                        runs, chunk = stepper.advance(varying, snapshot.runs, count)
                        snapshot.chunks.append(chunk)
                        snapshot = Snapshot(runs, snapshot.done + count, snapshot.chunks)
                    if snapshot.done or group not in self._pace:
                        self._pace[group] = count / max(time.monotonic() - began, 1e-6)
                    self._report(block, snapshot, count)
                    seconds = min(_CHUNK_SECONDS, watch.seconds_left)
                    count = 1 if watch.each_generation else max(1, int(self._pace[group] * seconds))
        finally:
            over = snapshot is not None and is_over(snapshot)
            if stepper.salvaged:
                runs, chunk = stepper.salvaged
                snapshot = Snapshot(runs, -1, [*(snapshot.chunks if snapshot else ()), chunk])
            if snapshot is not None:
                self._conclude(block, stepper, varying, snapshot, over)

    def _count(self, block: Block, generations: int) -> None:
        cell = block.group.cell
        share = generations / (cell.generations + 1)
        self._watch.count(share * cell.evaluations * (block.stop - block.start))

    def _report(self, block: Block, snapshot: Snapshot, generations: int) -> None:
        with self._lock:
            self._count(block, generations)
            if self._checkpoint:
                self._checkpoint.note_progress(block, snapshot)
                self._checkpoint.write_if_due()
            self._watch.look_at(snapshot.runs.state, block.stop - block.start)

    def _conclude(
        self, block: Block, stepper: Stepper, varying: Any, snapshot: Snapshot, over: bool
    ) -> None:
        runs = snapshot.runs
        if not over:
            status = np.asarray(runs.status)
            runs = runs._replace(
                status=np.where(status == Status.BUDGET, np.int32(self._watch.halt or 0), status)
            )
        result = dataclasses.replace(stepper.finish(varying, runs), _space=None, _sign=None)  # type: ignore[arg-type]
        result = jax.tree.map(lambda leaf: leaf[: block.stop - block.start], result)
        with self._lock:
            self._collect(block, result, snapshot.chunks)
            if over:
                self._count(block, block.group.cell.generations - snapshot.done)
            # A single run keeps its state instead, so that a later call can lengthen it.
            if over and self._checkpoint and not self._single:
                self._checkpoint.note_result(block, result)

    def _collect(self, block: Block, result: Result, chunks: list[History]) -> None:
        history = whole_history(chunks, result.nit)
        self._collector.put(
            block.rows(len(self._seeds)), dataclasses.replace(result, history=history)
        )
        if self._processes > 1:
            self._to_share[block.number] = (flatten(result), flatten(history))

    def _gather(self, blocks: list[Block]) -> None:
        templates: dict[Group, Templates] = {group: Templates(group) for group in self._groups}
        for received in hosts.exchange(self._to_share):
            for number, (result, history) in received.items():
                like = templates[blocks[number].group]
                self._collect(
                    blocks[number],
                    unflatten(like.result, result),
                    [unflatten(like.history, history)],
                )
