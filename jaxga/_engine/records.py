"""What is written down about each generation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import take
from jaxga._core.checks import one_of
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.fitness import champion
from jaxga._engine.islands import pooled
from jaxga._engine.state import Brood, History, State
from jaxga._evaluation.trials import Trials
from jaxga._spaces.genome import Genome
from jaxga.operators import Members

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

EXTRAS = ("x", "diversity", "population", "lineage", "trials")


class Records(NamedTuple):
    """Of one generation, or of several in a row."""

    history: History
    trials: Trials | None

    @property
    def generations(self) -> int:
        """Of a block's records, whose first axis counts its runs."""
        return self.history.nfev.shape[1]


def as_extras(record: str | Iterable[str]) -> tuple[str, ...]:
    names = [record] if isinstance(record, str) else list(record)
    for name in names:
        one_of("record", name, EXTRAS)
    return tuple(name for name in EXTRAS if name in names)


def population_of(ga: GA, state: State) -> tuple[Members, PyTree]:
    """The members of all islands, and their points."""
    # A loaded state holds NumPy arrays, which would decode to 64 bits.
    members = jax.tree.map(jnp.asarray, pooled(ga, state._evaluated()[0].members))
    return members, Genome(ga.coding, state._space).decode(members.genes)


def diversity(ga: GA, state: State) -> Array:
    """The root mean square distance between two members drawn with replacement."""
    space = state._space
    coordinates = space.coordinates(population_of(ga, state)[1])
    size = len(coordinates)

    def mismatch(column: Array) -> Array:
        column = jnp.sort(column)
        equal = jnp.searchsorted(column, column, "right") - jnp.searchsorted(column, column)
        return 1 - equal.astype(float).mean() / size

    # Taking one member off first makes a population of clones exactly 0.
    total = 2 * (coordinates - coordinates[0])[:, space.ordered].var(axis=0).sum()
    if not space.ordered.all():
        total += jax.vmap(mismatch, in_axes=1)(coordinates[:, ~space.ordered]).sum()
    return jnp.sqrt(total / space.size)


def lineage(brood: Brood) -> dict[str, Numbers]:
    assert brood.notes is not None and brood.families is not None
    families, crossovers = brood.families, brood.notes["crossover"]
    cuts = [notes["cuts"] for notes in crossovers if "cuts" in notes]
    crossed = jnp.zeros(families.shape[:-1], bool)
    for notes in crossovers:
        crossed |= notes.get("crossed", False)
    places = jnp.concatenate(cuts, axis=-1) if cuts else families[..., :0]
    return {
        "parents": families,
        "cuts": jnp.where(crossed[..., None], places, -1),
        "crossovers": crossed.sum(dtype=np.int32),
        "mutations": brood.notes["changes"].sum(dtype=np.int32),
    }


def record(ga: GA, state: State, brood: Brood | None, extras: tuple[str, ...]) -> History:
    """The records of the present population, which came from `brood`."""
    members, points = population_of(ga, state)
    best, sign, violation = state._evaluated()[1], state._sign, members.infeasibility

    def column(costs: Array) -> tuple[Array, Array, Array]:
        finite = jnp.isfinite(costs)
        # Dividing first keeps the sum of values near 3e38 finite.
        mean = jnp.where(finite, costs / len(costs), 0).sum() / finite.astype(costs.dtype).mean()
        leader = champion(costs, violation)
        return mean, take(costs, leader), leader

    by_objective = jax.vmap(column, in_axes=1) if members.costs.ndim > 1 else column
    mean, least, leader = by_objective(members.costs)
    error = state.fun_error
    return History(
        best=state.fun if error is None else jnp.where(jnp.isnan(error), jnp.nan, state.fun),
        mean=mean * sign,
        generation_best=least * sign,
        nfev=state.nfev,
        violation=None if best.violation is None else best.violation.min(),
        x=take(points, leader) if "x" in extras else None,
        diversity=diversity(ga, state) if "diversity" in extras else None,
        population=points if "population" in extras else None,
        population_fun=members.costs * sign if "population" in extras else None,
        lineage=lineage(brood) if "lineage" in extras and brood else None,
    )
