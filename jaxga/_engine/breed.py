"""The first half of a generation, for one population: select, cross and mutate."""

from __future__ import annotations

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.lanes import choose, join, take, when
from jaxga._engine.fitness import assess
from jaxga._engine.recipe import Plan
from jaxga._engine.state import Brood, Deme
from jaxga._spaces.genome import Genes
from jaxga._variation import as_offspring
from jaxga.operators import Context, Offspring, Pool


def contexts(plan: Plan, deme: Deme, pool: Pool, generation: Array, field: str) -> list[Context]:
    """The context of each chromosome's crossover or mutation."""
    genome = plan.genome
    memories = deme.memory.get(field, [None] * len(genome.chromosomes))
    return [
        Context(chromosome, genes, pool, genome.length, generation, deme.restarts, memory, levels)
        for chromosome, genes, memory, levels in zip(
            genome.chromosomes, deme.members.genes, memories, genome.levels(), strict=True
        )
    ]


def _cross(plan: Plan, key: Array, families: Array, known: list[Context]) -> list[Offspring]:
    broods = []
    for index, (crossover, context) in enumerate(zip(plan.crossovers, known, strict=True)):
        if crossover is None:
            slots = np.arange(plan.family_children) % plan.family_parents
            broods.append(Offspring(take(context.population, families[:, slots])))
        else:
            parents = take(context.population, families[:, : crossover.parents])
            broods.append(crossover._cross(jax.random.fold_in(key, index), parents, context))
    return broods


def _mutate(plan: Plan, key: Array, genes: Genes, known: list[Context]) -> list[Offspring]:
    mutated = []
    for index, (mutation, before, context) in enumerate(
        zip(plan.mutations, genes, known, strict=True)
    ):
        after = Offspring(before)
        if mutation is not None:
            after = as_offspring(mutation(jax.random.fold_in(key, index), before, context))
        if after.genes.shape != before.shape:
            raise ValueError(
                f"{type(mutation).__name__} got genes of shape {before.shape} and returned "
                f"{after.genes.shape}; the two must be the same"
            )
        mutated.append(after._replace(genes=after.genes.astype(before.dtype)))
    return mutated


def _changes(before: Genes, after: Genes) -> Array:
    """For each row, the number of bits or genes that differ."""

    def count(a: Array, b: Array) -> Array:
        differing = jax.lax.population_count(a ^ b) if a.dtype == np.uint32 else a != b
        return differing.astype(np.int32).sum(axis=1, dtype=np.int32)

    return functools.reduce(jnp.add, map(count, before, after))


def _in_range(genes: Genes) -> Genes:
    """A user's operator may overshoot."""
    return tuple(jnp.clip(g, 0, 1) if g.dtype.kind == "f" else g for g in genes)


def breed(plan: Plan, key: Array, deme: Deme, generation: Array) -> Brood:
    select_key, cross_key, mutate_key, restart_key = jax.random.split(key, 4)
    recipe, places, population = plan.recipe, plan.places, deme.members.genes
    pool = assess(plan, deme.members, deme.memory["constraints"])

    def by_child(array: Array) -> Array:
        array = array[:, : plan.family_children]
        return array.reshape(-1, *array.shape[2:])[: plan.bred]

    shape = (plan.families, plan.family_parents)
    families = recipe.selection(select_key, pool, shape).astype(np.int32).reshape(shape)
    crossed = _cross(plan, cross_key, families, contexts(plan, deme, pool, generation, "crossover"))
    genes = tuple(by_child(offspring.genes) for offspring in crossed)
    own_parent = by_child(families[:, np.arange(plan.family_children) % plan.family_parents])

    if places.mutants:
        mutants = pool.order[places.survivors : places.survivors + places.mutants]
        genes, own_parent = join((genes, own_parent), (take(population, mutants), mutants))
    mutated = _mutate(plan, mutate_key, genes, contexts(plan, deme, pool, generation, "mutation"))
    changes = _changes(genes, tuple(offspring.genes for offspring in mutated))
    genes = _in_range(tuple(offspring.genes for offspring in mutated))
    unchanged = (changes == 0) & (np.arange(plan.varied) >= plan.bred)

    valid = None
    if verdicts := [by_child(o.valid) for o in crossed if o.valid is not None]:
        # A discarded child's place goes to the better parent of its family.
        valid = functools.reduce(jnp.logical_and, verdicts)
        valid = jnp.pad(valid, (0, places.mutants), constant_values=True)
        better = jax.vmap(take)(families, take(pool.fitness, families).argmax(axis=1))
        better = better[np.minimum(np.arange(plan.varied) // plan.family_children, shape[0] - 1)]
        genes, own_parent = choose(valid, (genes, own_parent), (take(population, better), better))
        unchanged |= ~valid

    if recipe.reevaluate:
        again = pool.order[: places.survivors]
        genes, own_parent = join((genes, own_parent), (take(population, again), again))
        unchanged = jnp.zeros(plan.evaluated, bool)

    if recipe.restart:
        genes = when(deme.exhausted, lambda: plan.genome.sample(restart_key, plan.evaluated), genes)
        unchanged &= ~deme.exhausted

    notes: dict[str, Any] = {
        "crossover": tuple(dict(offspring.notes) for offspring in crossed),
        "mutation": tuple(dict(offspring.notes) for offspring in mutated),
        "changes": changes,
    }
    return Brood(genes, own_parent, unchanged, families, valid, notes)
