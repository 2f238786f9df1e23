"""What an exact host objective has answered in one run, so that no point is asked twice."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import jax
import numpy as np
import xxhash

from jaxga._core.types import PyTree

_DIGEST_BYTES = 16

NamedAux = dict[str, np.ndarray]
"""The leaves of aux by name. Names survive a file, where a user's class does not."""


def digests(points: PyTree) -> list[bytes]:
    """For each point, 128 bits that are equal just if the points are."""

    def as_bytes(leaf: np.ndarray) -> np.ndarray:
        # Adding zero makes the two zeros of floating point one.
        leaf = leaf + leaf.dtype.type(0)
        return np.ascontiguousarray(leaf.reshape(len(leaf), -1)).view(np.uint8)

    rows = np.hstack([as_bytes(np.asarray(leaf)) for leaf in jax.tree.leaves(points)])
    return list(map(xxhash.xxh3_128_digest, rows))


class Page(NamedTuple):
    """Some answers as plain arrays, with a row for each point."""

    digests: np.ndarray
    values: np.ndarray
    aux: NamedAux
    generations: np.ndarray

    @staticmethod
    def of(names: list[bytes], values: np.ndarray, aux: NamedAux, generation: int) -> Page:
        words = np.frombuffer(b"".join(names), np.uint8).reshape(-1, _DIGEST_BYTES)
        return Page(words, values, aux, np.full(len(names), generation))

    def up_to(self, generation: int) -> Page:
        """After a crash, a log may be ahead of the state that goes on."""
        if self.digests.dtype != np.uint8 or self.digests.shape[1:] != (_DIGEST_BYTES,):
            raise TypeError("its answers are not for points")
        return jax.tree.map(lambda leaf: leaf[self.generations <= generation], self)


class Memo:
    def __init__(self) -> None:
        self._places: dict[bytes, tuple[Page, int]] = {}
        self.pages: list[Page] = []

    def add(self, page: Page) -> None:
        names = np.ascontiguousarray(page.digests).view(f"V{_DIGEST_BYTES}").ravel().tolist()
        self._places.update(
            zip(names, zip(itertools.repeat(page), itertools.count()), strict=False)
        )
        self.pages.append(page)

    def new_among(self, names: list[bytes], wanted: np.ndarray) -> np.ndarray:
        """Of the `wanted` points, the first of each kind that has no answer yet."""
        if self._places.keys().isdisjoint(names) and len(set(names)) == len(names):
            return wanted
        firsts = {names[row]: row for row in np.flatnonzero(wanted)[::-1]}
        new = np.zeros_like(wanted)
        new[[row for name, row in firsts.items() if name not in self._places]] = True
        return new

    def answer(self, name: bytes) -> tuple[np.ndarray, NamedAux] | None:
        if name not in self._places:
            return None
        page, row = self._places[name]
        return page.values[row], {leaf: rows[row] for leaf, rows in page.aux.items()}
