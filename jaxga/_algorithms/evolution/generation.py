"""A GA's generation, on one population of one size: select and vary; then replace and adapt."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.evolution import adaptation, learners, variation
from jaxga._algorithms.evolution.plan import Operators, Plan
from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import choose, grown, join, take
from jaxga._core import guards
from jaxga._core.tree import node
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.population import Feedback, Pending, Population
from jaxga._engine.protocol import PROPOSE, UPDATE, AbstractAlgorithm, Profile
from jaxga._engine.task import Task
from jaxga.constraints import Repair
from jaxga.operators import Contest, Members, Pool
from jaxga.ranking import Dominance, Sharing


@node
class Evolution(Operators, AbstractAlgorithm):
    _is_built_in: ClassVar[bool] = True

    def start(self, key: Array, members: Members, task: Task) -> Population:
        members = _without_idle_aux(members)
        return Population(members, adaptation.first_memory(Plan(self, task), members))

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        select_key, *keys = rng.split(rng.stream(key, PROPOSE), 5)
        plan = learners.informed(Plan(self, task), population)
        pool = plan.pool(population.members, population.memory)

        shape, rule = (plan.families, plan.family_parents), "that is (families, parents in each)"
        selected = plan.ga.selection(select_key, pool, shape)
        families = guards.reshaped(type(self.selection).__name__, selected, shape, rule)
        pending = self._offspring(plan, keys, population, pool, families.astype(np.int32))
        if not self.reevaluate:
            return pending

        again = pool.order[: plan.places.survivors]
        genes = join(pending.genes, take(population.members.genes, again))
        notes = dataclasses.replace(pending.notes, own_parent=join(pending.notes.own_parent, again))
        return Pending(genes, notes, known=jnp.zeros(plan.evaluated, bool))

    def _offspring(
        self, plan: Plan, keys: list[Array], population: Population, pool: Pool, families: Array
    ) -> Pending:
        return variation.vary(plan, population, pool, families, *keys[:2])

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        return self._update_with_feedback(key, population, pending, found, task)[0]

    def _update_with_feedback(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> tuple[Population, Feedback]:
        replace_key, adapt_key, learn_key = rng.split(rng.stream(key, UPDATE), 3)
        plan, ancestry, found = Plan(self, task), pending.notes, _without_idle_aux(found)
        size, parents, memory = plan.size, population.members, population.memory

        # A copy of a member that was not evaluated has that member's value.
        has_copies = plan.places.mutants or ancestry.valid is not None or self.screening
        if has_copies and pending.evaluated is not None and pending.known is not None:
            found = choose(
                pending.known & ~pending.evaluated, take(parents, ancestry.own_parent), found
            )
        again = ancestry.own_parent[plan.varied :]
        if len(again):
            fresh = take(found, slice(plan.varied, None))
            parents = jax.tree.map(lambda old, new: old.at[again].set(new), parents, fresh)
        population, children = Population(parents, memory), take(found, slice(plan.varied))

        informed = learners.informed(plan, population, children)
        fitness = informed.pool(join(parents, children), memory).fitness  # (size + varied,)
        rows = _entrants(plan, ancestry.valid, fitness[size:])
        entrants = take(children, rows)
        everyone = join(parents, entrants)

        def distance(a: Array, b: Array) -> Array:
            coordinates = plan.genome.coordinates(everyone.genes)
            return plan.genome.space.distance(take(coordinates, a), take(coordinates, b))

        standing = fitness[:size]
        if len(again):
            # A parent that was not measured again must not slip through on its old luck.
            standing = jnp.full_like(standing, -jnp.inf).at[again].set(standing[again])
        contest = Contest(
            standing, take(fitness[size:], rows), take(ancestry.own_parent, rows), distance
        )
        replacement = learners.informed(plan, population, entrants).ga.replacement
        members = take(
            everyone, _checked(plan, replacement(replace_key, contest), len(everyone.costs))
        )

        after = adaptation.adapted(informed, adapt_key, population, ancestry, children, fitness)
        after |= learners.adapt(plan, learn_key, population, children, members, contest)
        after["constraints"] = memory["constraints"]
        if members.violation is not None:
            after["constraints"] = self.constraint_handling._next_memory(
                members, children, memory["constraints"], plan.genome.length, task.restarts
            )
        improved = contest.children.max() > contest.parents.max()
        return Population(members, after), Feedback(improved, children)

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        rows = Plan(self, task).evaluated
        return rows, rows

    @property
    def several_objectives(self) -> bool:  # type: ignore[override]
        return isinstance(self.ranking, Dominance)

    @property
    def _profile(self) -> Profile:
        handling = self.constraint_handling
        return Profile(
            compares_pairs=isinstance(self.ranking, Dominance | Sharing),
            reevaluates=self.reevaluate,
            repair=handling if isinstance(handling, Repair) else None,
        )

    def _check(self, task: Task) -> None:
        Plan(self, task)

    def _fitness(self, population: Population, task: Task) -> Array:
        plan = learners.informed(Plan(self, task), population)
        return plan.pool(population.members, population.memory).fitness

    def _survivors(self, key: Array, rivals: Members, task: Task) -> Array:
        size, others = task.size, take(rivals, slice(task.size, None))
        population = self.start(key, take(rivals, slice(size)), task)
        plan = learners.informed(Plan(self, task), population, others)
        fitness = plan.pool(rivals, population.memory).fitness
        if not self.replacement._ranks_any_points:
            return ordering.order(fitness)[:size]
        contest = Contest(fitness[:size], fitness[size:], None, None)  # type: ignore[arg-type]
        return jnp.asarray(plan.ga.replacement(key, contest))

    def _learnt(self, population: Population, task: Task) -> PyTree:
        """By each operator's path in the GA."""
        memory, kinds = population.memory, [chromosome.kind for chromosome in task.chromosomes]
        found = {"constraint_handling": memory["constraints"], **memory.get("learners", {})}
        for field in ("crossover", "mutation"):
            for index, (kind, own) in enumerate(zip(kinds, memory[field], strict=True)):
                is_named = isinstance(getattr(self, field), Mapping) or len(kinds) > 1
                found[field + f".{kind}" * is_named + f".{index}" * (kinds.count(kind) > 1)] = own
        return found

    def _lineage(self, pending: Pending) -> dict[str, Numbers]:
        return variation.lineage(pending.notes)

    def _padded(self, notes: PyTree, like: PyTree) -> PyTree:
        families = grown(notes.families, like.families.shape, -1)
        return super()._padded(dataclasses.replace(notes, families=families), like)


def _without_idle_aux(members: Members) -> Members:
    """Any member may end up on a front; with one objective, only the best point's aux is needed."""
    return members if members.costs.ndim > 1 else dataclasses.replace(members, aux=None)


def _entrants(plan: Plan, valid: Array | None, fitness: Array) -> Array | slice:
    """The rows of the batch that go on to replacement."""
    if not plan.culls:
        return slice(plan.varied)
    assert valid is not None
    shape = (plan.families, plan.family_children)
    keys = (-fitness[: plan.bred].reshape(shape), ~valid[: plan.bred].reshape(shape))
    kept = jnp.sort(jnp.lexsort(keys)[:, : plan.family_keeps]).astype(np.int32)
    rows = kept + np.arange(0, plan.bred, plan.family_children, dtype=np.int32)[:, None]
    mutants = np.arange(plan.bred, plan.varied, dtype=np.int32)
    return jnp.concatenate([rows.ravel()[: plan.places.children], mutants])


def _checked(plan: Plan, chosen: Array | slice, count: int) -> Array | slice:
    """What a replacement chose among `count` parents and children."""
    rule = f"it must choose the population's {plan.size} members, by their indices"
    rows = np.arange(count)[chosen] if isinstance(chosen, slice) else chosen
    rows = guards.indices(type(plan.ga.replacement).__name__, rows, plan.size, rule)
    return chosen if isinstance(chosen, slice) else rows
