"""Scaling: from fitness to selection weights.

Pass one to `selection.Roulette`, `selection.StochasticUniversal` or `ranking.Sharing`. In the
formulas, f is a member's fitness, higher being better, and w its weight. Means and extremes are
over the eligible members: those that may breed and have a finite fitness.
"""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._arrays.numerics import least, most
from jaxga._core import guards
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.operators import Pool

__all__ = [
    "CostWeighting",
    "Linear",
    "LinearRanking",
    "Offset",
    "RankWeighting",
    "Scaling",
    "Sigma",
]

# Fitness is multiplied by this first, so that the difference of two values near the largest float
# cannot overflow. It is a power of two, so the product is exact.
_HEADROOM = 1 / 16


class Scaling:
    """The base of all scalings. Subclass it and define `__call__` to write your own.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class Squared(jaxga.scaling.Scaling):
        ...     def __call__(self, pool):
        ...         return pool.fitness**2
        >>> Squared().weights(jaxga.operators.Pool(jnp.array([1.0, 3.0, -jnp.inf]))).tolist()
        [1.0, 9.0, 0.0]
    """

    def __call__(self, pool: Pool) -> Array:
        """Compute the raw weights, which `weights` then makes safe to draw from.

        Args:
            pool: The members and their fitness.

        Returns:
            A weight for each member. Those of members that are not eligible are ignored.
        """
        raise NotImplementedError

    def weights(self, pool: Pool) -> Array:
        """Compute the weights that a selection draws from.

        Args:
            pool: The members and their fitness.

        Returns:
            The raw weights, with 0 for negative ones and for members that are not eligible. If that
            leaves no weight, each eligible member gets 1; if none is eligible, all do.
        """
        rule = "it must return a weight for each member"
        raw = guards.one_for_each(type(self).__name__, self(pool), len(pool.fitness), rule)
        weights = jnp.where(pool.eligible, jnp.maximum(raw, 0), 0)
        fallback = pool.eligible | ~pool.eligible.any()
        return jnp.where(
            (weights > 0).any() & ~jnp.isnan(weights).any(), weights, fallback.astype(weights.dtype)
        )


def _extremes(pool: Pool) -> tuple[Array, Array]:
    """The lowest and the highest eligible fitness, times `_HEADROOM`."""
    fitness = pool.fitness * _HEADROOM
    return (
        least(jnp.where(pool.eligible, fitness, jnp.inf)),
        most(jnp.where(pool.eligible, fitness, -jnp.inf)),
    )


def _above(floor: Array, pool: Pool) -> Array:
    """Each member's height over `floor`, scaled so that the best member's is 1.

    `floor` is a fitness times `_HEADROOM`. All heights are 0 if the best is not above it.
    """
    span = _extremes(pool)[1] - floor
    height = (pool.fitness * _HEADROOM - floor) / span
    return jnp.where(pool.eligible & (span > 0), height, 0)


def _mean(values: Array, pool: Pool) -> Array:
    return jnp.where(pool.eligible, values, 0).sum() / pool.eligible.astype(values.dtype).sum()


@operator
class Linear(Scaling):
    """Linear scaling: the mean weight is 1, and the best member's at most `multiple`.

    `w = 1 + a (f - mean)`, with `a = min(1 / (mean - min), (multiple - 1) / (max - mean))`: the
    steepest slope that keeps all weights in [0, multiple]. It stops an early leader from taking
    over, and keeps up the pressure when all values are close.

    Args:
        multiple: The limit on the best member's weight, at least 1. Goldberg calls it C_mult.

    References:
        Goldberg (1989), *Genetic Algorithms in Search, Optimization, and Machine Learning*.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([101.0, 102.0, 103.0]))
        >>> [round(w, 3) for w in jaxga.scaling.Linear(1.5).weights(pool).tolist()]
        [0.5, 1.0, 1.5]
    """

    multiple: Rate = 2.0

    def __post_init__(self) -> None:
        check_number(self, "multiple", 1)

    def __call__(self, pool: Pool) -> Array:
        height = _above(_extremes(pool)[0], pool)
        mean = _mean(height, pool)
        slope = jnp.minimum(1 / mean, (self.multiple - 1) / (1 - mean))
        return 1 + jnp.where((mean > 0) & (mean < 1), slope, 0) * (height - mean)


@operator
class Offset(Scaling):
    """Weights in proportion to the fitness itself, shifted so that none is negative.

    w is in proportion to `f + max(0, -min f)`, or to `max(0, f + constant)`. Choose it for the
    textbook's unscaled roulette. The pressure fades as the values draw together.

    Args:
        constant: A fixed shift. None shifts by just enough in each generation.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([-1.0, 0.0, 3.0]))
        >>> [round(w, 3) for w in jaxga.scaling.Offset().weights(pool).tolist()]
        [0.0, 0.25, 1.0]
    """

    constant: Rate = None

    def __post_init__(self) -> None:
        if self.constant is not None:
            check_number(self, "constant")

    def __call__(self, pool: Pool) -> Array:
        if self.constant is None:
            return _above(jnp.minimum(_extremes(pool)[0], 0), pool)
        return _above(-self.constant * _HEADROOM, pool)


@operator
class Sigma(Scaling):
    """Sigma scaling, or sigma truncation: `w = max(0, 1 + (f - mean) / (deviations * std))`.

    The pressure stays about the same however widely the values spread, and one very bad member
    flattens the weights less than it does under `Linear`.

    Args:
        deviations: How many standard deviations below the mean the weight reaches 0.

    References:
        Mitchell (1996), *An Introduction to Genetic Algorithms*.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([10.0, 30.0]))
        >>> [round(w, 3) for w in jaxga.scaling.Sigma().weights(pool).tolist()]
        [0.5, 1.5]
    """

    deviations: Rate = 2.0

    def __post_init__(self) -> None:
        check_number(self, "deviations", 1e-6)

    def __call__(self, pool: Pool) -> Array:
        height = _above(_extremes(pool)[0], pool)
        centred = height - _mean(height, pool)
        spread = self.deviations * jnp.sqrt(_mean(centred**2, pool))
        return 1 + jnp.where(spread > 0, centred / spread, 0)


@operator
class LinearRanking(Scaling):
    """Linear ranking: weights fall evenly from `pressure` for the best to `2 - pressure`.

    Among m members, the best is drawn with probability `pressure / m`. Only the order matters, so
    choose it when the values have outliers or no meaningful scale.

    Args:
        pressure: The best member's weight, from 1 (uniform) to 2 (the worst never breeds).

    References:
        Baker (1985), "Adaptive selection methods for genetic algorithms".

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 1000.0, 2.0]))
        >>> [round(w, 3) for w in jaxga.scaling.LinearRanking(1.5).weights(pool).tolist()]
        [0.5, 1.5, 1.0]
    """

    pressure: Rate = 1.5

    def __post_init__(self) -> None:
        check_number(self, "pressure", 1, 2)

    def __call__(self, pool: Pool) -> Array:
        last = jnp.maximum(pool.eligible.sum() - 1, 1).astype(float)
        return self.pressure - 2 * (self.pressure - 1) * pool.ranks.astype(float) / last


@operator
class RankWeighting(Scaling):
    """Rank weighting: the k-th best of K eligible members gets the weight `K - k + 1`.

    It is a ranking with nothing to tune, in which even the worst eligible member may breed.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 1000.0, 2.0]))
        >>> jaxga.scaling.RankWeighting().weights(pool).tolist()
        [1.0, 3.0, 2.0]
    """

    def __call__(self, pool: Pool) -> Array:
        return pool.eligible.sum().astype(float) - pool.ranks.astype(float)


@operator
class CostWeighting(Scaling):
    """Cost weighting: in proportion to the lead over the best member that truncation discarded.

    Use it inside `selection.Truncation` when the size of a lead should count, and not only the
    rank. Where no member was discarded, the lead is over the worst member.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> best_two = jaxga.operators.Pool(jnp.array([0.0, 1.0, 2.0, 5.0]), limit=jnp.array(2))
        >>> [round(w, 3) for w in jaxga.scaling.CostWeighting().weights(best_two).tolist()]
        [0.0, 0.0, 0.25, 1.0]
    """

    def __call__(self, pool: Pool) -> Array:
        discarded = jnp.where(pool.eligible, -jnp.inf, pool.fitness * _HEADROOM).max()
        return _above(jnp.where(discarded > -jnp.inf, discarded, _extremes(pool)[0]), pool)
