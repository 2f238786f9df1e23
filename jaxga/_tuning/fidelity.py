"""The fidelities of a search, and which of them the next trial gets."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from jaxga._core.checks import number
from jaxga._tuning.log import TrialLog

_FACTOR, _MOST_STEPS = 3, 5
# Each rung that is in use gets this many times as many trials as the next.
_THINNING = 2.5
# A rung is in use while a trial there would remove this share of a new point's variance.
_LEAST_EXPLAINED = 0.08


class Rungs:
    """From `low` to `high`, each about three times the last."""

    def __init__(self, fidelity: Any) -> None:
        if np.shape(fidelity) != (2,):
            raise TypeError(f"fidelity must be a pair (low, high), as in (1, 81), not {fidelity!r}")
        low, high = fidelity
        number("the low fidelity", low, 1e-30)
        number("the high fidelity", high, low)
        self.is_whole = all(isinstance(end, numbers.Integral) for end in fidelity)
        steps = min(max(round(math.log(high / low, _FACTOR)), 1), _MOST_STEPS)
        values = np.geomspace(low, high, steps + 1)
        self.values = np.unique(values.round() if self.is_whole else values)
        self.high = float(high)
        self.top = len(self.values) - 1

    def of(self, fidelities: np.ndarray) -> np.ndarray:
        """The nearest rung. Only the high fidelity itself is on the top one."""
        middles = np.sqrt(self.values[:-2] * self.values[1:-1])
        return np.where(fidelities >= self.high, self.top, np.searchsorted(middles, fidelities))

    def shown(self, fidelity: float) -> int | float:
        return int(fidelity) if self.is_whole else float(fidelity)

    def affordable(self, left: float) -> np.ndarray:
        """Marks the rungs that leave enough for one trial at the top, which the result needs."""
        return (self.values + self.high <= left) | (self.values == self.high)

    def next(self, log: TrialLog, explained: np.ndarray, left: float) -> int:
        """The rung that is furthest behind. `explained` is the model's estimate for each.

        One that misleads explains nothing, and nor does one that has no more to teach.
        """
        in_use = np.logical_or.accumulate(explained >= _LEAST_EXPLAINED) & self.affordable(left)
        in_use[self.top] = True
        counts = np.bincount(self.of(log.fidelity), minlength=self.top + 1)
        return int(np.where(in_use, counts * _THINNING ** np.arange(len(counts)), np.inf).argmin())
