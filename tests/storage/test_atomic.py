"""Saving treats its target as `open(path, "w")` would; a checkpoint outlasts its surroundings."""

import errno
import fcntl
import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from jaxga._runner.checkpoint import lock
from jaxga._storage.atomic import replacing


def write(path, content=b"new"):
    with replacing(path) as file:
        file.write(content)


def test_a_file_keeps_its_permissions_owner_and_links(tmp_path):
    file, hard, soft = (tmp_path / name for name in ("x" * 255, "hard", "soft"))
    file.write_text("old")
    file.chmod(0o640)
    owner = 1234 if os.geteuid() == 0 else os.geteuid()
    os.chown(file, owner, -1)
    soft.symlink_to(file)
    write(soft)
    assert (stat.S_IMODE(file.stat().st_mode), file.stat().st_uid) == (0o640, owner)
    hard.hardlink_to(file)
    write(file, b"2")
    assert (soft.is_symlink(), hard.read_text(), len(list(tmp_path.iterdir()))) == (True, "2", 3)
    with pytest.raises(ZeroDivisionError), replacing(file) as half:
        half.write(b"%d" % (half.write(b"broken") / 0))
    assert hard.read_text() == "2"


def test_a_pipe_is_written_to_and_a_folder_is_refused(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        write(pipe)
        assert (received.result(), pipe.is_fifo()) == (b"new", True)
    with pytest.raises(IsADirectoryError):
        write(tmp_path)


def test_a_read_only_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.chmod(0o777)
    write("kept", b"old")
    os.chmod("kept", 0o444)
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        with pytest.raises(PermissionError, match="cannot write kept"):
            write("kept")
    finally:
        os.seteuid(user)
    assert (tmp_path / "kept").read_text() == "old"


def test_the_content_reaches_the_disk_before_the_rename_and_the_folder_after(tmp_path, monkeypatch):
    events, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: events.append(stat.S_ISDIR(os.fstat(fd).st_mode)))
    monkeypatch.setattr(os, "replace", lambda *paths: events.append("rename") or replace(*paths))
    write(tmp_path / "log")
    assert events == [False, "rename", True]


@pytest.mark.filterwarnings("ignore:.*flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_flock_a_second_writer_is_told_which_file_to_remove(tmp_path, monkeypatch, code):
    def missing(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", missing)
    first = lock.acquire(tmp_path / "lock-0")
    with pytest.raises(RuntimeError, match="If that writer has died") as caught:
        lock.acquire(tmp_path / "lock-0")
    os.remove(str(caught.value).split("remove ")[1])
    lock.acquire(tmp_path / "lock-0").release()
    first.release()
