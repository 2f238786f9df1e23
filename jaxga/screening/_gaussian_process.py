"""Gaussian-process regression on a fixed number of rows, of which only some may be in use.

Values are first warped by `log(1 + (value - least) / offset)`, which tames a long tail; a large
offset leaves them as they are. The kernel's settings, the noise and the offset maximise the
likelihood, under weak priors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import linalg
from jaxga.screening._kernels import Kernel, dot

# The settings are logarithms: of the kernel's, and then of these two.
_NOISE, _OFFSET = -2, -1
_FIRST_STEP, _LEAST_STEP, _LARGEST_STEP = 0.3, 0.05, 1.0


class Data(NamedTuple):
    points: Array
    """In the unit cube."""
    values: Array
    used: Array
    kernel: Kernel


def _warped(log_offset: Array, data: Data) -> tuple[Array, Array]:
    """The values with mean 0 and variance 1, and the logarithm of that change's Jacobian."""
    used, count = data.used, data.used.sum().clip(1)
    # Divided first, so that the difference of two huge values cannot overflow.
    excess = jnp.where(used, data.values / 4 - jnp.where(used, data.values / 4, jnp.inf).min(), 0)
    above = excess > 0
    typical = jnp.exp(jnp.log(jnp.where(above, excess, 1)).sum() / above.sum().clip(1))
    tamed = jnp.log1p(jnp.minimum(excess / typical, 1e15) * jnp.exp(-log_offset))
    centred = jnp.where(used, tamed - tamed.sum() / count, 0)
    spread = jnp.sqrt((centred**2).sum() / count + 1e-20)
    return centred / spread, -tamed.sum() - count * (log_offset + jnp.log(spread))


def _noise(logs: Array, data: Data, points: Array) -> Array:
    return jnp.exp(logs[_NOISE]) + data.kernel.noise(logs[:_NOISE], points)


def _covariance(logs: Array, data: Data) -> Array:
    """Rows out of use are those of the identity, and so touch nothing."""
    kernel = data.kernel.between(logs[:_NOISE], data.points, data.points)
    both, noise = data.used[:, None] & data.used, _noise(logs, data, data.points)
    return jnp.where(both, kernel, 0) + jnp.diag(jnp.where(data.used, noise, 1))


def _whitener(covariance: Array) -> Array:
    """The inverse of its Cholesky factor."""
    root = linalg.cholesky(covariance)
    return linalg.solve_lower(root, jnp.eye(len(root), dtype=root.dtype))


def _limits(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each setting: the least, the usual and the highest value, and the prior's spread.

    The least noise keeps the covariance positive definite in spite of rounding.
    """
    dtype = data.points.dtype
    least_noise = max(len(data.used) * float(jnp.finfo(dtype).eps), 1e-11)
    noise = math.log(least_noise), math.log(1e-4), math.log(10), 5
    rows = [*data.kernel.priors, noise, (-4, 0, 6, 3)]
    low, usual, high, spread = np.array(rows, dtype).T
    return low, usual, high, spread


def first_fit(data: Data) -> Array:
    """The settings before any fitting: their logarithms, and the step that each last took."""
    usual = jnp.asarray(_limits(data)[1])
    return jnp.stack([usual, jnp.full_like(usual, _FIRST_STEP)])


def refitted(fit: Array, data: Data, steps: int) -> Array:
    """After a few steps of resilient backpropagation, which needs only the gradient's signs."""
    low, usual, high, spread = _limits(data)
    count = data.used.sum().clip(1)

    def step(_: Array, fit: Array) -> Array:
        logs, last = fit
        (covariance, (values, jacobian)), pull_back = jax.vjp(
            lambda logs: (_covariance(logs, data), _warped(logs[_OFFSET], data)), logs
        )
        whitener = _whitener(covariance)
        inverse = dot(whitener.T, whitener)
        weights = dot(inverse, values)
        variance = dot(weights, values) / count + 1e-20
        # The log likelihood's derivatives, with the kernel's variance at its best value.
        by_covariance = (weights[:, None] * weights / variance - inverse) / 2
        (slope,) = pull_back((by_covariance, (-weights / variance, jnp.ones_like(jacobian))))
        slope -= (logs - usual) / spread**2
        # Where rounding has broken the factorisation, only more noise can mend it.
        uphill = jnp.where(jnp.isfinite(slope), jnp.where(slope > 0, 1, -1), 0)
        uphill = jnp.where(
            jnp.isfinite(variance), uphill, np.arange(len(logs)) == len(logs) + _NOISE
        )
        size = jnp.clip(
            abs(last) * jnp.where(uphill * last > 0, 1.3, 0.5), _LEAST_STEP, _LARGEST_STEP
        )
        return jnp.stack([jnp.clip(logs + uphill * size, low, high), uphill * size])

    return jax.lax.fori_loop(0, steps, step, fit)


class Prediction(NamedTuple):
    """Of the warped values at some points. Variances are shares of the posterior's `scale**2`."""

    points: Array
    mean: Array
    variance: Array
    explained: Array
    """(rows of data, points)"""


class Posterior:
    """What the data say of the warped values."""

    def __init__(self, fit: Array, data: Data, pending: Array | bool = False) -> None:
        """`pending` marks later rows than those in use, which are taken to come out as expected."""
        self._logs, self._data = fit[0], data._replace(used=data.used | pending)
        self._whitener = _whitener(_covariance(self._logs, self._data))
        values = _warped(self._logs[_OFFSET], data)[0]
        self._white = jnp.where(data.used, dot(self._whitener, values), 0)
        self.scale = jnp.sqrt((self._white**2).sum() / data.used.sum().clip(1) + 1e-12)
        self.fitted = values - self.noise(data.points) * dot(self._white, self._whitener)
        """The mean at the points in use."""

    def noise(self, points: Array) -> Array:
        return _noise(self._logs, self._data, points)

    def at(self, points: Array) -> Prediction:
        data, logs = self._data, self._logs[:_NOISE]
        links = data.kernel.between(logs, data.points, points)
        explained = dot(self._whitener, jnp.where(data.used[:, None], links, 0))
        variance = data.kernel.variance(logs, points) - (explained**2).sum(axis=0)
        return Prediction(points, dot(self._white, explained), variance, explained)

    def covariance(self, points: Array, explained: Array, other: Prediction) -> Array:
        """Between the points of one prediction, as rows, and those of another."""
        prior = self._data.kernel.between(self._logs[:_NOISE], points, other.points)
        return prior - dot(explained.T, other.explained)

    def deviation(self, variance: Array) -> Array:
        return self.scale * jnp.sqrt(variance.clip(jnp.finfo(variance.dtype).eps))
