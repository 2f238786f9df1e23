"""Crossing and mutating the selected families."""

from __future__ import annotations

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.evolution.plan import Plan
from jaxga._arrays.lanes import choose, fusion_barrier, join, take
from jaxga._core import guards
from jaxga._core.tree import node
from jaxga._core.types import Numbers
from jaxga._engine.population import Pending, Population
from jaxga._spaces.genes import Genes
from jaxga._storage.names import stored_as
from jaxga._variation import as_offspring
from jaxga.operators import Context, Offspring, Pool


@stored_as("Ancestry")
@node
class Ancestry:
    """The notes of a GA's pending batch."""

    own_parent: Array
    """(rows,): the member whose place in its family each row has."""
    families: Array
    """(families, parents in each)."""
    valid: Array | None
    """(varied,): False for each child that its crossover discarded."""
    crossover: tuple[dict[str, Array], ...]
    mutation: tuple[dict[str, Array], ...]
    """For each chromosome, its operator's notes, with a row for each family or child."""
    changes: Array
    """(varied,): the positions that mutation changed."""


def contexts(plan: Plan, population: Population, pool: Pool, field: str) -> list[Context]:
    """The context of each chromosome's crossover or mutation."""
    genome, members = plan.genome, population.members
    memories = population.memory.get(field, [None] * len(genome.chromosomes))
    each = zip(genome.chromosomes, members.genes, memories, genome.levels(), strict=True)
    task = plan.task
    progress, budget = (genome.length, task.generation, task.restarts), (task.spent, task.max_evals)
    return [
        Context(chromosome, genes, pool, *progress, memory, levels, members, None, *budget)
        for chromosome, genes, memory, levels in each
    ]


def _mutate(plan: Plan, key: Array, genes: Genes, known: list[Context]) -> list[Offspring]:
    mutated = []
    for index, (mutation, before) in enumerate(zip(plan.mutations, genes, strict=True)):
        after = Offspring(before)
        if mutation is not None:
            after = as_offspring(mutation(jax.random.fold_in(key, index), before, known[index]))
        source = f"{type(mutation).__name__} got genes of shape {before.shape} and"
        checked = guards.shaped(source, after.genes, before.shape, "the two must be the same")
        mutated.append(after._replace(genes=checked.astype(before.dtype)))
    return mutated


def vary(
    plan: Plan,
    population: Population,
    pool: Pool,
    families: Array,
    cross_key: Array,
    mutate_key: Array,
) -> Pending:
    """The children of `families`, and then the mutants."""
    places, old_genes, families = plan.places, population.members.genes, fusion_barrier(families)
    own_slots = np.arange(plan.family_children) % plan.family_parents

    def by_child(array: Array) -> Array:
        array = array[:, : plan.family_children]
        return array.reshape(-1, *array.shape[2:])[: plan.bred]

    crossed = []
    for index, context in enumerate(contexts(plan, population, pool, "crossover")):
        if (crossover := plan.crossovers[index]) is None:
            crossed.append(Offspring(take(context.population, families[:, own_slots])))
        else:
            parents = fusion_barrier(take(context.population, families[:, : crossover.parents]))
            crossed.append(crossover._cross(jax.random.fold_in(cross_key, index), parents, context))
    genes = tuple(by_child(offspring.genes) for offspring in crossed)
    own_parent = by_child(families[:, own_slots])

    if places.mutants:
        mutants = pool.order[places.survivors : places.survivors + places.mutants]
        genes, own_parent = join((genes, own_parent), (take(old_genes, mutants), mutants))
    mutated = _mutate(plan, mutate_key, genes, contexts(plan, population, pool, "mutation"))

    def in_turn(varied: Genes) -> Genes:
        turns = (plan.has_turn(index) for index in range(len(varied)))
        return tuple(
            new if its_turn is None else choose(its_turn, new, take(old, own_parent))
            for its_turn, new, old in zip(turns, varied, old_genes, strict=True)
        )

    after = in_turn(tuple(offspring.genes for offspring in mutated))
    after = plan.genome.where_active(after, in_turn(genes))
    after = plan.genome.mended(jax.random.fold_in(mutate_key, len(after)), after)
    changes, genes = plan.genome.changes(in_turn(genes), after), plan.genome.repaired(after)
    unchanged = (changes == 0) & (np.arange(plan.varied) >= plan.bred)

    valid = None
    if verdicts := [by_child(o.valid) for o in crossed if o.valid is not None]:
        # A discarded child's place goes to the better parent of its family.
        valid = functools.reduce(jnp.logical_and, verdicts)
        valid = jnp.pad(valid, (0, places.mutants), constant_values=True)
        better = jax.vmap(take)(families, take(pool.fitness, families).argmax(axis=1))
        better = better[
            np.minimum(np.arange(plan.varied) // plan.family_children, len(families) - 1)
        ]
        genes, own_parent = choose(valid, (genes, own_parent), (take(old_genes, better), better))
        unchanged |= ~valid

    notes = (tuple(dict(offspring.notes) for offspring in made) for made in (crossed, mutated))
    ancestry = Ancestry(own_parent, families, valid, next(notes), next(notes), changes)
    return Pending(genes, ancestry, known=unchanged)


def lineage(ancestry: Ancestry) -> dict[str, Numbers]:
    """Any leading axes count islands."""
    families = ancestry.families
    cuts = [notes["cuts"] for notes in ancestry.crossover if "cuts" in notes]
    crossed = jnp.zeros(families.shape[:-1], bool)
    for notes in ancestry.crossover:
        crossed |= notes.get("crossed", False)
    places = jnp.concatenate(cuts, axis=-1) if cuts else families[..., :0]
    return {
        "parents": families,
        "cuts": jnp.where(crossed[..., None], places, -1),
        "crossovers": crossed.sum(dtype=np.int32),
        "mutations": ancestry.changes.sum(dtype=np.int32),
    }
