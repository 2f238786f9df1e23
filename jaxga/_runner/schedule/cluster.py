"""Sharing results among the processes of a multi-host job."""

from __future__ import annotations

import contextlib
import io
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import TypeVar

import jax
import numpy as np

from jaxga._core.types import FilePath
from jaxga._core.waiting import result_of
from jaxga._jax.processes import all_gather
from jaxga._storage import archive

T = TypeVar("T")

_PIECE = 2**24
_QUIET_SECONDS = 10


def _awaited(collective: Callable[[], T], doing: str) -> T:
    """On a thread of its own, so that this one can say why it waits, and answer Ctrl-C."""
    future: Future[T] = Future()
    due = [time.monotonic() + _QUIET_SECONDS]

    def work() -> None:
        try:
            future.set_result(collective())
        except BaseException as error:
            future.set_exception(error)

    def say() -> None:
        if due and time.monotonic() > due[0]:
            due.clear()
            own, count = jax.process_index(), jax.process_count()
            logging.getLogger("jaxga").warning(
                f"jaxga: process {own} of {count} is waiting for the other processes to {doing}"
            )

    threading.Thread(target=work, daemon=True).start()
    return result_of(future, say)


def meet() -> None:
    """Connect the processes while they are still in step.

    The first collective gives up after half a minute, and later ones wait much longer.
    """
    # If this fails, the work is still worth doing, and `exchange` will try again.
    with contextlib.suppress(RuntimeError, ValueError):
        _awaited(lambda: all_gather(np.zeros(2, np.int32)), "call study too")


def exchange(own: T, checkpoint: FilePath | None) -> Iterator[T]:
    """What each other process passed. It travels as bytes, so no precision is lost."""
    buffer = io.BytesIO()
    archive.write(buffer, own)
    sent = np.frombuffer(buffer.getbuffer(), np.uint8)
    kept = (
        f"Its own are saved in {checkpoint}; if one has died, stop the job and repeat the call"
        if checkpoint
        else "If one has died, JAX will end this one; with checkpoint=, its runs would be saved"
    )
    size = np.array(divmod(len(sent), _PIECE), np.int32)
    sizes = _awaited(lambda: all_gather(size), f"finish their runs. {kept}").astype(np.int64)
    sizes = sizes[:, 0] * _PIECE + sizes[:, 1]
    padded = np.pad(sent, (0, int(sizes.max()) - len(sent)))
    pieces = [all_gather(padded[at : at + _PIECE]) for at in range(0, len(padded), _PIECE)]
    for process, length in enumerate(sizes):
        if process != jax.process_index():
            received = b"".join(piece[process].tobytes() for piece in pieces)[:length]
            yield archive.read(io.BytesIO(received), f"the results of process {process}")
