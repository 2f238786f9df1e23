"""Means of repeated evaluations, in which failures have no part."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import blank, choose, take
from jaxga._core.tree import node
from jaxga._engine.fitness import champion
from jaxga._spaces.conditions import FARTHEST, Violation
from jaxga._storage.names import stored_as
from jaxga.operators import Members

_SIGNIFICANT = 1.5


@stored_as("RunningMean")
@node
class RunningMean:
    """Of points that are evaluated several times, with a row for each."""

    costs: Array
    violation: Violation | None
    """Below zero, its `inequality` is the room to spare."""
    values: Array
    """How many evaluations gave a finite value."""
    seen: Array
    """How many there were."""


def no_means(like: Members) -> RunningMean:
    return RunningMean(*blank((like.costs, like.violation, like.costs, like.costs)))


def with_values(
    running: RunningMean, new: Members, margins: Array | None, counted: Array
) -> RunningMean:
    """Running means. A failed evaluation has no part in its point's cost."""
    signed = new.violation
    if signed is not None and margins is not None:
        signed = signed._replace(inequality=signed.inequality + jnp.minimum(margins.max(axis=1), 0))
    finite = counted & new.finite
    values, seen = running.values + finite, running.seen + counted

    def mean(old: Array, latest: Array, counts: Array, marks: Array) -> Array:
        # An infinite violation must stay infinite.
        return jnp.where(marks & jnp.isfinite(old), old + (latest - old) / counts.clip(1), old)

    violation = jax.tree.map(lambda a, b: mean(a, b, seen, counted), running.violation, signed)
    return RunningMean(mean(running.costs, new.costs, values, finite), violation, values, seen)


def _violation(mean: Violation | None) -> Violation | None:
    """Room to spare in some evaluations makes up for what others lacked."""
    if mean is None:
        return None
    inequality = mean.inequality.clip(0)
    equality = jnp.minimum(mean.equality, mean.total.clip(0))
    return Violation(inequality, equality, jnp.where(mean.total < 0, 0, mean.squared))


def as_members(running: RunningMean, members: Members) -> Members:
    """`members`, with the means of those that have been evaluated."""
    fresh = jnp.where(running.values > 0, running.costs, jnp.nan), _violation(running.violation)
    costs, violation = choose(running.seen > 0, fresh, (members.costs, members.violation))
    return Members(members.genes, costs, violation)


def masked_mean(values: Array, marks: Array) -> Array:
    """Over the last axis; NaN if none is marked. Equal values give exactly that value."""
    marks = marks & jnp.isfinite(values)
    least = jnp.where(marks, values, jnp.inf).min(axis=-1, keepdims=True)
    shares = jnp.where(marks, values - least, 0) / marks.sum(axis=-1, keepdims=True)
    return least[..., 0] + shares.sum(axis=-1)


def estimates(found: Members, groups: Array) -> tuple[Array, Array]:
    """For each group of rows: the mean cost, and its standard error."""
    costs, counts = masked_mean(found.costs, groups), (groups & found.finite).sum(axis=1)
    variances = masked_mean((found.costs - costs[:, None]) ** 2, groups) / (counts - 1)
    return costs, jnp.sqrt(variances)


def mean_violation(margins: Array | None, groups: Array, caution: float = 0) -> Array | None:
    """For each group of rows, that of the mean margins, raised by `caution` standard errors."""
    if margins is None:
        return None
    each, counts = margins.T[:, None], groups.sum(axis=1)  # (margins, 1, rows), (groups,)
    means = masked_mean(each, groups)
    if caution:
        # A group has few rows, so all share one estimate of the noise.
        gaps = jnp.where(
            groups & (abs(means[..., None]) < FARTHEST**0.5), each - means[..., None], 0
        )
        variances = (gaps**2).sum(axis=(1, 2)) / (counts - 1).clip(0).sum().clip(1)
        means += caution * jnp.sqrt(variances[:, None] / counts.clip(1))
    return means.clip(0).sum(axis=0)


def best_of(members: Members) -> Members:
    return take(members, champion(members.costs, members.infeasibility)[None])


def trial_winner(found: Members, margins: Array | None, groups: Array) -> tuple[Array, Array]:
    """The first group of rows, unless another clearly beats it; and whether that has a value."""
    costs, errors = estimates(found, groups)
    handicap = _SIGNIFICANT * jnp.nan_to_num(jnp.hypot(errors, errors[0]))
    violation = mean_violation(margins, groups, _SIGNIFICANT)
    place = champion(jnp.where(np.arange(len(groups)) == 0, costs, costs + handicap), violation)
    return place, jnp.isfinite(costs[place])
