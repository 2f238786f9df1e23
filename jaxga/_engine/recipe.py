"""The settings of a GA, and the checks that they suit each other and a space."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from jaxga._core.checks import check_size, check_type, one_of
from jaxga._core.tree import operator
from jaxga._engine.islands import Islands
from jaxga._engine.restart import Restart
from jaxga._spaces.genome import KINDS, Genome
from jaxga.codings import Coding, Native
from jaxga.constraints import ConstraintHandling, FeasibilityRules
from jaxga.crossover import Crossover, Order, SimulatedBinary, Uniform
from jaxga.mutation import BitFlip, Inversion, Mutation, Polynomial, UniformReset
from jaxga.operators import Places
from jaxga.ranking import ByValue, Dominance, Ranking
from jaxga.replacement import Elitist, Replacement
from jaxga.selection import Selection, Tournament

SizeRule: TypeAlias = Callable[[Mapping[str, int], int | None], int]
"""From the genome's length by kind of chromosome, and `max_evals`, to a population size."""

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


@operator
class Recipe:
    population_size: int | SizeRule = 50
    coding: Coding = Native()
    selection: Selection = Tournament()
    crossover: Crossover | Mapping[str, Crossover | None] | None = dataclasses.field(
        default_factory=lambda: {
            **dict.fromkeys(KINDS, Uniform()),
            "real": SimulatedBinary(),
            "permutation": Order(),
        }
    )
    mutation: Mutation | Mapping[str, Mutation | None] | None = dataclasses.field(
        default_factory=lambda: {
            "bits": BitFlip(),
            "real": Polynomial(),
            "categorical": UniformReset(),
            "permutation": Inversion(),
        }
    )
    replacement: Replacement = Elitist()
    ranking: Ranking = ByValue()
    constraint_handling: ConstraintHandling = FeasibilityRules()
    restart: Restart | None = None
    islands: Islands | None = None
    reevaluate: bool = False
    default_generations: int | None = 100

    def __post_init__(self) -> None:
        if not callable(self.population_size):
            check_size(self, "population_size", 1)
        if self.default_generations is not None:
            check_size(self, "default_generations", 0)
        required: dict[str, type] = {
            "coding": Coding,
            "selection": Selection,
            "replacement": Replacement,
            "ranking": Ranking,
            "constraint_handling": ConstraintHandling,
        }
        for field, expected in required.items():
            check_type(self, field, expected, getattr(self, field))
        optional: dict[str, type] = {
            "crossover": Crossover,
            "mutation": Mutation,
            "restart": Restart,
            "islands": Islands,
        }
        for field, expected in optional.items():
            given = getattr(self, field)
            by_kind = isinstance(given, Mapping) and field in _SUITABLE
            for kind, value in given.items() if by_kind else [(KINDS[0], given)]:
                one_of(f"kind of chromosome in GA.{field}", kind, KINDS)
                if value is not None:
                    check_type(self, field, expected, value)


def has_several_objectives(recipe: Recipe) -> bool:
    return isinstance(recipe.ranking, Dominance)


def island_count(recipe: Recipe) -> int:
    return recipe.islands.count if recipe.islands else 1


def population_size(recipe: Recipe, genome: Genome, max_evals: int | None) -> int:
    if not callable(recipe.population_size):
        return recipe.population_size
    lengths: dict[str, int] = {}
    for chromosome in genome.chromosomes:
        lengths[chromosome.kind] = lengths.get(chromosome.kind, 0) + chromosome.length
    return recipe.population_size(lengths, max_evals and max_evals // island_count(recipe))


def _operators_for(recipe: Recipe, field: str, genome: Genome) -> tuple[Any, ...]:
    given, found = getattr(recipe, field), []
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
    """A recipe applied to a genome and a population size: the shapes of one generation."""

    def __init__(self, recipe: Recipe, genome: Genome, size: int) -> None:
        self.recipe, self.genome, self.size = recipe, genome, size
        self.mutations = _operators_for(recipe, "mutation", genome)
        self.crossovers = _operators_for(recipe, "crossover", genome)
        self.places: Places = recipe.replacement.places(size)

        crossing = [crossover for crossover in self.crossovers if crossover is not None]
        self.family_parents = max((crossover.parents for crossover in crossing), default=1)
        self.family_children = min((crossover.children for crossover in crossing), default=1)
        self.family_keeps = min(
            (crossover.keeps or crossover.children for crossover in crossing), default=1
        )
        self.families = -(-self.places.children // self.family_keeps)
        self.culls = self.family_keeps < self.family_children
        self.bred = self.families * self.family_children if self.culls else self.places.children
        self.varied = self.bred + self.places.mutants
        self.evaluated = self.varied + self.places.survivors * recipe.reevaluate

        if recipe.islands:
            recipe.islands._check(size)
        if recipe.restart and has_several_objectives(recipe):
            raise ValueError(
                "GA.restart would throw the front away; with Dominance, set restart=None"
            )
        if recipe.restart and self.evaluated < size:
            raise ValueError(
                f"GA.restart needs a whole population of {size} new points in one generation, but "
                f"{type(recipe.replacement).__name__} evaluates {self.evaluated}; use a "
                "replacement such as Elitist, Plus or OneToOne, or set restart=None"
            )
