"""A checkpoint's record of the latest host calls, which are too costly to make twice."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np

from jaxga._engine.hosted import Answers, HostBatch
from jaxga._engine.objective import Request
from jaxga._engine.run import Job
from jaxga._runner import fingerprint
from jaxga._runner.blocks import Block
from jaxga._storage import archive

_CHECKED_POINTS = 3
_WORK_PER_WRITE = 50
# So few points tell little of the noise, so only a shift this many times larger counts as a change.
_NOISE_MARGIN = 100

Address = tuple[int, int]
"""A block's number, and a generation."""


def _answers(entry: dict[str, Any]) -> list[Answers]:
    return [Answers(*answers) for answers in entry["answers"]]


def _gap(a: Any, b: Any) -> float:
    """The largest difference; infinite where only one of the two is finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.where(np.isfinite(a) & np.isfinite(b), abs(a - b), 0)
    return float(np.where(np.isfinite(a) == np.isfinite(b), gaps, np.inf).max())


class Journal:
    """Holds the generation under way, to resume it, and the one before, to check the functions."""

    def __init__(self, folder: Path, process: int) -> None:
        self._path = folder / f"calls-{process}.npz"
        files = {path: archive.load(path) for path in sorted(folder.glob("calls-*.npz"))}
        self._stored: dict[Address, Any] = {k: v for f in files.values() for k, v in f.items()}
        self._latest: dict[Address, Any] = files.get(self._path, {})
        self._is_written, self._due = True, time.monotonic()

    def recall(self, address: Address, job: Job, batch: HostBatch) -> None:
        """Give `batch` its stored answers. After repeated noisy calls, its points may differ."""
        entry = self._stored.get(address)
        points = job.space.columns(batch.request.points) if entry else ()
        if entry and all(map(np.array_equal, entry["points"], points)):
            batch.answers = _answers(entry)

    def note(self, address: Address, job: Job, batch: HostBatch) -> None:
        """Slow calls are written at once; quick ones as often as a small share of time allows."""
        points, keys, _ = batch.request
        answers = [tuple(answers) for answers in batch.answers]
        entry = {"points": job.space.columns(points), "keys": keys, "answers": answers}
        before = [item for item in self._latest.items() if item[0] != address][-1:]
        self._latest, self._is_written = dict([*before, (address, entry)]), False
        if (began := time.monotonic()) >= self._due:
            self.write()
            self._due += _WORK_PER_WRITE * (time.monotonic() - began)

    def write(self) -> None:
        if not self._is_written:
            archive.save(self._path, self._latest)
            self._is_written = True

    def still_holds(self, blocks: list[Block]) -> bool:
        """Whether the host functions repeat a few stored answers, within their noise."""
        if not self._stored:
            return True
        address, entry = next(iter(self._stored.items()))
        job = blocks[address[0]].group.cell.job
        stored = [answers for answers in _answers(entry) if answers.known.any()]
        rows = np.flatnonzero(stored[-1].known)[:_CHECKED_POINTS]
        skipped: Any = ~np.isin(np.arange(len(entry["keys"])), rows)
        request = Request(job.space.assemble(entry["points"]), entry["keys"], skipped)

        def at_rows(answers: list[Answers]) -> Any:
            parts = [found.values[rows].ravel() for found in answers[: len(stored)]]
            with np.errstate(over="ignore"):
                return np.concatenate(parts).astype(job.sign.dtype)

        def now() -> Any:
            batch = HostBatch(job.objective, job.space, request)
            batch.run()
            return at_rows(batch.answers)

        old, first = at_rows(stored), now()
        return fingerprint.agree(old, first) or _gap(old, first) <= _NOISE_MARGIN * _gap(
            first, now()
        )
