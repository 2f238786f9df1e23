"""Populations that grow at each restart.

Under `jit`, shapes cannot change. So the arrays have room for the largest population, and a smaller
one fills them by repeating its members. Each size has its own branch of the program and its own
memory, so the algorithm inside never sees anything but a plain population.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._arrays import rng
from jaxga._arrays.lanes import blank, cycled, filler, grown, padded, take, when
from jaxga._core.tree import STATIC, node
from jaxga._core.types import PyTree
from jaxga._engine import checked
from jaxga._engine.population import Feedback, Pending, Population
from jaxga._engine.protocol import AbstractAlgorithm, Profile
from jaxga._engine.task import Task
from jaxga.operators import Members

T = TypeVar("T")


def _due(values: Sequence[int], task: Task) -> Array:
    """Of `values`, which has one for each size, that for the present size."""
    return jnp.asarray(values)[jnp.minimum(task.restarts, len(values) - 1)]


def _with_blanks(array: Array, like: Array) -> Array:
    if array.shape == like.shape:
        return array
    return grown(array, like.shape, filler(array.dtype))


@node
class Growing(Wrapper):
    """Its memory is {"sizes": the inner algorithm's memory at each size}."""

    algorithm: AbstractAlgorithm
    factors: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    """Each size, as a multiple of the first."""

    def _tasks(self, task: Task) -> list[Task]:
        return [dataclasses.replace(task, size=task.size * factor) for factor in self.factors]

    def _rows(self, task: Task) -> list[int]:
        return [self.algorithm.batch_sizes(own)[1] for own in self._tasks(task)]

    def _at_size(
        self, population: Population, task: Task, act: Callable[[int, Population, Task], T], like: T
    ) -> T:
        """`act(number of the size, its population, its task)` for the present size."""
        due = _due(range(len(self.factors)), task)
        for number, own in enumerate(self._tasks(task)):
            members = take(population.members, slice(own.size))
            plain = Population(members, population.memory["sizes"][number])
            like = when(due == number, functools.partial(act, number, plain, own), like)
        return like

    def start(self, key: Array, members: Members, task: Task) -> Population:
        # After a restart, the rows past the present size are padding.
        present, started = task.size * _due(self.factors, task).astype(np.int32), []
        for own in self._tasks(task):
            rows = np.arange(own.size, dtype=np.int32) % present
            started.append(checked.start(self.algorithm, key, take(members, rows), own))
            if started[-1].count is not None or len(started[-1].members.costs) != own.size:
                raise ValueError(
                    "restart.growth needs an algorithm that always keeps task.size members; set "
                    "it to 1"
                )
        return Population(started[-1].members, {"sizes": tuple(own.memory for own in started)})

    def _shapes(self, population: Population, task: Task) -> Pending:
        """Those of the batch that a plain population proposes."""
        propose = functools.partial(checked.propose, self.algorithm, task=task)
        return jax.eval_shape(propose, rng.as_key(0), population)

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        like, rows = (
            self._shapes(self._unwrapped(population), self._tasks(task)[-1]),
            self._rows(task),
        )

        def act(number: int, plain: Population, task: Task) -> Pending:
            pending = checked.propose(self.algorithm, key, plain, task)
            notes = self.algorithm._padded(pending.notes, like.notes)
            genes, known = cycled(pending.genes, rows[-1]), padded(pending.known, rows[-1])
            return Pending(genes, notes, known=known)

        pending = self._at_size(population, task, act, blank(like))
        return dataclasses.replace(pending, count=_due(rows, task))

    def _update_with_feedback(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> tuple[Population, Feedback]:
        def act(number: int, plain: Population, task: Task) -> tuple[Population, Feedback]:
            like = self._shapes(plain, task)
            rows = slice(len(like.genes[0]))
            own = take(dataclasses.replace(pending, notes=None, count=None), rows)
            notes = jax.tree.map(
                lambda a, b: a[tuple(map(slice, b.shape))], pending.notes, like.notes
            )
            own = dataclasses.replace(own, notes=notes)
            after, (improved, children) = checked.update_with_feedback(
                self.algorithm, key, plain, own, take(found, rows), task
            )
            memories = list(population.memory["sizes"])
            memories[number] = after.memory
            members = cycled(after.members, len(population.members.costs))
            # Repeated rows leave the children's spread as it is.
            children = cycled(dataclasses.replace(children, aux=None), len(found.costs))
            return Population(members, {"sizes": tuple(memories)}), Feedback(improved, children)

        unchanged = Feedback(jnp.bool_(False), dataclasses.replace(found, aux=None))
        return self._at_size(population, task, act, (population, unchanged))

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        rows = self._rows(task)
        return rows[0], rows[-1]

    @property
    def _profile(self) -> Profile:
        return self.algorithm._profile._replace(growth=self.factors[-1])

    def _check(self, task: Task) -> None:
        for own in self._tasks(task):
            self.algorithm._check(own)
            if len(set(self.algorithm.batch_sizes(own))) > 1:
                raise ValueError("restart.growth needs batches of one size; set it to 1")

    def _unwrapped(self, population: Population) -> Population:
        return Population(population.members, population.memory["sizes"][-1])

    def _learnt(self, population: Population, task: Task) -> PyTree:
        """At the present size, padded with NaN or -1 to the shapes of the largest."""
        like = self.algorithm._learnt(self._unwrapped(population), self._tasks(task)[-1])

        def act(number: int, plain: Population, task: Task) -> PyTree:
            return jax.tree.map(_with_blanks, self.algorithm._learnt(plain, task), like)

        return self._at_size(population, task, act, like)

    def _count(self, population: Population, task: Task) -> Array:
        return task.size * _due(self.factors, task)

    def _least_spend(self, population: Population, task: Task) -> Array:
        return _due(self._rows(task), task)
