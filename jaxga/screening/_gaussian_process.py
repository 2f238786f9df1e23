"""Gaussian-process regression on a fixed number of rows, of which only some may be in use.

The kernel blends Matérn 5/2, with a length for each coordinate, and a quadratic. Values are first
warped by `log(1 + (value - least) / offset)`, which tames a long tail; a large offset leaves them
as they are. The lengths, the quadratic's odds, the noise and the offset maximise the likelihood,
under weak priors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import linalg

# The settings are logarithms: of a length for each coordinate, and then of these three.
_ODDS, _NOISE, _OFFSET = -3, -2, -1
_FIRST_STEP, _LEAST_STEP, _LARGEST_STEP = 0.3, 0.05, 1.0


class Data(NamedTuple):
    points: Array
    """In the unit cube."""
    values: Array
    used: Array
    ordered: np.ndarray
    """For each coordinate, whether nearby values are alike; others differ by 0 or 1."""


def _dot(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _centred(points: Array, ordered: np.ndarray) -> Array:
    """Scaled so that none is further than 1 from the middle."""
    return jnp.where(ordered, 2 * points - 1, 0) / math.sqrt(max(ordered.sum(), 1))


def _blend(logs: Array, matern: Array | float, products: Array) -> Array:
    share = jax.nn.sigmoid(logs[_ODDS])
    return jax.nn.sigmoid(-logs[_ODDS]) * matern + share * ((1 + products) / 2) ** 2


def _kernel(logs: Array, a: Array, b: Array, ordered: np.ndarray) -> Array:
    gaps = a.T[:, :, None] - b.T[:, None, :]
    squares = gaps**2 if ordered.all() else jnp.where(ordered[:, None, None], gaps**2, gaps != 0)
    reach = jnp.sqrt(5 * (jnp.exp(-2 * logs[:_ODDS])[:, None, None] * squares).sum(axis=0) + 1e-30)
    products = _dot(_centred(a, ordered), _centred(b, ordered).T)
    return _blend(logs, (1 + reach + reach**2 / 3) * jnp.exp(-reach), products)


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


def _covariance(logs: Array, data: Data) -> Array:
    """Rows out of use are those of the identity, and so touch nothing."""
    kernel = _kernel(logs, data.points, data.points, data.ordered)
    both = data.used[:, None] & data.used
    return jnp.where(both, kernel, 0) + jnp.diag(jnp.where(data.used, jnp.exp(logs[_NOISE]), 1))


def _whitener(covariance: Array) -> Array:
    """The inverse of its Cholesky factor."""
    root = linalg.cholesky(covariance)
    return linalg.solve_lower(root, jnp.eye(len(root), dtype=root.dtype))


def _limits(data: Data) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For each setting: the least, the usual and the highest value, and the prior's spread.

    The least noise keeps the covariance positive definite in spite of rounding.
    """
    n, dtype = len(data.ordered), data.points.dtype
    least_noise = max(len(data.used) * float(jnp.finfo(dtype).eps), 1e-11)
    rows = [(math.log(1e-3), math.log(0.3 * math.sqrt(n)), math.log(100), 1.5)] * n
    rows += [
        (-8, 0, 20, 4),
        (math.log(least_noise), math.log(1e-4), math.log(10), 5),
        (-4, 0, 6, 3),
    ]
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
        inverse = _dot(whitener.T, whitener)
        weights = _dot(inverse, values)
        variance = _dot(weights, values) / count + 1e-20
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


class Posterior:
    """What the data say of the warped values at some other points."""

    def __init__(self, fit: Array, data: Data, points: Array) -> None:
        self._logs, self._points, self._ordered = fit[0], points, data.ordered
        self.noise = jnp.exp(self._logs[_NOISE])
        """This and all variances are shares of `scale**2`."""
        whitener = _whitener(_covariance(self._logs, data))
        values = _warped(self._logs[_OFFSET], data)[0]
        white = _dot(whitener, values)
        self.scale = jnp.sqrt((white**2).sum() / data.used.sum().clip(1) + 1e-12)
        self.fitted = values - self.noise * _dot(white, whitener)
        """The mean at the data's own points."""
        links = _kernel(self._logs, data.points, points, data.ordered)
        self._explained = _dot(whitener, jnp.where(data.used[:, None], links, 0))
        self.mean = _dot(white, self._explained)
        prior = _blend(self._logs, 1, (_centred(points, data.ordered) ** 2).sum(axis=1))
        self.variance = prior - (self._explained**2).sum(axis=0)

    def covariance_with(self, index: Array) -> Array:
        """Between one of the points and each of them."""
        prior = _kernel(self._logs, self._points[index][None], self._points, self._ordered)[0]
        return prior - _dot(self._explained[:, index], self._explained)
