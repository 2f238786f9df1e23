"""The code that runs in a worker process. It travels by value, so a worker need not import JAX."""

from __future__ import annotations

import contextlib
import copy
import copyreg
import ctypes
import faulthandler
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

Address = tuple[str, str, str]

_GRACE_SECONDS = 1


def _end() -> None:
    """End this process and its children."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(1)


@contextlib.contextmanager
def _ending_after(seconds: float) -> Iterator[None]:
    timer = threading.Timer(seconds, _end)
    with open(os.devnull, "w") as nowhere:
        # This one also fires while compiled code keeps Python's threads from running.
        faulthandler.dump_traceback_later(seconds + _GRACE_SECONDS, file=nowhere, exit=True)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            faulthandler.cancel_dump_traceback_later()


def end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise wait for ever, and its simulator run on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        _end()

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def digest(value: object) -> bytes | None:
    try:
        return hashlib.sha256(cloudpickle.dumps(value)).digest()
    except Exception:
        # Pickling can fail in any way; a lock or a connection is left to each process.
        return None


def _owner(address: Address) -> object:
    with contextlib.suppress(KeyError, AttributeError):
        return functools.reduce(
            getattr, filter(None, address[1].split(".")), sys.modules[address[0]]
        )
    return None


def _is_this_process_own(value: object) -> bool:
    """A scratch folder or an id that the module made on import, to keep processes apart."""
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        made_here = os.path.dirname(text) == tempfile.gettempdir() and os.path.exists(text)
        return made_here or str(os.getpid()) in text
    return type(value) is int and value == os.getpid()


def _is_stale(address: Address, wanted: bytes) -> bool:
    checked = vars(sys).setdefault("_jaxga_checked", {})
    if checked.get(address) == wanted or (owner := _owner(address)) is None:
        return False
    own = getattr(owner, address[2], None)
    if digest(own) == wanted or _is_this_process_own(own):
        checked[address] = wanted
    return checked.get(address) != wanted


def call(
    payload: bytes,
    digests: dict[Address, bytes],
    place: tuple[str, list[str]],
    timeout: float | None,
) -> tuple[list[Address], object]:
    """Make the call; or first name the modules' attributes whose values the caller must send."""
    # A worker outlives the call that started it, and the caller may have moved since.
    os.chdir(place[0])
    sys.path[:0] = [folder for folder in place[1] if folder not in sys.path]
    fun, positional, named, sent = pickle.loads(payload)
    for address, value in sent.items():
        if (owner := _owner(address)) is not None:
            # An enum's members, for one, cannot be set, and need not be.
            with contextlib.suppress(AttributeError, TypeError):
                setattr(owner, address[2], value)
        vars(sys).setdefault("_jaxga_checked", {})[address] = digests[address]
    if stale := [address for address, wanted in digests.items() if _is_stale(address, wanted)]:
        return stale, None
    try:
        with contextlib.nullcontext() if timeout is None else _ending_after(timeout):
            return [], fun(*positional, **named)
    except Exception as error:
        _make_sendable(error)
        raise


def _make_sendable(error: BaseException) -> None:
    try:
        copy.copy(error)
    except Exception:
        # Its __init__ does not take its own `args`, so it travels without calling that.
        new = copyreg.__newobj__  # type: ignore[attr-defined]
        copyreg.pickle(type(error), lambda e: (new, (type(e), *e.args), vars(e)))


def attempt(
    fun: Callable[..., object], positional: list[object], named: dict[str, object], timeout: Any
) -> tuple[str, Any]:
    """In a worker that is not ours to end: how the call ended, and with what."""
    outcomes: list[tuple[str, object]] = []

    def run() -> None:
        try:
            outcomes.append(("returned", fun(*positional, **named)))
        except BaseException as error:
            outcomes.append(("raised", error))

    if timeout is None:
        run()
        return outcomes[0]
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(timeout)
    if outcomes:
        return outcomes[0]
    # The thread ends at its next line of Python. The worker is free at once.
    name, stop = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit)
    ctypes.pythonapi.PyThreadState_SetAsyncExc(name, stop)
    return "timed out", None


def attempt_pickled(payload: bytes, name: object) -> bytes:
    """`attempt` between processes, where the executor itself may know only plain pickle."""
    try:
        how, value = attempt(*pickle.loads(payload))
        if how == "raised":
            raise value
        return cloudpickle.dumps((how, value))
    except BaseException as error:
        _make_sendable(error)
        text = "".join(traceback.format_exception(error))
        error.add_note(f"In the worker:\n{text}")
        return cloudpickle.dumps(("raised", error if digest(error) else RuntimeError(text)))
