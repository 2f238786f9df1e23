"""Replacements that go by rank."""

from __future__ import annotations

import dataclasses
import math
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import take
from jaxga._core.checks import check_size, number, one_of
from jaxga._core.tree import STATIC, operator
from jaxga.operators import Contest, Places
from jaxga.replacement._base import Replacement, child_indices


def _at_most(owner: Replacement, field: str, limit: int, size: int) -> int:
    """The value of a field, checked against the `limit` that a population of `size` sets."""
    value = getattr(owner, field)
    if value > limit:
        raise ValueError(
            f"replacement.{field} is {value}, but a population_size of {size} allows at most "
            f"{limit}; lower {type(owner).__name__}.{field} or raise population_size"
        )
    return value


@operator
class Generational(Replacement):
    """Generational replacement: m children replace all the parents.

    This is the textbook scheme. The population can lose its best member, though a run's result is
    still the best point ever seen.

    Example:
        >>> import jaxga
        >>> jaxga.replacement.Generational().places(50)
        Places(children=50, survivors=0, mutants=0)
    """

    def places(self, size: int) -> Places:
        return Places(children=size)

    def __call__(self, key: Array, contest: Contest) -> slice:
        return slice(len(contest.parents), None)


@operator
class Elitist(Replacement):
    """Elitism: m children are bred, and the best parents take the places of some of them.

    It is the default: generational replacement that never loses its best member. The elites stay
    even if the children that they displace are better.

    Args:
        elites: The number of parents that stay, at most m - 1.
        displace: Which children make way, the `"worst"` or `"random"` ones.

    References:
        De Jong (1975), *An Analysis of the Behavior of a Class of Genetic Adaptive Systems*.

    Example:
        >>> import jaxga
        >>> jaxga.replacement.Elitist(elites=2).places(50)
        Places(children=50, survivors=2, mutants=0)
    """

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
        return jnp.concatenate([ordering.order(contest.parents)[:kept], child_indices(contest)])


@operator
class KeepBest(_Refill):
    """The best parents stay unchanged, and `m - elites` children fill the other places.

    Unlike `Elitist`, it evaluates no child that is then thrown away.

    Args:
        elites: The number of parents that stay, at most m - 1.

    Example:
        >>> import jaxga
        >>> jaxga.replacement.KeepBest(elites=5).places(50)
        Places(children=45, survivors=5, mutants=0)
    """

    elites: int = 1

    def __post_init__(self) -> None:
        check_size(self, "elites", 0)

    def places(self, size: int) -> Places:
        return Places(size - _at_most(self, "elites", size - 1, size), survivors=self.elites)


@operator
class SteadyState(_Refill):
    """Steady-state replacement: a few children replace the worst members, even if they are worse.

    A good child can breed at once, but a generation is only a small batch of evaluations, so a run
    needs many more generations.

    Args:
        children: The number of children in each generation, at most m.

    References:
        Whitley (1989), "The GENITOR algorithm and selection pressure: why rank-based allocation of
        reproductive trials is best".

    Example:
        >>> import jaxga
        >>> jaxga.replacement.SteadyState(children=2).places(50)
        Places(children=2, survivors=48, mutants=0)
    """

    children: int = 2

    def __post_init__(self) -> None:
        check_size(self, "children", 1)

    def places(self, size: int) -> Places:
        return Places(_at_most(self, "children", size, size), survivors=size - self.children)


@operator
class KeepAndMutate(_Refill):
    """The best parents stay and children fill the rest; then all but the elites mutate.

    This is the scheme of `presets.continuous`. A generation costs `m - elites` evaluations.

    Args:
        fraction: The share of the parents that stay, rounded up, but at most m - 1 of them. It
            fixes array shapes, so it cannot be a schedule, and a new value compiles anew.
        elites: How many of those, the best, are spared mutation.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jaxga
        >>> jaxga.replacement.KeepAndMutate(fraction=0.5, elites=1).places(48)
        Places(children=24, survivors=1, mutants=23)
    """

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
    """Plus, or (mu + lambda), selection: the best m of the parents and the children together.

    It converges fast, at the cost of diversity. A tie goes to the child, which lets the population
    drift across a plateau. Evolution strategies and NSGA-II use it.

    Args:
        children: The number of children, lambda. None means m.
        parents: How many of the best parents compete. None means all; 0 gives comma, or (mu,
            lambda), selection. Together with `children` it must be at least m.

    References:
        Beyer and Schwefel (2002), "Evolution strategies: a comprehensive introduction".

    Example:
        >>> import jaxga
        >>> jaxga.replacement.Plus(children=70, parents=0).places(10)
        Places(children=70, survivors=0, mutants=0)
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
        entrants = jnp.concatenate([child_indices(contest), parents])
        return take(entrants, ordering.order(fitness)[:size])
