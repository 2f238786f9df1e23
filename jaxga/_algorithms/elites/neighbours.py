"""Children from an elite and what its neighbours on the map have in common. For real genes.

A sample of elites gives the slopes of the genes against the features, and `m(a)`: the mean of those
near the elite `a`, moved along these slopes to its features. A child is `a + pull * (m(a) - a) +
length * n * line + sigma * N`. The line leads to another elite, or if `smooth` follows the slopes.
Each setting is drawn from a few options, by their recent gains.
"""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.elites.archive import Placed, QualityDiversity, draw_elites, lowest_worth
from jaxga._arrays import linalg, rng
from jaxga._arrays.lanes import take
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._engine.population import Pending, Population
from jaxga._engine.task import Task
from jaxga._spaces.genes import SPREADS_IN_RANGE

_OPTIONS = {
    # The share of the cells, the last to be filled, that `a` is drawn from.
    "newest": (1, 1, 1, 0.2, 0.05, 0.01),
    "pull": (0, 0, 0.05, 0.2, 0.5, 1),
    "width": (0.02, 0.04, 0.08, 0.15, 0.3, 0.6),  # Of a neighbourhood, as a share of the map.
    "length": (0, 0.02, 0.06, 0.15, 0.4, 1),
    "smooth": (0, 0, 0, 1, 1, 1),
    "sigma": (0.001, 0.005, 0.02, 0.07, 0.3, 1),  # In spreads.
    "genes": (1, 1, 1, 0.25, 0, 0),  # The share that gets noise, beside one gene on average.
}
_NEIGHBOURS = 128
_RIDGE = 1e-4
_dot = functools.partial(jnp.matmul, precision="highest")
_LEAST_ODDS = 0.1
_REMEMBERED_CHILDREN = 5000


@operator
class Neighbours(QualityDiversity):
    def _first_memory(self, key: Array, population: Population, task: Task) -> PyTree:
        zeros = jnp.zeros(np.shape(list(_OPTIONS.values())))
        return {"gains": zeros, "tries": zeros + 1}

    def _draw_options(self, key: Array, memory: PyTree, count: int) -> Array:
        """(settings, children)"""
        rates = memory["gains"] / memory["tries"]
        best = rates.max(axis=1, keepdims=True)
        edges = ((rates / jnp.where(best > 0, best, 1)) ** 2 + _LEAST_ODDS).cumsum(axis=1)
        lots = jax.random.uniform(key, (len(edges), count)) * edges[:, -1:]
        return (lots[:, None] >= edges[:, :-1, None]).sum(axis=1, dtype=np.int32)

    def _children(self, key: Array, population: Population, memory: PyTree, task: Task) -> Pending:
        keys, count, chromosome = iter(rng.split(key, 8)), task.size, task.chromosomes[0]
        (genes,), features = population.members.genes, population.members.aux["features"]
        chosen = self._draw_options(next(keys), memory, count)
        own = {
            name: take(np.array(options, genes.dtype), row)[:, None]
            for (name, options), row in zip(_OPTIONS.items(), chosen, strict=True)
        }
        filled = population.memory["count"].clip(1)
        back = rng.below(next(keys), (count,), jnp.ceil(own["newest"][:, 0] * filled))
        parents = take(population.memory["filled"], (filled - 1 - back).clip(0))
        others = draw_elites(next(keys), population, (_NEIGHBOURS,))
        low, high = jnp.asarray(self._cells.ranges, features.dtype).T
        places = [
            ((take(features, rows) - low) / (high - low)).clip(0, 1) for rows in (parents, others)
        ]
        gaps = sum((a[:, None] - b) ** 2 for a, b in zip(places[0].T, places[1].T, strict=True))
        weights = jax.nn.softmax(-gaps / (2 * own["width"] ** 2), axis=1)
        a, known = take(genes, parents), take(genes, others)
        centred = places[1] - places[1].mean(axis=0)
        moments = _dot(centred.T, centred) + _RIDGE * jnp.eye(len(low), dtype=genes.dtype)
        slopes = linalg.solve(moments, _dot(centred.T, known))  # (features, genes)
        means = _dot(weights, known) + _dot(places[0] - _dot(weights, places[1]), slopes)

        by_slopes = _dot(rng.normals(next(keys), places[0].shape) / 4, slopes)
        ends = jnp.where(own["smooth"] > 0, by_slopes, jnp.roll(a, 1, axis=0) - a)
        along = own["length"] * rng.normals(next(keys), (count, 1))
        sigma = own["sigma"] / (SPREADS_IN_RANGE if chromosome.is_bounded else 1)
        # A gene that moves alone can go further.
        is_noisy = jax.random.uniform(next(keys), a.shape) < own["genes"] + 1 / chromosome.length
        sigma = jnp.maximum(
            jnp.where(own["genes"] > 0, sigma, 3 * sigma), 0.3 / task._genome.levels()[0]
        )
        noise = jnp.where(is_noisy, sigma * rng.normals(next(keys), a.shape), 0)
        children = a + own["pull"] * (means - a) + along * ends + noise
        return Pending(task._genome.repaired((children,)), chosen.T)

    def _learn(
        self,
        key: Array,
        population: Population,
        memory: PyTree,
        notes: PyTree,
        placed: Placed,
        task: Task,
    ) -> PyTree:
        costs = placed.found.costs
        rival = jnp.where(jnp.isnan(placed.rival), lowest_worth(costs), placed.rival)
        gains = jnp.nan_to_num(jnp.where(placed.enters, rival - costs, 0), posinf=0)
        was_chosen = notes[:, :, None] == np.arange(memory["gains"].shape[1])
        kept = 1 - min(len(costs) / _REMEMBERED_CHILDREN, 0.5)
        # As shares of the generation's gain, so that the large ones of the start do not last.
        gains /= jnp.where(gains.sum() > 0, gains.sum(), 1)
        return {
            "gains": kept * memory["gains"] + (was_chosen * gains[:, None, None]).sum(axis=0),
            "tries": kept * memory["tries"] + was_chosen.sum(axis=0) + 1e-3,
        }
