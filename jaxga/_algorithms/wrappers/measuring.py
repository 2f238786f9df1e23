"""An honest answer under noise: generations that do nothing but evaluate one point afresh."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._algorithms.wrappers.means import estimates, mean_violation, trial_winner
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


def is_trial(task: Task) -> Array:
    return (task._horizon - task._nit - 1) % INTERVAL == 1


def _instead(stage: Array, rivals: Genes, make: Callable[[Array], Genes], rows: Array) -> Genes:
    """`rivals` are the favourite and the answer. They take turns in a trial, which is stage 1."""
    turn = jnp.where(stage == 1, rows % 2, 1)
    return choose(stage > 0, take(rivals, turn), make(rows))


def _within_pairs(found: Members) -> Members:
    """Each cost less that of its pair's first row, which takes out what their key did to both."""
    firsts = take(found.costs, np.arange(len(found.costs), dtype=np.int32) & ~1)
    gaps = jnp.where(jnp.isfinite(firsts), found.costs - firsts, 0 * found.costs)
    return dataclasses.replace(found, costs=gaps)


@described_as("Measured")
@operator
class Measured(Wrapper):
    """Any algorithm for one objective, which now and then rests for two generations.

    In a trial, its favourite becomes the answer unless the answer so far clearly beats it. Then the
    answer is measured afresh, so that the choice cannot flatter the value.
    """

    algorithm: AbstractAlgorithm

    def _unwrapped(self, population: Population) -> Population:
        return dataclasses.replace(population, memory=population.memory["inner"])

    def _rivals(self, population: Population, task: Task) -> Genes:
        favourite = self.algorithm._favourite(self._unwrapped(population), task)
        return tuple(map(jnp.stack, zip(favourite, population.memory["answer"], strict=True)))

    def start(self, key: Array, members: Members, task: Task) -> Population:
        inner = super().start(key, members, task)
        answer = self.algorithm._favourite(inner, task)
        return dataclasses.replace(inner, memory={"inner": inner.memory, "answer": answer})

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        pending, stage = super().propose(key, population, task), is_trial(task) + 2 * is_due(task)
        rivals = self._rivals(population, task)
        if isinstance(lazy := pending.genes, LazyRows):
            make = jax.tree_util.Partial(_instead, stage, rivals, lazy.make)
            return dataclasses.replace(pending, genes=lazy._replace(make=make))
        rows = jnp.arange(len(pending.genes[0]), dtype=np.int32)
        genes = _instead(stage, rivals, lambda _: pending.genes, rows)
        known = None if pending.known is None else pending.known & (stage == 0)
        return dataclasses.replace(pending, genes=genes, known=known)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        before, rests = self._unwrapped(population), is_trial(task) | is_due(task)
        update = functools.partial(super().update, key, before, pending, found, task)
        inner = when(~rests, update, before, is_light=True)
        turns = np.arange(len(found.costs)) % 2 == np.arange(2)[:, None]
        groups = jnp.logical_and(turns, counted_rows(pending, found))
        winner, has_value = trial_winner(_within_pairs(found), task._margins, groups)
        row = jnp.where(is_trial(task) & has_value, winner, 1)
        answer = take(self._rivals(population, task), row)
        return dataclasses.replace(inner, memory={"inner": inner.memory, "answer": answer})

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

    def _whose_key(self, population: Population, task: Task, rows: Array) -> Array:
        """In a trial the two rivals meet the same keys, so that a small difference shows."""
        return jnp.where(is_due(task), rows, jnp.where(is_trial(task), rows - rows % 2, 0))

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
