"""The base of quality-diversity algorithms. Their members are an archive, with a row for each cell.

A row's cost is NaN unless it holds a feasible point. An infeasible one keeps its cell, and can be a
parent, until a less infeasible one comes.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.elites.cells import Cells
from jaxga._arrays import rng
from jaxga._arrays.lanes import take, when
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Elites, Pending, Population
from jaxga._engine.protocol import PROPOSE, START, UPDATE, Profile, SizeRule
from jaxga._engine.task import Task
from jaxga._storage.names import described_as
from jaxga.operators import Members

_BATCHES = (16, 512)


@described_as("batch_for")
def batch_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """A power of two near a quarter of the budget's square root."""
    if max_evals is None:
        return 128
    return min(int(np.clip(2 ** round(math.log2(max_evals**0.5 / 4)), *_BATCHES)), max_evals)


class Placed(NamedTuple):
    """Evaluated children, with a row for each. One whose value or feature failed has a NaN cost."""

    found: Members
    cell: Array
    enters: Array
    """Marks those that become their cell's elite."""
    rival: Array
    """The cost of that cell's elite before them; NaN if it had none."""


def _features_and_aux(aux: PyTree, cells: Cells) -> dict[str, PyTree]:
    """`illuminate` passes both. Under ask and tell, the features are all of the aux."""
    own = aux if isinstance(aux, dict) and "features" in aux else {"features": aux}
    parts = own["features"] if isinstance(own["features"], list | tuple) else [own["features"]]
    if not parts or not all(isinstance(part, jax.Array | np.ndarray) for part in parts):
        raise TypeError(
            "the features must be a number, or an array or a list of numbers, in the order of "
            "features=; under ask and tell, they are the aux"
        )
    features = jnp.concatenate([part.reshape(len(part), -1).astype(float) for part in parts], 1)
    if features.shape[1] != len(cells.ranges):
        raise ValueError(
            f"the objective returned {features.shape[1]} features, but features= has ranges for "
            f"{len(cells.ranges)}; give a (low, high) pair for each"
        )
    return own | {"features": features}


def _standing(members: Members) -> list[Array]:
    """The keys by which points compete for a cell, lower being better. Empty rows come last."""
    costs = jnp.where(members.finite, members.costs, jnp.inf)
    return [costs] if members.violation is None else [members.violation.total, costs]


def _winners(archive: Members, found: Members, cell: Array) -> Array:
    """The best child in each cell, the first of equals, if it is better than the elite.

    Each key is settled by a minimum, which no order of writing can change.
    """
    rows, keys = jnp.arange(len(cell), dtype=np.int32), _standing(found)
    is_better, is_level = jnp.zeros(len(cell), bool), jnp.ones(len(cell), bool)
    for own, elite in zip(keys, _standing(take(archive, cell)), strict=True):
        is_better, is_level = is_better | (is_level & (own < elite)), is_level & (own == elite)
    for own in (*keys, rows):
        last = np.array(np.inf if own is not rows else len(cell), own.dtype)
        least = jnp.full(len(archive.costs), last).at[cell].min(jnp.where(is_better, own, last))
        is_better &= own == take(least, cell)
    return is_better


def _without(members: Members, lost: Array) -> Members:
    """Those rows as empty ones. An infeasible point loses its cost."""
    violation = jax.tree.map(lambda part: jnp.where(lost, jnp.inf, part), members.violation)
    lost |= False if violation is None else ~(violation.total <= 0)
    return Members(members.genes, jnp.where(lost, jnp.nan, members.costs), violation, members.aux)


def lowest_worth(costs: Array) -> Array:
    """A cost well beyond the worst of these; 0 for values that are maximised and well above it."""
    worst, best = jnp.nanmax(costs), jnp.nanmin(costs)
    margin = jnp.maximum(abs(worst), worst - best)
    return worst + jnp.where(margin == 0, 1, margin)


def draw_elites(key: Array, population: Population, shape: tuple[int, ...]) -> Array:
    """Cells that hold a point, uniformly; the first cell if none does."""
    memory = population.memory
    return take(memory["filled"], rng.below(key, shape, memory["count"].clip(1)))


@operator
class QualityDiversity(Algorithm):
    """A subclass makes the children; in the literature it is an *emitter*."""

    population_size: int | SizeRule = batch_for  # type: ignore[assignment]
    cells: Cells | None = None

    needs_bounds: ClassVar[bool] = False
    _is_built_in: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not callable(self.population_size):
            check_size(self, "population_size", 1)

    def _first_memory(self, key: Array, population: Population, task: Task) -> PyTree:
        return None

    def _children(self, key: Array, population: Population, memory: PyTree, task: Task) -> Pending:
        raise NotImplementedError

    def _learn(
        self,
        key: Array,
        population: Population,
        memory: PyTree,
        notes: PyTree,
        placed: Placed,
        task: Task,
    ) -> PyTree:
        """The next memory. `population` has taken the children in."""
        return memory

    @property
    def _cells(self) -> Cells:
        if self.cells is None:
            raise ValueError(
                "this algorithm fills a map; use jaxga.illuminate, or give study or the preset "
                "features= and cells="
            )
        return self.cells

    def _inserted(self, population: Population, found: Members) -> tuple[Population, Placed]:
        archive, memory, size = population.members, population.memory, self._cells.count
        found = dataclasses.replace(found, aux=_features_and_aux(found.aux, self._cells))
        features = found.aux["features"]
        is_sound = found.finite & jnp.isfinite(features).all(axis=1)
        found, (cell, strays) = _without(found, ~is_sound), self._cells.locate(features)
        enters = _winners(archive, found, cell)
        is_new = enters & ~jnp.isfinite(_standing(take(archive, cell))[0])
        places = jnp.where(is_new, memory["count"] + is_new.cumsum(dtype=np.int32) - 1, size)
        rows, rival = jnp.where(enters, cell, size), take(archive.costs, cell)

        def put(old: Array, new: Array) -> Array:
            # A host objective's aux may be whole numbers at first, and fractions later.
            dtype = jnp.result_type(old, new)
            return old.astype(dtype).at[rows].set(new.astype(dtype), mode="drop")

        archive = jax.tree.map(put, archive, found)
        memory = memory | {
            "filled": memory["filled"].at[places].set(cell, mode="drop"),
            "count": memory["count"] + is_new.sum(dtype=np.int32),
            "strays": memory["strays"] + (strays & is_sound).sum(),
        }
        return Population(archive, memory), Placed(found, cell, enters, rival)

    def start(self, key: Array, members: Members, task: Task) -> Population:
        size = self._cells.count
        aux = _features_and_aux(members.aux, self._cells)
        blank = jax.tree.map(
            lambda a: jnp.broadcast_to(a[0], (size, *a.shape[1:])),
            dataclasses.replace(members, aux=aux),
        )
        memory = {
            "filled": jnp.zeros(size, np.int32),
            "count": jnp.int32(0),
            "strays": jnp.zeros((), int),
        }
        first = self._inserted(Population(_without(blank, jnp.ones(size, bool)), memory), members)[
            0
        ]
        own = self._first_memory(rng.stream(key, START), first, task)
        return Population(first.members, first.memory | {"emitter": own})

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        own_key, random_key = rng.split(rng.stream(key, PROPOSE))
        pending = self._children(own_key, population, population.memory["emitter"], task)
        is_empty = population.memory["count"] == 0
        genes = when(is_empty, lambda: task.sample(random_key, task.size), pending.genes)
        return Pending(genes, pending.notes)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        after, placed = self._inserted(population, found)
        own = self._learn(
            rng.stream(key, UPDATE), after, after.memory["emitter"], pending.notes, placed, task
        )
        return Population(after.members, after.memory | {"emitter": own})

    @property
    def _profile(self) -> Profile:
        return Profile(cells=self._cells.count)

    @property
    def _settings(self) -> dict[str, object]:
        return {"map": self._cells}

    def _own_records(self, members: Members) -> dict[str, Array]:
        return {"coverage": members.finite.astype(float).mean()}

    def _learnt(self, population: Population, task: Task) -> PyTree:
        return population.memory["emitter"]

    def _elites(self, population: Population) -> Elites:
        cells, aux = self._cells, population.members.aux
        grid = None if isinstance(cells.shape, int) else jnp.array(cells.shape, np.int32)
        layout = jnp.asarray(cells.ranges, float), grid, cells.centroids
        return Elites(aux["features"], aux.get("aux"), population.memory["strays"], *layout)
