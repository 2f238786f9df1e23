"""The shapes of one generation, and the checks that a GA's parts suit each other and a space."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import row_count
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.islands import island_count
from jaxga._engine.state import Brief
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.crossover import Crossover
from jaxga.mutation import Mutation
from jaxga.operators import Places
from jaxga.ranking import Dominance

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

SizeRule: TypeAlias = Callable[[Mapping[str, int], int | None], int]
"""From the genome's length by kind of chromosome, and `max_evals`, to a population size."""


_FEW_EVALUATIONS = 300
MANY_OBJECTIVES = 4


class Tailor(NamedTuple):
    """How `presets.auto` exchanges its operators for those that suit a space."""

    suits: Callable[[GA], bool]
    """Whether a GA's operators are still the ones that it may exchange."""
    fit: Callable[[GA, Genome, Brief], GA]


def is_few(max_evals: int | None) -> bool:
    return max_evals is not None and max_evals <= _FEW_EVALUATIONS


def has_tailor(ga: GA) -> bool:
    """Looks again where it can, since a dict of operators may have been edited in place."""
    return ga._tailor is not None and (is_traced(ga) or ga._tailor.suits(ga))


def tailored(ga: GA, space: Space, brief: Brief | None) -> GA:
    """The GA that actually runs on `space`."""
    if ga._tailor is None:
        return ga
    plain = dataclasses.replace(ga, _tailor=None)
    if brief is None or not has_tailor(ga):
        return plain
    return ga._tailor.fit(plain, Genome(ga.coding, space), brief)


def for_objectives(ga: GA, count: int) -> GA:
    """The GA that actually runs on so many objectives."""
    if ga._for_many is None:
        return ga
    return ga._for_many if count >= MANY_OBJECTIVES else dataclasses.replace(ga, _for_many=None)


def horizon_of(plan: Plan, max_evals: int | None) -> np.ndarray:
    """The rounds of breeding that `max_evals` pays for, at this size; 0 without it."""
    rounds = ((max_evals or 0) // island_count(plan.ga) - plan.size) // plan.evaluated
    return np.asarray(min(max(rounds, 0), np.iinfo(np.int32).max), np.int32)


_SUITABLE = {
    "crossover": {
        "bits": "KPoint or Uniform",
        "real": "Blend or SimulatedBinary",
        "categorical": "KPoint or Uniform",
        "permutation": "Order or PartiallyMatched",
    },
    "mutation": {
        "bits": "BitFlip",
        "real": "Gaussian or Polynomial",
        "categorical": "UniformReset",
        "permutation": "Swap or Inversion",
    },
}


def has_several_objectives(ga: GA) -> bool:
    return isinstance(ga.ranking, Dominance)


def size_factors(ga: GA) -> list[int]:
    """Each size that the population can have, as a multiple of the first."""
    if ga.restart is None or ga.restart.growth == 1:
        return [1]
    return [ga.restart.growth**times for times in range(ga.restart.max_growths + 1)]


def population_size(ga: GA, genome: Genome, max_evals: int | None, x0: PyTree = None) -> int:
    """A rule's choice is raised to hold the batch of points `x0`."""
    if not callable(ga.population_size):
        return ga.population_size
    islands, given = island_count(ga), 0 if x0 is None else row_count(x0)
    size = ga.population_size(genome.lengths, max_evals and max_evals // islands)
    return max(size, -(-given // islands))


def _operators_for(ga: GA, field: str, genome: Genome) -> tuple[Any, ...]:
    given, found = getattr(ga, field), []
    for kind in (chromosome.kind for chromosome in genome.chromosomes):
        fix = f"use jaxga.{field}.{_SUITABLE[field][kind]}, or ga=None, which suits any space"
        if isinstance(given, Mapping) and kind not in given:
            raise ValueError(f"GA.{field} has no entry for this space's {kind!r} genes; {fix}")
        chosen = given[kind] if isinstance(given, Mapping) else given
        if chosen is not None and kind not in chosen.kinds:
            raise ValueError(
                f"GA.{field} is {type(chosen).__name__}, which works on "
                f"{' or '.join(chosen.kinds)} genes, "
                f"but this space and coding give {kind} genes; {fix}"
            )
        found.append(chosen)
    return tuple(found)


class Plan:
    """A GA applied to a genome and a population size: the shapes of one generation."""

    def __init__(self, ga: GA, genome: Genome, size: int, horizon: int | Numbers = 0) -> None:
        self.ga, self.genome, self.size, self.horizon = ga, genome, size, horizon
        self.mutations: tuple[Mutation | None, ...] = _operators_for(ga, "mutation", genome)
        self.crossovers: tuple[Crossover | None, ...] = _operators_for(ga, "crossover", genome)
        self.places: Places = ga.replacement.places(size)

        crossing = [crossover for crossover in self.crossovers if crossover is not None]
        self.family_parents = max((crossover.parents for crossover in crossing), default=1)
        self.family_children = min((crossover.children for crossover in crossing), default=1)
        self.family_keeps = min(
            (crossover.keeps or crossover.children for crossover in crossing), default=1
        )
        self.families = -(-self.places.children // self.family_keeps)
        self.culls = self.family_keeps < self.family_children
        self.bred = self.families * self.family_children if self.culls else self.places.children
        # Children to a row of a crossover's notes: a family's, unless a screening has parted them.
        self.sharing_notes = self.family_children if ga.screening is None else 1
        self.varied = self.bred + self.places.mutants
        self.evaluated = self.varied + self.places.survivors * ga.reevaluate

        for chromosome in genome.chromosomes if ga.turns else ():
            if chromosome.kind not in (ga.turns or ()):
                raise ValueError(
                    f"GA.turns has no entry for this space's {chromosome.kind!r} genes; add one"
                )
        if ga.islands:
            ga.islands._check(size)
        if ga.islands and len(size_factors(ga)) > 1:
            raise ValueError(
                "islands must keep one size; set restart.growth to 1, or islands to None"
            )
        if ga.resampling and (
            has_several_objectives(ga) or self.evaluated != size or len(size_factors(ga)) > 1
        ):
            raise ValueError(
                "GA.resampling needs one objective, a population that does not grow, and one child "
                "for each member, as under Elitist, Plus or OneToOne without reevaluate"
            )
        if ga.restart and has_several_objectives(ga):
            raise ValueError(
                "GA.restart would throw the front away; with Dominance, set restart=None"
            )
        if ga.restart and self.evaluated < size:
            raise ValueError(
                f"GA.restart needs a whole population of {size} new points in one generation, but "
                f"{type(ga.replacement).__name__} evaluates {self.evaluated}; use a "
                "replacement such as Elitist, Plus or OneToOne, or set restart=None"
            )

    def has_turn(self, index: int, generation: Array) -> Array | None:
        """Whether that chromosome varies in this generation; None if all always do."""
        turns, chromosomes = self.ga.turns, self.genome.chromosomes
        if not turns or len(chromosomes) == 1:
            return None
        lengths = [jnp.round(turns[c.kind]).astype(generation.dtype) for c in chromosomes]
        since_its_start = generation % sum(lengths) - sum(lengths[:index])
        return (since_its_start >= 0) & (since_its_start < lengths[index])


def plans_for(
    ga: GA, genome: Genome, first_size: int, horizon: int | Numbers = 0
) -> tuple[Plan, ...]:
    """A plan for each size that the population can have, the smallest first."""
    return tuple(Plan(ga, genome, first_size * factor, horizon) for factor in size_factors(ga))
