"""Replacements in which each child faces one parent."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import take
from jaxga._core.tree import operator
from jaxga.operators import Contest
from jaxga.replacement._base import Replacement, child_indices


def _duel(contest: Contest, rivals: Array) -> Array:
    """For each child, its own index if it is at least as fit as its rival, or else the rival's."""
    wins = contest.children >= take(contest.parents, rivals)
    return jnp.where(wins, child_indices(contest), rivals)


@operator
class OneToOne(Replacement):
    """Each child replaces its own parent if it is at least as good, as in differential evolution.

    A good member cannot crowd out the others, so the population stays diverse. Use it with
    `selection.EachMember` and a crossover that makes one child, so each member has one challenger.

    References:
        Storn and Price (1997), "Differential evolution: a simple and efficient heuristic for global
        optimization over continuous spaces".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(
        ...     selection=jaxga.selection.EachMember(),
        ...     crossover=jaxga.crossover.Differential(),
        ...     replacement=jaxga.replacement.OneToOne(),
        ... )
    """

    def __call__(self, key: Array, contest: Contest) -> Array:
        return _duel(contest, contest.own_parent)


@operator
class Crowding(Replacement):
    """Deterministic crowding: two children compete with their two parents, like against like.

    Of the two ways to match them, the one with the smaller total distance is taken, and a child
    wins if it is at least as good. It keeps a population spread over several optima and needs no
    radius. Use it with `selection.Shuffled` and a crossover that makes two children.

    References:
        Mahfoud (1995), *Niching Methods for Genetic Algorithms*.

    Example:
        >>> from jaxga import GA, replacement, selection
        >>> ga = GA(selection=selection.Shuffled(), replacement=replacement.Crowding())
    """

    def __call__(self, key: Array, contest: Contest) -> Array:
        size, children = len(contest.parents), child_indices(contest)
        sibling = np.minimum(np.arange(size) ^ 1, size - 1)
        own, other = contest.own_parent, contest.own_parent[sibling]
        # How much nearer each child is to the other parent than to its own.
        nearer_by = contest.distance(children, own) - contest.distance(children, other)
        return _duel(contest, jnp.where(nearer_by + nearer_by[sibling] > 0, other, own))
