"""A search gene by gene, for objectives that are a sum with one term for each gene."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import ordering
from jaxga._core.checks import check_number
from jaxga._core.lanes import take
from jaxga._core.tree import PyTree, Rate, operator
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome

_GOLDEN = np.uint32(0x9E3779B9)
_FIRST_STEP = 0.1
_RETREAT = -0.5
# A failed check undoes this many passed ones, so that bad luck in rounding does not end the search.
_STRIKE = 4
_LEAST_CHILDREN = 4


def _is_settled(step: Array) -> Array:
    return abs(step) < jnp.finfo(step.dtype).eps


def _checked(count: int, length: int) -> int:
    """How many of the first children's changes the last child makes at once."""
    return min(length, max(count - 2, 0))


def _adds_up(parts: Array, whole: Array, base: Array) -> Array:
    eps = jnp.finfo(parts.dtype).eps
    rounding = eps**0.5 * abs(parts).sum() + 4 * eps * len(parts) * abs(base)
    return jnp.isfinite(rounding) & (abs(whole - parts.sum()) <= rounding)


@operator
class Separable(Crossover):
    """Each child is the best point so far with one gene changed; all gains are then merged.

    A gene's changes take turns: a jump, spread evenly over its range, and a step, which turns
    back and halves when it fails. One child in each generation makes several of the changes at
    once, to check that their effects add up. If they do not, it gives up; so too after `sweeps`
    changes to each gene, and after a restart. Use it first in a `Relay`.
    """

    sweeps: Rate = 300.0

    kinds = ("real",)
    parents = 1
    children = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "sweeps", 0)

    def init(self, context: Context) -> PyTree:
        fitness = context.pool.fitness
        best = take(context.population, fitness.argmax())
        # Other chromosomes would change at the same time, and hide each gene's effect.
        can_check = 1 < len(best) == context.genome_length and len(fitness) >= _LEAST_CHILDREN
        return {
            "origin": best,
            "centre": best,
            "fitness": fitness.max(),
            "merged": jnp.bool_(False),
            "step": jnp.full_like(best, _FIRST_STEP),
            "changes": jnp.zeros(len(best), np.int32),
            "trust": jnp.int32(0 if can_check else -1),
        }

    def gives_up(self, context: Context) -> Any:
        memory = context.memory
        finished = (memory["changes"].astype(float) >= self.sweeps) & _is_settled(memory["step"])
        return finished.all() | (memory["trust"] < 0) | (context.restarts > 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        """The last child is the check. The one before it is the centre, if that is a new point."""
        memory, (count, _, length) = context.memory, parents.shape
        row = np.arange(count, dtype=np.int32)
        # The genes changed least go first, in random order, so that any two can meet in a check.
        waiting = jax.random.uniform(key, (length,)) - memory["changes"].astype(float)
        gene = ordering.order(waiting)[row % length]
        here, origin, step, changes = (
            take(memory[name], gene) for name in ("centre", "origin", "step", "changes")
        )
        sweep = changes + row // length
        jumps = ((sweep + gene) % 2 == 0) | _is_settled(step)
        # Multiples of the golden ratio leave no wide gap, however many are taken.
        turn = ((sweep + 1).astype(np.uint32) * _GOLDEN).astype(here.dtype) * 2.0**-32
        step *= (_RETREAT ** (row // length // 2)).astype(step.dtype)
        step = jnp.where(jnp.clip(here + step, 0, 1) == here, -step, step)
        values = jnp.where(jumps, (origin + turn) % 1, jnp.clip(here + step, 0, 1))

        is_probe = row < count - 1 - memory["merged"].astype(np.int32)
        changed = is_probe[:, None] & (gene[:, None] == np.arange(length, dtype=np.int32))
        children = jnp.where(changed, values[:, None], memory["centre"])
        checked = slice(_checked(count, length))
        children = children.at[-1, gene[checked]].set(values[checked], unique_indices=True)
        return Offspring(children[:, None], {"gene": gene, "probe": is_probe, "jump": jumps})

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        memory, (count, length) = context.memory, outcome.children.shape
        if count < _LEAST_CHILDREN:
            return {**memory, "trust": jnp.int32(-1)}
        fitness, notes = outcome.child_fitness, outcome.notes
        gene, is_probe = notes["gene"], notes["probe"]
        base = jnp.where(memory["merged"], fitness[-2], memory["fitness"])
        gain = fitness - base
        passed = _adds_up(gain[: _checked(count, length)], gain[-1], base)
        trust = jnp.minimum(memory["trust"] + jnp.where(passed, 1, -_STRIKE), 2 * _STRIKE)

        def tally(flags: Array) -> Array:
            return jax.ops.segment_sum(flags.astype(np.int32), gene, length)

        gain = jnp.where(is_probe & (gain > 0), gain, 0)
        wins = (gain > 0) & (gain == take(jax.ops.segment_max(gain, gene, length), gene))
        values = jnp.where(wins, jax.vmap(take)(outcome.children, gene), -1)
        winner = jax.ops.segment_max(values, gene, length)
        moved, changes = winner >= 0, memory["changes"] + tally(is_probe)
        # A jump lands about one gap between jumps from the top of its hill.
        gap = 1 / (changes + 1).astype(winner.dtype)
        retreat = memory["step"] * _RETREAT ** tally(is_probe & ~notes["jump"])
        return {
            "origin": memory["origin"],
            "centre": jnp.where(moved, winner, memory["centre"]),
            "fitness": jnp.maximum(base, jnp.where(wins, fitness, -jnp.inf).max()),
            "merged": moved.sum() > 1,
            "step": jnp.where(moved, jnp.clip(winner - memory["centre"], -gap, gap), retreat),
            "changes": changes,
            "trust": trust,
        }
