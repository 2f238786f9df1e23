"""Ranking: from objective values to fitness, the one number that selection and replacement see.

Pass one as `GA(ranking=...)`. A ranking receives costs, which are the objective's values, negated
when maximising. Lower costs are better, and higher fitness is better.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxga._arrays.dominance import crowding_distance, fronts
from jaxga._core.checks import check_number, check_type
from jaxga._core.tree import ADDED, operator
from jaxga._core.types import Rate
from jaxga.operators import Pool
from jaxga.scaling import Offset, Scaling

__all__ = ["ByValue", "Dominance", "Ranking", "Sharing"]


class Ranking:
    """The base of all rankings. Subclass it and define `__call__` to write your own.

    Example:
        >>> import jaxga
        >>> @jaxga.operator
        ... class RewardNovelty(jaxga.ranking.Ranking):
        ...     def __call__(self, costs, usable, distances):
        ...         return distances().mean(axis=1) - costs
        >>> ga = jaxga.GA(ranking=RewardNovelty())
    """

    def __call__(self, costs: Array, usable: Array, distances: Callable[[], Array]) -> Array:
        """Compute the members' fitness.

        Args:
            costs: Shape (members,), or (members, objectives). Lower is better.
            usable: Marks the members whose costs are finite and that count as feasible.
            distances: Call it for the matrix of distances between the members, from 0 to 1.

        Returns:
            A fitness for each member. It must be finite for the usable ones, and is ignored for the
            others.
        """
        raise NotImplementedError


@operator
class ByValue(Ranking):
    """Fitness is the objective's value, negated when minimising. It is the default.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> costs, usable = jnp.array([3.0, 1.0]), jnp.array([True, True])
        >>> jaxga.ranking.ByValue()(costs, usable, lambda: 1 - jnp.eye(2)).tolist()
        [-3.0, -1.0]
    """

    def __call__(self, costs: Array, usable: Array, distances: Callable[[], Array]) -> Array:
        return -costs


@operator
class Sharing(Ranking):
    """Fitness sharing: members that lie close together share their fitness.

    A member's weight under `scaling` is divided by its niche count, the sum of
    `1 - (d / radius)**exponent` over the members at a distance d below `radius`, itself included.
    Use it to find several optima at once, with a selection in proportion to the shared fitness.
    Time and memory are quadratic in the population size.

    Args:
        radius: The size of a niche, where opposite corners of the space are 1 apart.
        exponent: The shape of the sharing function; 1 is triangular.
        scaling: Turns the values into weights, none negative, before they are shared.

    References:
        Goldberg and Richardson (1987), "Genetic algorithms with sharing for multimodal function
        optimization".

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> costs, usable, x = jnp.zeros(3), jnp.ones(3, bool), jnp.array([0.0, 0.0, 1.0])
        >>> fitness = jaxga.ranking.Sharing()(costs, usable, lambda: abs(x[:, None] - x))
        >>> [round(f, 3) for f in fitness.tolist()]  # The first two share a niche.
        [0.5, 0.5, 1.0]
    """

    radius: Rate = 0.1
    exponent: Rate = 1.0
    scaling: Scaling = Offset()

    def __post_init__(self) -> None:
        check_number(self, "radius", 1e-12, 1)
        check_number(self, "exponent", 1e-12)
        check_type(self, "scaling", Scaling, self.scaling)

    def __call__(self, costs: Array, usable: Array, distances: Callable[[], Array]) -> Array:
        weights = self.scaling.weights(Pool(jnp.where(usable, -costs, -jnp.inf)))
        nearness = jnp.maximum(1 - (distances() / self.radius) ** self.exponent, 0)
        return weights / jnp.maximum(jnp.where(usable[None], nearness, 0).sum(axis=1), 1)


@operator
class Dominance(Ranking):
    """For several objectives: by non-dominated front, then by crowding distance, as in NSGA-II.

    One member dominates another if it is no worse in any objective and better in at least one. The
    first front is the members that none dominates, the second is those that only the first
    dominates, and so on. Within a front, members far from their neighbours rank higher. Time and
    memory are quadratic in the population size.

    Args:
        crowding: False leaves the members of a front equal, for `replacement.ReferenceDirections`.

    References:
        Deb, Pratap, Agarwal and Meyarivan (2002), "A fast and elitist multiobjective genetic
        algorithm: NSGA-II".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(ranking=jaxga.ranking.Dominance(), replacement=jaxga.replacement.Plus())
    """

    crowding: bool = dataclasses.field(default=True, kw_only=True, metadata=ADDED)

    def __call__(self, costs: Array, usable: Array, distances: Callable[[], Array]) -> Array:
        front = fronts(costs, usable)
        if not self.crowding:
            return -front.astype(costs.dtype)
        crowding = crowding_distance(jnp.where(usable[:, None], costs, 0), front)
        # A finite crowding distance is at most the number of objectives. Scaled to at most 1/2, it
        # orders the members of a front, and never lifts one into the next front.
        isolation = jnp.minimum(crowding / (costs.shape[1] + 1), 1)
        return isolation / 2 - front.astype(costs.dtype)
