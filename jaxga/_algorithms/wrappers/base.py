"""An algorithm that does what the one inside it does, for a feature to change in part."""

from __future__ import annotations

import dataclasses
from typing import ClassVar, Self

from jax import Array

from jaxga._core.checks import check_type
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import checked
from jaxga._engine.algorithm import Algorithm, check_algorithm_class
from jaxga._engine.population import Best, Pending, Population
from jaxga._engine.protocol import AbstractAlgorithm, Profile, SizeRule
from jaxga._engine.task import ProblemTraits, Task
from jaxga._spaces.genes import Genes
from jaxga._spaces.space import Space
from jaxga.codings import Coding
from jaxga.operators import Members


class Wrapper(Algorithm):
    """A wrapper with a memory keeps the inner algorithm's in it, and overrides `_unwrapped`."""

    algorithm: AbstractAlgorithm
    _is_built_in: ClassVar[bool] = True

    @property
    def _inner(self) -> AbstractAlgorithm:
        return self.algorithm

    def _check_fields(self, settings: str, expected: type) -> None:
        if not getattr(self.algorithm, "_is_built_in", False) or isinstance(self.algorithm, type):
            check_algorithm_class(f"{type(self).__name__}.algorithm", self.algorithm)
        check_type(self, settings, expected, getattr(self, settings))

    def _unwrapped(self, population: Population) -> Population:
        return population

    def _inner_task(self, population: Population, task: Task) -> Task:
        return task

    def _inside(self, population: Population, task: Task) -> tuple[Population, Task]:
        return self._unwrapped(population), self._inner_task(population, task)

    @property
    def population_size(self) -> int | SizeRule:  # type: ignore[override]
        """That of the algorithm inside."""
        return self._inner.population_size

    @property
    def coding(self) -> Coding:  # type: ignore[override]
        """That of the algorithm inside."""
        return self._inner.coding

    @property
    def kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        """Those of the algorithm inside."""
        return self.algorithm.kinds

    @property
    def several_objectives(self) -> bool:  # type: ignore[override]
        """Whether `costs` have a column for each objective, as for `pareto`."""
        return self._inner.several_objectives

    @property
    def default_generations(self) -> int | None:  # type: ignore[override]
        """That of the algorithm inside."""
        return self._inner.default_generations

    def start(self, key: Array, members: Members, task: Task) -> Population:
        return checked.start(self._inner, key, members, task)

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        return checked.propose(self._inner, key, *self._inside(population, task))

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        return checked.update(self._inner, key, population, pending, found, task)

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        return self._inner.batch_sizes(task)

    @property
    def _profile(self) -> Profile:
        return self._inner._profile

    def _configured(
        self, space: Space, traits: ProblemTraits | None, objectives: int | None
    ) -> Self:
        inner = self.algorithm._configured(space, traits, objectives)
        return self if inner is self.algorithm else dataclasses.replace(self, algorithm=inner)  # type: ignore[type-var]

    def _check(self, task: Task) -> None:
        self._inner._check(task)

    def _refuse_estimates_inside(self) -> None:
        if self._inner._profile.estimates_every:
            raise ValueError(
                f"{type(self).__name__} cannot go round Resampled, a GA with resampling, or "
                "presets.auto or presets.es under noise; put Resampled outside, use the GA's own "
                "fields, or pass noisy=False"
            )

    def _first_genes(self, key: Array, task: Task) -> Genes:
        return self._inner._first_genes(key, task)

    def _count(self, population: Population, task: Task) -> Array | None:
        return self._inner._count(*self._inside(population, task))

    def _least_spend(self, population: Population, task: Task) -> Array | int:
        return self._inner._least_spend(*self._inside(population, task))

    def _generation(self, population: Population, nit: Array) -> Array:
        return self._inner._generation(self._unwrapped(population), nit)

    def _epoch(self, population: Population) -> Array:
        return self._inner._epoch(self._unwrapped(population))

    def _fitness(self, population: Population, task: Task) -> Array:
        return self._inner._fitness(*self._inside(population, task))

    def _learnt(self, population: Population, task: Task) -> PyTree:
        return self._inner._learnt(*self._inside(population, task))

    def _whose_key(self, population: Population, task: Task, rows: Array) -> Array:
        return self._inner._whose_key(*self._inside(population, task), rows)

    def _survivors(self, key: Array, rivals: Members, task: Task) -> Array:
        return self._inner._survivors(key, rivals, task)

    def _answer(
        self,
        lowest: Best,
        population: Population | None,
        pending: Pending,
        points: PyTree,
        found: Members,
        task: Task,
    ) -> Best:
        inside = population and self._unwrapped(population)
        return self._inner._answer(lowest, inside, pending, points, found, task)

    def _lineage(self, pending: Pending) -> dict[str, Numbers]:
        return self._inner._lineage(pending)

    def _padded(self, notes: PyTree, like: PyTree) -> PyTree:
        return self._inner._padded(notes, like)
