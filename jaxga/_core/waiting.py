"""Waiting in a way that Ctrl-C can interrupt. On Windows, it cannot end a wait without a limit."""

from __future__ import annotations

from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

T = TypeVar("T")

SECONDS_BETWEEN_LOOKS = 0.1


def result_of(future: futures.Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    while not (future.done() or futures.wait([future], SECONDS_BETWEEN_LOOKS).done):
        meanwhile()
    return future.result()
