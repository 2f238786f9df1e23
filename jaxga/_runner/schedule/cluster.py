"""Sharing results among the processes of a multi-host job."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Iterator
from typing import TypeVar

import jax
import numpy as np

from jaxga._jax.processes import all_gather
from jaxga._storage import archive

T = TypeVar("T")

_PIECE = 2**24


def meet() -> None:
    """Connect the processes while they are still in step.

    The first collective gives up after half a minute, and later ones wait much longer.
    """
    # If this fails, the work is still worth doing, and `exchange` will try again.
    with contextlib.suppress(RuntimeError, ValueError):
        all_gather(np.zeros(2, np.int32))


def exchange(own: T) -> Iterator[T]:
    """What each other process passed. It travels as bytes, so no precision is lost."""
    buffer = io.BytesIO()
    archive.write(buffer, own)
    sent = np.frombuffer(buffer.getbuffer(), np.uint8)
    sizes = all_gather(np.array(divmod(len(sent), _PIECE), np.int32)).astype(np.int64)
    sizes = sizes[:, 0] * _PIECE + sizes[:, 1]
    padded = np.pad(sent, (0, int(sizes.max()) - len(sent)))
    pieces = [all_gather(padded[at : at + _PIECE]) for at in range(0, len(padded), _PIECE)]
    for process, size in enumerate(sizes):
        if process != jax.process_index():
            received = b"".join(piece[process].tobytes() for piece in pieces)[:size]
            yield archive.read(io.BytesIO(received), f"the results of process {process}")
