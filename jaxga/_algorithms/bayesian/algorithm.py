"""Bayesian optimisation as an `Algorithm`, which `auto` runs on a conditional space."""

from __future__ import annotations

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.bayesian.acquisition import (
    BEST_SHARE,
    FIRST_STEPS,
    REMEMBERED,
    Window,
    best_candidates,
    first_fits,
)
from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import blank, cycled, join, take
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import PROPOSE, Profile, SizeRule
from jaxga._engine.task import Task
from jaxga.operators import Members

_WORK = 1000 * REMEMBERED**2


def _remembered(new: Members, is_new: Array, old: Members, used: Array, task: Task) -> PyTree:
    """The best and the latest. Rows in use come first, and among them the latest."""
    rows, used = join(new, old), jnp.concatenate([is_new, used])
    ranks = ordering.ranks(jnp.where(used, task.fitness(rows), -jnp.inf))
    is_best = used & (ranks < BEST_SHARE * REMEMBERED)
    kept = jnp.argsort(2 * ~used + ~is_best, stable=True)[:REMEMBERED]
    kept = kept[jnp.lexsort((kept, ~used[kept]))]
    return {"seen": take(rows, kept), "used": used[kept]}


@operator
class BayesianSearch(Algorithm):
    """Each of a batch's `children` is chosen as if those before it were pending."""

    population_size: int | SizeRule = 20  # type: ignore[assignment]
    children: int = 1

    _is_built_in: ClassVar[bool] = True

    def _window(self, memory: PyTree, task: Task) -> Window:
        seen, told = cycled(memory["seen"], REMEMBERED + self.children), memory["used"]
        told = jnp.pad(told, (0, self.children))
        costs, rungs = jnp.where(seen.finite, seen.costs, jnp.inf), np.zeros(len(told), np.int32)
        return Window(task.decode(seen.genes), rungs, costs, seen.infeasibility, told, blank(told))

    def start(self, key: Array, members: Members, task: Task) -> Population:
        members, used = dataclasses.replace(members, aux=None), jnp.zeros(REMEMBERED, bool)
        is_new = jnp.ones(len(members.costs), bool)
        memory = _remembered(members, is_new, cycled(members, REMEMBERED), used, task)
        fits = first_fits(task._genome.space, self._window(memory, task), 1)
        return Population(members, memory | {"fits": fits})

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        def child(carry: PyTree, number: Array) -> tuple[PyTree, PyTree]:
            (window, fits), row = carry, REMEMBERED + number
            steps = jnp.where(number == 0, jnp.where(task.generation == 0, FIRST_STEPS, 1), 0)
            own_key = rng.stream(rng.stream(key, PROPOSE), number)
            best = best_candidates(task._genome.space, window, fits, steps, own_key, 1)
            point = take(best.points, 0)
            points = jax.tree.map(lambda rows, own: rows.at[row].set(own), window.points, point)
            window = window._replace(points=points, pending=window.pending.at[row].set(True))
            return (window, best.fits), point

        start = self._window(population.memory, task), population.memory["fits"]
        (_, fits), points = jax.lax.scan(child, start, jnp.arange(self.children))
        return Pending(task._genome.encode(points), fits)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        found, old = dataclasses.replace(found, aux=None), population.memory
        memory = _remembered(found, jnp.ones(self.children, bool), old["seen"], old["used"], task)
        rivals = join(population.members, found)
        members = take(rivals, ordering.order(task.fitness(rivals))[: task.size])
        return Population(members, memory | {"fits": pending.notes})

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        return self.children, self.children

    @property
    def _profile(self) -> Profile:
        return Profile(work=_WORK)
