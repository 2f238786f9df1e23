"""MAP-Elites: children of elites that are drawn uniformly, by a GA's operators."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxga._algorithms.elites.archive import QualityDiversity, draw_elites
from jaxga._algorithms.evolution import variation
from jaxga._algorithms.evolution.plan import Operators, Plan
from jaxga._algorithms.ga import GA
from jaxga._arrays import rng
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._engine.population import Pending, Population
from jaxga._engine.task import Task
from jaxga._variation import Variation
from jaxga.codings import Coding, Native
from jaxga.crossover import Crossover, Line, Order, Uniform
from jaxga.mutation import BitFlip, Inversion, Mutation, UniformReset
from jaxga.operators import Pool
from jaxga.replacement import Generational


@operator
class MapElites(QualityDiversity):
    coding: Coding = Native()
    crossover: Crossover | Mapping[str, Crossover | None] | None = dataclasses.field(
        default_factory=lambda: {
            "real": Line(),
            "bits": Uniform(rate=0.5),
            "categorical": Uniform(rate=0.5),
            "permutation": Order(rate=0.3),
        }
    )
    mutation: Mutation | Mapping[str, Mutation | None] | None = dataclasses.field(
        default_factory=lambda: {
            "real": None,
            "bits": BitFlip(),
            "categorical": UniformReset(),
            "permutation": Inversion(),
        }
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        GA(coding=self.coding, crossover=self.crossover, mutation=self.mutation)  # For its checks.

    def _plan(self, task: Task) -> Plan:
        return Plan(
            Operators(
                GA.selection,
                self.crossover,
                self.mutation,
                Generational(),
                GA.ranking,
                GA.constraint_handling,
                False,
                None,
                None,
            ),
            task,
        )

    def _check(self, task: Task) -> None:
        plan = self._plan(task)
        for own in (*plan.crossovers, *plan.mutations):
            if own is not None and (
                type(own).init is not Variation.init or getattr(own, "keeps", None)
            ):
                raise ValueError(
                    f"{type(own).__name__} learns from a population, or picks among its children, "
                    "and map_elites has only an archive; use a plain operator, or presets.cma_mae"
                )

    def _children(self, key: Array, population: Population, memory: PyTree, task: Task) -> Pending:
        (draw_key, *keys), plan, members = rng.split(key, 3), self._plan(task), population.members
        families = draw_elites(draw_key, population, (plan.families, plan.family_parents))
        pool = Pool(jnp.where(members.finite, -members.costs, -jnp.inf))
        return Pending(variation.vary(plan, Population(members, {}), pool, families, *keys).genes)
