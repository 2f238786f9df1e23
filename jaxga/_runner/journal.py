"""A checkpoint's record of the latest host calls, which are too costly to make twice."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from jaxga._engine.objective import Answers, HostBatch, Request
from jaxga._engine.run import Job
from jaxga._runner import fingerprint
from jaxga._runner.blocks import Block
from jaxga._storage import archive

_CHECKED_POINTS = 3

Address = tuple[int, int]
"""A block's number, and a generation."""


class Journal:
    """Holds the generation under way, to resume it, and the one before, to check the functions."""

    def __init__(self, folder: Path, process: int) -> None:
        self._path = folder / f"calls-{process}.npz"
        files = {path: archive.load(path) for path in sorted(folder.glob("calls-*.npz"))}
        self._stored: dict[Address, Any] = {k: v for f in files.values() for k, v in f.items()}
        self._latest: dict[Address, Any] = files.get(self._path, {})
        self._is_written = True

    def recall(self, address: Address) -> list[Answers] | None:
        entry = self._stored.get(address)
        return entry and [Answers(*answers) for answers in entry["answers"]]

    def note(self, address: Address, job: Job, batch: HostBatch) -> None:
        points, keys, _ = batch.request
        answers = [tuple(answers) for answers in batch.answers]
        entry = {"points": job.space.columns(points), "keys": keys, "answers": answers}
        before = [item for item in self._latest.items() if item[0] != address][-1:]
        self._latest, self._is_written = dict([*before, (address, entry)]), False

    def write(self) -> None:
        if not self._is_written:
            archive.save(self._path, self._latest)
            self._is_written = True

    def still_holds(self, blocks: list[Block]) -> bool:
        """Whether the host functions repeat a few stored answers, or are too noisy to tell."""
        if not self._stored:
            return True
        address, entry = next(iter(self._stored.items()))
        job = blocks[address[0]].group.cell.job
        stored = [answers for answers in self.recall(address) or () if answers.known.any()]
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

        first = now()
        return fingerprint.agree(at_rows(stored), first) or not np.array_equal(
            first, now(), equal_nan=True
        )
