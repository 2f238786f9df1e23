"""One writer for each of a checkpoint's processes."""

from __future__ import annotations

import contextlib
from pathlib import Path

import filelock


def acquire(path: Path) -> filelock.BaseFileLock:
    """A lock that the system releases when its holder dies; or, where it has none, a marker."""
    lock: filelock.BaseFileLock = filelock.FileLock(path, thread_local=False)
    try:
        # Cluster file systems refuse `flock` in several ways. For some, filelock itself turns to
        # a marker file.
        with contextlib.suppress(NotImplementedError, OSError):
            return _taken(lock)
        lock = filelock.SoftFileLock(path.with_suffix(".marker"), thread_local=False)
        return _taken(lock)
    except _Held:
        fix = (
            "wait, or choose another path. If that writer has died, and the file system has no "
            f"locks of its own, remove {lock.lock_file}"
        )
        raise RuntimeError(f"checkpoint {path.parent} is in use by another writer; {fix}") from None


class _Held(Exception):
    """Unlike filelock's Timeout, no OSError."""


def _taken(lock: filelock.BaseFileLock) -> filelock.BaseFileLock:
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise _Held from None
    return lock
