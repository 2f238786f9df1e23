"""What is written down about each generation."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays.lanes import materialised, take
from jaxga._core.checks import one_of
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import generation
from jaxga._engine.fitness import champion
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.state import Batch, History, State
from jaxga._evaluation.request import Evaluation
from jaxga._evaluation.trials import Trials, trials_of
from jaxga.operators import Members

EXTRAS = ("x", "diversity", "population", "lineage", "trials", "memory")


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


def population_of(
    algorithm: AbstractAlgorithm, state: State
) -> tuple[Members, PyTree, Array | None]:
    """The members, their points, and how many are in use. Those fill the other rows in turn."""
    (algorithm, task), population = generation.bind(algorithm, state), state._evaluated()[0]
    # A loaded state holds NumPy arrays, which would decode to 64 bits.
    members = jax.tree.map(jnp.asarray, population.members)
    if (count := algorithm._count(population, task)) is not None:
        count = jnp.clip(count, 1, len(members.costs))
        members = take(members, jnp.arange(len(members.costs), dtype=count.dtype) % count)
    return members, task.decode(members.genes), count


def in_use(rows: int, count: Array | None) -> Array | None:
    return None if count is None else jnp.arange(rows) < count


def diversity(algorithm: AbstractAlgorithm, state: State) -> Array:
    """The root mean square distance between two members drawn with replacement."""
    space, (_, points, count) = state._space, population_of(algorithm, state)
    coordinates = space.coordinates(points)  # (members, coordinates)
    used, size = in_use(len(coordinates), count), len(coordinates) if count is None else count

    def mismatch(column: Array) -> Array:
        column = jnp.sort(column if used is None else jnp.where(used, column, jnp.inf))
        equal = jnp.searchsorted(column, column, "right") - jnp.searchsorted(column, column)
        return 1 - equal.astype(float).mean(where=used) / size

    # Taking one member off first makes a population of clones exactly 0.
    ordered = (coordinates - coordinates[0])[:, space.ordered]
    total = 2 * ordered.var(axis=0, where=None if used is None else used[:, None]).sum()
    if not space.ordered.all():
        total += jax.vmap(mismatch, in_axes=1)(coordinates[:, ~space.ordered]).sum()
    return jnp.sqrt(total / space.size)


def lineage(algorithm: AbstractAlgorithm, state: State, batch: Batch) -> dict[str, Numbers]:
    return generation.bind(algorithm, state)[0]._lineage(batch.pending)


def _memory(algorithm: AbstractAlgorithm, state: State) -> dict[str, Numbers]:
    algorithm, task = generation.bind(algorithm, state)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "memory": leaf
        for path, leaf in jax.tree.leaves_with_path(algorithm._learnt(state._evaluated()[0], task))
        if not jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    }


def _history(algorithm: AbstractAlgorithm, state: State, extras: tuple[str, ...]) -> History:
    members, points, count = population_of(algorithm, state)
    best, sign, violation = state._evaluated()[1], state._sign, members.infeasibility

    def column(costs: Array) -> tuple[Array, Array, Array]:
        finite, used = jnp.isfinite(costs), in_use(len(costs), count)
        finite = finite if used is None else finite & used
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
        diversity=diversity(algorithm, state) if "diversity" in extras else None,
        population=points if "population" in extras else None,
        population_fun=members.costs * sign if "population" in extras else None,
        memory=_memory(algorithm, state) if "memory" in extras else None,
        **algorithm._own_records(members),  # type: ignore[arg-type]
    )


def tell_and_record(
    algorithm: AbstractAlgorithm,
    key: Numbers,
    state: State,
    batch: Batch,
    found: Evaluation,
    extras: tuple[str, ...],
) -> tuple[State, Records]:
    """`tell`, with the records of the new population and of the evaluations that led to it."""
    after, trials = generation.tell(algorithm, key, state, batch, found), None
    history = _history(algorithm, after, extras)
    if "trials" in extras:
        found = found._replace(evaluated=generation.counted(batch.pending, found))
        trials = trials_of(materialised(batch.points), found, after.nit)
    if "lineage" in extras and state._population is not None:
        history = dataclasses.replace(history, lineage=lineage(algorithm, after, batch))
    return after, Records(history, trials)
