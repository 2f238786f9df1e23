"""Every trial of a search, whether it has its value or is still out."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
import xxhash

from jaxga._core.types import PyTree
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type

Point = list[np.ndarray]
"""A leaf for each variable."""


class Answer(NamedTuple):
    value: np.ndarray
    """In the caller's sign. One NaN may stand for a failure of any shape."""
    violation: float | None = None
    aux: PyTree = None


class Suggestion(NamedTuple):
    point: Point
    fidelity: float = 1.0


def name_of(point: Point) -> bytes:
    """128 bits that are equal just if the points are. Adding zero makes the two zeros one."""
    return xxhash.xxh3_128_digest(b"".join((leaf + leaf.dtype.type(0)).tobytes() for leaf in point))


def points_of(batch: PyTree) -> list[Point]:
    leaves = jax.device_get(jax.tree.leaves(batch))
    return [[leaf[row, ...] for leaf in leaves] for row in range(len(leaves[0]))]


def _with_room(array: np.ndarray, rows: int) -> np.ndarray:
    return array if rows <= len(array) else np.concatenate([array, np.zeros_like(array)])


class TrialLog:
    """Trials are numbered as they are asked for. Without fidelities, each has the fidelity 1."""

    def __init__(self, space: Space, sign: np.ndarray, several: bool) -> None:
        self.space, self.sign, self.several = space, sign, several
        self._leaves = [np.zeros((64, *v.shape), v._dtype) for v in space.variables]
        self._fidelity, self._violation = np.zeros(64), np.zeros(64, float_type())
        self._costs = np.zeros((64, sign.size), float_type())
        self._told = np.zeros(64, int)
        self._is_ordered = False
        self.answers: dict[int, Answer] = {}
        self.pending: dict[int, None] = {}
        self.names: list[bytes] = []
        self.highest: dict[bytes, int] = {}
        """For each point, its latest trial at the highest fidelity that it has had."""
        self.is_constrained = False
        """Whether any trial has been given a violation. Those before it count as feasible."""
        self.first_aux: PyTree = None
        self.inherited_aux: list[dict[str, np.ndarray]] = []
        """A table has the leaves of aux by name."""
        self.inherited = 0
        """So many of the first trials were made before this search, and count toward no budget."""

    def __len__(self) -> int:
        return len(self.names)

    def open(self, point: Point, fidelity: float) -> int:
        number, name = len(self), name_of(point)
        self._leaves = [_with_room(leaf, number + 1) for leaf in self._leaves]
        for field in ("_fidelity", "_violation", "_costs", "_told"):
            setattr(self, field, _with_room(getattr(self, field), number + 1))
        for leaf, value in zip(self._leaves, point, strict=True):
            leaf[number] = value
        self._fidelity[number], self.pending[number] = fidelity, None
        if fidelity >= self.reached(name):
            self.highest[name] = number
        self.names.append(name)
        return number

    def close(self, number: int, answer: Answer) -> None:
        if answer.value.size > self._costs.shape[1]:  # The first to tell how many there are.
            self._costs = np.full((len(self._costs), answer.value.size), np.nan, float_type())
        with np.errstate(over="ignore"):
            self._costs[number] = answer.value * self.sign
        self._violation[number] = answer.violation or 0
        self.is_constrained |= answer.violation is not None
        self.first_aux = answer.aux if self.first_aux is None else self.first_aux
        self._told[len(self.answers)], self.answers[number] = number, answer
        del self.pending[number]
        if self._is_ordered:
            self.told.sort(stable=True)

    def order_as_asked(self) -> None:
        """From now on, so that the order in which workers happen to end changes nothing."""
        self._is_ordered = True
        self.told.sort()

    def reached(self, name: bytes) -> float:
        """The highest fidelity at which that point has been tried; 0 if it is new."""
        return float(self._fidelity[self.highest[name]]) if name in self.highest else 0

    @property
    def told(self) -> np.ndarray:
        """The trials that have their values, in the order in which they got them."""
        return self._told[: len(self.answers)]

    @property
    def fidelity(self) -> np.ndarray:
        return self._fidelity[: len(self)]

    @property
    def costs(self) -> np.ndarray:
        """(trials, objectives), lower being better."""
        return self._costs[: len(self)]

    @property
    def violation(self) -> np.ndarray:
        return self._violation[: len(self)]

    def point(self, number: int) -> Point:
        return [leaf[number, ...].copy() for leaf in self._leaves]

    def points(self, numbers: np.ndarray) -> PyTree:
        return self.space._structure.unflatten([leaf[numbers] for leaf in self._leaves])

    def best_first(self, numbers: np.ndarray) -> np.ndarray:
        """Those trials, `ranked` by their cost, or with several objectives by their front."""
        costs = self.costs[numbers]
        if not self.several:
            return self.ranked(numbers, costs[:, 0])
        import moocore

        fronts, usable = np.full(len(numbers), np.nan), np.isfinite(costs).all(axis=1)
        for part in (
            usable & (self.violation[numbers] <= 0),
            usable & (self.violation[numbers] > 0),
        ):
            fronts[part] = moocore.pareto_rank(costs[part]) if part.any() else 0
        return self.ranked(numbers, fronts)

    def ranked(self, numbers: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Those trials by one cost for each: the feasible first, the failed last."""
        failed = ~np.isfinite(costs)
        return numbers[np.lexsort((np.where(failed, 0, costs), self.violation[numbers], failed))]
