"""CMA-MAE: several CMA-ES, each ranking its children by their gain over their cells' thresholds."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.elites.archive import Placed, QualityDiversity, draw_elites, lowest_worth
from jaxga._arrays import rng
from jaxga._arrays.lanes import choose, take
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree, Rate
from jaxga._engine.population import Pending, Population
from jaxga._engine.task import Task
from jaxga.crossover import Covariance
from jaxga.operators import Context, Members, Outcome, Pool

_CHILDREN = 32
_SHARE_OF_RANGE = 0.05
_MARGIN = 0.2
# A distribution starts again once it has shrunk or grown by this factor.
_FARTHEST = 1e5


@operator
class CmaMae(QualityDiversity):
    emitters: int | None = None
    sigma: Rate = None
    learning_rate: Rate = 0.01
    threshold: Rate = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.emitters is not None:
            check_size(self, "emitters", 1)
        check_number(self, "learning_rate", 0, 1)
        for field, low in (("sigma", 1e-30), ("threshold", -np.inf)):
            if getattr(self, field) is not None:
                check_number(self, field, low)

    def _emitters(self, task: Task) -> int:
        dividing = (n for n in range(task.size // _CHILDREN, 0, -1) if not task.size % n)
        return self.emitters or next(dividing, 1)

    def _check(self, task: Task) -> None:
        super()._check(task)
        if len(task.chromosomes) > 1:
            raise ValueError("cma_mae needs genes of one kind; use presets.map_elites")
        if task.size % (emitters := self._emitters(task)):
            raise ValueError(
                f"{emitters} emitters cannot share a population of {task.size} equally; make "
                "population_size a multiple of emitters"
            )

    def _sigma(self, task: Task) -> Rate:
        usual = _SHARE_OF_RANGE if task.chromosomes[0].is_bounded else 1.0
        return usual if self.sigma is None else self.sigma

    @property
    def _covariance(self) -> Covariance:
        """Its first width is 1, and is scaled afterwards."""
        return Covariance(1.0, margin=_MARGIN)

    def _context(self, genes: Array, memory: PyTree, task: Task) -> Context:
        chromosome, levels = task.chromosomes[0], task._genome.levels()[0]
        pool = Pool(jnp.zeros(len(genes)))
        return Context(chromosome, genes, pool, chromosome.length, memory=memory, levels=levels)

    def _fresh(self, key: Array, population: Population, task: Task) -> PyTree:
        """A distribution around a random elite, for each emitter."""
        means = take(
            population.members.genes[0], draw_elites(key, population, (self._emitters(task), 1))
        )
        fresh = jax.vmap(lambda mean: self._covariance.init(self._context(mean, None, task)))(means)
        return fresh | {"factor": fresh["factor"] * self._sigma(task)}

    def _first_memory(self, key: Array, population: Population, task: Task) -> PyTree:
        """NaN stands for a threshold that is still the first."""
        costs = population.members.costs
        return {
            "distributions": self._fresh(key, population, task),
            "thresholds": jnp.full_like(costs, jnp.nan),
            "first": lowest_worth(costs),
        }

    def _children(self, key: Array, population: Population, memory: PyTree, task: Task) -> Pending:
        emitters, length = self._emitters(task), task.chromosomes[0].length
        parents = jnp.zeros((task.size // emitters, 1, length))

        def sample(key: Array, own: PyTree) -> PyTree:
            return self._covariance(key, parents, self._context(parents[:, 0], own, task))

        made = jax.vmap(sample)(jax.random.split(key, emitters), memory["distributions"])
        genes = task._genome.repaired((made.genes.reshape(task.size, length),))
        return Pending(genes, dict(made.notes))

    def _raised(self, thresholds: Array, before: Array, placed: Placed) -> Array:
        """k children beyond a threshold move it as k steps of `learning_rate` toward their mean."""
        costs, cell = placed.found.costs, placed.cell
        passes = costs < before
        # Not by a scatter, since the order in which that adds differs from run to run on a GPU.
        shares = (cell[:, None] == cell) & passes
        count = shares.sum(axis=1)
        mean = jnp.where(shares, costs, 0).sum(axis=1) / count.clip(1)
        kept = (1 - self.learning_rate) ** count.astype(costs.dtype)
        return thresholds.at[cell].set(kept * before + (1 - kept) * mean)

    def _learn(
        self,
        key: Array,
        population: Population,
        memory: PyTree,
        notes: PyTree,
        placed: Placed,
        task: Task,
    ) -> PyTree:
        found, (adapt_key, fresh_key) = placed.found, rng.split(key)
        first = jnp.where(jnp.isnan(memory["first"]), lowest_worth(found.costs), memory["first"])
        first = first if self.threshold is None else self.threshold * task._sign
        before = take(memory["thresholds"], placed.cell)
        before = jnp.where(jnp.isnan(before), first, before)
        gains = dataclasses.replace(found, costs=found.costs - before, aux=None)
        groups = jax.tree.map(lambda a: a.reshape(self._emitters(task), -1, *a.shape[1:]), gains)

        def adapt(own: PyTree, children: Members, notes: PyTree) -> tuple[PyTree, Array]:
            fitness, (genes,) = task.fitness(children), children.genes
            notes = notes | {"crossed": jnp.ones(len(genes), bool)}
            outcome = Outcome(genes, genes, fitness, fitness, notes)
            own = self._covariance.adapt(adapt_key, outcome, self._context(genes, own, task))
            width = abs(own["factor"]).max() / self._sigma(task)
            is_flat = (fitness.max() == fitness.min()) & (len(genes) > 1)
            return own, is_flat | ~((width > 1 / _FARTHEST) & (width < _FARTHEST))

        learnt, has_ended = jax.vmap(adapt)(memory["distributions"], groups, notes)
        return {
            "distributions": choose(has_ended, self._fresh(fresh_key, population, task), learnt),
            "thresholds": self._raised(memory["thresholds"], before, placed),
            "first": first,
        }
