"""The points with the highest expected improvement, found by one program of fixed shapes."""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.bayesian.candidates import Breeder, decoded
from jaxga._arrays import rng
from jaxga._arrays.lanes import join, take
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.space import Space
from jaxga.screening._acquisition import log_feasibility, log_improvement, tamed
from jaxga.screening._gaussian_process import Data, Posterior, Prediction, first_fit, refitted
from jaxga.screening._kernels import AcrossFidelities, Matern

REMEMBERED, BEST_SHARE = 112, 0.4
"""A window has so many told trials: this share for being the best, and the rest the latest."""
FIRST_STEPS = 12
_ROUNDS, _KEPT = 3, 8
_LOCAL_SHARE, _LOCAL_REACH = 0.2, 0.1


class Window(NamedTuple):
    """The trials that the model holds: the best first, and any that are pending last."""

    points: PyTree
    rungs: Numbers
    costs: Numbers
    violation: Numbers | None
    told: Numbers
    pending: Numbers


class Candidates(NamedTuple):
    points: PyTree
    """A few new ones, the most promising first."""
    score: Numbers
    """The log of the first one's expected improvement at the top rung."""
    explained: Numbers
    """For each rung: the share of that point's variance that a trial there would remove."""
    window_scores: Numbers
    """That of each point in the window; infinite for the one that is believed best."""
    fits: tuple[Numbers, ...]


def _on_rung(units: Array, rung: Numbers | int) -> Array:
    return jnp.column_stack([units, jnp.broadcast_to(rung, len(units)).astype(units.dtype)])


def _data(space: Space, window: Window, rungs: int) -> list[Data]:
    """What there is to model: the cost, and with constraints the violation."""
    units, told, kernel = (
        space.coordinates(window.points),
        jnp.asarray(window.told),
        Matern(space.ordered),
    )
    found = [
        Data(units, tamed(jnp.asarray(values), units, told), told, kernel)
        for values in (window.costs, window.violation)
        if values is not None
    ]
    if rungs > 1:
        across = AcrossFidelities(kernel, rungs)
        found[0] = found[0]._replace(points=_on_rung(units, window.rungs), kernel=across)
    return found


@functools.partial(jax.jit, static_argnames="rungs")
def first_fits(space: Space, window: Window, rungs: int) -> tuple[Array, ...]:
    return tuple(map(first_fit, _data(space, window, rungs)))


class _Acquisition:
    """Each point is measured against the one that is believed best, which is uncertain too."""

    def __init__(
        self, fits: tuple[Array, ...], data: list[Data], window: Window, rungs: int
    ) -> None:
        self._window, self._rungs, self.units = (
            window,
            rungs,
            data[0].points[:, : -1 if rungs > 1 else None],
        )
        self._model = Posterior(fits[0], data[0], jnp.asarray(window.pending))
        self._of_violation = [Posterior(*pair) for pair in zip(fits[1:], data[1:], strict=True)]
        found, rivals = self._at_top(self.units), jnp.isfinite(window.costs) & window.told
        if window.violation is None:
            rivals |= window.pending
        else:
            rivals &= window.violation <= 0
        self._has_best = rivals.any()
        self.order = jnp.argsort(jnp.where(rivals, found.mean, jnp.inf), stable=True)
        """The window's rows, from the one that is believed best."""
        self._best = self._at_top(self.units[self.order[:1]])
        is_best = (self.units == self.units[self.order[0]]).all(axis=1) & self._has_best
        self.window_scores = jnp.where(is_best, jnp.inf, self._score(self.units, found))

    def _at_top(self, units: Array) -> Prediction:
        return self._model.at(_on_rung(units, self._rungs - 1) if self._rungs > 1 else units)

    def _score(self, units: Array, found: Prediction) -> Array:
        model, best, window = self._model, self._best, self._window
        shared = model.covariance(best.points, best.explained, found)[0]
        deviation = model.deviation(found.variance + best.variance - 2 * shared)
        score = jnp.where(self._has_best, log_improvement(best.mean - found.mean, deviation), 0)
        for own in self._of_violation:
            score += log_feasibility(own, own.at(units), window.violation, window.told)  # type: ignore[arg-type]
        return jnp.nan_to_num(score, nan=jnp.finfo(units.dtype).min)

    def score(self, units: Array) -> Array:
        """Of new points; none for those in the window."""
        same = (units[:, None] == self.units).all(axis=2)
        is_known = (same & (self._window.told | self._window.pending)).any(axis=1)
        return jnp.where(is_known, -jnp.inf, self._score(units, self._at_top(units)))

    def explained(self, unit: Array) -> Array:
        """For each rung, the squared correlation of a point's lead there with that at the top."""
        if (rungs := self._rungs) == 1:
            return jnp.ones(1)
        pair = jnp.stack([unit, self.units[self.order[0]]])
        found = self._model.at(_on_rung(pair.repeat(rungs, axis=0), np.tile(np.arange(rungs), 2)))
        both = self._model.covariance(found.points, found.explained, found).reshape(2, rungs, 2, -1)
        leads = both[0, :, 0] + both[1, :, 1] - both[0, :, 1] - both[1, :, 0]
        measured = jnp.diag(leads) + self._model.noise(found.points[:rungs])
        return jnp.nan_to_num(leads[-1] ** 2 / (measured * leads[-1, -1]))


@functools.partial(jax.jit, static_argnames="rungs")
def best_candidates(
    space: Space, window: Window, fits: tuple[Array, ...], steps: int, seed: Numbers, rungs: int
) -> Candidates:
    """After so many `steps` of fitting. Each round breeds from the most promising so far."""
    data = _data(space, window, rungs)
    fits = tuple(refitted(*pair, steps) for pair in zip(fits, data, strict=True))
    acquisition = _Acquisition(fits, data, window, rungs)
    breeder = Breeder(
        space, take(window.points, acquisition.order), take(window.told, acquisition.order)
    )
    # A smooth model can take a narrow dip for noise, so now and then all candidates lie around it.
    coin, length = jax.random.uniform(rng.stream(seed, _ROUNDS), (2,))
    is_local, reach = coin < _LOCAL_SHARE, _LOCAL_REACH * 0.1**length
    keys = window.costs, window.violation, -window.rungs, ~window.told
    lowest = acquisition.units[jnp.lexsort([key for key in keys if key is not None])[0]]

    def one_round(kept: tuple[Array, ...], number: Array) -> tuple[tuple[Array, ...], None]:
        genes = breeder(rng.stream(seed, number), kept[0], number == 0)
        steps = jnp.where(space.ordered, reach * jnp.tanh((genes - lowest) / reach), 0)
        genes = jnp.where(is_local, lowest + steps, genes)
        units = space.coordinates(decoded(space, genes))
        rivals = join((genes, units, acquisition.score(units)), kept)
        return take(rivals, jax.lax.top_k(rivals[2], _KEPT)[1]), None

    blank = jnp.zeros((_KEPT, space.size), acquisition.units.dtype)
    start: tuple[Array, ...] = blank, blank, jnp.full(_KEPT, -jnp.inf, blank.dtype)
    genes, units, score = jax.lax.scan(one_round, start, jnp.arange(_ROUNDS))[0]
    return Candidates(
        decoded(space, genes),
        score[0],
        acquisition.explained(units[0]),
        acquisition.window_scores,
        fits,
    )
