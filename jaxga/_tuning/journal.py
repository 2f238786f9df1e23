"""A search's checkpoint: a file with a line for each event, which several processes may share."""

from __future__ import annotations

import contextlib
import os
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import filelock

from jaxga._runner.checkpoint.store import TRIAL_LOG
from jaxga._storage import archive
from jaxga._storage.atomic import sync_folder
from jaxga._storage.describe import Description, differences

_LONGEST_WAIT = 600


class Journal:
    def __init__(self, folder: Path, settings: Description) -> None:
        self._path, self._settings, self._read = folder / TRIAL_LOG, settings, 0
        if folder.is_file() or (folder / "settings.npz").exists():
            raise ValueError(
                f"{folder} is a file, or another kind of checkpoint; choose another path"
            )
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(folder / "trials.lock", _LONGEST_WAIT, thread_local=False)

    @contextlib.contextmanager
    def locked(self, apply: Callable[[dict[str, Any]], object]) -> Iterator[None]:
        """First `apply` each event that it has not seen."""
        with self._lock:
            with self._path.open("a+b") as file:
                if file.seek(0, os.SEEK_END) < self._read:
                    raise archive.damaged(self._path, "it has shrunk while it was in use")
                file.seek(self._read)
                # A last line without its end is from a writer that was killed, and never returned.
                for line in filter(lambda line: line.endswith(b"\n"), file):
                    self._take(line, apply)
                    self._read += len(line)
            if not self._read:
                self.append({"settings": self._settings})
                sync_folder(self._path.parent)
            yield

    def _take(self, line: bytes, apply: Callable[[dict[str, Any]], object]) -> None:
        checksum, _, text = line.rstrip().partition(b" ")
        if checksum != b"%08x" % zlib.crc32(text):
            raise archive.damaged(self._path, f"the line at byte {self._read} has changed")
        event = archive.from_line(text, self._path)
        try:
            if self._read:
                apply(event)
                return
            changes = list(differences(event["settings"], self._settings))
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise archive.damaged(self._path, error) from error
        if ("objective" in event["settings"]) != ("objective" in self._settings):
            changes = ["one of the two is an Optimizer, and the other calls its own objective"]
        if changes:
            raise ValueError(
                f"the checkpoint {self._path.parent} is of another search: "
                f"{'; '.join(changes[:5])}. Repeat the first call as it was, or choose another "
                "path; trials= takes the old result's trials along"
            )

    def append(self, event: dict[str, Any]) -> None:
        """It is on the disk when this returns."""
        text = archive.as_line(event)
        with self._path.open("r+b") as file:
            file.truncate(self._read)
            file.seek(self._read)
            file.write(b"%08x %s\n" % (zlib.crc32(text), text))
            file.flush()
            os.fsync(file.fileno())
            self._read = file.tell()
