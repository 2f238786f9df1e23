"""A folder from which the same call resumes. See docs/file-format.md.

Each write adds one log file with what is new, and replaces the states of the blocks under way,
so its cost does not grow with the work already done.
"""

from __future__ import annotations

import contextlib
import operator
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxga._core.types import FilePath
from jaxga._engine.records import Records
from jaxga._engine.result import Result
from jaxga._engine.task import AUTO_VERSION
from jaxga._evaluation.host.memo import Page
from jaxga._evaluation.host_batch import HostBatch
from jaxga._evaluation.trials import gathered
from jaxga._runner.checkpoint import fingerprint, lock
from jaxga._runner.checkpoint.flat import Flat, Templates, flatten
from jaxga._runner.checkpoint.header import FirstCall
from jaxga._runner.checkpoint.journal import Address, Journal
from jaxga._runner.compile.blocks import Block, Group
from jaxga._runner.compile.stepper import Runs
from jaxga._storage import archive
from jaxga._storage.atomic import clear_drafts, sync_folder
from jaxga._storage.describe import Description, differences

TRIAL_LOG = "trials.log"
INTERVAL = 2.0
"""Seconds between writes of states and logs, unless writing is slow."""
_WORK_PER_WRITE = 25
_NO_BEARING = ("objective", "backend", "versions", "vectorized")

_Segment = tuple[Flat, Flat]
"""The history and the trials of some generations in a row."""


class Snapshot(NamedTuple):
    """A block under way: its runs after `done` generations, and the records so far in chunks."""

    runs: Runs
    done: int
    chunks: list[Records]


class Checkpoint:
    def __init__(
        self, path: FilePath, settings: Description, groups: list[Group], first: FirstCall
    ) -> None:
        self._folder, self._first_call = Path(path), first
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint {path} is a file, not a folder; choose another path")
        if (self._folder / TRIAL_LOG).exists():
            raise ValueError(
                f"checkpoint {path} is of a search by single trials; go on with the call that made "
                "it, or choose another path"
            )
        self._folder.mkdir(parents=True, exist_ok=True)
        self._process = jax.process_index()
        sync_folder(self._folder.parent)
        self._lock = lock.acquire(self._folder / f"lock-{self._process}")
        try:
            self._logs = sorted(self._folder.glob("log-[0-9]*-[0-9]*[0-9].npz"))
            probes = fingerprint.probe(groups[0].job)
            with self._reading():
                self.journal = Journal(self._folder, self._process)
                self._agree_on(settings, groups, probes)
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
        self._unlogged: list[tuple[int, int, Records]] = []
        self._unlogged_pages: dict[int, list[Page]] = {}
        self.answers: dict[int, list[Page]] = {}
        """After `restore`: for each block under way, what its exact host objective has answered."""
        self._written_at = self._affordable_at = time.monotonic()

    def close(self) -> None:
        self._lock.release()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Each file has been verified, but whole files may still not belong together."""
        try:
            yield
        except (LookupError, TypeError, AttributeError, ValueError) as error:
            if str(self._folder) in str(error):
                raise
            raise ValueError(
                f"checkpoint {self._folder} holds a file that is not its own ({error!r:.100}). It "
                "is untouched; restore it from a copy, or choose another path"
            ) from error

    def _refuse(self, reason: str) -> ValueError:
        return ValueError(
            f"checkpoint {self._folder} does not belong to this call: {reason}. It is untouched; "
            "repeat the original call, or choose another path"
        )

    def _agree_on(
        self, settings: Description, groups: list[Group], probes: list[np.ndarray]
    ) -> None:
        path = self._folder / "settings.npz"
        if not path.exists():
            if any(self._folder.glob("calls-*.npz")) or self._logs:
                raise self._refuse("its settings.npz is missing")
            sizes = [(group.batch_runs, group.block_runs) for group in groups]
            fixed = {"block_sizes": sizes, "probes": probes, "auto_version": AUTO_VERSION}
            archive.save(path, {"settings": settings, "first": self._first_call._asdict(), **fixed})
            return
        stored = archive.load(path)
        if not isinstance(stored, dict):
            raise self._refuse("its settings.npz holds something else")
        old, new = (
            {k: v for k, v in s.items() if k not in _NO_BEARING}
            for s in (stored["settings"], settings)
        )
        if old.get("race") != new.get("race"):
            raise self._refuse(f"its settings differ (race was {bool(old.get('race'))})")
        if changed := list(differences(old, new)):
            raise self._refuse(f"its settings differ ({'; '.join(changed[:3])})")
        is_exact = stored["settings"].get("backend", "cpu") == settings["backend"] == "cpu"
        if not fingerprint.is_same_function(stored["probes"], probes, is_exact):
            raise self._refuse("the objective or a constraint now gives different values")
        # The blocks stay as they were cut, whatever the machine or the version is now.
        for group, size in zip(groups, stored["block_sizes"], strict=True):
            batch, block = map(operator.index, size)
            if not 0 < batch <= block or block % batch:
                raise LookupError(f"no blocks of size {size}")
            group.block_runs = block
            group.batch_runs = batch if batch <= group.runs else min(batch, group.batch_runs)

    def check_host_functions(self, blocks: list[Block]) -> None:
        with self._reading():
            still_holds = self.journal.sample(blocks)
        if not still_holds():
            raise self._refuse("a host function now gives a different value at a stored point")

    def _state_path(self, number: int) -> Path:
        return self._folder / f"state-{number:06d}.npz"

    def restore(self, blocks: list[Block]) -> Iterator[tuple[Block, Result | None, Snapshot]]:
        """Each of `blocks` that has stored work, with its result if it is finished."""
        with self._reading():
            yield from self._stored(blocks)

    def _stored(self, blocks: list[Block]) -> Iterator[tuple[Block, Result | None, Snapshot]]:
        waiting = {block.number: block for block in blocks}
        templates = Templates()
        segments: dict[int, dict[int, _Segment]] = {}
        results: dict[int, Flat] = {}
        pages: dict[int, list[Page]] = {}
        for log in map(archive.load, self._logs):
            for number, start, history in log["history"]:
                known = segments.setdefault(number, {})
                longest = start not in known or _length(history) >= _length(known[start][0])
                if number in waiting and longest:
                    known[start] = history, log.get("trials", {}).get(number, {})
            for number, page in log.get("answers", {}).items():
                pages.setdefault(number, []).append(Page(**page))
            results |= {n: result for n, result in log["results"].items() if n in waiting}
        for number, block in waiting.items():
            finished = number in results
            if not (finished or self._state_path(number).exists()):
                continue
            flat = results.pop(number) if finished else archive.load(self._state_path(number))
            like = templates.of(block.group, flat)
            result = like.result(flat) if finished else None
            whole = None if finished else like.run(flat, block.runs)
            done = int((result or whole.state).nit.max())  # type: ignore[union-attr]
            runs = whole and Runs.of(whole)
            if not finished:
                self.answers[number] = [page.up_to(done) for page in pages.pop(number, ())]
            chunks = [like.records(*part) for part in self._chain(segments.pop(number, {}), done)]
            yield block, result, Snapshot(runs, done, chunks)  # type: ignore[arg-type]
        self._clear_drafts(blocks)

    def _clear_drafts(self, blocks: list[Block]) -> None:
        """Those of this process; the others of a cluster may be writing theirs now."""
        own = [f"log-{self._process}-*", f"calls-{self._process}.npz"]
        own += (self._state_path(block.number).name for block in blocks)
        for name in ["*"] if jax.process_count() == 1 else own:
            clear_drafts(self._folder, name)

    def _chain(self, segments: dict[int, _Segment], done: int) -> list[_Segment]:
        """The stored records up to generation `done`. After a crash, segments may overlap."""
        chunks, reached = [], 0
        for start, (history, trials) in sorted(segments.items()):
            stop = min(start + _length(history), done + 1)
            if start <= reached < stop:
                history = {
                    name: a[:, reached - start : stop - start] for name, a in history.items()
                }
                if trials:
                    inside = (reached <= trials["generation"]) & (trials["generation"] < stop)
                    trials = trials | {"evaluated": trials["evaluated"] & inside}
                chunks.append((history, trials))
                reached = stop
        if reached <= done:
            raise ValueError(
                f"checkpoint {self._folder} has lost a log file; restore it, or choose another path"
            )
        return chunks

    def note_progress(
        self, block: Block, snapshot: Snapshot, new: list[Records], pages: list[Page]
    ) -> None:
        """`new` and `pages` are the chunks and the answers that the checkpoint has not seen."""
        if pages:
            self._unlogged_pages.setdefault(block.number, []).extend(pages)
        start = snapshot.done + 1 - sum(chunk.generations for chunk in new)
        for chunk in new:
            self._unlogged.append((block.number, start, chunk))
            start += chunk.generations
        self._under_way[block.number] = snapshot
        self._write_if_due()

    def note_call(self, address: Address, batch: HostBatch) -> None:
        self.journal.note(address, batch)
        self._write_if_due()

    def note_result(self, block: Block, result: Result) -> None:
        self._finished[block.number] = result
        self._under_way.pop(block.number, None)

    def _write_if_due(self) -> None:
        """Slow host calls are written at once, and all else every few seconds, as time allows."""
        now = time.monotonic()
        if now >= max(self._affordable_at, self._written_at + INTERVAL):
            self.write()
        elif now >= self._affordable_at:
            with self._on_budget():
                self.journal.write()

    @contextlib.contextmanager
    def _on_budget(self) -> Iterator[None]:
        """All writes share one allowance, a small share of the time since the call began."""
        began = time.monotonic()
        yield
        self._affordable_at += _WORK_PER_WRITE * (time.monotonic() - began)

    def write(self) -> None:
        with self._on_budget():
            if self._unlogged or self._finished:
                # The log goes first, so that no state on disk is ahead of its history.
                name = f"log-{self._process}-{self._serial:08d}.npz"
                archive.save(self._folder / name, self._log())
                self._serial += 1
            for number, snapshot in self._under_way.items():
                runs = snapshot.runs.whole()
                archive.save(self._state_path(number), flatten(runs, runs.state.aux))
            self.journal.write()
            for number in self._finished:
                self._state_path(number).unlink(missing_ok=True)
        self._unlogged, self._unlogged_pages, self._finished, self._under_way = [], {}, {}, {}
        self._written_at = time.monotonic()

    def _log(self) -> dict[str, object]:
        by_block: dict[int, list[tuple[int, Records]]] = {}
        for number, start, chunk in self._unlogged:
            by_block.setdefault(number, []).append((start, chunk))
        history, trials = [], {}
        for number, parts in by_block.items():
            histories = (chunk.history for _, chunk in parts)
            joined = jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), *histories)
            history.append((number, parts[0][0], flatten(joined)))
            trials[number] = flatten(gathered([chunk.trials for _, chunk in parts]))
        results = {number: flatten(found, found.aux) for number, found in self._finished.items()}
        answers = {
            number: jax.tree.map(lambda *parts: np.concatenate(parts), *pages)._asdict()
            for number, pages in self._unlogged_pages.items()
        }
        return {"history": history, "trials": trials, "answers": answers, "results": results}


def _length(history: Flat) -> int:
    return len(history["nfev"][0])
