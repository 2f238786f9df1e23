"""One generation of any algorithm: `ask` for a batch, `request` its values, and `tell` them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import LazyRows, choose, fusion_barrier, take, when
from jaxga._core import guards
from jaxga._core.tree import map_schedules
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import checked
from jaxga._engine.fitness import beats, champion
from jaxga._engine.population import Best, Pending
from jaxga._engine.protocol import EVALUATE, AbstractAlgorithm
from jaxga._engine.repair import with_repairs
from jaxga._engine.state import Batch, State
from jaxga._engine.task import ProblemTraits, Task
from jaxga._evaluation.request import Evaluation, Request, request_for
from jaxga._spaces.genes import Genes
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Coding
from jaxga.operators import Members

# A batch of varying size is evaluated in at most this many parts, of which the last may overshoot.
_MOST_PARTS = 32


def new_state(
    space: Space,
    sign: Numbers,
    size: int,
    horizon: Numbers,
    max_evals: Numbers,
    traits: ProblemTraits | None = None,
) -> State:
    zero = jnp.zeros((), int)
    counts = (zero, zero, zero, zero)
    return State(
        space, jnp.asarray(sign), None, None, (), *counts, horizon, max_evals, size, traits
    )


def example(state: State) -> tuple[Array, PyTree]:
    """A value and an aux in the shapes that the objective gives, as far as they are known."""
    if state._best is None:
        return state._sign, None
    cost, aux = state._best.cost, state._best.aux
    return cost, jax.tree.map(lambda leaf: leaf[0], aux) if cost.ndim else aux


def bind(
    algorithm: AbstractAlgorithm, state: State, objectives: int | None = None
) -> tuple[AbstractAlgorithm, Task]:
    """The algorithm as it runs on this problem, and its view of the state."""
    objectives = objectives or example(state)[0].size
    algorithm = algorithm._configured(state._space, state._traits, objectives)
    population, nit = state._population, state.nit
    return algorithm, Task(
        _genome=Genome(algorithm.coding, state._space),
        size=state._size,
        generation=nit if population is None else algorithm._generation(population, nit),
        spent=state.nfev,
        max_evals=state._max_evals,
        _horizon=state._horizon,
        _nit=nit,
        _sign=state._sign,
        _best=state._best,
    )


def scheduled(algorithm: AbstractAlgorithm, task: Task) -> AbstractAlgorithm:
    return map_schedules(lambda schedule: jnp.asarray(schedule(task.generation), float), algorithm)


def _decoded(coding: Coding, space: Space, genes: Callable[[Array], Genes], rows: Array) -> PyTree:
    return Genome(coding, space).decode(genes(rows))


def ask(algorithm: AbstractAlgorithm, key: Numbers, state: State, x0: PyTree = None) -> Batch:
    """The next batch. If it is the first population, it begins with the points `x0`."""
    (algorithm, task), key = bind(algorithm, state), rng.as_key(key)
    if state._population is None:
        pending = Pending(algorithm._first_genes(key, task))
    else:
        pending = checked.propose(scheduled(algorithm, task), key, state._population, task)
    if isinstance(lazy := pending.genes, LazyRows):
        make = jax.tree_util.Partial(_decoded, algorithm.coding, state._space, lazy.make)
        return Batch(dataclasses.replace(pending, genes=()), LazyRows(make, lazy.numbers))
    genes, points = pending.genes, task.decode(pending.genes)  # (rows, ...) in each leaf.
    if x0 is not None:
        # These are evaluated exactly as given, although their genes are only the nearest.
        seeded = (task._genome.encode(x0), x0)
        genes, points = jax.tree.map(lambda a, b: a.at[: len(b)].set(b), (genes, points), seeded)
    genes, points = with_repairs(algorithm._profile.repair, task._genome, genes, points)
    return Batch(dataclasses.replace(pending, genes=genes), fusion_barrier(points))


def request(
    algorithm: AbstractAlgorithm,
    key: Numbers,
    state: State,
    batch: Batch,
    shares_keys: bool | None = None,
) -> Request:
    """With `shares_keys` None, the algorithm decides."""
    plain, pending = request_for(rng.stream(key, EVALUATE), batch.points), batch.pending
    algorithm, task = bind(algorithm, state)
    if algorithm._profile.shares_keys if shares_keys is None else shares_keys:
        population, rows = state._population, jnp.arange(len(plain.keys), dtype=jnp.int32)
        rows = 0 * rows if population is None else algorithm._whose_key(population, task, rows)
        plain = dataclasses.replace(plain, keys=take(plain.keys, rows))
    skip, part = plain.skip if pending.known is None else pending.known, None
    if pending.count is not None:
        skip |= jnp.arange(len(skip)) >= pending.count
        least = algorithm.batch_sizes(task)[0]
        part = least * -(-len(plain.keys) // (least * _MOST_PARTS))
    return dataclasses.replace(
        plain,
        skip=skip,
        example=example(state),
        in_use=pending.count,
        is_first=state._population is None,
        least_in_use=part,
        wants_margins=bool(algorithm._profile.estimates_every),
    )


def counted(pending: Pending, found: Evaluation) -> Array | None:
    """Marks the rows that were evaluated, and so are charged; None if all were."""
    marks = None if found.evaluated is None else jnp.asarray(found.evaluated)
    if pending.count is None:
        return marks
    in_use = jnp.arange(len(found.values)) < pending.count
    return in_use if marks is None else in_use & marks


def _as_members(pending: Pending, found: Evaluation, sign: Array) -> Members:
    if sign.ndim and sign.shape != found.values.shape[1:]:
        raise ValueError(
            f"maximize has {sign.size} entries, but the objective returned shape "
            f"{found.values.shape[1:]}; give one entry for each objective"
        )
    costs, violation = found.values * sign, found.violation
    if pending.count is not None:
        # Padding must not pass for a point that is merely infeasible, which needs no cost.
        in_use = jnp.arange(len(costs)) < pending.count
        costs = choose(in_use, costs, jnp.full_like(costs, jnp.nan))
        violation = jax.tree.map(lambda part: jnp.where(in_use, part, jnp.inf), violation)
    return Members(pending.genes, costs, violation, found.aux)


def _lowest(
    before: Best | None, points: PyTree, found: Members, evaluated: Array | None, nit: Array
) -> Best:
    violation, costs = found.infeasibility, found.costs
    if evaluated is not None:
        costs = choose(evaluated, costs, jnp.full_like(costs, jnp.nan))

    def update(costs: Array, best: Best | None) -> Best:
        row = champion(costs, violation)
        x, cost, excess, aux = take((points, costs, violation, found.aux), row)
        if best is None:
            return Best(x, cost, excess, nit, aux)
        guards.same_layout("the objective", aux, best.aux, "its aux must keep to one layout")
        new = Best(x, cost, excess, nit, aux, best.error)
        return choose(beats(cost, excess, best.cost, best.violation), new, best)

    if costs.ndim == 1:
        return update(costs, before)
    costs = jnp.where(jnp.isfinite(costs).all(axis=1, keepdims=True), costs, jnp.nan)
    return jax.vmap(update, in_axes=(1, 0))(costs, before)


def tell(
    algorithm: AbstractAlgorithm, key: Numbers, state: State, batch: Batch, found: Evaluation
) -> State:
    """The state after `batch` got its values."""
    if state._best is not None and (known := state._best.cost.size) != found.values[0].size:
        raise ValueError(
            f"there are {found.values[0].size} values for each point, but there were {known} "
            "before; always give one for each objective, and NaN where one failed"
        )
    (algorithm, task), key = bind(algorithm, state, found.values[0].size), rng.as_key(key)
    algorithm, before = scheduled(algorithm, task), state._population
    pending = dataclasses.replace(batch.pending, evaluated=counted(batch.pending, found))
    members = _as_members(pending, found, state._sign)
    task = dataclasses.replace(task, _margins=found.margins)

    rows, evaluated = len(members.costs), pending.evaluated
    charged = jnp.ones(rows, bool) if evaluated is None else evaluated
    nit = state.nit if before is None else state.nit + 1
    nfev = state.nfev + (rows if evaluated is None else evaluated.sum())
    endless = (members.costs == -jnp.inf).reshape(rows, -1).any(axis=1)

    lowest = _lowest(state._best, batch.points, members, evaluated, nit)
    best = algorithm._answer(lowest, before, pending, batch.points, members, task)
    task = dataclasses.replace(task, spent=nfev, _best=best)
    if before is None:
        population = checked.start(algorithm, key, members, task)
    else:
        update = functools.partial(checked.update, algorithm, key, before, pending, members, task)
        if batch.epoch is None:
            population = update()
        else:
            population = when((batch.epoch == algorithm._epoch(before)).all(), update, before)
    return dataclasses.replace(
        state,
        _population=population,
        _best=best,
        nit=nit,
        nfev=nfev,
        nonfinite=state.nonfinite + (charged & ~members.finite).sum(),
        _unbounded=state._unbounded + (charged & endless).sum(),
    )
