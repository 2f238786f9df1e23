"""What a new run takes from earlier trials: its first members, and a model's first advice."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import cycled, take
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import checked, generation
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.task import Task
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.host.function import Host, host
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import prepared
from jaxga._evaluation.request import request_for
from jaxga._evaluation.trials import Trials, violation_of
from jaxga._jax.tracing import is_traced, under_transformation
from jaxga._spaces.conditions import Constraint
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type
from jaxga.operators import Members

# Trials meet the survivors one at a time, which spreads a front best; or, if many, in groups.
_ROUNDS, _LARGEST_GROUP = 2000, 256
_ADVICE_ADDRESS = np.uint32(2**32 - 3)


def only_constraints(
    constraints: tuple[Constraint, ...], args: PyTree, space: Space, rows: int
) -> Objective:
    """An objective to evaluate for its violations alone, `rows` points at a time."""
    return prepared(Objective.of(host(lambda x, *args: 0.0), args, constraints, False), space, rows)


def with_violations(
    trials: Trials, space: Space, constraints: tuple[Constraint, ...], args: PyTree
) -> Trials:
    """With the violations of these constraints, which the earlier search may not have had.

    Host functions may be costly, so with those, trials that show any violation are believed.
    """
    is_costly = any(isinstance(constraint.fun, Host) for constraint in constraints)
    if not constraints or under_transformation() or (is_costly and trials.violation.any()):
        return trials
    request = request_for(rng.as_key(0), trials.x)
    violation = evaluate(
        only_constraints(constraints, args, space, len(trials.fun)), space, request
    ).violation
    assert violation is not None
    return trials._replace(violation=np.asarray(violation.total, float_type()))


def _bound(
    algorithm: AbstractAlgorithm, space: Space, trials: Trials, sign: Array, size: int
) -> tuple[AbstractAlgorithm, Task, Members]:
    algorithm = algorithm._configured(space, None, trials.fun[0].size)
    task = Task(genome := Genome(algorithm.coding, space), size)
    violation = None if trials.violation is None else violation_of(trials.violation)
    members = Members(genome.encode(trials.x), sign * trials.fun, violation)
    return generation.scheduled(algorithm, task), task, members


def _for_algorithm(trials: Trials) -> Trials:
    is_bound = is_traced(trials) or trials.violation.any()
    return trials._replace(aux=None, violation=trials.violation if is_bound else None)  # type: ignore[arg-type]


@functools.partial(jax.jit, static_argnames=("size", "count"))
def _survivors(
    algorithm: AbstractAlgorithm, space: Space, trials: Trials, sign: Array, size: int, count: int
) -> Array:
    algorithm, task, members = _bound(algorithm, space, trials, sign, size)
    total = len(trials.fun)
    group = min(max(total // _ROUNDS, 1), _LARGEST_GROUP)
    # Shuffled, as a table may be sorted. Padding is the row `total`, which is a failure.
    order = np.random.default_rng(0).permutation(total).astype(np.int32)
    order = np.pad(order, (0, group + (size - total) % group), constant_values=total)

    def meet(kept: Array, new: Array) -> tuple[Array, None]:
        rows = jnp.concatenate([kept, new])
        rivals = take(members, jnp.minimum(rows, total - 1))
        costs = jnp.where(rows < total, rivals.costs.T, jnp.nan).T
        violation = jax.tree.map(lambda a: jnp.where(rows < total, a, jnp.inf), rivals.violation)
        rivals = Members(rivals.genes, costs, violation)
        return rows[algorithm._survivors(rng.stream(0, new[0]), rivals, task)], None

    rows = jax.lax.scan(meet, jnp.asarray(order[:size]), jnp.reshape(order[size:], (-1, group)))[0]
    return rows[jnp.argsort(rows == total, stable=True)[:count]].clip(max=total - 1)


def first_members(
    algorithm: AbstractAlgorithm, space: Space, trials: Trials, sign: Numbers, size: int, count: int
) -> Trials:
    """Up to `count` of the trials, for a first population of `size`."""
    if sign.ndim and sign.shape != trials.fun.shape[1:]:
        raise ValueError(
            f"maximize has {sign.size} entries, but the trials have {trials.fun[0].size} objectives"
        )
    if len(trials.fun) > count and algorithm.several_objectives:
        rows = _survivors(algorithm, space, _for_algorithm(trials), sign, size, count)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], trials)
    costs = (trials.fun * np.asarray(sign)).reshape(len(trials.fun), -1)
    failed = ~np.isfinite(np.asarray(costs)).all(axis=1)
    rows = np.lexsort((np.where(failed, 0, costs[:, 0]), trials.violation, failed))[:count]
    return jax.tree.map(lambda leaf: leaf[rows], trials)


@functools.partial(jax.jit, static_argnames=("size", "count"))
def _advice(
    algorithm: AbstractAlgorithm,
    space: Space,
    trials: Trials,
    sign: Array,
    seed: Numbers,
    size: int,
    count: int,
) -> PyTree:
    algorithm, task, members = _bound(algorithm, space, trials, sign, size)
    start_key, key = rng.split(rng.stream(seed, _ADVICE_ADDRESS))
    population = checked.start(algorithm, start_key, cycled(members, size), task)
    return task.decode(take(checked.propose(algorithm, key, population, task).genes, slice(count)))


def advised_points(
    algorithm: AbstractAlgorithm,
    space: Space,
    known: Trials,
    sign: Numbers,
    seed: Numbers,
    size: int,
) -> PyTree:
    """Points for the rest of the first population, if a model has enough to choose them by."""
    count = size - len(known.fun)
    if not algorithm._profile.work or 2 * count > len(known.fun):
        return None
    return _advice(algorithm, space, _for_algorithm(known), sign, seed, size, count)
