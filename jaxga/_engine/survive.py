"""The second half of a generation, for one population: replace and adapt."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import join, take, when
from jaxga._core import guards
from jaxga._core.types import PyTree
from jaxga._engine import learners
from jaxga._engine.breed import contexts
from jaxga._engine.fitness import assess
from jaxga._engine.plan import Plan
from jaxga._engine.state import Best, Brood, Deme
from jaxga._variation import Variation
from jaxga.operators import Contest, Members, Outcome, Pool


def _variations(plan: Plan) -> dict[str, Sequence[Variation | None]]:
    return {"crossover": plan.crossovers, "mutation": plan.mutations}


def new_deme(plan: Plan, members: Members, restarts: Array, generation: Array) -> Deme:
    """A new population, its operators' memory blank."""
    handling, violation = plan.ga.constraint_handling, members.violation
    memory = {"constraints": None if violation is None else handling._first_memory(members)}
    deme = Deme(members, dict(memory), restarts, jnp.int32(0), jnp.bool_(False))
    memory |= learners.init(plan, deme, generation)
    deme = dataclasses.replace(deme, memory=dict(memory))
    plan = learners.informed(plan, deme, generation)
    pool = assess(plan, members, memory["constraints"])
    for field, operators in _variations(plan).items():
        pairs = zip(operators, contexts(plan, deme, pool, generation, field), strict=True)
        memory[field] = tuple(operator and operator.init(context) for operator, context in pairs)
    return dataclasses.replace(deme, memory=memory)


def _entrants(plan: Plan, brood: Brood, fitness: Array) -> Array | slice:
    """The rows of the brood that go on to replacement."""
    if not plan.culls:
        return slice(plan.varied)
    assert brood.valid is not None
    shape = (plan.families, plan.family_children)
    keys = (-fitness[: plan.bred].reshape(shape), ~brood.valid[: plan.bred].reshape(shape))
    kept = jnp.sort(jnp.lexsort(keys)[:, : plan.family_keeps]).astype(np.int32)
    rows = kept + np.arange(0, plan.bred, plan.family_children, dtype=np.int32)[:, None]
    mutants = np.arange(plan.bred, plan.varied, dtype=np.int32)
    return jnp.concatenate([rows.ravel()[: plan.places.children], mutants])


def _adapted(
    plan: Plan,
    key: Array,
    deme: Deme,
    brood: Brood,
    children: Members,
    fitness: Array,
    generation: Array,
) -> dict[str, PyTree]:
    """Each crossover's and mutation's next memory. `fitness` covers parents, then children."""
    assert brood.notes is not None and brood.own_parent is not None
    pool, memory = Pool(fitness[: plan.size]), {}
    for slot, (field, operators) in enumerate(_variations(plan).items()):
        count, copies = (
            (plan.bred, plan.sharing_notes) if field == "crossover" else (plan.varied, 1)
        )
        own_parent = brood.own_parent[:count]
        memories: list[PyTree] = []
        for index, context in enumerate(contexts(plan, deme, pool, generation, field)):
            operator = operators[index]
            if operator is None or context.memory is None:
                memories.append(None)
                continue
            notes = brood.notes[field][index]
            outcome = Outcome(
                children=brood.genes[index][:count],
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
            its_turn = plan.has_turn(index, generation)
            memories.append(
                adapt()
                if its_turn is None
                else when(its_turn, adapt, context.memory, is_light=True)
            )
        memory[field] = tuple(memories)
    return memory


def _checked(plan: Plan, chosen: Array | slice, count: int) -> Array | slice:
    """What a replacement chose among `count` parents and children."""
    rule = f"it must choose the population's {plan.size} members, by their indices"
    rows = np.arange(count)[chosen] if isinstance(chosen, slice) else chosen
    rows = guards.indices(type(plan.ga.replacement).__name__, rows, plan.size, rule)
    return chosen if isinstance(chosen, slice) else rows


def survive(
    plan: Plan, key: Array, deme: Deme, brood: Brood, young: Members, best: Best, generation: Array
) -> Deme:
    """The next population, from the present one and its evaluated brood, `young`."""
    assert brood.own_parent is not None
    replace_key, adapt_key, learn_key = rng.split(key, 3)
    ga, size, parents = plan.ga, plan.size, deme.members
    again = brood.own_parent[plan.varied :]
    if len(again):
        fresh = take(young, slice(plan.varied, None))
        parents = jax.tree.map(lambda old, new: old.at[again].set(new), parents, fresh)

    children = take(young, slice(plan.varied))
    deme = dataclasses.replace(deme, members=parents)
    informed = learners.informed(plan, deme, generation, children)
    fitness = assess(informed, join(parents, children), deme.memory["constraints"]).fitness
    entrants = _entrants(plan, brood, fitness[size:])
    everyone = join(parents, take(children, entrants))

    def distance(a: Array, b: Array) -> Array:
        coordinates = plan.genome.coordinates(everyone.genes)
        return plan.genome.space.distance(take(coordinates, a), take(coordinates, b))

    standing = fitness[:size]
    if len(again):
        # A parent that was not measured again must not slip through on its old luck.
        standing = jnp.full_like(standing, -jnp.inf).at[again].set(standing[again])
    contest = Contest(
        standing, take(fitness[size:], entrants), take(brood.own_parent, entrants), distance
    )
    replacement = learners.informed(plan, deme, generation, take(children, entrants)).ga.replacement
    members = take(everyone, _checked(plan, replacement(replace_key, contest), len(everyone.costs)))

    memory = _adapted(informed, adapt_key, deme, brood, children, fitness, generation)
    memory |= learners.adapt(plan, learn_key, deme, generation, children, members, contest)
    memory["constraints"] = deme.memory["constraints"]
    if members.violation is not None:
        memory["constraints"] = ga.constraint_handling._next_memory(
            members, children, memory["constraints"], plan.genome.length, deme.restarts
        )
    deme = dataclasses.replace(deme, members=members, memory=memory)
    if ga.restart is None:
        return deme

    stalled = jnp.where(contest.children.max() > contest.parents.max(), 0, deme.stalled + 1)
    exhausted = ga.restart._due(stalled, members, children, best, plan.genome)
    return when(
        deme.exhausted,
        lambda: new_deme(plan, take(young, slice(size)), deme.restarts + 1, generation),
        dataclasses.replace(deme, stalled=stalled, exhausted=exhausted),
        is_light=True,
    )
