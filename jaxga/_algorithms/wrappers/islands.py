"""Several populations in one run, and migration between them."""

from __future__ import annotations

import dataclasses
import functools
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import take, when
from jaxga._core.checks import check_number, check_size, one_of
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga._engine import checked
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import Profile
from jaxga._engine.task import Task
from jaxga._spaces.genes import Genes
from jaxga.operators import Members

T = TypeVar("T")

_ONE_SIZE = "islands must keep one size; set restart.growth to 1, or islands to None"


@operator
class Islands:
    """The island model, for a GA's `islands` field: several populations that evolve apart.

    Each has the GA's `population_size`. From time to time, copies of each island's best members
    replace the worst of other islands. That keeps a search diverse for longer than one population
    of the same total size would.

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.continuous().replace(islands=jaxga.Islands(4, interval=10))

    Args:
        count: The number of islands.
        interval: Generations between migrations.
        migrants: How many members each island sends.
        topology: "ring" sends them to the next island, and "full" to every other island.
    """

    count: int = 4
    interval: Rate = 10.0
    migrants: int = 1
    topology: Literal["ring", "full"] = "ring"

    def __post_init__(self) -> None:
        check_size(self, "count", 1)
        check_size(self, "migrants", 0)
        check_number(self, "interval", 1)
        one_of("Islands.topology", self.topology, ("ring", "full"))

    def _sources(self) -> np.ndarray:
        """For each island, the islands that it receives from."""
        steps = np.arange(1, self.count)[: 1 if self.topology == "ring" else None]
        return (np.arange(self.count)[:, None] - steps) % self.count

    def _check(self, size: int) -> None:
        arrivals = self._sources().shape[1] * self.migrants
        if arrivals >= size:
            raise ValueError(
                f"islands.migrants brings {arrivals} members to each island, which would leave "
                f"none of its {size}; lower it or raise population_size"
            )

    def _due(self, generation: Array) -> Array:
        return generation % jnp.round(self.interval).astype(generation.dtype) == 0

    def _migrate(self, members: Members, fitness: Array) -> Members:
        order = jax.vmap(ordering.order)(fitness)
        sources = self._sources()
        leaving = jax.vmap(take)(members, order[:, : self.migrants])
        worst = order[:, ::-1][:, : sources.shape[1] * self.migrants]

        def settle(own: Array, sent: Array) -> Array:
            arriving = sent[sources].reshape(*worst.shape, *own.shape[2:])
            return own.at[np.arange(self.count)[:, None], worst].set(arriving)

        return jax.tree.map(settle, members, leaving)


@operator
class OnIslands(Wrapper):
    """Any algorithm, run on several islands between which members migrate.

    Migrants take the places of `members`, so they help only an algorithm that breeds from those.

    Example:
        >>> import jaxga
        >>> ring = jaxga.algorithms.OnIslands(jaxga.GA(10), jaxga.Islands(4))

    Args:
        algorithm: Its population and its batches must keep their sizes.
        islands: How many there are, and how members migrate.
    """

    algorithm: Algorithm
    islands: Islands = Islands()

    # The engine sees the rows of all islands in turn. Memory and notes have an axis of islands.

    def __post_init__(self) -> None:
        self._check_fields("islands", Islands)

    def _by_island(self, tree: T) -> T:
        count = self.islands.count
        return jax.tree.map(lambda a: a.reshape(count, len(a) // count, *a.shape[1:]), tree)

    def _keys(self, key: Array) -> Array:
        """Island i acts as the algorithm alone would with the i-th split of the key."""
        return jax.random.split(rng.as_key(key), self.islands.count)

    def _unwrapped(self, population: Population) -> Population:
        return Population(self._by_island(population.members), population.memory)

    def _own(self, task: Task) -> Task:
        return dataclasses.replace(task, size=task.size // self.islands.count)

    def _first_genes(self, key: Array, task: Task) -> Genes:
        sample = functools.partial(self.algorithm._first_genes, task=self._own(task))
        return _pooled(jax.vmap(sample)(self._keys(key)))

    def start(self, key: Array, members: Members, task: Task) -> Population:
        start = functools.partial(checked.start, self.algorithm, task=self._own(task))
        each = jax.vmap(start)(self._keys(key), self._by_island(members))
        if each.count is not None:
            raise ValueError(_ONE_SIZE)
        return Population(_pooled(each.members), each.memory)

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        propose = functools.partial(checked.propose, self.algorithm, task=self._own(task))
        each = jax.vmap(propose)(self._keys(key), self._unwrapped(population))
        if each.count is not None:
            raise ValueError(_ONE_SIZE)
        return Pending(_pooled(each.genes), each.notes, known=_pooled(each.known))

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        own = self._by_island(dataclasses.replace(pending, notes=None))
        own = dataclasses.replace(own, notes=pending.notes)
        update = functools.partial(checked.update, self.algorithm, task=self._own(task))
        each = jax.vmap(update)(
            self._keys(key), self._unwrapped(population), own, self._by_island(found)
        )
        later = dataclasses.replace(self._own(task), generation=task._nit + 1)

        def migrate() -> Members:
            fitness = jax.vmap(functools.partial(self.algorithm._fitness, task=later))(each)
            return self.islands._migrate(each.members, fitness)

        members = when(self.islands._due(later.generation), migrate, each.members)
        return Population(_pooled(members), each.memory)

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        rows = self.algorithm.batch_sizes(self._own(task))[1] * self.islands.count
        return rows, rows

    @property
    def _profile(self) -> Profile:
        inner = self.algorithm._profile
        return inner._replace(populations=inner.populations * self.islands.count)

    def _check(self, task: Task) -> None:
        self.algorithm._check(own := self._own(task))
        self._refuse_estimates_inside()
        self.islands._check(own.size)
        if len(set(self.algorithm.batch_sizes(own))) > 1:
            raise ValueError(_ONE_SIZE)

    def _count(self, population: Population, task: Task) -> None:
        return None

    def _least_spend(self, population: Population, task: Task) -> int:
        return 1

    def _generation(self, population: Population, nit: Array) -> Array:
        return nit

    def _epoch(self, population: Population) -> Array:
        return jax.vmap(self.algorithm._epoch)(self._unwrapped(population)).ravel()

    def _fitness(self, population: Population, task: Task) -> Array:
        return task.fitness(population.members)

    _answer = Algorithm._answer


def _pooled(tree: T) -> T:
    return jax.tree.map(lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]), tree)
