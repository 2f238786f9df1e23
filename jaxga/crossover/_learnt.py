"""Crossovers that learn which genes to hand on together."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga import _symbols
from jaxga._arrays import rng
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Outcome


@operator
class Linkage(Crossover):
    """Gene-pool mixing: the child takes one group of linked genes from the mate, as in GOMEA.

    The group grows from a random gene in which the parents differ. Of the other such genes, it
    holds those whose correlation with the first, over the population, exceeds a random threshold
    above the level of chance. So genes that only pay together travel together, wherever they stand.

    It needs a population in which the good groups already occur, so let a `Restart` grow it, or
    use `mutation.Pyramid`, which needs no size. A child costs in proportion to members times genes.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Thierens and Bosman (2011), "Optimal mixing evolutionary algorithms".

    Example:
        >>> from jaxga import GA, Restart, crossover, replacement, selection
        >>> gomea = GA(
        ...     population_size=32,
        ...     selection=selection.EachMember(),
        ...     crossover=crossover.Linkage(),
        ...     replacement=replacement.OneToOne(),
        ...     restart=Restart(growth=2),
        ... )
    """

    kinds = _symbols.SYMBOLIC
    children = 1

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        members = _symbols.of_genes(context.population, context)

        def child(key: Array, own: Array, mate: Array) -> Array:
            seed_key, group_key = rng.split(key)
            seed = _symbols.any_marked(seed_key, own != mate)
            alike = _symbols.as_set(members == mate)
            return jnp.where(_symbols.linked_to(group_key, seed, alike, len(members)), mate, own)

        own, mate = (_symbols.of_genes(parents[:, place], context) for place in range(2))
        children = jax.vmap(child)(jax.random.split(key, len(parents)), own, mate)
        return _symbols.to_genes(children, context)[:, None]


def _union(words: Array) -> Array:
    return lax.reduce(words, np.uint32(0), lax.bitwise_or, (0,))


@operator
class Merge(Crossover):
    """The child is its parent with every change that improved a child in the last generation.

    Where many children of one parent each gain a little, selection can follow only one of them.
    This gathers the others' gains too, so a large brood is not wasted. Use it at a low rate, since
    one such child is enough. If the changes clash, a bit is set, and another gene takes the first
    child's value. It costs as much as copying the children.

    Args:
        rate: The probability that a family is crossed rather than copied.

    Example:
        >>> from jaxga import GA, crossover, replacement, selection
        >>> ga = GA(
        ...     selection=selection.Truncation(0),
        ...     crossover=crossover.Merge(rate=0.1),
        ...     replacement=replacement.Plus(),
        ... )
    """

    kinds = ("bits", "real", "categorical")
    needs_bounds = False
    parents = 1
    children = 1

    def init(self, context: Context) -> PyTree:
        genes = context.population[0]
        return {"changed": jnp.zeros(genes.shape, np.uint32), "genes": jnp.zeros_like(genes)}

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        changed, genes = context.memory["changed"], context.memory["genes"]
        if context.chromosome._genes._is_packed:
            return parents & ~changed | genes
        return jnp.where(changed > 0, genes, parents)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        won = (outcome.child_fitness > outcome.parent_fitness)[:, None]
        if context.chromosome._genes._is_packed:
            changes = jnp.where(won, outcome.children ^ outcome.parents, 0)
            return {"changed": _union(changes), "genes": _union(changes & outcome.children)}
        changes = won & (outcome.children != outcome.parents)
        first = jnp.take_along_axis(outcome.children, changes.argmax(axis=0)[None], axis=0)[0]
        return {"changed": changes.any(axis=0).astype(np.uint32), "genes": first}
