"""Differential crossover, with its two settings learnt from successful children."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import choose, fusion_barrier, take
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome

# How widely F and the mixing rate are drawn around a remembered mean.
_SPREAD = 0.1


def _positive_cauchy(key: Array, centre: Array) -> Array:
    """Cauchy draws around `centre`, conditioned on being positive, and capped at 1."""
    lowest = jnp.arctan(-centre / _SPREAD)
    angle = jax.random.uniform(key, centre.shape, minval=lowest, maxval=np.pi / 2)
    return jnp.minimum(abs(centre + _SPREAD * jnp.tan(angle)), 1)


@operator
class Differential(Crossover):
    """Differential evolution that tunes itself, as in SHADE. For real genes.

    Parent a and its mate b give the point `a + F (b - a) + F (r1 - r2)`, where r1 is a random
    member, and r2 is another or an earlier member from an archive of beaten parents. The one child
    takes each gene from that point with the mixing rate CR, at least one gene in all, and the rest
    from a. A gene that would leave its range goes halfway from a to the bound. F and CR are drawn
    for each child, around the means of values that lately beat their parents.

    Choose it for rugged problems. With the selection and replacement below, it is the scheme known
    as current-to-pbest/1/bin.

    Args:
        history: How many successful generations' means are remembered.
        rate: The probability that a family is crossed rather than copied.

    References:
        Tanabe and Fukunaga (2013), "Success-history based parameter adaptation for differential
        evolution".

    Example:
        >>> from jaxga import GA, crossover, replacement, selection
        >>> ga = GA(
        ...     selection=selection.EachMember(mates=selection.Truncation(0.1)),
        ...     crossover=crossover.Differential(),
        ...     mutation=None,
        ...     replacement=replacement.OneToOne(),
        ... )
    """

    history: int = 6

    kinds = ("real",)
    needs_bounds = False
    children = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "history", 1)

    def init(self, context: Context) -> PyTree:
        halves = jnp.full(self.history, 0.5, float)
        return {"scale": halves, "mixing": halves, "archive": context.population}

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        keys = iter(rng.split(key, 7))
        (count, _, length), size = parents.shape, len(context.population)
        own, mate, memory = parents[:, 0], parents[:, 1], context.memory
        slot = rng.below(next(keys), (count,), self.history)
        scale = _positive_cauchy(next(keys), take(memory["scale"], slot))
        mixing = take(memory["mixing"], slot) + _SPREAD * jax.random.normal(next(keys), (count,))
        scale, mixing = fusion_barrier((scale, jnp.clip(mixing, 0, 1)))

        first = rng.below(next(keys), (count,), size)
        second = (first + 1 + rng.below(next(keys), (count,), 2 * size - 1)) % (2 * size)
        first, second = fusion_barrier((first, second))
        donors = jnp.concatenate([context.population, memory["archive"]])
        moved = own + scale[:, None] * (mate - own + take(donors, first) - take(donors, second))
        if context.chromosome.is_bounded:
            moved = jnp.where(moved < 0, own / 2, jnp.where(moved > 1, (own + 1) / 2, moved))

        # One random gene always comes from the moved point.
        forced = rng.below(next(keys), (count, 1), length) == jnp.arange(length, dtype=np.int32)
        mixed = forced | (rng.in_bulk(jax.random.uniform, next(keys), own.shape) < mixing[:, None])
        return Offspring(jnp.where(mixed, moved, own)[:, None], {"scale": scale, "mixing": mixing})

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        won = (outcome.child_fitness > outcome.parent_fitness) & outcome.notes["crossed"]
        # Divided first, so that the difference of two huge values cannot overflow.
        gain = outcome.child_fitness / 16 - outcome.parent_fitness / 16
        gain = jnp.where(won & jnp.isfinite(gain), gain, 0)
        learnt = gain.max() > 0
        weights = gain / jnp.where(learnt, gain.max(), 1)

        def remember(name: str, emphasis: Array) -> Array:
            mean = (emphasis * outcome.notes[name]).sum() / emphasis.sum().clip(1e-30)
            old = context.memory[name]
            return jnp.where(learnt, jnp.concatenate([mean[None], old[:-1]]), old)

        # Beaten parents overwrite rows at the top of the archive. Rolling it by a random step first
        # makes those rows random ones.
        archive = context.memory["archive"]
        archive = jnp.roll(archive, rng.below(key, (), len(archive)), axis=0)
        rows = min(len(archive), len(won))
        archive = archive.at[:rows].set(choose(won[:rows], outcome.parents[:rows], archive[:rows]))
        return {
            # Weighting F by itself counters the drift toward small, safe steps.
            "scale": remember("scale", weights * outcome.notes["scale"]),
            "mixing": remember("mixing", weights),
            "archive": archive,
        }
