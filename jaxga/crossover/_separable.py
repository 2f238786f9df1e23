"""A search gene by gene, for objectives that are a sum with one term for each gene.

A *probe* is a child that differs from the best point in one gene. The *check* is a child that makes
several probes' changes at once.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering
from jaxga._arrays.lanes import take
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import PyTree, Rate
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome

# The fractional part of the golden ratio, times 2**32.
_GOLDEN = np.uint32(0x9E3779B9)
_FIRST_STEP = 0.1
# A step that fails is multiplied by this: it turns back and halves.
_RETREAT = -0.5
# A passed check adds 1 to the trust, a failed one takes this much, and below 0 the search gives up.
# After enough passes, one check that fails through rounding error does not end it.
_FAILED_CHECK_COST = 4
_LEAST_CHILDREN = 4
_CHANGES_PER_VALUE = 3
_MOST_TIES = 8


def _resolutions(context: Context) -> Array:
    """For each gene, the least change that changes its variable: 0 if continuous, 1 if fixed."""
    return jnp.zeros(context.chromosome.length) + 1 / context.levels


def _has_genes_to_check(context: Context) -> bool:
    """Other chromosomes would change at the same time, and hide each gene's effect."""
    return 1 < context.chromosome.length == context.genome_length


def _is_settled(step: Array, resolution: Array, ties: Array) -> Array:
    """Whether a gene's steps lead no further: they are too small to matter, or keep tying."""
    too_small = abs(step) < jnp.maximum(resolution / 4, jnp.finfo(step.dtype).eps)
    return too_small | (ties >= _MOST_TIES)


def _at_least(size: Array, step: Array) -> Array:
    """`step`, lengthened to `size` if it is shorter."""
    return jnp.copysign(jnp.maximum(abs(step), size), step)


def _adds_up(gain: Array, checked: Array, base: Array) -> Array:
    """Whether the last child's gain is the sum of those of the `checked` children."""
    eps, parts = jnp.finfo(gain.dtype).eps, jnp.where(checked, gain, 0)
    rounding = eps**0.5 * abs(parts).sum() + 4 * eps * checked.astype(gain.dtype).sum() * abs(base)
    return jnp.isfinite(rounding) & (abs(gain[-1] - parts.sum()) <= rounding)


@operator
class Separable(Crossover):
    """A coordinate search for objectives that are a sum with one term for each real gene.

    Each child is the best point so far with one gene changed, and the best change to every gene is
    then merged into that point. A gene's changes take turns: a jump, spread evenly over its range,
    and a step, which turns back and halves when it fails, and doubles when it makes no difference.
    One child in each generation makes several of the changes at once, to check that their effects
    add up.

    It gives up when they do not add up, when every gene has had its changes and its steps lead no
    further, and after a restart. It gives up at once with other chromosomes in the genome, fewer
    than four members or children, or fewer than two genes that can vary. Giving up only has an
    effect in a `Relay`, so put it first in one, and use no mutation.

    Args:
        sweeps: How many changes each gene gets before the search may end; fewer if its variable has
            few values.
        rate: The probability that a family is crossed rather than copied.

    Example:
        >>> from jaxga import GA, crossover
        >>> relay = crossover.Relay((crossover.Separable(sweeps=100), crossover.Covariance()))
        >>> ga = GA(crossover=relay, mutation=None)
    """

    sweeps: Rate = 500.0

    kinds = ("real",)
    parents = 1
    children = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "sweeps", 0)

    def init(self, context: Context) -> PyTree:
        fitness, resolution = context.pool.fitness, _resolutions(context)
        best = take(context.population, fitness.argmax())
        can_check = _has_genes_to_check(context) and len(fitness) >= _LEAST_CHILDREN
        return {
            "origin": best,  # Where the search began; jumps are measured from here.
            "centre": best,  # The best point so far.
            "fitness": fitness.max(),
            "merged": jnp.bool_(False),  # Whether the centre joins several gains, unevaluated.
            "step": jnp.where(resolution < 1, jnp.maximum(resolution, _FIRST_STEP), 0),
            "ties": jnp.zeros(len(best), np.int32),
            "changes": jnp.zeros(len(best), np.int32),
            "trust": jnp.where(can_check & ((resolution < 1).sum() > 1), np.int32(0), np.int32(-1)),
        }

    def _finished(self, context: Context) -> Array:
        """Marks the genes that have had their jumps, and whose steps lead no further."""
        memory = context.memory
        enough = jnp.minimum(self.sweeps, _CHANGES_PER_VALUE * (context.levels - 1))
        settled = _is_settled(memory["step"], _resolutions(context), memory["ties"])
        return (memory["changes"].astype(float) >= enough) & settled

    def _can_serve(self, context: Context) -> bool:
        return type(self) is not Separable or _has_genes_to_check(context)

    def gives_up(self, context: Context) -> bool | Array:
        distrusts = context.memory["trust"] < 0
        return self._finished(context).all() | distrusts | (context.restarts > 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        # The last child is the check. The one before it is the centre itself, if that has not been
        # evaluated yet. All others are probes.
        memory, (count, _, length) = context.memory, parents.shape
        row, finished = jnp.arange(count, dtype=np.int32), self._finished(context)
        # The genes changed least go first, in random order, so that any two can meet in a check.
        priority = jax.random.uniform(key, (length,)) - memory["changes"].astype(float)
        active = jnp.maximum((~finished).sum(dtype=np.int32), 1)
        # With more children than unfinished genes, a gene gets several probes: one in each lap.
        lap, place = jnp.divmod(row, active)
        gene = take(ordering.order(jnp.where(finished, -jnp.inf, priority)), place)
        here, origin, step, changes = (
            take(memory[name], gene) for name in ("centre", "origin", "step", "changes")
        )
        resolution, sweep = take(_resolutions(context), gene), changes + lap
        step *= _RETREAT ** (lap // 2)
        jump_is_due = (sweep + gene) % 2 == 0
        jumps = jump_is_due | _is_settled(step, resolution, take(memory["ties"], gene))
        # Jumps go to multiples of the golden ratio, modulo 1, which cover the range evenly however
        # many are taken.
        offset = ((sweep + 1).astype(np.uint32) * _GOLDEN).astype(here.dtype) * 2.0**-32
        step = _at_least(resolution, step)
        step = jnp.where(jnp.where(step > 0, 1 - here, here) <= resolution, -step, step)
        values = jnp.where(jumps, (origin + offset) % 1, jnp.clip(here + step, 0, 1))

        is_check = (row == count - 1) & (active > 1)
        is_probe = ~is_check & ~((row == count - 2) & memory["merged"])
        checked = (lap == 0) & (row < count - 2) & (active > 1)
        changed = gene[:, None] == np.arange(length, dtype=np.int32)
        children = jnp.where(changed & is_probe[:, None], values[:, None], memory["centre"])
        together = jnp.where(changed & checked[:, None], values[:, None], -1).max(axis=0)
        children = jnp.where(is_check[:, None] & (together >= 0), together, children)
        notes = {"gene": gene, "probe": is_probe, "step": is_probe & ~jumps, "checked": checked}
        return Offspring(children[:, None], notes)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        memory, (count, length) = context.memory, outcome.children.shape
        if count < _LEAST_CHILDREN:
            return {**memory, "trust": jnp.int32(-1)}
        fitness, notes, gene = outcome.child_fitness, outcome.notes, outcome.notes["gene"]
        base = jnp.where(memory["merged"], fitness[-2], memory["fitness"])
        gain = fitness - base
        passed = _adds_up(gain, notes["checked"], base) | ~notes["checked"].any()
        trust = memory["trust"] + jnp.where(passed, 1, -_FAILED_CHECK_COST)
        trust = jnp.minimum(trust, 2 * _FAILED_CHECK_COST)

        changed = gene[:, None] == np.arange(length, dtype=np.int32)

        def tally(flags: Array) -> Array:
            return (changed & flags[:, None]).sum(axis=0, dtype=np.int32)

        steps, ties = tally(notes["step"]), tally(notes["step"] & (gain == 0))
        gain = jnp.where(changed & (notes["probe"] & (gain > 0))[:, None], gain[:, None], 0)
        wins = (gain > 0) & (gain == gain.max(axis=0))
        winner = jnp.where(wins, outcome.children, -1).max(axis=0)
        moved, changes = winner >= 0, memory["changes"] + tally(notes["probe"])
        # After a gain, the next step goes on in the same direction. It is limited to the spacing of
        # the jumps so far, since the best jump lands about that near to the optimum.
        gap = 1 / (changes + 1).astype(winner.dtype)
        onward = _at_least(_resolutions(context), jnp.clip(winner - memory["centre"], -gap, gap))
        retry = jnp.clip(memory["step"] * _RETREAT ** (steps - ties) * 2.0**ties, -1, 1)
        return {
            "origin": memory["origin"],
            "centre": jnp.where(moved, winner, memory["centre"]),
            "fitness": jnp.maximum(base, jnp.where(wins, fitness[:, None], -jnp.inf).max()),
            "merged": moved.sum() > 1,
            "step": jnp.where(moved, onward, jnp.nan_to_num(retry)),
            "ties": jnp.where(moved, 0, memory["ties"] + ties),
            "changes": changes,
            "trust": trust,
        }
