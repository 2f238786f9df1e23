"""Pinning the user's functions inside a GA: its schedules and its repair function."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxga._core.tree import Static, has_schedules, is_from_optax, map_schedules
from jaxga._core.types import Numbers, UserFunction
from jaxga._engine.repair import repaired
from jaxga._evaluation.tracing import TracedFunction, trace
from jaxga._spaces.space import Space
from jaxga._spaces.variables import int_type
from jaxga.constraints import Repair

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

G = TypeVar("G", bound="GA")


def _schedule(schedule: UserFunction) -> UserFunction:
    if is_from_optax(schedule) or isinstance(schedule, TracedFunction):
        return schedule
    step = jax.ShapeDtypeStruct((), int_type())
    return TracedFunction(schedule, key=trace(lambda n: jnp.asarray(schedule(n), float), step)[1])


def pinned(ga: G, space: Space) -> G:
    handling = ga.constraint_handling
    is_repair = isinstance(handling, Repair) and not isinstance(handling.fun, TracedFunction)
    if not (is_repair or has_schedules(ga)):
        return ga
    # A copy made as a pytree, which spares the operators' checks the sight of traced values.
    ga = map_schedules(_schedule, ga)
    if isinstance(handling, Repair) and is_repair:
        key = trace(lambda x: repaired(handling, space, x), space.outline((1,)))[1]
        fixed = dataclasses.replace(handling, fun=TracedFunction(handling.fun, key=key))
        vars(ga)["constraint_handling"] = fixed
    return ga


class _Form(NamedTuple):
    structure: jax.tree_util.PyTreeDef
    has_functions: bool


@functools.lru_cache(maxsize=256)
def _form_of(structure: jax.tree_util.PyTreeDef) -> Static:
    """One object for equal structures, which `jit` then need not compare again."""
    blank = structure.unflatten(range(structure.num_leaves))
    has_functions = has_schedules(blank) or isinstance(blank.constraint_handling, Repair)
    return Static(_Form(structure, has_functions))


class Opened(NamedTuple):
    """A pinned GA as the argument of a program that a Python loop calls in each generation.

    Taking a GA apart takes as long as a small generation, and this way it is done once in a call.
    """

    form: Static
    leaves: list[Numbers]

    @staticmethod
    def of(ga: GA, space: Space) -> Opened:
        leaves, structure = jax.tree.flatten(ga)
        if (form := _form_of(structure)).value.has_functions:
            leaves, structure = jax.tree.flatten(pinned(ga, space))
            form = _form_of(structure)
        return Opened(form, leaves)

    @property
    def ga(self) -> GA:
        return self.form.value.structure.unflatten(self.leaves)
