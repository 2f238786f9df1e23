"""A checkpoint's record of the latest host calls, which are too costly to make twice."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TypedDict, TypeVar

import jax
import numpy as np

from jaxga._core.types import PyTree
from jaxga._evaluation import calls
from jaxga._evaluation.host_batch import Answers, HostBatch
from jaxga._evaluation.request import Request
from jaxga._runner.checkpoint import fingerprint
from jaxga._runner.compile.blocks import Block
from jaxga._storage import archive

T = TypeVar("T")

_CHECKED_POINTS = 3
# So few points tell little of the noise, so only a shift this many times larger counts as a change.
_NOISE_MARGIN = 100

Address = tuple[int, int]
"""A block's number, and a generation."""


class _Entry(TypedDict):
    points: list[PyTree]
    keys: np.ndarray
    answers: list[tuple[PyTree, ...]]


def _columns(batch: HostBatch) -> list[np.ndarray]:
    return list(map(np.asarray, batch.space.columns(batch.request.points)))


def _entry(batch: HostBatch) -> _Entry:
    answers = [tuple(answers) for answers in batch.answers]
    return _Entry(points=_columns(batch), keys=np.asarray(batch.request.keys), answers=answers)


def _answers(entry: _Entry) -> list[Answers]:
    return [Answers(*answers) for answers in entry["answers"]]


def _last_two(old: dict[Address, T], new: dict[Address, T]) -> dict[Address, T]:
    return dict([*(item for item in old.items() if item[0] not in new), *new.items()][-2:])


def _gap(a: np.ndarray, b: np.ndarray) -> float:
    """The largest difference; infinite where only one of the two is finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.where(np.isfinite(a) & np.isfinite(b), abs(a - b), 0)
    return float(np.where(np.isfinite(a) == np.isfinite(b), gaps, np.inf).max())


class Journal:
    """Holds the generation under way, to resume it, and the one before, to check the functions."""

    def __init__(self, folder: Path, process: int) -> None:
        self._path = folder / f"calls-{process}.npz"
        files = {path: archive.load(path) for path in sorted(folder.glob("calls-*.npz"))}
        self._stored: dict[Address, _Entry] = {k: v for f in files.values() for k, v in f.items()}
        for (block, generation), entry in self._stored.items():
            rows = (entry["keys"], *entry["points"], *jax.tree.leaves(entry["answers"]))
            known = [answers.known for answers in _answers(entry)]
            fits = {len(part) for part in rows} == {len(entry["keys"])} and min(
                block, generation
            ) >= 0
            if not (fits and all(part.dtype.kind in "biufc" for part in rows) and np.any(known)):
                raise TypeError("its host calls do not fit together")
        self._latest: dict[Address, _Entry] = files.get(self._path, {})
        self._unwritten: dict[Address, HostBatch] = {}

    def recall(self, address: Address, batch: HostBatch) -> None:
        """Give `batch` its stored answers. After repeated noisy calls, its points may differ."""
        entry = self._stored.get(address)
        if entry and all(map(np.array_equal, entry["points"], _columns(batch))):
            batch.answers = _answers(entry)

    def note(self, address: Address, batch: HostBatch) -> None:
        """`batch` has a new answer."""
        if address not in self._unwritten:
            self._unwritten = _last_two(self._unwritten, {address: batch})

    def write(self) -> None:
        if self._unwritten:
            new = {address: _entry(batch) for address, batch in self._unwritten.items()}
            self._latest = _last_two(self._latest, new)
            archive.save(self._path, self._latest)
            self._unwritten = {}

    def sample(self, blocks: list[Block]) -> Callable[[], bool]:
        """A check that the host functions repeat a few stored answers, within their noise."""
        if not self._stored:
            return lambda: True
        address, entry = next(iter(self._stored.items()))
        job = blocks[address[0]].group.job
        if job.noisy and not calls.takes_key(job.objective.fun):
            # A few values cannot tell a change from noise of unknown size.
            return lambda: True
        stored = [answers for answers in _answers(entry) if answers.known.any()]
        rows = np.flatnonzero(stored[-1].known)[:_CHECKED_POINTS]
        skipped = ~np.isin(np.arange(len(entry["keys"])), rows)
        request = Request(job.space.assemble(entry["points"]), entry["keys"], skipped)

        def at_rows(answers: list[Answers]) -> np.ndarray:
            parts = [np.asarray(found.values)[rows].ravel() for found in answers[: len(stored)]]
            with np.errstate(over="ignore"):
                return np.concatenate(parts).astype(job.sign.dtype)

        def now() -> np.ndarray:
            batch = HostBatch(job.objective, job.space, request)
            # Format 1, which kept no aux, gave host code float32.
            batch.run(functions=len(stored), widen=len(entry["answers"][0]) > 2)
            return at_rows(batch.answers)

        old = at_rows(stored)

        def still_holds() -> bool:
            first = now()
            noise = (
                _NOISE_MARGIN * _gap(first, now()) if not fingerprint.agree(old, first) else np.inf
            )
            return old.shape == first.shape and _gap(old, first) <= noise

        return still_holds
