"""A folder from which the same call resumes. See docs/file-format.md.

Each write adds one log file with what is new, and replaces the states of the blocks under way,
so its cost does not grow with the work already done.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import jax
import numpy as np

from jaxga._engine.result import Result
from jaxga._engine.run import Run
from jaxga._engine.state import History
from jaxga._runner import fingerprint
from jaxga._runner.blocks import Block, Group, cut
from jaxga._runner.flat import Flat, Templates, flatten, unflatten
from jaxga._runner.journal import Journal
from jaxga._storage import archive
from jaxga._storage.describe import differences

INTERVAL = 2.0
"""Seconds between writes, unless writing is slow."""
_WORK_PER_WRITE = 25
_NO_BEARING = ("objective", "backend", "versions")


class Snapshot(NamedTuple):
    """A block under way: its runs after `done` generations, and the history so far in chunks."""

    runs: Run
    done: int
    chunks: list[History]


class Checkpoint:
    def __init__(self, path: Any, settings: dict[str, Any], groups: list[Group]) -> None:
        self._folder = Path(path).expanduser()
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint {path} is a file, not a folder; choose another path")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._process = jax.process_index()
        self._lock = filelock.FileLock(self._folder / f"lock-{self._process}", thread_local=False)
        try:
            self._lock.acquire(timeout=0)
        except filelock.Timeout:
            raise RuntimeError(
                f"checkpoint {path} is in use by another writer; wait, or choose another path"
            ) from None
        try:
            self._logs = sorted(self._folder.glob("log-*.npz"))
            self.journal = Journal(self._folder, self._process)
            self._agree_on(settings, groups)
        except BaseException:
            self.close()
            raise
        own = [
            int(log.stem.split("-")[2])
            for log in self._logs
            if log.stem.split("-")[1] == str(self._process)
        ]
        self._serial = max(own, default=-1) + 1
        self._finished: dict[int, Result] = {}
        self._under_way: dict[int, Snapshot] = {}
        self._unlogged: list[tuple[int, int, History]] = []
        self._due = time.monotonic() + INTERVAL

    def close(self) -> None:
        self._lock.release()

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._folder} does not belong to this call: {reason}. It is untouched; "
            "repeat the original call, or choose another path"
        )

    def _agree_on(self, settings: dict[str, Any], groups: list[Group]) -> None:
        path = self._folder / "settings.npz"
        probes = fingerprint.probe(groups[0].cell.job)
        if not path.exists():
            if any(self._folder.glob("calls-*.npz")) or self._logs:
                raise self._refuse("its settings.npz is missing")
            sizes = [(group.batch_size, group.block_size) for group in groups]
            archive.save(path, {"settings": settings, "block_sizes": sizes, "probes": probes})
            return
        stored = archive.load(path)
        if not isinstance(stored, dict):
            raise self._refuse("its settings.npz holds something else")
        old, new = (
            {k: v for k, v in s.items() if k not in _NO_BEARING}
            for s in (stored["settings"], settings)
        )
        if changed := list(differences(old, new)):
            raise self._refuse(f"its settings differ ({'; '.join(changed[:3])})")
        if len(probes) != len(stored["probes"]) or not all(
            map(fingerprint.agree, stored["probes"], probes)
        ):
            raise self._refuse("the objective or a constraint now gives different values")
        # The blocks stay as they were cut, whatever the machine or the version is now.
        for group, size in zip(groups, stored["block_sizes"], strict=True):
            group.batch_size, group.block_size = size
        if not self.journal.still_holds(cut(groups)):
            raise self._refuse("a host function now gives a different value at a stored point")

    def _state_path(self, number: int) -> Path:
        return self._folder / f"state-{number:06d}.npz"

    def restore(self, blocks: list[Block]) -> Iterator[tuple[Block, Result | None, Snapshot]]:
        """Each of `blocks` that has stored work, with its result if it is finished."""
        waiting = {block.number: block for block in blocks}
        templates: dict[Group, Templates] = {}
        segments: dict[int, dict[int, Flat]] = {}

        def rebuilt(
            block: Block, result: Flat | None, state: Flat | None
        ) -> tuple[Block, Any, Any]:
            if block.group not in templates:
                templates[block.group] = Templates(block.group)
            like = templates[block.group]
            found = result and unflatten(like.result, result)
            runs = state and unflatten(like.run, state)
            done = int((found or runs.state).nit.max())  # type: ignore[union-attr]
            chunks = [
                unflatten(like.history, chunk)
                for chunk in self._chain(segments.pop(block.number, {}), done)
            ]
            return block, found, Snapshot(runs, done, chunks)  # type: ignore[arg-type]

        results: dict[int, Flat] = {}
        for log in map(archive.load, self._logs):
            for number, start, chunk in log["history"]:
                if number in waiting:
                    known = segments.setdefault(number, {})
                    if len(chunk["nfev"][0]) >= len(known.get(start, chunk)["nfev"][0]):
                        known[start] = chunk
            results |= {n: result for n, result in log["results"].items() if n in waiting}
        for number, block in waiting.items():
            if number in results:
                yield rebuilt(block, results.pop(number), None)
            elif self._state_path(number).exists():
                yield rebuilt(block, None, archive.load(self._state_path(number)))
        for own in (f"log-{self._process}-", f"calls-{self._process}."):
            for draft in self._folder.glob(f".{own}*.tmp"):
                draft.unlink()

    def _chain(self, segments: dict[int, Flat], done: int) -> list[Flat]:
        """The stored history up to generation `done`. After a crash, segments may overlap."""
        chunks, reached = [], 0
        for start, chunk in sorted(segments.items()):
            stop = min(start + len(chunk["nfev"][0]), done + 1)
            if start <= reached < stop:
                chunks.append(
                    {name: a[:, reached - start : stop - start] for name, a in chunk.items()}
                )
                reached = stop
        if reached <= done:
            raise ValueError(
                f"checkpoint {self._folder} has lost a log file; restore it, or choose another path"
            )
        return chunks

    def note_progress(self, block: Block, snapshot: Snapshot) -> None:
        chunk = snapshot.chunks[-1]
        self._unlogged.append((block.number, snapshot.done + 1 - chunk.nfev.shape[1], chunk))
        self._under_way[block.number] = snapshot

    def note_result(self, block: Block, result: Result) -> None:
        self._finished[block.number] = dataclasses.replace(result, history=None)  # type: ignore[arg-type]
        self._under_way.pop(block.number, None)

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.write()

    def write(self) -> None:
        began = time.monotonic()
        if self._unlogged or self._finished:
            # The log goes first, so that no state on disk is ahead of its history.
            archive.save(self._folder / f"log-{self._process}-{self._serial:08d}.npz", self._log())
            self._serial += 1
        for number, snapshot in self._under_way.items():
            archive.save(self._state_path(number), flatten(snapshot.runs))
        self.journal.write()
        for number in self._finished:
            self._state_path(number).unlink(missing_ok=True)
        self._unlogged, self._finished, self._under_way = [], {}, {}
        now = time.monotonic()
        self._due = now + max(INTERVAL, _WORK_PER_WRITE * (now - began))

    def _log(self) -> dict[str, Any]:
        by_block: dict[int, list[tuple[int, History]]] = {}
        for number, start, chunk in self._unlogged:
            by_block.setdefault(number, []).append((start, chunk))
        history = []
        for number, parts in by_block.items():
            chunks = (chunk for _, chunk in parts)
            joined = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *chunks)
            history.append((number, parts[0][0], flatten(joined)))
        return {"history": history, "results": {n: flatten(r) for n, r in self._finished.items()}}
