"""Writing a file as `open(path, "w")` would, but so that it is either whole or untouched."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jaxga._core.types import FilePath

_RENAMING_WAITS = (0.01, 0.05, 0.25, 1.0)


def anchored(path: FilePath | None) -> Path | None:
    """A path that keeps its meaning if the user's code changes the working folder."""
    return None if path is None else Path(path).expanduser().absolute()


def clear_drafts(folder: Path, name: str) -> None:
    """Remove what killed writers left of files whose names match this pattern."""
    for draft in folder.glob(f".{name}.*.tmp"):
        draft.unlink(missing_ok=True)


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses for as long as a reader or a virus scanner has either file open."""
    for seconds in _RENAMING_WAITS:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(seconds)
    return os.replace(draft, target)


def sync_folder(folder: Path) -> None:
    """Make a folder's entries outlast a power loss. Some systems cannot, and need not."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _draft_for(target: Path, old: os.stat_result | None) -> Path | None:
    """An empty file that could take the place of `target` unnoticed, if there can be one."""
    if old and (not stat.S_ISREG(old.st_mode) or old.st_nlink > 1):
        return None
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
    try:
        draft.touch(0o600 if old else 0o666, exist_ok=False)
        if old and (old.st_uid, old.st_gid) != ((new := draft.stat()).st_uid, new.st_gid):
            os.chown(draft, old.st_uid, old.st_gid)
    except PermissionError:
        if not old:
            raise
        with contextlib.suppress(OSError):
            draft.unlink()
        return None
    return draft


@contextlib.contextmanager
def _renamed(draft: Path, target: Path) -> Iterator[BinaryIO]:
    try:
        with draft.open("r+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        # Some file systems have no permissions to copy.
        with contextlib.suppress(OSError):
            shutil.copystat(target, draft)
            os.utime(draft)
        _replace(draft, target)
        sync_folder(target.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def _copied(target: Path, is_file: bool) -> Iterator[BinaryIO]:
    """For a pipe, a device, or a file that must keep its identity: written once it is complete."""
    with tempfile.TemporaryFile() as file:
        yield file
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        with target.open("r+b" if is_file else "wb") as out:
            if is_file and size and hasattr(os, "posix_fallocate"):
                # A full disk shows here, before the old content is touched.
                os.posix_fallocate(out.fileno(), 0, size)
            shutil.copyfileobj(file, out)
            if is_file:
                out.truncate()
                out.flush()
                os.fsync(out.fileno())


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[BinaryIO]:
    """A file, which can also be read, whose content goes to `path` once it is complete."""
    target = Path(path).expanduser()
    try:
        old = target.stat() if target.exists() else None
        is_file = old is None or stat.S_ISREG(old.st_mode)
        if old and (is_file or stat.S_ISDIR(old.st_mode)):
            # A rename would not ask whether the file may be written.
            target.open("ab").close()
        draft = _draft_for(target.resolve(), old)
        with _renamed(draft, target.resolve()) if draft else _copied(target, is_file) as file:
            yield file
    except OSError as error:
        raise type(error)(
            error.errno,
            f"cannot write {path}: {error.strerror or error}. Any older file is intact; "
            "check the folder, its permissions and its free space",
        ) from error
