"""Calling an algorithm: a user's gets keys of its own, and what it returns is checked."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import strongly_typed
from jaxga._core import guards
from jaxga._engine.population import Feedback, Pending, Population
from jaxga._engine.protocol import PROPOSE, START, UPDATE, AbstractAlgorithm
from jaxga._engine.task import Task
from jaxga._spaces.genes import Genes
from jaxga.operators import Members


def _require(source: str, returned: object, expected: type) -> None:
    if not isinstance(returned, expected):
        raise TypeError(
            f"{source} must return a jaxga.algorithms.{expected.__name__}, not {returned!r:.80}"
        )


def _genes(source: str, genes: Genes, rows: int, task: Task) -> Genes:
    if not isinstance(genes, tuple | list) or len(genes) != len(task.chromosomes):
        raise TypeError(
            f"{source} must give genes as a tuple with an array for each of the space's "
            f"{len(task.chromosomes)} chromosomes, as in (genes,)"
        )
    like = jax.eval_shape(lambda: task.sample(rng.as_key(0), rows))
    rule = "that is (rows, genes), and a batch has the rows that batch_sizes gives"
    pairs = list(zip(genes, like, strict=True))
    for own, packed in pairs:
        dtype = guards.as_array(source, own).dtype
        if packed.dtype == np.uint32 and dtype not in (np.uint32, np.uint64):
            raise TypeError(
                f"{source} gave {dtype} genes, but bits are packed, up to 32 in each uint32 "
                "column. For one gene for each bit, leave `coding` and `kinds` at their defaults, "
                "and give 0 or 1"
            )
    return tuple(guards.shaped(source, own, b.shape, rule).astype(b.dtype) for own, b in pairs)


def _population(source: str, returned: Population, task: Task) -> Population:
    _require(source, returned, Population)
    _require(f"{source}, as its members,", returned.members, Members)
    members = returned.members
    members = dataclasses.replace(
        members, genes=_genes(source, members.genes, len(members.costs), task)
    )
    count = None if returned.count is None else jnp.asarray(returned.count, np.int32)
    return Population(members, strongly_typed(returned.memory), count)


def start(algorithm: AbstractAlgorithm, key: Array, members: Members, task: Task) -> Population:
    if algorithm._is_built_in:
        return algorithm.start(key, members, task)
    returned = algorithm.start(rng.stream(key, START), members, task)
    return _population(f"{type(algorithm).__name__}.start", returned, task)


def propose(
    algorithm: AbstractAlgorithm, key: Array, population: Population, task: Task
) -> Pending:
    if algorithm._is_built_in:
        return algorithm.propose(key, population, task)
    own_key, mend_key = rng.split(rng.stream(key, PROPOSE))
    source, (least, rows) = f"{type(algorithm).__name__}.propose", algorithm.batch_sizes(task)
    _require(source, pending := algorithm.propose(own_key, population, task), Pending)
    genes = task._genome.repaired(_genes(source, pending.genes, rows, task))
    count, known = pending.count, pending.known
    if count is not None:
        count = (
            guards.shaped(source, count, (), "count is one number").astype(np.int32).clip(1, rows)
        )
    elif least < rows:
        count = jnp.int32(rows)
    if known is not None:
        known = guards.shaped(source, known, (rows,), "known has a mark for each row").astype(bool)
    notes = jax.tree.map(jnp.asarray, pending.notes)
    return Pending(task._genome.mended(mend_key, genes), notes, count, known)


def update(
    algorithm: AbstractAlgorithm,
    key: Array,
    population: Population,
    pending: Pending,
    found: Members,
    task: Task,
) -> Population:
    if algorithm._is_built_in:
        return algorithm.update(key, population, pending, found, task)
    source = f"{type(algorithm).__name__}.update"
    returned = algorithm.update(rng.stream(key, UPDATE), population, pending, found, task)
    after = _population(source, returned, task)
    rule = "a population must keep the structure, shapes and types that start gave it"
    guards.same_layout(source, after.members, population.members, rule)
    guards.same_layout(
        source, (after.memory, after.count), (population.memory, population.count), rule, types=True
    )
    return after


def update_with_feedback(
    algorithm: AbstractAlgorithm,
    key: Array,
    population: Population,
    pending: Pending,
    found: Members,
    task: Task,
) -> tuple[Population, Feedback]:
    """An algorithm that ranks its members in its own way may judge the generation itself."""
    if own := getattr(algorithm, "_update_with_feedback", None):
        return own(key, population, pending, found, task)
    size = len(population.members.costs)
    fitness, count = task.fitness(population.members, found), algorithm._count(population, task)
    before = fitness[:size].max(
        initial=-jnp.inf, where=jnp.arange(size) < (size if count is None else count)
    )
    after = update(algorithm, key, population, pending, found, task)
    return after, Feedback(fitness[size:].max() > before, found)
