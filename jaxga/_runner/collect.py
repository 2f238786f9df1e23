"""Gathering the blocks' results into arrays with a row for each run."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np

from jaxga._engine.result import Result
from jaxga._engine.state import History
from jaxga._engine.stopping import Status


def whole_history(chunks: list[History], nit: Any) -> History:
    """The chunks as one history, in which each run repeats its last entry after it stopped."""
    length = int(nit.max()) + 1

    def joined(*parts: Any) -> Any:
        leaf = np.concatenate(parts, axis=1)[: len(nit), :length]
        if nit.min() + 1 == length:
            return leaf
        return leaf[np.arange(len(nit))[:, None], np.minimum(np.arange(length), nit[:, None])]

    return jax.tree.map(joined, *chunks)


def _filler(dtype: Any) -> Any:
    return {"f": np.nan, "i": -1}.get(dtype.kind, 0)


def _padded(array: Any, shape: tuple[int, ...], is_history: bool) -> Any:
    """`array` with each run's part grown to `shape`. A history repeats its last entry."""
    if array.shape[1:] == shape:
        return array
    grown = np.full((len(array), *shape), _filler(array.dtype), array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    if is_history:
        grown[:, array.shape[1] :] = grown[:, array.shape[1] - 1 : array.shape[1]]
    return grown


class Collector:
    def __init__(self, runs: int) -> None:
        self._filled = np.zeros(runs, bool)
        self._arrays: list[Any] = []
        self._structure: Any = None

    @property
    def is_empty(self) -> bool:
        return not self._filled.any()

    def put(self, rows: Any, result: Result) -> None:
        if not self._arrays:
            named, self._structure = jax.tree.flatten_with_path(result)
            self._in_history = [path[0].name == "history" for path, _ in named]
            self._arrays = [np.empty((len(self._filled), *a.shape[1:]), a.dtype) for _, a in named]
        for place, leaf in enumerate(jax.tree.leaves(result)):
            array, is_history = self._arrays[place], self._in_history[place]
            if leaf.shape[1:] != array.shape[1:]:
                shape = tuple(map(max, leaf.shape[1:], array.shape[1:]))
                array = self._arrays[place] = _padded(array, shape, is_history)
                leaf = _padded(leaf, shape, is_history)
            array[rows] = leaf
        self._filled[rows] = True

    def result(self) -> Result:
        """All runs; those that never began are marked so."""
        missing = ~self._filled
        for array in self._arrays:
            array[missing] = np.nan if array.dtype.kind == "f" else 0
        result = self._structure.unflatten(self._arrays)
        result.status[missing] = Status.NOT_STARTED
        return result
