"""The memory of the operators that are a `Learner`, wherever in the GA they stand."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array

from jaxga._algorithms.evolution.plan import Plan
from jaxga._core.types import PyTree
from jaxga._engine.population import Population
from jaxga.operators import Contest, Learner, Members, Overview

T = TypeVar("T")

Memories = dict[str, PyTree]
"""By each learner's dotted path in the GA."""


def _visited(root: T, visit: Callable[[str, Learner], None], prefix: str = "") -> T:
    """A copy of `root`, in which `visit` has seen the copy of each learner, inner ones first."""

    def copy(path: jax.tree_util.KeyPath, part: object) -> object:
        if not isinstance(part, Learner):
            return part
        name = prefix + jax.tree_util.keystr(path, simple=True, separator=".")
        part = _visited(part, visit, f"{name}.")
        visit(name, part)
        return part

    return jax.tree.map_with_path(
        copy, root, is_leaf=lambda part: part is not root and isinstance(part, Learner)
    )


def _learners(plan: Plan) -> dict[str, Learner]:
    found: dict[str, Learner] = {}
    _visited(plan.ga, found.__setitem__)
    return found


def _overviews(
    plan: Plan,
    population: Population,
    children: Members | None = None,
    survivors: Members | None = None,
    contest: Contest | None = None,
) -> Callable[[str], Overview]:
    memories = population.memory.get("learners", {})
    return lambda name: dataclasses.replace(
        plan.task._overview(population.members, memories.get(name)),
        children=children,
        survivors=survivors,
        contest=contest,
    )


def informed(plan: Plan, population: Population, children: Members | None = None) -> Plan:
    """`plan`, with each learner's `overview` set."""
    if not _learners(plan):
        return plan
    overview = _overviews(plan, population, children)
    ga = _visited(plan.ga, lambda name, learner: vars(learner).update(overview=overview(name)))
    return Plan(ga, plan.task)


def init(plan: Plan, population: Population) -> dict[str, Memories]:
    """The learners' entry in a new population's memory; none if there are no learners."""
    overview = _overviews(plan, population)
    found = {name: learner.init(overview(name)) for name, learner in _learners(plan).items()}
    return {"learners": found} if found else {}


def adapt(
    plan: Plan,
    key: Array,
    population: Population,
    children: Members,
    survivors: Members,
    contest: Contest,
) -> dict[str, Memories]:
    overview = _overviews(plan, population, children, survivors, contest)
    found = {
        name: learner.adapt(jax.random.fold_in(key, number), overview(name))
        for number, (name, learner) in enumerate(_learners(plan).items())
    }
    return {"learners": found} if found else {}
