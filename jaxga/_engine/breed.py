"""The first half of a generation, for one population: select, cross, mutate and screen."""

from __future__ import annotations

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import choose, fusion_barrier, join, take, when
from jaxga._core import guards
from jaxga._engine import learners
from jaxga._engine.fitness import assess
from jaxga._engine.plan import Plan
from jaxga._engine.state import Brood, Deme
from jaxga._spaces.genes import Genes
from jaxga._variation import as_offspring
from jaxga.operators import Context, Offspring, Pool


def contexts(plan: Plan, deme: Deme, pool: Pool, generation: Array, field: str) -> list[Context]:
    """The context of each chromosome's crossover or mutation."""
    genome, members = plan.genome, deme.members
    memories = deme.memory.get(field, [None] * len(genome.chromosomes))
    each = zip(genome.chromosomes, members.genes, memories, genome.levels(), strict=True)
    length, restarts = genome.length, deme.restarts
    return [
        Context(chromosome, genes, pool, length, generation, restarts, memory, levels, members)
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


def _changes(before: Genes, after: Genes) -> Array:
    """For each row, the number of bits or genes that differ."""

    def count(a: Array, b: Array) -> Array:
        differing = jax.lax.population_count(a ^ b) if a.dtype == np.uint32 else a != b
        return differing.astype(np.int32).sum(axis=1, dtype=np.int32)

    return functools.reduce(jnp.add, map(count, before, after))


def _in_range(genes: Genes) -> Genes:
    """A user's operator may overshoot."""
    return tuple(jnp.clip(g, 0, 1) if g.dtype.kind == "f" else g for g in genes)


def _vary(
    plan: Plan,
    deme: Deme,
    pool: Pool,
    generation: Array,
    families: Array,
    cross_key: Array,
    mutate_key: Array,
) -> Brood:
    """The children of `families`, and then the mutants."""
    places, population = plan.places, deme.members.genes
    own_slots = np.arange(plan.family_children) % plan.family_parents

    def by_child(array: Array) -> Array:
        array = array[:, : plan.family_children]
        return array.reshape(-1, *array.shape[2:])[: plan.bred]

    crossed = []
    for index, context in enumerate(contexts(plan, deme, pool, generation, "crossover")):
        if (crossover := plan.crossovers[index]) is None:
            crossed.append(Offspring(take(context.population, families[:, own_slots])))
        else:
            parents = fusion_barrier(take(context.population, families[:, : crossover.parents]))
            crossed.append(crossover._cross(jax.random.fold_in(cross_key, index), parents, context))
    genes = tuple(by_child(offspring.genes) for offspring in crossed)
    own_parent = by_child(families[:, own_slots])

    if places.mutants:
        mutants = pool.order[places.survivors : places.survivors + places.mutants]
        genes, own_parent = join((genes, own_parent), (take(population, mutants), mutants))
    mutated = _mutate(plan, mutate_key, genes, contexts(plan, deme, pool, generation, "mutation"))

    def in_turn(varied: Genes) -> Genes:
        turns = (plan.has_turn(index, generation) for index in range(len(varied)))
        return tuple(
            new if its_turn is None else choose(its_turn, new, take(old, own_parent))
            for its_turn, new, old in zip(turns, varied, population, strict=True)
        )

    after = in_turn(tuple(offspring.genes for offspring in mutated))
    after = plan.genome.mended(jax.random.fold_in(mutate_key, len(after)), after)
    changes, genes = _changes(in_turn(genes), after), _in_range(after)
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
        genes, own_parent = choose(valid, (genes, own_parent), (take(population, better), better))
        unchanged |= ~valid

    notes = {
        "crossover": tuple(dict(offspring.notes) for offspring in crossed),
        "mutation": tuple(dict(offspring.notes) for offspring in mutated),
        "changes": changes,
    }
    return Brood(genes, own_parent, unchanged, None, valid, notes)


def _screened(plan: Plan, key: Array, deme: Deme, tried: Brood) -> Brood:
    """From a brood for each try, the candidate that the screening chooses for each child."""
    screening = plan.ga.screening
    assert screening is not None and tried.notes is not None
    rule = "it must return the number of a candidate, or -1, for each child"
    chosen = guards.indices(
        type(screening).__name__, screening(key, tried.genes), plan.varied, rule
    )
    # Siblings may come from different tries, so from here on each counts as a family of its own.
    family = np.arange(plan.bred) // plan.family_children
    by_child = jax.tree.map(lambda note: note[:, family], tried.notes["crossover"])
    tried = dataclasses.replace(tried, notes={**tried.notes, "crossover": by_child})

    def pick(leaf: Array) -> Array:
        return leaf[jnp.clip(chosen[: leaf.shape[1]], 0, len(leaf) - 1), np.arange(leaf.shape[1])]

    brood, dropped = jax.tree.map(pick, tried), chosen < 0
    genes = choose(dropped, take(deme.members.genes, brood.own_parent), brood.genes)
    valid = None if brood.valid is None else brood.valid & ~dropped
    return dataclasses.replace(brood, genes=genes, unchanged=brood.unchanged | dropped, valid=valid)


def breed(plan: Plan, key: Array, deme: Deme, generation: Array) -> Brood:
    select_key, cross_key, mutate_key, restart_key, screen_key = rng.split(key, 5)
    plan = learners.informed(plan, deme, generation)
    ga, population = plan.ga, deme.members.genes
    pool = assess(plan, deme.members, deme.memory["constraints"])

    shape, rule = (plan.families, plan.family_parents), "that is (families, parents in each)"
    selected = ga.selection(select_key, pool, shape)
    families = guards.reshaped(type(ga.selection).__name__, selected, shape, rule).astype(np.int32)
    vary = functools.partial(_vary, plan, deme, pool, generation, fusion_barrier(families))
    if ga.screening is None:
        brood = vary(cross_key, mutate_key)
    else:
        keys = (jax.random.split(key, ga.screening.tries) for key in (cross_key, mutate_key))
        brood = _screened(plan, screen_key, deme, jax.vmap(vary)(*keys))
    genes, own_parent, unchanged = brood.genes, brood.own_parent, brood.unchanged
    assert unchanged is not None

    if ga.reevaluate:
        again = pool.order[: plan.places.survivors]
        genes, own_parent = join((genes, own_parent), (take(population, again), again))
        unchanged = jnp.zeros(plan.evaluated, bool)

    if ga.restart:
        afresh = functools.partial(plan.genome.sample, restart_key, plan.evaluated)
        must_sort = any(chromosome.kind == "permutation" for chromosome in plan.genome.chromosomes)
        genes = when(deme.exhausted, afresh, genes, is_light=not must_sort)
        unchanged &= ~deme.exhausted

    if ga.screening is not None:
        families = families[np.arange(plan.bred) // plan.family_children]
    return Brood(genes, own_parent, unchanged, families, brood.valid, brood.notes)
