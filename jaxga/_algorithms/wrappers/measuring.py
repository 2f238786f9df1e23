"""An honest answer under noise: generations that do nothing but evaluate one point afresh."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._algorithms.wrappers.means import estimates, mean_violation
from jaxga._arrays.lanes import LazyRows, choose, take, when
from jaxga._core.tree import operator
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.fitness import beats
from jaxga._engine.population import Best, Pending, Population
from jaxga._engine.protocol import AbstractAlgorithm, Profile
from jaxga._engine.task import Task
from jaxga._spaces.genes import Genes
from jaxga._spaces.genome import Genome
from jaxga._storage.names import described_as
from jaxga.operators import Members

INTERVAL = 25
"""Generations from one measurement to the next. The budget's last is one."""


def is_due(task: Task) -> Array:
    return (task._horizon - task._nit - 1) % INTERVAL == 0


def counted_rows(pending: Pending, found: Members) -> Array:
    return jnp.ones(len(found.costs), bool) if pending.evaluated is None else pending.evaluated


def measured(
    tells: Array | bool, lowest: Best, pending: Pending, points: PyTree, found: Members, task: Task
) -> Best:
    """The latest measurement; before the first, only the luckiest point is on offer.

    `tells` says whether this batch is one.
    """
    if tells is False or (old := task._best) is None or old.error is None:
        return dataclasses.replace(lowest, error=jnp.full((), jnp.nan, float))
    counted = counted_rows(pending, found)
    cost, error, violation = take(
        (*estimates(found, counted[None]), mean_violation(task._margins, counted[None])), 0
    )
    x, aux = take((points, found.aux), (counted & found.finite).argmax())
    # For `stall`, only the first estimate or a better one is a gain.
    gained = beats(cost, violation, old.cost, old.violation) | jnp.isnan(old.error)
    new = Best(x, cost, violation, jnp.where(gained, task._nit + 1, old.generation), aux, error)
    tells = tells & jnp.isfinite(cost)
    best, error = choose(tells, new, old), jnp.where(tells, error, old.error)
    return choose(jnp.isnan(error), dataclasses.replace(lowest, error=error), best)


def _instead(due: Array, favourite: Genes, genes: Genes) -> Genes:
    return tuple(jnp.where(due, one, rows) for one, rows in zip(favourite, genes, strict=True))


def _lazily(due: Array, favourite: Genes, make: Callable[[Array], Genes], rows: Array) -> Genes:
    return _instead(due, favourite, make(rows))


@described_as("Measured")
@operator
class Measured(Wrapper):
    """Any algorithm for one objective, which rests now and then while its favourite is measured."""

    algorithm: AbstractAlgorithm

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        pending, due = super().propose(key, population, task), is_due(task)
        favourite = self.algorithm._favourite(population, task)
        if isinstance(lazy := pending.genes, LazyRows):
            make = jax.tree_util.Partial(_lazily, due, favourite, lazy.make)
            return dataclasses.replace(pending, genes=lazy._replace(make=make))
        known = None if pending.known is None else pending.known & ~due
        genes = _instead(due, favourite, pending.genes)
        return dataclasses.replace(pending, genes=genes, known=known)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        update = super().update
        return when(
            ~is_due(task), lambda: update(key, population, pending, found, task), population, True
        )

    def _answer(
        self,
        lowest: Best,
        population: Population | None,
        pending: Pending,
        points: PyTree,
        found: Members,
        task: Task,
    ) -> Best:
        return measured(
            population is not None and is_due(task), lowest, pending, points, found, task
        )

    def _is_measuring(self, population: Population, task: Task) -> Array:
        return is_due(task)

    def _check(self, task: Task) -> None:
        super()._check(task)
        if self.batch_sizes(task)[0] < 2:
            raise ValueError(
                "to measure the answer, a generation must evaluate at least two points; raise "
                "population_size, or leave shared_keys out"
            )

    def _most_members(self, genome: Genome) -> int | None:
        return self.algorithm._most_members(genome)

    def _lineage(self, pending: Pending) -> dict[str, Numbers]:
        raise ValueError(
            'record="lineage" cannot follow generations that only measure; leave it out'
        )

    @property
    def _profile(self) -> Profile:
        return self.algorithm._profile._replace(reevaluates=True, estimates_every=INTERVAL)
