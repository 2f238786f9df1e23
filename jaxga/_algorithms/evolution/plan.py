"""A GA's operators, and the shapes of one generation that they give on a space."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxga._core.tree import node
from jaxga._core.types import PyTree
from jaxga._engine.fitness import assess
from jaxga._engine.task import Task
from jaxga._spaces.genes import KINDS
from jaxga._spaces.genome import Genome
from jaxga.constraints import ConstraintHandling
from jaxga.crossover import Crossover
from jaxga.mutation import Mutation
from jaxga.operators import Members, Places, Pool
from jaxga.ranking import Ranking
from jaxga.replacement import Replacement
from jaxga.screening import Screening
from jaxga.selection import Selection


@node
class Operators:
    """As in `GA`. A learner's memory is stored under its path here, and drawn for in this order."""

    selection: Selection
    crossover: Crossover | Mapping[str, Crossover | None] | None
    mutation: Mutation | Mapping[str, Mutation | None] | None
    replacement: Replacement
    ranking: Ranking
    constraint_handling: ConstraintHandling
    reevaluate: bool
    screening: Screening | None
    turns: Mapping[str, float] | None


def _operators_for(ga: Operators, field: str, genome: Genome) -> tuple[Any, ...]:
    given, found = getattr(ga, field), []
    for chromosome in genome.chromosomes:
        kind, suitable = chromosome.kind, chromosome._genes._suitable[field]
        fix = f"use jaxga.{field}.{suitable}, or ga=None, which suits any space"
        fix = fix if kind in KINDS else f"give it an operator with {kind!r} among its `kinds`"
        if isinstance(given, Mapping) and kind not in given:
            raise ValueError(f"GA.{field} has no entry for this space's {kind!r} genes; {fix}")
        chosen = given[kind] if isinstance(given, Mapping) else given
        if chosen is not None and kind not in chosen.kinds:
            raise ValueError(
                f"GA.{field} is {type(chosen).__name__}, which works on "
                f"{' or '.join(chosen.kinds)} genes, "
                f"but this space and coding give {kind} genes; {fix}"
            )
        if chosen is not None and chosen.needs_bounds and not chromosome.is_bounded:
            raise ValueError(
                f"GA.{field} is {type(chosen).__name__}, which needs finite bounds, and a variable "
                f"has none; give it bounds, or {fix}. If an operator of your own works without "
                "them, set its needs_bounds to False"
            )
        found.append(chosen)
    return tuple(found)


class Plan:
    """A batch has `bred` children, mutants up to `varied`, and survivors up to `evaluated`."""

    def __init__(self, ga: Operators, task: Task) -> None:
        genome, size = task._genome, task.size
        self.ga, self.task, self.genome, self.size = ga, task, genome, size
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
        self.varied = self.bred + self.places.mutants
        self.evaluated = self.varied + self.places.survivors * ga.reevaluate

        for chromosome in genome.chromosomes if ga.turns else ():
            if chromosome.kind not in (ga.turns or ()):
                raise ValueError(
                    f"GA.turns has no entry for this space's {chromosome.kind!r} genes; add one"
                )

    def pool(self, members: Members, memory: dict[str, PyTree]) -> Pool:
        """The members' fitness under this generation's settings."""
        ranking, handling = self.ga.ranking, self.ga.constraint_handling
        return assess(ranking, handling, self.genome, members, memory["constraints"])

    def has_turn(self, index: int) -> Array | None:
        """Whether that chromosome varies in this generation; None if all always do."""
        turns, chromosomes = self.ga.turns, self.genome.chromosomes
        if not turns or len(chromosomes) == 1:
            return None
        generation = self.task.generation
        lengths = [jnp.round(turns[c.kind]).astype(generation.dtype) for c in chromosomes]
        since_its_start = generation % sum(lengths) - sum(lengths[:index])
        return (since_its_start >= 0) & (since_its_start < lengths[index])
