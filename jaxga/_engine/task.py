"""What an algorithm is told of the run that it is part of."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxga._arrays.lanes import join
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.fitness import assess
from jaxga._engine.population import Best
from jaxga._spaces.genes import Chromosome, Genes
from jaxga._spaces.genome import Genome
from jaxga._storage.names import stored_as
from jaxga.constraints import ConstraintHandling
from jaxga.operators import Members, Overview
from jaxga.ranking import ByValue, Dominance

AUTO_VERSION = 3
_FEW_EVALUATIONS = 300


@stored_as("ProblemTraits")
class ProblemTraits(NamedTuple):
    """What an algorithm may choose its operators by, beside the space."""

    noisy: bool = False
    few: bool = False
    """Whether evaluations are so few and so costly that each deserves a model's advice."""
    local: bool = False
    """Whether the first population is gathered around `x0`."""
    workers: int = 1
    version: int = AUTO_VERSION
    """Of the rules by which `auto` chooses. A saved run goes on under those that it began with."""


def is_few(max_evals: int | None) -> bool:
    return max_evals is not None and max_evals <= _FEW_EVALUATIONS


@dataclasses.dataclass(frozen=True)
class Task:
    """The space, the budget and the progress of a run. Only `size` and the layout are static."""

    _genome: Genome
    size: int
    """The rows of the first population."""
    generation: Array = np.int32(0)  # type: ignore[assignment]
    """Generations before this one, not counting the first population."""
    spent: Array = np.int32(0)  # type: ignore[assignment]
    """Evaluations so far. In `start` and `update`, they include the new ones."""
    max_evals: Numbers = np.int32(0)  # type: ignore[assignment]
    """The most evaluations that the run may make; 0 under ask and tell, if `init` got none."""
    restarts: Array = np.int32(0)  # type: ignore[assignment]
    """How often `Restarting` has begun the algorithm afresh."""
    _horizon: int | Numbers = 0
    """The generations that `max_evals` pays for; 0 if none was given."""
    _nit: Array = np.int32(0)  # type: ignore[assignment]
    """Batches told before this one. `generation` lags behind while a batch is being repeated."""
    _sign: Numbers = np.float32(1)  # type: ignore[assignment]
    """Turns values into costs."""
    _best: Best | None = None
    _margins: PyTree = None
    """For an algorithm that estimates: the signed violations of the batch that is being told."""

    @property
    def chromosomes(self) -> tuple[Chromosome, ...]:
        """The layout of each array of genes."""
        return self._genome.chromosomes

    def sample(self, key: Array, count: int) -> Genes:
        """Genes for `count` points, drawn uniformly over the space."""
        return self._genome.sample(key, count)

    def decode(self, genes: Genes) -> PyTree:
        """The points that rows of genes stand for."""
        return self._genome.decode(genes)

    def _overview(self, members: Members, memory: PyTree) -> Overview:
        """What a `Learner` sees before there are children."""
        genome = self._genome
        return Overview(
            genome.chromosomes,
            genome.coordinates,
            members,
            generation=self.generation,
            restarts=self.restarts,
            memory=memory,
            horizon=self._horizon,
            identities=genome.identities,
            ordered=genome.space.ordered,
            spent=self.spent,
            max_evals=self.max_evals,
        )

    def fitness(self, *groups: Members) -> Array:
        """A number for each row of these groups, in order and on one scale. Higher is better.

        Feasible points come before the others, and failed ones get -inf. Several objectives are
        ranked by dominance and crowding.
        """
        members = join(*(dataclasses.replace(group, aux=None) for group in groups))
        ranking = Dominance() if members.costs.ndim > 1 else ByValue()
        return assess(ranking, ConstraintHandling(), self._genome, members, None).fitness
