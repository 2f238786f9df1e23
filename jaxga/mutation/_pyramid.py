"""Hill climbers that mix with a growing archive of each other's results."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga import _symbols
from jaxga._arrays import rng
from jaxga._arrays.lanes import choose, cycled, fusion_barrier, padded, take, when
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga.mutation._base import Mutation
from jaxga.operators import Context, Members, Offspring, Outcome

# A climber's stage is the level that it mixes with, or one of these. No archived point has either.
_NEW, _CLIMBING = -2, -1
_EMPTY = -3

Climbers = dict[str, Array]
"""With a row for each: its `stage`; its `symbols`, their `cost` and `violation`; the `origin` of
its climb; the tries `left` for each position at this stage; whether it has `gained` at this stage;
and whether its value is `stale`."""


def _planes(symbols: Array, count: int) -> Array:
    """The binary digits of `symbols`, along a new first axis."""
    places = np.arange(count, dtype=np.int32).reshape(-1, *[1] * symbols.ndim)
    return (symbols >> places & 1).astype(np.uint32)


def _trial(memory: PyTree, levels: np.ndarray, key: Array, own: Climbers) -> tuple[Array, Array]:
    """One climber's next point, and the tries that it then has left."""
    fresh_key, seed_key, donor_key, group_key = rng.split(key, 4)
    archive, symbols, left = memory["archive"], own["symbols"], own["left"]
    in_level = memory["levels"] == own["stage"]
    level = fusion_barrier(_symbols.as_set(in_level))[:, None]

    def unlike(point: Array) -> Array:
        """For each position, the set of the level's points that have another symbol there."""
        unequal = archive ^ -_planes(point, len(archive))[:, None]
        return functools.reduce(jnp.bitwise_or, unequal) & level

    differing = fusion_barrier(unlike(symbols))
    climbs = own["stage"] == _CLIMBING
    left = fusion_barrier(jnp.where(climbs | (differing != 0).any(axis=0), left, 0))
    seed = _symbols.any_marked(seed_key, left > 0)
    at_seed = np.arange(len(symbols), dtype=np.int32) == seed
    stepped = jnp.where(climbs, own["origin"] + left, symbols + 1)
    stepped = jnp.where(stepped < levels, stepped, stepped - levels)

    number = _symbols.any_in(donor_key, take(differing.T, seed))
    words = take(archive.swapaxes(0, 1), number >> 5)
    digits = (words >> (number & 31).astype(np.uint32) & 1).astype(np.int32)
    donor = functools.reduce(jnp.add, (digit << place for place, digit in enumerate(digits)))
    # With two symbols, to differ from the climber is to be like the donor, wherever it matters.
    alike = differing if len(archive) == 1 else level & ~unlike(donor)
    group = _symbols.linked_to(group_key, seed, alike, in_level.sum()) & (donor != symbols)

    # With nothing to take from its level, a climber tries one step instead.
    mixes = fusion_barrier(~climbs & (left > 0).any())
    changed = jnp.where(mixes, group, at_seed)
    point = jnp.where(changed, jnp.where(mixes, donor, stepped), symbols)
    point = jnp.where(own["stale"], symbols, point)
    point = jnp.where(own["stage"] == _NEW, rng.below(fresh_key, point.shape, levels), point)
    return fusion_barrier((point, jnp.maximum(left - changed, 0)))


def _archived(memory: PyTree, symbols: Array, levels: Array, wanted: Array) -> PyTree:
    """`memory` with the `wanted` points in the places of the oldest."""
    archive, capacity = memory["archive"], len(memory["levels"])
    turn = jnp.cumsum(wanted, dtype=np.int32) - 1
    slots = jnp.where(wanted & (turn < capacity), (memory["next"] + turn) % capacity, -1)
    goes_to = np.arange(capacity, dtype=np.int32)[:, None] == slots
    marks, taken = _symbols.as_set(goes_to), goes_to.any(axis=1)
    ones = marks[:, :, None] * _planes(symbols, len(archive))[:, None]
    cleared = archive & ~_symbols.as_set(taken)[:, None]
    new_levels = jnp.where(goes_to, levels, 0).sum(axis=1, dtype=np.int32)
    return {
        "archive": cleared | ones.sum(axis=2, dtype=np.uint32),
        "levels": jnp.where(taken, new_levels, memory["levels"]),
        "next": (memory["next"] + taken.sum(dtype=np.int32)) % capacity,
    }


def _standing(children: Members | None) -> tuple[Array, Array]:
    """Cost and violation, both infinite for a failed evaluation."""
    assert children is not None
    if children.costs.ndim > 1:
        raise ValueError(
            "mutation.Pyramid climbs by one objective; for several, use crossover.Linkage"
        )
    violation = children.infeasibility
    violation = jnp.zeros_like(children.costs) if violation is None else violation
    return jnp.where(children.finite, jnp.stack([children.costs, violation]), jnp.inf)  # type: ignore[return-value]


@operator
class Pyramid(Mutation):
    """Linkage learning without a population size, after the parameter-less population pyramid (P3).

    Each child's place belongs to a climber, which has a point of its own; the child is that
    climber's next try, whatever its parent was. A climber starts at random, tries each other value
    of each gene once, and joins the lowest level of an archive. Then it mixes with each level in
    turn: it copies groups of linked genes from that level's points, as `crossover.Linkage` does,
    and keeps each change that is no worse. If it gains, it joins the next level too. Past the top
    it starts again, so the archive grows for as long as the search goes on.

    It solves deceptive problems whose parts are small, wherever their genes stand. The first
    answers take a whole climb, so `auto` runs it beside plain mutations in a `Bandit`. It needs one
    objective. A child costs in proportion to `capacity / 32` times the number of genes.

    Args:
        capacity: How many points the archive holds. Beyond that, the oldest make way.

    References:
        Goldman and Punch (2014), "Parameter-less population pyramid".

    Example:
        >>> from jaxga import GA, mutation, replacement
        >>> p3 = GA(16, crossover=None, mutation=mutation.Pyramid(), replacement=replacement.Plus())
    """

    capacity: int = 256

    kinds = _symbols.SYMBOLIC

    def __post_init__(self) -> None:
        check_size(self, "capacity", 1)

    def init(self, context: Context) -> PyTree:
        count, length = len(context.population), context.chromosome.length
        planes = max(1, int(_symbols.levels(context).max() - 1).bit_length())
        return {
            "climbers": {
                "stage": jnp.full(count, _NEW, np.int32),
                **dict.fromkeys(
                    ("symbols", "origin", "left"), jnp.zeros((count, length), np.int32)
                ),
                **dict.fromkeys(("cost", "violation"), jnp.zeros(count, float)),
                **dict.fromkeys(("gained", "stale"), jnp.zeros(count, bool)),
            },
            "archive": jnp.zeros((planes, -(-self.capacity // 32), length), np.uint32),
            "levels": jnp.full(self.capacity, _EMPTY, np.int32),
            "next": jnp.int32(0),
            "expected": jnp.asarray(context.generation, np.int32),
        }

    def _climbers(self, context: Context) -> Climbers:
        """After a generation that went to other chromosomes, their values are out of date."""
        climbers = context.memory["climbers"]
        missed = context.generation != context.memory["expected"]
        return {**climbers, "stale": climbers["stale"] | missed}

    def __call__(self, key: Array, genes: Array, context: Context) -> Offspring:
        trial = functools.partial(_trial, context.memory, _symbols.levels(context))
        climbers = cycled(self._climbers(context), len(genes))
        points, left = jax.vmap(trial)(jax.random.split(key, len(genes)), climbers)
        return Offspring(_symbols.to_genes(points, context), {"left": left})

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        old, levels = self._climbers(context), _symbols.levels(context)
        count, stage = len(old["stage"]), old["stage"]
        rows = (
            outcome.notes.get("chosen", jnp.ones(len(outcome.children), bool)),
            # A screening may have dropped the try, and left the parent in its place.
            (outcome.children != outcome.parents).any(axis=1),
            _symbols.of_genes(outcome.children, context),
            outcome.notes["left"],
            *_standing(context.children),
        )
        tried, is_own, symbols, left, cost, violation = padded(take(rows, slice(count)), count)

        level_pegging = violation == old["violation"]
        gains = jnp.where(level_pegging, cost < old["cost"], violation < old["violation"]) & is_own
        ties = level_pegging & (cost == old["cost"])
        begins, measures = stage == _NEW, old["stale"] | (stage == _NEW)
        point = {"symbols": symbols, "cost": cost, "violation": violation}
        kept = begins | (is_own & (measures | gains | ties))
        new = choose(kept, point, {name: old[name] for name in point})

        left, gained = choose(measures, old["left"], left), old["gained"] | (gains & ~measures)
        ends = tried & ~measures & (left == 0).all(axis=1)
        joins = ends & (gained | (stage == _CLIMBING))
        memory = {name: context.memory[name] for name in ("archive", "levels", "next")}
        archived = functools.partial(_archived, memory, new["symbols"], stage + 1, joins)
        memory = when(joins.any(), archived, memory, is_light=True)

        has_next = (memory["levels"] == stage[:, None] + 1).any(axis=1)
        new |= {
            "stage": jnp.where(ends & ~has_next, _NEW, stage + (begins | ends)),
            "origin": choose(begins, symbols, old["origin"]),
            "left": jnp.where(begins[:, None], levels - 1, jnp.where(ends[:, None], 1, left)),
            "gained": gained & ~ends,
            "stale": jnp.zeros(count, bool),
        }
        expected = jnp.asarray(context.generation + 1, np.int32)
        return {**memory, "climbers": choose(tried, new, old), "expected": expected}
