"""Screening inside a GA, which varies the same families several times, and may drop a child."""

from __future__ import annotations

import dataclasses
import functools

import jax
import numpy as np
from jax import Array

from jaxga._algorithms.evolution import variation
from jaxga._algorithms.evolution.generation import Evolution
from jaxga._algorithms.evolution.plan import Plan
from jaxga._algorithms.wrappers.screening import choices, chosen_rows, with_screening
from jaxga._arrays.lanes import choose, take
from jaxga._core.tree import node
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import Profile
from jaxga.operators import Pool


@node
class ScreenedEvolution(Evolution):
    def _offspring(
        self, plan: Plan, keys: list[Array], population: Population, pool: Pool, families: Array
    ) -> Pending:
        screening, (cross_key, mutate_key, _, screen_key) = plan.ga.screening, keys
        assert screening is not None
        vary = functools.partial(variation.vary, plan, population, pool, families)
        split = (jax.random.split(key, screening.tries) for key in (cross_key, mutate_key))
        tried = jax.vmap(vary)(*split)  # (tries, rows, ...) in each leaf.
        chosen = choices(screening, screen_key, tried.genes)

        # Siblings may come from different tries, so from here on each is a family of its own.
        family = np.arange(plan.bred) // plan.family_children
        by_child = jax.tree.map(lambda note: note[:, family], tried.notes.crossover)
        notes = dataclasses.replace(tried.notes, crossover=by_child, families=None)
        genes, notes, known = chosen_rows((tried.genes, notes, tried.known), chosen)

        assert known is not None
        # Its own parent stands in for a child that is dropped.
        dropped = chosen < 0
        genes = choose(dropped, take(population.members.genes, notes.own_parent), genes)
        valid = None if notes.valid is None else notes.valid & ~dropped
        notes = dataclasses.replace(notes, families=families[family], valid=valid)
        return Pending(genes, notes, known=known | dropped)

    @property
    def _profile(self) -> Profile:
        assert self.screening is not None
        return with_screening(super()._profile, self.screening)
