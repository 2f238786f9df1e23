"""Several populations in one run, and migration between them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering
from jaxga._arrays.lanes import take
from jaxga._core.checks import check_number, check_size, one_of
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.operators import Members

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

T = TypeVar("T")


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


def island_count(ga: GA) -> int:
    return ga.islands.count if ga.islands else 1


def on_islands(ga: GA, act: Callable[..., T]) -> Callable[..., T]:
    """`act`, which handles one population, for all of the GA's."""
    return act if ga.islands is None else jax.vmap(act)


def pooled(ga: GA, tree: T) -> T:
    """The rows of all islands as one batch."""
    if ga.islands is None:
        return tree
    return jax.tree.map(lambda a: a.reshape(a.shape[0] * a.shape[1], *a.shape[2:]), tree)


def by_island(ga: GA, tree: T) -> T:
    """The reverse of `pooled`."""
    if ga.islands is None:
        return tree
    count = ga.islands.count
    return jax.tree.map(lambda a: a.reshape(count, len(a) // count, *a.shape[1:]), tree)
