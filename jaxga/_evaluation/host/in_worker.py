"""The code that runs in a worker process. It travels by value, so a worker need not import JAX."""

from __future__ import annotations

import contextlib
import copy
import copyreg
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import threading
import time

import cloudpickle

Address = tuple[str, str, str]


def end_with(parent: int) -> None:
    """A worker whose parent was killed would otherwise wait for ever, and its simulator run on."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        import psutil

        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()
        os._exit(1)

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
    payload: bytes, digests: dict[Address, bytes], folder: str
) -> tuple[list[Address], object]:
    """Make the call; or first name the modules' attributes whose values the caller must send."""
    os.chdir(folder)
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
        return [], fun(*positional, **named)
    except Exception as error:
        try:
            copy.copy(error)
        except Exception:
            # Its __init__ does not take its own `args`, so it travels without calling that.
            new = copyreg.__newobj__  # type: ignore[attr-defined]
            copyreg.pickle(type(error), lambda e: (new, (type(e), *e.args), vars(e)))
        raise error
