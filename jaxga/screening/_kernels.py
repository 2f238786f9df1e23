"""Covariance functions for the Gaussian process. Each takes its settings as logarithms."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Prior = tuple[float, float, float, float]
"""A setting's least, usual and highest value, and the spread of its normal prior."""


def dot(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


class Kernel(Protocol):
    @property
    def priors(self) -> list[Prior]: ...

    def between(self, logs: Array, a: Array, b: Array) -> Array:
        """A row for each point of `a`, and a column for each of `b`."""

    def variance(self, logs: Array, points: Array) -> Array:
        """The diagonal of `between`."""

    def noise(self, logs: Array, points: Array) -> Array | float:
        """Beyond what all points have."""


class Matern(NamedTuple):
    """Matérn 5/2 with a length for each coordinate, blended with a quadratic at some odds."""

    ordered: np.ndarray
    """For each coordinate, whether nearby values are alike; others differ by 0 or 1."""

    @property
    def priors(self) -> list[Prior]:
        n = len(self.ordered)
        length = math.log(1e-3), math.log(0.3 * math.sqrt(n)), math.log(100), 1.5
        return [*[length] * n, (-8, 0, 20, 4)]

    def _centred(self, points: Array) -> Array:
        """Scaled so that none is further than 1 from the middle."""
        return jnp.where(self.ordered, 2 * points - 1, 0) / math.sqrt(max(self.ordered.sum(), 1))

    def _blend(self, logs: Array, matern: Array | float, products: Array) -> Array:
        share = jax.nn.sigmoid(logs[-1])
        return jax.nn.sigmoid(-logs[-1]) * matern + share * ((1 + products) / 2) ** 2

    def between(self, logs: Array, a: Array, b: Array) -> Array:
        gaps, ordered = a.T[:, :, None] - b.T[:, None, :], self.ordered[:, None, None]
        squares = gaps**2 if ordered.all() else jnp.where(ordered, gaps**2, gaps != 0)
        reach = jnp.sqrt(5 * (jnp.exp(-2 * logs[:-1])[:, None, None] * squares).sum(axis=0) + 1e-30)
        products = dot(self._centred(a), self._centred(b).T)
        return self._blend(logs, (1 + reach + reach**2 / 3) * jnp.exp(-reach), products)

    def variance(self, logs: Array, points: Array) -> Array:
        return self._blend(logs, 1, (self._centred(points) ** 2).sum(axis=1))

    def noise(self, logs: Array, points: Array) -> Array | float:
        return 0


class AcrossFidelities(NamedTuple):
    """For points whose last coordinate counts the rung of their fidelity, from 0.

    Each rung has a scale and a mean of its own, and neighbours have a correlation. Further apart,
    these multiply, as in Kennedy and O'Hagan (2000). Lower rungs may be noisier.
    """

    inner: Kernel
    rungs: int

    @property
    def priors(self) -> list[Prior]:
        distances = [(-9, math.log(0.1), 2, 1.5)] * (self.rungs - 1)
        scales = [(-3, 0, 3, 0.5)] * (self.rungs - 1)
        return [*self.inner.priors, *distances, *scales, (-14, -6, 2, 4)]

    def _between_rungs(self, logs: Array) -> Array:
        steps = logs[len(self.inner.priors) : -1].reshape(2, -1)
        below = jnp.triu(jnp.ones((self.rungs, self.rungs - 1), logs.dtype))
        place, scale = dot(below, jnp.exp(steps[0])), dot(below, steps[1])
        return jnp.exp(scale[:, None] + scale - abs(place[:, None] - place))

    def _marks(self, points: Array) -> Array:
        return (points[:, -1:] == np.arange(self.rungs)).astype(points.dtype)

    def between(self, logs: Array, a: Array, b: Array) -> Array:
        inner = self.inner.between(logs[: len(self.inner.priors)], a[:, :-1], b[:, :-1])
        shared = dot(dot(self._marks(a), self._between_rungs(logs)), self._marks(b).T)
        return inner * shared + (a[:, -1:] == b[:, -1])

    def variance(self, logs: Array, points: Array) -> Array:
        inner = self.inner.variance(logs[: len(self.inner.priors)], points[:, :-1])
        return inner * dot(self._marks(points), jnp.diag(self._between_rungs(logs))) + 1

    def noise(self, logs: Array, points: Array) -> Array | float:
        return jnp.exp(logs[-1]) * (1 - points[:, -1] / (self.rungs - 1)) ** 2
