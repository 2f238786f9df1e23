"""The default of `illuminate`: several emitters on one archive."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, Self

from jax import Array

from jaxga._algorithms.elites.archive import Placed, QualityDiversity
from jaxga._algorithms.elites.cma_mae import CmaMae
from jaxga._algorithms.elites.map_elites import MapElites
from jaxga._algorithms.elites.neighbours import Neighbours
from jaxga._arrays import rng
from jaxga._arrays.lanes import join, take
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._engine.population import Pending, Population
from jaxga._engine.task import ProblemTraits, Task
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Native

_FEWEST_FOR_CMA, _FEWEST_FOR_TWO = 8, 32


@operator
class Mixed(QualityDiversity):
    """For real genes, `Neighbours` and `CmaMae` make half the children each; else `MapElites`."""

    def _configured(
        self, space: Space, traits: ProblemTraits | None, objectives: int | None
    ) -> Self:
        if [chromosome.kind for chromosome in Genome(Native(), space).chromosomes] == ["real"]:
            return self
        return MapElites(self.population_size, self.cells)  # type: ignore[return-value]

    def _emitters(
        self, key: Array, task: Task
    ) -> Iterator[tuple[QualityDiversity, Array, Task, slice]]:
        """Each with its key, its task and its rows of a batch."""
        of_cma = task.size // 2
        edge = task.size - of_cma * (of_cma >= _FEWEST_FOR_CMA)
        # A few large emitters follow the map's slopes better than many small ones.
        cma = functools.partial(CmaMae, emitters=1 if of_cma % 2 or of_cma < _FEWEST_FOR_TWO else 2)
        each: Any = (Neighbours, 0, edge), (cma, edge, task.size)
        for own_key, (kind, start, stop) in zip(rng.split(key), each, strict=True):
            if size := stop - start:
                yield (
                    kind(size, self.cells),
                    own_key,
                    dataclasses.replace(task, size=size),
                    slice(start, stop),
                )

    def _first_memory(self, key: Array, population: Population, task: Task) -> PyTree:
        each = self._emitters(key, task)
        return tuple(own._first_memory(key, population, task) for own, key, task, _ in each)

    def _children(self, key: Array, population: Population, memory: PyTree, task: Task) -> Pending:
        each = zip(self._emitters(key, task), memory, strict=True)
        made = [own._children(key, population, part, task) for (own, key, task, _), part in each]
        return Pending(join(*(own.genes for own in made)), tuple(own.notes for own in made))

    def _learn(
        self,
        key: Array,
        population: Population,
        memory: PyTree,
        notes: PyTree,
        placed: Placed,
        task: Task,
    ) -> PyTree:
        each = zip(self._emitters(key, task), memory, notes, strict=True)
        return tuple(
            own._learn(key, population, part, own_notes, take(placed, rows), task)
            for (own, key, task, rows), part, own_notes in each
        )
