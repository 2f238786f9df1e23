"""Running the cells of a study, in rounds of seeds, and gathering them by problem."""

from __future__ import annotations

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._analysis import metrics, racing
from jaxga._analysis.cells import PER_RUN
from jaxga._analysis.labels import Label
from jaxga._arrays.lanes import take
from jaxga._engine.result import Result
from jaxga._engine.run import Job
from jaxga._engine.state import History
from jaxga._engine.stopping import Status
from jaxga._jax.settings import is_x64
from jaxga._runner.checkpoint.header import CheckpointHeader
from jaxga._runner.options.options import Options
from jaxga._runner.schedule import result_warnings
from jaxga._runner.schedule.collect import Collector
from jaxga._runner.schedule.execute import Execution
from jaxga._runner.schedule.monitor import ProgressMonitor
from jaxga._storage.describe import Description, describe
from jaxga._studies.study import Study


class Part(NamedTuple):
    """One problem, with a job for each cell."""

    options: Options
    jobs: list[Job]
    settings: Description


def _seeds_begun(folder: Path | None, seeds: np.ndarray) -> int:
    """How many of `seeds` belong in this checkpoint: all, unless it was begun for the first few."""
    stored = CheckpointHeader.at(folder).seeds
    match = re.match(r"uint64\[(\d{1,18})\]", str(stored))
    count = len(stored) if isinstance(stored, list) else int(match[1]) if match else 0
    return count if 0 < count < len(seeds) and describe(seeds[:count]) == stored else len(seeds)


def _not_started(job: Job, runs: int) -> Result:
    """Runs of a problem that the study never came to. One number stands for all objectives."""
    front = (1, 1) if job.objective.several else ()

    def filled(*shape: int, value: float = np.nan) -> np.ndarray:
        return np.full((runs, *shape), value, job.sign.dtype if np.isnan(value) else type(value))

    def points(*shape: int) -> Any:
        outline = job.space.outline((runs, *shape))
        return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), outline)

    counts = ("nfev", "nit", "nonfinite", "_members", "_unbounded")
    records = filled(1, *front[1:])
    fields: dict[str, Any] = {f.name: None for f in dataclasses.fields(Result)}
    fields |= {name: filled(value=0) for name in counts} | {
        "x": points(*front[1:]),
        "fun": filled(*front),
        "success": filled(value=False),
        "status": filled(value=int(Status.NOT_STARTED)),
        "feasible": filled(*front[1:], value=False),
        "violation": filled(*front[1:]),
        "population": points(1),
        "population_fun": records,
        "history": History(records, records, records, filled(1, value=0)),
    }
    if job.algorithm._profile.cells:
        fields["history"] = dataclasses.replace(fields["history"], coverage=records)
    return Result(**fields)


class Family:
    """Problems that differ only in traced numbers, so that their runs can share batches."""

    def __init__(
        self, parts: dict[Any, Part], axes: dict[str, list[Label]], seeds: np.ndarray, race: bool
    ) -> None:
        self.parts, self._axes, self._seeds, self._races = parts, axes, seeds, race
        self._x64 = is_x64()
        self._first = next(iter(parts.values()))
        self._jobs = [job for part in parts.values() for job in part.jobs]
        self._collector = Collector(len(self._jobs) * len(seeds))
        self._made = np.full((len(parts), len(self._first.jobs)), len(seeds))
        """By problem and cell, the seeds that it gets."""
        self._to_gather: list[Execution] = []

    @property
    def evaluations(self) -> int:
        return sum(job.evaluations for job in self._jobs) * len(self._seeds)

    @property
    def is_empty(self) -> bool:
        return self._collector.is_empty

    def _precision(self) -> contextlib.AbstractContextManager[object]:
        """That in which the jobs were made."""
        is_own = self._x64 == is_x64()
        return contextlib.nullcontext() if is_own else jax.enable_x64(self._x64)

    def run(self, monitor: ProgressMonitor, devices: Sequence[jax.Device]) -> bool:
        """Whether to go on to the next family. All processes of a cluster give the same answer.

        They wait for each other only for a race's verdict, and else in `finish`. So each saves all
        of its own runs, even if another has died.
        """
        start, is_whole = 0, True
        with self._precision():
            while is_whole and start < len(self._seeds):
                if monitor.halt and jax.process_count() == 1:
                    return False
                stop, rows = self._run_round(start, monitor, devices)
                if self._races and racing.next_look(start) == stop < len(self._seeds):
                    self._gather()
                    status = None if self.is_empty else self._collector.result().status[rows]
                    if (
                        is_whole := status is not None
                        and not np.isin(status, metrics.CUT_SHORT).any()
                    ):
                        self._drop_beaten(stop, monitor)
                start = stop
        return is_whole

    def _gather(self) -> None:
        while self._to_gather:
            self._to_gather.pop(0).gather()

    def finish(self) -> None:
        with self._precision():
            self._gather()
            if not self.is_empty:
                result_warnings.warn(self._jobs[0], self._collector.result())

    def _run_round(
        self, start: int, monitor: ProgressMonitor, devices: Sequence[jax.Device]
    ) -> tuple[int, np.ndarray]:
        """The seed before which it stopped, and the rows of its runs."""
        options, count = self._first.options, len(self._seeds)
        folder = None if options.checkpoint is None else Path(options.checkpoint)
        folder = folder / f"from-seed-{start}" if folder and start else folder
        seeds = self._seeds[start : racing.next_look(start) if self._races else count]
        seeds = seeds[: _seeds_begun(folder, seeds)]
        cells = np.flatnonzero(self._made > start)
        own: dict[str, object] = {"seeds": seeds} | ({"cells": cells} if self._races else {})
        if len(self.parts) > 1:
            own["problems"] = [
                (p.settings["objective"], p.settings["target"]) for p in self.parts.values()
            ]
        rows = (cells[:, None] * count + start + np.arange(len(seeds))).ravel()
        words = np.stack([seeds >> np.uint64(32), seeds], axis=1).astype(np.uint32)
        execution = Execution(
            options, [self._jobs[c] for c in cells], words, monitor, self._collector, rows
        )
        execution.run(self._first.settings | describe(own), devices, folder)
        self._to_gather.append(execution)
        return start + len(seeds), rows

    def _drop_beaten(self, seeds: int, monitor: ProgressMonitor) -> None:
        for made, part, study in zip(
            self._made, self.parts.values(), self.studies().values(), strict=True
        ):
            cells = np.flatnonzero(made > seeds)
            scores = metrics.scores(study, metrics.Scoring())
            for cell in cells[~racing.survivors(metrics.costs(study, scores)[cells, :seeds])]:
                spared = (made[cell] - seeds) * part.jobs[cell].evaluations
                monitor.count(spared // jax.process_count())
                made[cell] = seeds

    def studies(self) -> dict[Any, Study]:
        """What there is so far, by problem."""
        shape = (*map(len, self._axes.values()), len(self._seeds))
        runs, found = int(np.prod(shape)), {}
        whole = None if self.is_empty else self._collector.result()
        for place, (name, (_, jobs, settings)) in enumerate(self.parts.items()):
            with self._precision():
                rows = slice(place * runs, (place + 1) * runs)
                own = _not_started(jobs[0], runs) if whole is None else take(whole, rows)
            fields = {field: getattr(own, field) for field in PER_RUN}
            is_beaten = np.arange(shape[-1]) >= self._made[place, :, None]
            fields["status"] = np.where(is_beaten.ravel(), np.int32(Status.BEATEN), own.status)
            # Wide counts, so that sums over a study cannot wrap around.
            fields |= {n: fields[n].astype(np.int64) for n in ("nfev", "nit", "nonfinite")}
            found[name] = Study(
                **jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), fields),
                _space=jax.tree.map(np.asarray, jobs[0].space),
                _sign=jobs[0].sign,
                settings=settings,
                axes=self._axes,
                seeds=self._seeds,
            )
        return found
