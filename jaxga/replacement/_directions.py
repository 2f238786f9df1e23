"""NSGA-III's replacement, which spreads a front along reference directions."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._arrays import linalg, ordering, rng, simplex
from jaxga._arrays.lanes import fusion_barrier, join, take
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._jax.tracing import is_traced
from jaxga.operators import Contest, Learner, Members, Overview
from jaxga.replacement._base import Replacement

# In the search for an axis's extreme point, other objectives weigh this much more than its own,
# but count as zero below this share of their range.
_OFF_AXIS, _NEGLIGIBLE = 1e6, 1e-3
_FLAT = 1e-6

Frame = dict[str, Array]
"""The "ideal" and "worst" points ever seen, each axis's "extremes", and the front's "ranges"."""


def _usable(members: Members) -> Array:
    if members.costs.ndim == 1:
        raise ValueError("ReferenceDirections needs several objectives; for one, use Plus")
    violation = members.infeasibility
    return members.finite if violation is None else members.finite & (violation <= 0)


def _highest(costs: Array, marks: Array) -> Array:
    return jnp.where(marks[:, None], costs, -jnp.inf).max(axis=0)


def _framed(old: Frame, members: Members, fitness: Array) -> Frame:
    """The normalisation of Blank, Deb and Roy (2019), with thresholds that suit any scale."""
    costs, usable = members.costs, _usable(members)
    is_front = usable & (
        jnp.floor(fitness) == jnp.floor(jnp.where(usable, fitness, -jnp.inf).max())
    )
    ideal = jnp.minimum(old["ideal"], -_highest(-costs, usable))
    worst = jnp.maximum(old["worst"], _highest(costs, usable))
    of_front, of_all = _highest(costs, is_front) - ideal, _highest(costs, usable) - ideal
    fallback = jnp.where(of_front > _FLAT * of_all, of_front, jnp.where(of_all > 0, of_all, 1))

    units = jnp.where(old["ranges"] > 0, old["ranges"], fallback)
    rivals = jnp.concatenate([old["extremes"], jnp.where(is_front[:, None], costs, jnp.inf)])
    scaled = (rivals - ideal) / units
    scaled = jnp.where(scaled < _NEGLIGIBLE, 0, scaled)
    weights = np.where(np.eye(len(ideal)), 1, _OFF_AXIS).astype(costs.dtype)
    extremes = take(rivals, (scaled * weights[:, None]).max(axis=2).argmin(axis=1))

    # Where the plane through the extremes meets each axis.
    intercepts = 1 / linalg.solve((extremes - ideal) / units, jnp.ones_like(ideal))
    is_sound = (jnp.isfinite(intercepts) & (intercepts > _FLAT)).all()
    ranges = jnp.where(is_sound, jnp.minimum(intercepts * units, worst - ideal), fallback)
    ranges = jnp.where(ranges > _FLAT * of_all, ranges, fallback)
    new = {"ideal": ideal, "worst": worst, "extremes": extremes, "ranges": ranges}
    return {name: jnp.where(usable.any(), new[name], old[name]) for name in new}


def _nearest(points: Array, directions: Array) -> tuple[Array, Array]:
    """Each point's nearest direction, and its squared distance from that line."""
    units = directions / jnp.linalg.norm(directions, axis=1, keepdims=True)
    # With no coordinate negative, the nearest line has the longest projection.
    lengths = ordering.as_integers(jnp.matmul(points, units.T, precision="highest"))
    # Two plain reductions of integers are quicker than one argmax.
    is_longest = lengths == fusion_barrier(lengths.max(axis=1, keepdims=True))
    niche = fusion_barrier(
        jnp.where(is_longest, np.arange(len(units), dtype=np.int32), len(units)).min(1)
    )
    own = take(units, niche)
    return niche, ((points - (points * own).sum(axis=1, keepdims=True) * own) ** 2).sum(axis=1)


def _turns(
    key: Array, niche: Array, distance: Array, safe: Array, tied: Array, niches: int
) -> Array:
    """For each of the `tied`, how many members its niche holds when its turn comes.

    Taking them in that order equals the usual loop, which always serves an emptiest niche: with its
    nearest candidate if it is empty, and else with a random one.
    """
    size, group = len(niche), jnp.where(tied, niche, niches)
    held = jax.ops.segment_sum(safe.astype(np.int32), niche, niches)[niche]
    leads = (held == 0) & (distance == jax.ops.segment_min(distance, group, niches + 1)[group])
    lots = rng.below(key, (size,), 2**31 // (2 * niches + 2))
    rows = jnp.argsort((2 * group + ~leads) * (2**31 // (2 * niches + 2)) + lots)
    places = jnp.zeros(size, np.int32).at[rows].set(np.arange(size, dtype=np.int32))
    return held + places - jax.ops.segment_min(places, group, niches + 1)[group]


@operator
class ReferenceDirections(Replacement, Learner):
    """NSGA-III's replacement: whole fronts of parents and children survive, as far as they fit.

    The next front fills the remaining places. The objectives are scaled so that the front runs from
    0 to 1 in each, every member joins its nearest direction, and the directions with the fewest
    members are served first. Unlike crowding distance, this works with many objectives.

    Use it with `ranking.Dominance(crowding=False)`, as `presets.nsga3` does. Its time grows with
    members times directions times objectives.

    Args:
        directions: A row for each direction, with a weight for each objective, none negative. None
            spreads as many as fit the population, by Das and Dennis's method.

    References:
        Deb and Jain (2014), "An evolutionary many-objective optimization algorithm using
        reference-point-based nondominated sorting approach, part I"; Blank, Deb and Roy (2019),
        "Investigating the normalization procedure of NSGA-III".

    Example:
        >>> import jaxga
        >>> jaxga.replacement.ReferenceDirections([[1, 0], [1, 1], [0, 1]]).places(4)
        Places(children=4, survivors=4, mutants=0)
    """

    directions: ArrayLike | None = None

    _ranks_any_points = True

    def __post_init__(self) -> None:
        if self.directions is None or is_traced(self.directions):
            return
        rule = (
            "directions needs a row of weights for each direction, none negative and not all zero"
        )
        try:
            rows = np.array(self.directions, float)
        except (TypeError, ValueError):
            raise ValueError(f"{rule}; got {self.directions!r:.80}") from None
        is_table = rows.ndim == 2 and rows.size and np.isfinite(rows).all()
        if not (is_table and rows.min() >= 0 and rows.any(axis=1).all()):
            raise ValueError(f"{rule}; got {self.directions!r:.80}")
        object.__setattr__(self, "directions", rows)

    def _rows(self, size: int, objectives: int) -> Array:
        rows = simplex.spread(objectives, size) if self.directions is None else self.directions
        if (columns := np.shape(rows)[1]) != objectives:
            raise ValueError(
                f"directions has {columns} columns, but there are {objectives} objectives; give "
                "each direction a weight for each objective"
            )
        return jnp.asarray(rows, float)

    def init(self, overview: Overview) -> PyTree:
        """Nothing is known of the objectives' ranges yet."""
        _usable(overview.members)
        far = jnp.full_like(overview.members.costs[0], jnp.inf)
        extremes = jnp.tile(far, (len(far), 1))
        return {"ideal": far, "worst": -far, "extremes": extremes, "ranges": jnp.zeros_like(far)}

    def adapt(self, key: Array, overview: Overview) -> PyTree:
        """The ranges by which the survivors were chosen."""
        assert overview.contest is not None
        return self._frame(overview, overview.contest)[0]

    def _frame(self, overview: Overview, contest: Contest) -> tuple[Frame, Members, Array]:
        assert overview.children is not None
        if len(overview.children.costs) != len(contest.children):
            raise ValueError("ReferenceDirections needs a crossover that keeps all its children")
        everyone = join(overview.members, overview.children)
        fitness = jnp.concatenate([contest.parents, contest.children])
        return _framed(overview.memory, everyone, fitness), everyone, fitness

    def __call__(self, key: Array, contest: Contest) -> Array:
        size, (turn_key, tie_key) = len(contest.parents), rng.split(key)
        frame, everyone, fitness = self._frame(self.overview, contest)
        directions = self._rows(size, everyone.costs.shape[1])
        points = jnp.nan_to_num(
            (everyone.costs - frame["ideal"]) / frame["ranges"], posinf=0, neginf=0
        )
        niche, distance = _nearest(points, directions)
        # Rounding down drops any crowding distance, and leaves the front.
        level = jnp.where(_usable(everyone), jnp.floor(fitness), fitness)
        last = take(level, ordering.order(level)[size - 1])
        safe, tied = level > last, level == last
        turn = _turns(turn_key, niche, distance, safe, tied, len(directions))
        span = 2**31 // (len(level) + 2)
        queue = jnp.where(safe, 0, jnp.where(tied, 1 + turn, 1 + len(level))) * span
        return jnp.argsort(queue + rng.below(tie_key, queue.shape, span))[:size]
