"""Waiting in a way that Ctrl-C can interrupt. On Windows, it cannot end a wait without a limit."""

from __future__ import annotations

from collections.abc import Callable, Collection
from concurrent import futures
from typing import TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_LOOKS = 0.1


def first_done(
    pending: Collection[futures.Future[T]], meanwhile: Callable[[], None]
) -> set[futures.Future[T]]:
    """Those that are done, once any is. Until then `meanwhile` is called, and may raise."""
    while not (done := futures.wait(pending, _SECONDS_BETWEEN_LOOKS, futures.FIRST_COMPLETED).done):
        meanwhile()
    return done


def result_of(future: futures.Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    if not future.done():
        first_done([future], meanwhile)
    return future.result()
