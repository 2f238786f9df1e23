"""The memory of a GA's operators: a dict by the GA's field, and under "learners" by path."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._algorithms.evolution import learners
from jaxga._algorithms.evolution.plan import Plan
from jaxga._algorithms.evolution.variation import Ancestry, contexts
from jaxga._arrays.lanes import take, when
from jaxga._core.types import PyTree
from jaxga._engine.population import Population
from jaxga._variation import Variation
from jaxga.operators import Members, Outcome, Pool


def _variations(plan: Plan) -> dict[str, Sequence[Variation | None]]:
    return {"crossover": plan.crossovers, "mutation": plan.mutations}


def first_memory(plan: Plan, members: Members) -> dict[str, PyTree]:
    handling, violation = plan.ga.constraint_handling, members.violation
    memory = {"constraints": None if violation is None else handling._first_memory(members)}
    memory |= learners.init(plan, Population(members, dict(memory)))
    population = Population(members, dict(memory))
    plan = learners.informed(plan, population)
    pool = plan.pool(members, memory)
    for field, operators in _variations(plan).items():
        pairs = zip(operators, contexts(plan, population, pool, field), strict=True)
        memory[field] = tuple(operator and operator.init(context) for operator, context in pairs)
    return memory


def adapted(
    plan: Plan,
    key: Array,
    population: Population,
    ancestry: Ancestry,
    children: Members,
    fitness: Array,
) -> dict[str, PyTree]:
    """Each crossover's and mutation's next memory. `fitness` covers parents, then children."""
    pool, memory = Pool(fitness[: plan.size]), {}
    # A crossover's notes have a row for each family, unless each child is a family of its own.
    siblings = 1 if len(ancestry.families) == plan.bred else plan.family_children
    for slot, (field, operators) in enumerate(_variations(plan).items()):
        count, copies = (plan.bred, siblings) if field == "crossover" else (plan.varied, 1)
        own_parent = ancestry.own_parent[:count]
        memories: list[PyTree] = []
        for index, context in enumerate(contexts(plan, population, pool, field)):
            operator = operators[index]
            if operator is None or context.memory is None:
                memories.append(None)
                continue
            notes = getattr(ancestry, field)[index]
            outcome = Outcome(
                children=children.genes[index][:count],
                parents=take(context.population, own_parent),
                child_fitness=fitness[plan.size : plan.size + count],
                parent_fitness=take(fitness, own_parent),
                notes={
                    name: jnp.repeat(note, copies, axis=0)[:count] for name, note in notes.items()
                },
            )
            operator_key = jax.random.fold_in(key, 2 * index + slot)
            context = dataclasses.replace(context, children=take(children, slice(count)))
            adapt = functools.partial(operator.adapt, operator_key, outcome, context)
            its_turn = plan.has_turn(index)
            memories.append(
                adapt()
                if its_turn is None
                else when(its_turn, adapt, context.memory, is_light=True)
            )
        memory[field] = tuple(memories)
    return memory
