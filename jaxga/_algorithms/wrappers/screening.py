"""Proposing several times, and evaluating only the most promising candidate for each row."""

from __future__ import annotations

import dataclasses
import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.base import Wrapper
from jaxga._arrays import rng
from jaxga._core import guards
from jaxga._core.tree import operator
from jaxga._engine import checked
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import PROPOSE, WRAPPER, Profile
from jaxga._engine.task import Task
from jaxga._spaces.genes import Genes
from jaxga.operators import Members
from jaxga.screening import DropRepeats, Screening

T = TypeVar("T")


def choices(screening: Screening, key: Array, candidates: Genes) -> Array:
    rule = "it must return the number of a candidate, or -1, for each child"
    rows = candidates[0].shape[1]
    return guards.indices(type(screening).__name__, screening(key, candidates), rows, rule)


def chosen_rows(tried: T, chosen: Array) -> T:
    """From leaves of shape (tries, rows, ...), each row from its chosen try; for -1, the first."""

    def pick(leaf: Array) -> Array:
        return leaf[jnp.clip(chosen[: leaf.shape[1]], 0, len(leaf) - 1), np.arange(leaf.shape[1])]

    return jax.tree.map(pick, tried)


def with_screening(profile: Profile, screening: Screening) -> Profile:
    candidates, work = profile.candidates * screening.tries, profile.work + screening._work
    return profile._replace(candidates=candidates, work=work)


@operator
class Screened(Wrapper):
    """Any algorithm, proposing `screening.tries` times for each batch that is evaluated.

    Where the screening would drop a row, its first candidate is evaluated. For a GA, use its own
    `screening` field, which lets a parent stand in.

    Example:
        >>> import jaxga
        >>> lone = jaxga.GA(10, crossover=None)
        >>> guided = jaxga.algorithms.Screened(lone, jaxga.screening.Surrogate(tries=16))

    Args:
        algorithm: Its batches must keep one size, and its notes have a row for each point, since
            the rows of a batch come from different tries.
        screening: One of `jaxga.screening`.
    """

    algorithm: Algorithm
    screening: Screening = DropRepeats()

    def __post_init__(self) -> None:
        self._check_fields("screening", Screening)

    def _unwrapped(self, population: Population) -> Population:
        return dataclasses.replace(population, memory=population.memory["inner"])

    def start(self, key: Array, members: Members, task: Task) -> Population:
        inner = super().start(key, members, task)
        seen = self.screening.init(task._overview(members, None))
        return dataclasses.replace(inner, memory={"inner": inner.memory, "screening": seen})

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        inner, (tries_key, own_key) = (
            self._unwrapped(population),
            rng.split(rng.stream(key, PROPOSE)),
        )
        propose = functools.partial(checked.propose, self.algorithm, population=inner, task=task)
        tried = jax.vmap(propose)(jax.random.split(tries_key, self.screening.tries))
        if any(leaf.shape[1:2] != tried.genes[0].shape[1:2] for leaf in jax.tree.leaves(tried)):
            raise ValueError(
                "Screened needs batches of one size, whose notes have a row for each point; for a "
                "GA, use its own screening field"
            )
        screening = jax.tree.map(lambda leaf: leaf, self.screening)
        seen = population.memory["screening"]
        vars(screening)["overview"] = task._overview(population.members, seen)
        return chosen_rows(tried, choices(screening, own_key, tried.genes))

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        after = super().update(key, self._unwrapped(population), pending, found, task)
        overview = task._overview(population.members, population.memory["screening"])
        overview = dataclasses.replace(overview, children=found, survivors=after.members)
        seen = self.screening.adapt(rng.stream(key, WRAPPER), overview)
        return dataclasses.replace(after, memory={"inner": after.memory, "screening": seen})

    @property
    def _profile(self) -> Profile:
        return with_screening(self.algorithm._profile, self.screening)

    def _check(self, task: Task) -> None:
        super()._check(task)
        self._refuse_estimates_inside()
