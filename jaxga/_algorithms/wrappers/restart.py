"""Starting afresh when a population has nothing more to give."""

from __future__ import annotations

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._algorithms.wrappers.growth import Growing
from jaxga._arrays import rng
from jaxga._arrays.lanes import take, when
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import ADDED, node, operator
from jaxga._core.types import PyTree, Rate
from jaxga._engine import checked
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import PROPOSE, WRAPPER, AbstractAlgorithm
from jaxga._engine.task import Task
from jaxga._storage.names import stored_as
from jaxga.operators import Members


@operator
class Restart:
    """For a GA's `restart` field: start afresh when the population has nothing more to give.

    The population is replaced by a random one, and the operators forget what they have learnt.
    The best point ever seen stays on record. With `growth=2` this is the IPOP scheme (Auger and
    Hansen, 2005), which suits rugged functions.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(population_size=10, restart=jaxga.Restart(growth=2))  # 10, 20, 40, 80

    Args:
        patience: Restart when no child has been the best member for this many generations per
            gene. A bit has few neighbours to try, and counts as a quarter of a gene.
        hopeless: With real genes alone, also restart when a generation's children have shrunk to a
            point, or their values are closer together than this share of the population's
            distance from the best value ever seen.
        growth: Each restart multiplies the population's size by this whole number.
        max_growths: How often it may grow. Each size adds to the time that compiling takes.
    """

    patience: Rate = 10.0
    hopeless: Rate = 0.1
    growth: int = dataclasses.field(default=1, kw_only=True, metadata=ADDED)
    max_growths: int = dataclasses.field(default=3, kw_only=True, metadata=ADDED)

    def __post_init__(self) -> None:
        check_number(self, "patience", 0)
        check_number(self, "hopeless", 0)
        check_size(self, "growth", 1)
        check_size(self, "max_growths", 0)

    def _factors(self) -> tuple[int, ...]:
        """Each size that the population can have, as a multiple of the first."""
        growths = self.max_growths * (self.growth > 1)
        return tuple(self.growth**times for times in range(growths + 1))

    def _due(self, stalled: Array, members: Members, children: Members, task: Task) -> Array:
        first, *others = task.chromosomes
        length = sum(c.length * c._genes._neighbours for c in task.chromosomes)
        due = stalled.astype(float) >= self.patience * length
        if others or not first._genes.ordered or len(children.costs) < 4:
            return due
        assert task._best is not None
        genes, costs = children.genes[0], children.costs
        precision = jnp.finfo(genes.dtype).eps
        due |= (jnp.ptp(genes, axis=0) <= first._genes._resolution(genes[0])).all()
        rounding = precision * abs(costs.min())
        behind = members.costs.min() - task._best.cost
        settled = jnp.ptp(costs) <= jnp.maximum(rounding, self.hopeless * behind)
        if children.violation is not None:
            settled &= children.violation.total.max() <= 0
        return due | (settled & children.finite.all())


@stored_as("RestartState")
@node
class RestartState:
    inner: PyTree
    restarts: Array
    stalled: Array
    """Generations since a child was the best member."""
    exhausted: Array
    """Whether the next generation is a restart."""


def _wrapped(inner: Population, restarts: Array) -> Population:
    memory = RestartState(inner.memory, restarts, jnp.int32(0), jnp.bool_(False))
    return dataclasses.replace(inner, memory=memory)


@operator
class Restarting(Wrapper):
    """Any algorithm for one objective, begun afresh from a random population when it stalls.

    Example:
        >>> import jaxga
        >>> ipop = jaxga.algorithms.Restarting(jaxga.GA(10), jaxga.Restart(growth=2))

    Args:
        algorithm: It must evaluate at least a whole population in each generation. To grow, it
            must take its sizes from `task.size`.
        restart: When to restart, and how to grow. None never does.
    """

    algorithm: Algorithm
    restart: Restart | None = Restart()

    def __post_init__(self) -> None:
        self._check_fields("restart", Restart if self.restart else type(None))

    @property
    def _factors(self) -> tuple[int, ...]:
        return self.restart._factors() if self.restart else (1,)

    @property
    def _inner(self) -> AbstractAlgorithm:
        factors = self._factors
        return Growing(self.algorithm, factors) if factors[1:] else self.algorithm

    def _unwrapped(self, population: Population) -> Population:
        return dataclasses.replace(population, memory=population.memory.inner)

    def _inner_task(self, population: Population, task: Task) -> Task:
        if self.restart is None:
            return dataclasses.replace(task, restarts=task.restarts + population.memory.restarts)
        # A state of format 2 knows only its largest size.
        size = (
            len(population.members.costs) // self._factors[-1] if self._factors[1:] else task.size
        )
        return dataclasses.replace(task, size=size, restarts=population.memory.restarts)

    def _coming(self, population: Population, task: Task) -> tuple[Population, Task]:
        """For the coming generation, which counts as after the restart if it is one."""
        inner, task = self._inside(population, task)
        due = population.memory.exhausted.astype(np.int32)
        return inner, dataclasses.replace(task, restarts=task.restarts + due)

    def start(self, key: Array, members: Members, task: Task) -> Population:
        task = dataclasses.replace(task, restarts=jnp.int32(0)) if self.restart else task
        return _wrapped(super().start(key, members, task), jnp.int32(0))

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        if self.restart is None:
            return super().propose(key, population, task)
        pending = checked.propose(self._inner, key, *self._coming(population, task))
        exhausted, rows = population.memory.exhausted, len(pending.genes[0])
        afresh = functools.partial(task.sample, rng.stream(rng.stream(key, PROPOSE), WRAPPER), rows)
        is_light = all(c._genes._is_quick_to_sample for c in task.chromosomes)
        count = pending.count
        if count is not None and not self._factors[1:]:
            count = jnp.where(exhausted, task.size, count)
        known = None if pending.known is None else pending.known & ~exhausted
        return Pending(
            when(exhausted, afresh, pending.genes, is_light), pending.notes, count, known
        )

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        memory = population.memory
        if self.restart is None:
            inner, task = self._inside(population, task)
            after = checked.update(self._inner, key, inner, pending, found, task)
            return dataclasses.replace(
                after, memory=dataclasses.replace(memory, inner=after.memory)
            )

        inner, task = self._coming(population, task)
        after, (improved, children) = checked.update_with_feedback(
            self._inner, key, inner, pending, found, task
        )
        stalled = jnp.where(improved, 0, memory.stalled + 1)
        exhausted = self.restart._due(stalled, after.members, children, task)
        state = RestartState(after.memory, memory.restarts, stalled, exhausted)

        def afresh() -> Population:
            first = take(found, slice(task.size * self._factors[-1]))
            return _wrapped(checked.start(self._inner, key, first, task), task.restarts)

        return when(
            memory.exhausted, afresh, dataclasses.replace(after, memory=state), is_light=True
        )

    def _check(self, task: Task) -> None:
        self._inner._check(task)
        if self.restart is None:
            return
        self._refuse_estimates_inside()
        if self.several_objectives:
            raise ValueError(
                "a restart would throw the front away; with Dominance, set restart=None"
            )
        for size in (task.size * factor for factor in self._factors):
            if (rows := self.algorithm.batch_sizes(dataclasses.replace(task, size=size))[1]) < size:
                raise ValueError(
                    f"a restart needs a whole population of {size} new points in one generation, "
                    f"but only {rows} are evaluated; use a replacement such as Elitist, Plus or "
                    "OneToOne, or set restart=None"
                )

    def _least_spend(self, population: Population, task: Task) -> Array | int:
        least = self._inner._least_spend(*self._coming(population, task))
        # A restart that the budget would cut short would leave a population without values.
        return jnp.maximum(
            least, task.size * (population.memory.exhausted & (len(self._factors) == 1))
        )

    def _epoch(self, population: Population) -> Array:
        own = 2 * population.memory.restarts + population.memory.exhausted
        return jnp.append(super()._epoch(population), own)
