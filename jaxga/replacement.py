"""Replacement: which parents and children form the next generation."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import ordering, rng
from jaxga._core.checks import check_size, number, one_of
from jaxga._core.lanes import take
from jaxga._core.tree import STATIC, operator
from jaxga.operators import Contest, Places

__all__ = [
    "Crowding",
    "Elitist",
    "Generational",
    "KeepAndMutate",
    "KeepBest",
    "OneToOne",
    "Plus",
    "Replacement",
    "SteadyState",
]


class Replacement:
    """The base of all replacements."""

    def places(self, size: int) -> Places:
        """What to breed for a population of `size`. Raises if the size does not suit."""
        return Places(children=size, survivors=size)

    def __call__(self, key: Array, contest: Contest) -> Array | slice:
        """The next generation, as indices into the parents followed by the children."""
        raise NotImplementedError


def _at_most(owner: Replacement, field: str, limit: int, size: int) -> int:
    value = getattr(owner, field)
    if value > limit:
        raise ValueError(
            f"replacement.{field} is {value}, but a population_size of {size} allows at most "
            f"{limit}; lower {type(owner).__name__}.{field} or raise population_size"
        )
    return value


def _child_indices(contest: Contest) -> Array:
    return len(contest.parents) + jnp.arange(len(contest.children), dtype=np.int32)


@operator
class Generational(Replacement):
    """The children replace all the parents."""

    def places(self, size: int) -> Places:
        return Places(children=size)

    def __call__(self, key: Array, contest: Contest) -> slice:
        return slice(len(contest.parents), None)


@operator
class Elitist(Replacement):
    """The best `elites` parents take the place of the worst children, or of random ones."""

    elites: int = 1
    displace: Literal["worst", "random"] = "worst"

    def __post_init__(self) -> None:
        check_size(self, "elites", 0)
        one_of("Elitist.displace", self.displace, ("worst", "random"))

    def places(self, size: int) -> Places:
        return Places(children=size, survivors=_at_most(self, "elites", size - 1, size))

    def __call__(self, key: Array, contest: Contest) -> Array:
        size = len(contest.parents)
        merit = contest.children if self.displace == "worst" else rng.words(key, (size,))
        children = size + ordering.order(merit)[: size - self.elites]
        return jnp.concatenate([ordering.order(contest.parents)[: self.elites], children])


class _Refill(Replacement):
    """All children enter, and the best parents fill the remaining places."""

    def __call__(self, key: Array, contest: Contest) -> Array:
        kept = len(contest.parents) - len(contest.children)
        return jnp.concatenate([ordering.order(contest.parents)[:kept], _child_indices(contest)])


@operator
class KeepBest(_Refill):
    """The best `elites` parents stay, and only the other places are bred."""

    elites: int = 1

    def __post_init__(self) -> None:
        check_size(self, "elites", 0)

    def places(self, size: int) -> Places:
        return Places(size - _at_most(self, "elites", size - 1, size), survivors=self.elites)


@operator
class SteadyState(_Refill):
    """A few `children` replace the worst members."""

    children: int = 2

    def __post_init__(self) -> None:
        check_size(self, "children", 1)

    def places(self, size: int) -> Places:
        return Places(_at_most(self, "children", size, size), survivors=size - self.children)


@operator
class KeepAndMutate(_Refill):
    """The best `fraction` stay, rounded up, and mutate with the children, but for the `elites`."""

    fraction: float = dataclasses.field(default=0.5, metadata=STATIC)
    elites: int = 1

    def __post_init__(self) -> None:
        number("KeepAndMutate.fraction", self.fraction, 0, 1)
        check_size(self, "elites", 0)

    def places(self, size: int) -> Places:
        kept = min(math.ceil(self.fraction * size - 1e-9), size - 1)
        elites = _at_most(self, "elites", kept, size)
        return Places(children=size - kept, survivors=elites, mutants=kept - elites)


@operator
class Plus(Replacement):
    """(mu + lambda): the best of the parents and the children. A tie goes to the child.

    `children` are bred and the best `parents` compete; each defaults to the population size.
    """

    children: int | None = None
    parents: int | None = None

    def __post_init__(self) -> None:
        for field, minimum in (("children", 1), ("parents", 0)):
            if getattr(self, field) is not None:
                check_size(self, field, minimum)

    def places(self, size: int) -> Places:
        parents = size if self.parents is None else _at_most(self, "parents", size, size)
        children = self.children or size
        if parents + children < size:
            raise ValueError(
                f"replacement.parents ({parents}) and replacement.children ({children}) cannot "
                f"fill a population_size of {size}; raise one of them"
            )
        return Places(children, survivors=parents)

    def __call__(self, key: Array, contest: Contest) -> Array:
        size = len(contest.parents)
        parents = jnp.arange(size, dtype=np.int32)
        if self.parents is not None:
            parents = ordering.order(contest.parents)[: self.parents]
        fitness = jnp.concatenate([contest.children, take(contest.parents, parents)])
        entrants = jnp.concatenate([_child_indices(contest), parents])
        return take(entrants, ordering.order(fitness)[:size])


def _duel(contest: Contest, rivals: Array) -> Array:
    wins = contest.children >= take(contest.parents, rivals)
    return jnp.where(wins, _child_indices(contest), rivals)


@operator
class OneToOne(Replacement):
    """Each child replaces its own parent, if it is at least as good."""

    def __call__(self, key: Array, contest: Contest) -> Array:
        return _duel(contest, contest.own_parent)


@operator
class Crowding(Replacement):
    """Deterministic crowding: two children duel with their two parents, like against like.

    Of the two ways to match them, the one with the smaller total distance is taken.
    """

    def __call__(self, key: Array, contest: Contest) -> Array:
        size, children = len(contest.parents), _child_indices(contest)
        sibling = np.minimum(np.arange(size) ^ 1, size - 1)
        own, other = contest.own_parent, contest.own_parent[sibling]
        saving = contest.distance(children, own) - contest.distance(children, other)
        return _duel(contest, jnp.where(saving + saving[sibling] > 0, other, own))
