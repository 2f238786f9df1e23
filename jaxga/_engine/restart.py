"""When a population starts afresh."""

from __future__ import annotations

import jax.numpy as jnp
from jax import Array

from jaxga._core.checks import check_number
from jaxga._core.tree import Rate, operator
from jaxga._engine.state import Best, Deme
from jaxga._spaces.genome import Genome

# Values this close together, as a share of their distance from the best ever, will not reach it.
_HOPELESS = 1e-2


@operator
class Restart:
    """Replace the population by a random one when it has nothing more to give.

    That is when no child has been its best member for `patience` generations per gene. A
    population of real genes alone also restarts when it has shrunk to a point, or has settled on
    a value worse than the best ever seen. The best point ever seen stays on record.
    """

    patience: Rate = 30.0

    def __post_init__(self) -> None:
        check_number(self, "patience", 0)

    def _due(self, deme: Deme, best: Best, genome: Genome) -> Array:
        due = deme.stalled.astype(float) >= self.patience * genome.length
        members = deme.members
        if [chromosome.kind for chromosome in genome.chromosomes] != ["real"]:
            return due
        genes, costs = members.genes[0], members.costs
        precision = jnp.finfo(genes.dtype).eps
        due |= jnp.ptp(genes, axis=0).max() <= precision
        if costs.ndim > 1:
            return due
        noise = 2 * precision * abs(costs.min())
        settled = jnp.ptp(costs) <= jnp.maximum(noise, _HOPELESS * (costs.min() - best.cost))
        if members.violation is not None:
            settled &= members.violation.total.max() <= 0
        return due | (settled & members.finite.all())
