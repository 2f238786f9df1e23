"""Gathering the blocks' results into arrays with a row for each run."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from jaxga._arrays.lanes import filler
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


def _padded(array: np.ndarray, shape: tuple[int, ...], is_history: bool) -> np.ndarray:
    """`array` with each run's part grown to `shape`. A history repeats its last entry."""
    if array.shape[1:] == shape:
        return array
    grown = np.full((len(array), *shape), filler(array.dtype), array.dtype)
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


def _names(result: Result) -> list[str]:
    return [name_of(path) for path, _ in jax.tree.leaves_with_path(result)]


def _with_memory_of(other: Result, result: Result) -> Result:
    """Algorithms differ in what they learn. `result` gets a blank entry for what it lacks."""
    if other.history.memory is None or result.history.memory is None:
        return result
    blank = {
        name: np.full((*result.history.nfev.shape, *a.shape[2:]), filler(a.dtype), a.dtype)
        for name, a in other.history.memory.items()
    }
    history = dataclasses.replace(result.history, memory=blank | result.history.memory)
    return dataclasses.replace(result, history=history)


class Collector:
    def __init__(self, runs: int) -> None:
        self._filled = np.zeros(runs, bool)
        self._arrays: list[np.ndarray] = []

    @property
    def is_empty(self) -> bool:
        return not self._filled.any()

    def _keep(self, result: Result) -> None:
        self._names, (self._arrays, self._structure) = _names(result), jax.tree.flatten(result)

    def put(self, rows: np.ndarray, result: Result) -> None:
        if not self._arrays:
            runs = len(self._filled)
            self._keep(jax.tree.map(lambda a: np.empty((runs, *a.shape[1:]), a.dtype), result))
        if (names := _names(result)) != self._names:
            kept = jax.tree.unflatten(self._structure, self._arrays)
            self._keep(_with_memory_of(result, kept))
            names = _names(result := _with_memory_of(kept, result))
        if names != self._names:
            raise ValueError(
                f"some runs have {sorted({*names} ^ {*self._names})} and others do not; the "
                "objective's aux must have the same entries in every cell"
            )
        for place, leaf in enumerate(jax.tree.leaves(result)):
            array, is_history = self._arrays[place], names[place].startswith("history/")
            if leaf.dtype != array.dtype:
                # One run's aux may be whole numbers, and another's not.
                with np.errstate(all="ignore"):
                    array = self._arrays[place] = array.astype(np.result_type(array, leaf))
            if is_history and leaf.ndim != array.ndim:
                # Two algorithms use one name for a number and for an array.
                axes = max(leaf.ndim, array.ndim)
                leaf, array = (a[(..., *[None] * (axes - a.ndim))] for a in (leaf, array))
                self._arrays[place] = array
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
