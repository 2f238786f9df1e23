"""From raw costs and violations to fitness, and to the best of a batch."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering
from jaxga._arrays.numerics import least
from jaxga._core import guards
from jaxga._core.types import PyTree
from jaxga._spaces.genome import Genome
from jaxga.constraints import ConstraintHandling
from jaxga.operators import Members, Pool
from jaxga.ranking import Ranking


def _below(fitness: Array, usable: Array, infeasibility: Array) -> Array:
    """Fitness under that of every usable member, in order of infeasibility."""
    lowest = jnp.where(usable.any(), jnp.where(usable, fitness, jnp.inf).min(), 0)
    spread = jnp.where(usable, fitness / len(fitness) - lowest / len(fitness), 0).max()
    # Steps by rank stay distinct where a tiny violation would be lost to rounding.
    step = jnp.maximum(spread, 8 * jnp.finfo(fitness.dtype).eps * abs(lowest))
    steps = 1 + ordering.ranks(jnp.where(usable, -jnp.inf, -infeasibility)).astype(fitness.dtype)
    return jnp.maximum(lowest - jnp.where(step > 0, step, 1) * steps, jnp.finfo(fitness.dtype).min)


def assess(
    ranking: Ranking,
    handling: ConstraintHandling,
    genome: Genome,
    members: Members,
    handling_memory: PyTree,
) -> Pool:
    """The members' fitness under this generation's settings."""

    def distances() -> Array:
        coordinates = genome.coordinates(members.genes)
        return genome.space.distance(coordinates[:, None], coordinates[None])

    def ranked(costs: Array, usable: Array) -> Array:
        rule = "it must return a fitness for each member"
        fitness = ranking(costs, usable, distances)
        return guards.one_for_each(type(ranking).__name__, fitness, len(usable), rule)

    finite = members.finite
    if members.violation is None:
        return Pool(jnp.where(finite, ranked(members.costs, finite), -jnp.inf))

    costs, infeasibility = handling(members.costs, members.violation, handling_memory)
    name, rule = (
        type(handling).__name__,
        "it must return costs and an infeasibility for each member",
    )
    costs = guards.shaped(name, costs, members.costs.shape, rule)
    infeasibility = guards.one_for_each(name, infeasibility, len(finite), rule)
    finite &= Members(members.genes, costs, None).finite
    usable = finite & (infeasibility <= 0)
    fitness = ranked(costs, usable)
    fitness = jnp.where(usable, fitness, _below(fitness, usable, infeasibility))
    limit = None
    if handling.bars_infeasible_parents:
        limit = jnp.where(usable.any(), usable.sum(dtype=np.int32), len(usable))
    # An infeasible point ranks by its violation alone, so it needs no value.
    ranks = finite | (
        (infeasibility > 0)
        & jnp.isfinite(infeasibility)
        & jnp.isnan(members.costs).reshape(len(finite), -1).all(axis=1)
    )
    return Pool(jnp.where(ranks, fitness, -jnp.inf), limit)


def merit(costs: Array, violation: Array | None) -> tuple[Array, Array | None]:
    """Keys for the record, lower being better: violation first, then cost. NaN comes last."""
    finite = jnp.isfinite(costs)
    if violation is not None:
        violation = jnp.where(finite, jnp.minimum(violation, jnp.finfo(costs.dtype).max), jnp.inf)
    return jnp.where(finite, costs, jnp.inf), violation


def champion(costs: Array, violation: Array | None) -> Array:
    """The index of the best member by raw cost and violation, the first of equals."""
    costs, violation = merit(costs, violation)
    if violation is not None:
        costs = jnp.where(violation == violation.min(), costs, jnp.inf)
    # Two plain reductions vectorise; argmin does not.
    index = jnp.arange(len(costs), dtype=np.int32)
    return jnp.where(costs == least(costs), index, len(costs) - 1).min()


def beats(
    cost: Array, violation: Array | None, rival: Array, rival_violation: Array | None
) -> Array:
    cost, violation = merit(cost, violation)
    rival, rival_violation = merit(rival, rival_violation)
    if violation is None or rival_violation is None:
        return cost < rival
    return jnp.where(violation == rival_violation, cost < rival, violation < rival_violation)
