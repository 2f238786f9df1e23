"""Gathering the blocks' results into arrays with a row for each run."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from jaxga._core.types import Numbers
from jaxga._engine.records import Records
from jaxga._engine.result import Result
from jaxga._engine.state import History
from jaxga._engine.stopping import Status
from jaxga._evaluation.trials import gathered
from jaxga._runner.checkpoint.flat import name_of


def with_records(result: Result, chunks: list[Records]) -> Result:
    """A block's result, with its whole history and with the GA's trials before its own."""
    return dataclasses.replace(
        result,
        history=_whole_history([chunk.history for chunk in chunks], result.nit),
        _trials=gathered([*(chunk.trials for chunk in chunks), result._trials]),
    )


def _whole_history(chunks: list[History], nit: Numbers) -> History:
    """The chunks as one history, in which each run repeats its last entry after it stopped."""
    length = int(nit.max()) + 1

    def joined(*parts: np.ndarray) -> np.ndarray:
        leaf = np.concatenate([part[: len(nit)] for part in parts], axis=1)[:, :length]
        if nit.min() + 1 == length:
            return leaf
        return leaf[np.arange(len(nit))[:, None], np.minimum(np.arange(length), nit[:, None])]

    return jax.tree.map(joined, *chunks)


def _filler(dtype: np.dtype) -> float:
    return {"f": np.nan, "i": -1}.get(dtype.kind, 0)


def _padded(array: np.ndarray, shape: tuple[int, ...], is_history: bool) -> np.ndarray:
    """`array` with each run's part grown to `shape`. A history repeats its last entry."""
    if array.shape[1:] == shape:
        return array
    grown = np.full((len(array), *shape), _filler(array.dtype), array.dtype)
    grown[tuple(map(slice, array.shape))] = array
    if is_history:
        grown[:, array.shape[1] :] = grown[:, array.shape[1] - 1 : array.shape[1]]
    return grown


def stacked(arrays: Sequence[np.ndarray], run_axes: int, is_history: bool) -> np.ndarray:
    """Arrays that share their first `run_axes`, grown to one shape, along a new first axis."""
    runs, dtype = arrays[0].shape[:run_axes], np.result_type(*arrays)
    shape = tuple(map(max, zip(*(array.shape[run_axes:] for array in arrays), strict=True)))
    rows = (a.astype(dtype).reshape(math.prod(runs), *a.shape[run_axes:]) for a in arrays)
    return np.stack([_padded(own, shape, is_history).reshape(*runs, *shape) for own in rows])


class Collector:
    def __init__(self, runs: int) -> None:
        self._filled = np.zeros(runs, bool)
        self._arrays: list[np.ndarray] = []

    @property
    def is_empty(self) -> bool:
        return not self._filled.any()

    def put(self, rows: np.ndarray, result: Result) -> None:
        named, structure = jax.tree.flatten_with_path(result)
        names = [name_of(path) for path, _ in named]
        if not self._arrays:
            self._names, self._structure = names, structure
            self._arrays = [np.empty((len(self._filled), *a.shape[1:]), a.dtype) for _, a in named]
        if names != self._names:
            odd = sorted({*names} ^ {*self._names})
            fix = "the objective's aux must have the same entries in every cell"
            if odd[0].startswith("history/memory"):
                odd, fix = odd[:1], 'with record="memory", give each algorithm a study of its own'
            raise ValueError(f"some runs have {odd} and others do not; {fix}")
        for place, (_, leaf) in enumerate(named):
            array, is_history = self._arrays[place], names[place].startswith("history/")
            if leaf.dtype != array.dtype:
                # One run's aux may be whole numbers, and another's not.
                with np.errstate(all="ignore"):
                    array = self._arrays[place] = array.astype(np.result_type(array, leaf))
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
        result = jax.tree.unflatten(self._structure, self._arrays)
        result.status[missing] = Status.NOT_STARTED
        return result
