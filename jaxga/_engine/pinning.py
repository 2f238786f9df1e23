"""Pinning the user's functions inside an algorithm: its schedules and its repair function."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxga._arrays import backend
from jaxga._core.tree import Static, holds, is_from_optax, map_schedules
from jaxga._core.types import Numbers, UserFunction
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.rate_bounds import with_rate_bounds
from jaxga._engine.repair import repaired
from jaxga._evaluation.tracing import TracedFunction, trace
from jaxga._spaces.space import Space
from jaxga._spaces.variables import int_type
from jaxga.constraints import Repair

A = TypeVar("A", bound=AbstractAlgorithm)


def _schedule(schedule: UserFunction) -> UserFunction:
    if is_from_optax(schedule) or isinstance(schedule, TracedFunction):
        return schedule
    step = jax.ShapeDtypeStruct((), int_type())
    return TracedFunction(schedule, key=trace(lambda n: jnp.asarray(schedule(n), float), step)[1])


def pinned(algorithm: A, space: Space) -> A:
    def pin(part: object) -> object:
        if not isinstance(part, Repair) or isinstance(part.fun, TracedFunction):
            return part
        key = trace(lambda x: repaired(part, space, x), space.outline((1,)))[1]
        return dataclasses.replace(part, fun=TracedFunction(part.fun, key=key))

    (algorithm,) = with_rate_bounds([algorithm], space)
    # Copies made as pytrees, which spares the operators' checks the sight of traced values.
    if holds(structure := jax.tree.structure(algorithm), Repair):
        algorithm = jax.tree.map(pin, algorithm, is_leaf=lambda part: isinstance(part, Repair))
    return map_schedules(_schedule, algorithm) if holds(structure) else algorithm


class _Form(NamedTuple):
    structure: jax.tree_util.PyTreeDef
    has_functions: bool


@functools.lru_cache(maxsize=256)
def _form_of(structure: jax.tree_util.PyTreeDef) -> Static:
    """One object for equal structures, which `jit` then need not compare again."""
    has_functions = holds(structure, Repair) or holds(structure)
    return Static(_Form(structure, has_functions))


class Flattened(NamedTuple):
    """A pinned algorithm as the argument of a program that a Python loop calls in each generation.

    Taking one apart takes as long as a small generation, and this way it is done once in a call.
    """

    form: Static
    leaves: list[Numbers]

    @staticmethod
    def of(algorithm: AbstractAlgorithm, space: Space) -> Flattened:
        leaves, structure = jax.tree.flatten(algorithm)
        form = _form_of(structure)
        if form.value.has_functions or not backend.tuning().branches_freely:
            leaves, structure = jax.tree.flatten(pinned(algorithm, space))
            form = _form_of(structure)
        return Flattened(form, leaves)

    @property
    def algorithm(self) -> AbstractAlgorithm:
        return self.form.value.structure.unflatten(self.leaves)
