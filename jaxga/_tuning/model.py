"""Choosing trials by a Gaussian process."""

from __future__ import annotations

import concurrent.futures
import functools
import math
from collections.abc import Iterator

import jax
import numpy as np

from jaxga._algorithms.bayesian.acquisition import (
    BEST_SHARE,
    FIRST_STEPS,
    REMEMBERED,
    Candidates,
    Window,
    best_candidates,
    first_fits,
)
from jaxga._algorithms.bayesian.candidates import decoded
from jaxga._core import entry
from jaxga._core.types import PyTree
from jaxga._jax import settings
from jaxga._spaces.variables import float_type
from jaxga._tuning.fidelity import Rungs
from jaxga._tuning.log import Point, Suggestion, TrialLog, name_of, points_of
from jaxga._tuning.sampler import Sampler

_PENDING = 16
_LEAST_WEIGHT, _TOP_WEIGHT = 8, 2
_DRAWN = 64
# A known point goes up a rung unless a new one is expected to gain this many times as much.
_HEAD_START = 3

_decoded = jax.jit(decoded)


def _quotas(counts: np.ndarray, weights: np.ndarray, room: int) -> np.ndarray:
    """Shares of `room` by `weights`. What one has no `counts` to fill goes to the others."""
    quotas, order = np.zeros_like(counts), np.argsort(counts / weights, stable=True)
    for done, index in enumerate(order):
        share = (room - quotas.sum()) * weights[index] // weights[order[done:]].sum()
        quotas[index] = min(counts[index], share)
    return quotas


def _padded(rows: np.ndarray, size: int) -> np.ndarray:
    """With copies of the first, which is a point of the space; marks with False."""
    first = (
        rows[:1] if len(rows) and rows.dtype != bool else np.zeros((1, *rows.shape[1:]), rows.dtype)
    )
    return np.concatenate([rows, first.repeat(size - len(rows), axis=0)])


class ModelSampler(Sampler):
    """The model holds a fixed number of trials, the best and the latest, so it compiles once."""

    def __init__(self, log: TrialLog, seed: list[int], rungs: Rungs, trials: float) -> None:
        """The budget pays for so many `trials` on the lowest rung."""
        self._log, self._seed, self._rungs = log, seed, rungs
        size = log.space.size
        first = min(4 * size + 8, 40) if rungs.top else min(2 * size + 2, 20)
        self.first_trials = int(max(min(first, trials / 4), 3))
        self._most_unadvised = trials / 4
        self._compiling: concurrent.futures.Future[object] | None = None

    def _random_points(self, generator: np.random.Generator, count: int) -> list[Point]:
        """A Latin hypercube."""
        strata = generator.permuted(np.tile(np.arange(count), (self._log.space.size, 1)), axis=1).T
        genes = np.resize(
            (strata + generator.random(strata.shape)) / count, (_DRAWN, len(strata.T))
        )
        return points_of(_decoded(self._log.space, genes.astype(float_type())))[:count]

    @functools.cached_property
    def _design(self) -> list[Point]:
        """The first trials, and more for as long as the model is not ready."""
        generator = np.random.default_rng(self._seed)
        return self._random_points(generator, self.first_trials) + self.random_points(generator)

    def random_points(self, generator: np.random.Generator) -> list[Point]:
        return self._random_points(generator, _DRAWN)

    def _costs(self, generator: np.random.Generator) -> np.ndarray:
        """One for each trial. Several objectives get new weights each time, as in ParEGO."""
        costs, told = self._log.costs, self._log.told
        usable = costs[told][np.isfinite(costs[told]).all(axis=1)]
        if costs.shape[1] == 1 or not len(usable):
            return costs[:, 0]
        low, typical = np.quantile(usable, [0, 0.75], axis=0)
        span = np.where(typical > low, typical - low, np.ptp(usable, axis=0))
        with np.errstate(invalid="ignore", over="ignore"):
            parts = (
                (costs - low) / np.where(span > 0, span, 1) * generator.dirichlet(np.ones(len(low)))
            )
            return parts.max(axis=1) + 0.05 * parts.sum(axis=1)

    def _window(self, generator: np.random.Generator) -> tuple[Window, np.ndarray]:
        """With the trial in each of its rows."""
        log, costs, rungs = self._log, self._costs(generator), self._rungs.of(self._log.fidelity)
        groups = [log.told[rungs[log.told] == rung] for rung in range(self._rungs.top + 1)]
        # The rungs that have been in use of late get more room, and the top one most.
        weights = np.bincount(rungs[-REMEMBERED // 2 :], minlength=len(groups)) + _LEAST_WEIGHT
        weights[-1] *= _TOP_WEIGHT
        quotas, rows, values = (
            _quotas(np.array(list(map(len, groups))), weights, REMEMBERED),
            [],
            [],
        )
        for group, quota in zip(groups, quotas, strict=True):
            best = log.ranked(group, costs[group])[: math.ceil(BEST_SHARE * quota)]
            own = np.r_[best, group[~np.isin(group, best)][::-1][: quota - len(best)]]
            is_finite = np.isfinite(costs[own])
            # Each rung counts from its own least, so that one warping suits them all.
            values += list(
                np.where(is_finite, costs[own], np.inf)
                - costs[own][is_finite].min(initial=np.finfo(costs.dtype).max)
            )
            rows += list(own)
        pending = list(log.pending)[-_PENDING:]
        numbers, size = np.array(rows + pending, int), REMEMBERED + _PENDING
        is_told = np.arange(len(numbers)) < len(rows)
        violation = log.violation[numbers] if log.is_constrained else None
        shifted = np.array(values, float_type())
        parts = log.points(numbers), rungs[numbers].astype(np.int32), shifted, violation
        return jax.tree.map(lambda a: _padded(a, size), Window(*parts, is_told, ~is_told)), numbers

    def _candidates(
        self, window: Window, generator: np.random.Generator, fits: PyTree
    ) -> Candidates:
        space, rungs, count = self._log.space, self._rungs.top + 1, len(self._log)
        # Once the window is full, one trial changes it little.
        steps = int(count <= REMEMBERED or count % 2)
        if len(fits or ()) != 1 + (window.violation is not None):
            fits, steps = first_fits(space, window, rungs), FIRST_STEPS
        seed = generator.integers(2**32, size=2, dtype=np.uint32)
        return jax.device_get(
            best_candidates(space, window, jax.device_get(fits), steps, seed, rungs)
        )

    def compile_meanwhile(self, is_constrained: bool) -> None:
        generator, caller, carried = np.random.default_rng(0), entry.current(), settings.carried()
        window = self._window(generator)[0]
        window = window._replace(violation=window.costs if is_constrained else None)

        def work() -> None:
            with entry.resumed(caller, carried):
                self._candidates(window, generator, None)

        thread = concurrent.futures.ThreadPoolExecutor(1)
        self._compiling = thread.submit(work)
        thread.shutdown(wait=False)

    def _is_ready(self) -> bool:
        log = self._log
        if len(log) < self.first_trials or len(log.told) < 3:
            return False
        if self._compiling is not None:
            if not self._compiling.done() and len(log) - log.inherited < self._most_unadvised:
                return False
            self._compiling.result()
        return True

    def _promotions(self, left: float) -> Iterator[Suggestion]:
        """While the model compiles, the best points go up the rungs as in successive halving."""
        log, rungs = self._log, self._rungs
        if len(log) >= self.first_trials and (
            rung := rungs.next(log, np.ones(rungs.top + 1), left)
        ):
            below = log.best_first(log.told[rungs.of(log.fidelity[log.told]) == rung - 1])
            for number in below[np.isfinite(log.costs[below]).all(axis=1)]:
                yield Suggestion(log.point(number), rungs.values[rung])

    def suggestions(self, generator: np.random.Generator, left: float) -> Iterator[Suggestion]:
        log, rungs = self._log, self._rungs
        rung = int(rungs.affordable(left).argmax())
        if (len(log.told) and rung == rungs.top > 0) or self._is_ready():
            window, numbers = self._window(generator)
            best = self._candidates(window, generator, self.memory)
            self.memory, rung = best.fits, rungs.next(log, np.asarray(best.explained), left)
            is_promising = best.window_scores > best.score - math.log(_HEAD_START)
            has_value = window.told & np.isfinite(np.asarray(window.costs))
            rows = np.flatnonzero(is_promising & has_value)
            for number in numbers[rows[np.argsort(-best.window_scores[rows], stable=True)]]:
                yield Suggestion(log.point(number), rungs.values[rung])
            points = points_of(best.points)
        else:
            yield from self._promotions(left)
            points = self._design
        new = (point for point in points if not log.reached(name_of(point)))
        yield from (Suggestion(point, rungs.values[rung]) for point in new)
        self.usual_fidelity = rungs.values[rung]
