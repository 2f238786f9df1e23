"""Populations that grow at each restart.

Under `jit`, shapes cannot change. So the arrays have room for the largest population, and a smaller
one fills them by repeating its members, which leaves every mean as it is. Each size has its own
branch of the program and its own memory, so an operator never sees anything but a plain population.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays.lanes import blank, cycled, padded, take, when
from jaxga._engine.breed import breed
from jaxga._engine.plan import Plan, size_factors
from jaxga._engine.state import Best, Brood, Deme, State
from jaxga._engine.survive import new_deme, survive
from jaxga._jax.tracing import is_traced
from jaxga.operators import Members

if TYPE_CHECKING:
    from jaxga._engine.ga import GA

T = TypeVar("T")


def first_size(ga: GA, state: State) -> int:
    """The size of an island's first population."""
    if state._deme is not None:
        return state._deme.members.genes[0].shape[-2] // size_factors(ga)[-1]
    assert state._brood is not None
    return state._brood.genes[0].shape[-2]


def size_now(ga: GA, state: State) -> Array | None:
    """How many members are in use; None if all always are."""
    if len(factors := size_factors(ga)) == 1:
        return None
    return first_size(ga, state) * by_restarts(factors, state._evaluated()[0].restarts)


def by_restarts(values: Sequence[int], restarts: Array) -> Array:
    """Of `values`, which has one for each size, that for the size after so many restarts."""
    return jnp.asarray(values)[jnp.minimum(restarts, len(values) - 1)]


def next_restarts(deme: Deme) -> Array:
    """The restarts that there will have been after the coming generation."""
    return deme.restarts + deme.exhausted.astype(deme.restarts.dtype)


def in_use(rows: T, count: Array | None) -> T:
    """The first `count` rows; under a trace, where that cannot be a shape, all."""
    return rows if count is None or is_traced(count) else take(rows, slice(int(count)))


def first_deme(plans: Sequence[Plan], members: Members, generation: Array) -> Deme:
    demes = [new_deme(plan, cycled(members, plan.size), jnp.int32(0), generation) for plan in plans]
    if len(plans) == 1:
        return demes[0]
    return dataclasses.replace(demes[-1], memory={"sizes": tuple(deme.memory for deme in demes)})


def _at_size(plans: Sequence[Plan], deme: Deme, act: Callable[[int, Deme], T], other: T) -> T:
    """`act(number, plain deme)` for the size of the coming generation; `other` gives the shapes."""
    due = by_restarts(range(len(plans)), next_restarts(deme))
    for number, plan in enumerate(plans):
        members, memory = take(deme.members, slice(plan.size)), deme.memory["sizes"][number]
        plain = dataclasses.replace(deme, members=members, memory=memory)
        other = when(due == number, functools.partial(act, number, plain), other)
    return other


def _breed_growing(plans: Sequence[Plan], key: Array, deme: Deme, generation: Array) -> Brood:
    largest = dataclasses.replace(deme, memory=deme.memory["sizes"][-1])
    shapes = jax.eval_shape(functools.partial(breed, plans[-1]), key, largest, generation)

    def act(number: int, deme: Deme) -> Brood:
        brood, rows = (
            breed(plans[number], jax.random.clone(key), deme, generation),
            plans[-1].evaluated,
        )
        brood = dataclasses.replace(
            brood,
            genes=cycled(brood.genes, rows),
            unchanged=padded(brood.unchanged, rows, True),
            families=padded(brood.families, len(shapes.families), -1),
        )
        return jax.tree.map(lambda leaf, like: padded(leaf, len(like)), brood, shapes)

    count = by_restarts([plan.evaluated for plan in plans], next_restarts(deme))
    return dataclasses.replace(_at_size(plans, deme, act, blank(shapes)), in_use=count)


def _survive_growing(
    plans: Sequence[Plan],
    key: Array,
    deme: Deme,
    brood: Brood,
    young: Members,
    best: Best,
    generation: Array,
) -> Deme:
    def act(number: int, plain: Deme) -> Deme:
        rows = slice(plans[number].evaluated)
        own = dataclasses.replace(brood, own_parent=take(brood.own_parent, rows))
        after = survive(
            plans[number], jax.random.clone(key), plain, own, take(young, rows), best, generation
        )
        memories = list(deme.memory["sizes"])
        memories[number] = after.memory
        members = cycled(after.members, plans[-1].size)
        return dataclasses.replace(after, members=members, memory={"sizes": tuple(memories)})

    return _at_size(plans, deme, act, deme)


def breeder(plans: Sequence[Plan]) -> Callable[..., Brood]:
    """`breed`, for whichever of `plans` is due."""
    if len(plans) == 1:
        return functools.partial(breed, plans[0])
    return functools.partial(_breed_growing, plans)


def survivor(plans: Sequence[Plan]) -> Callable[..., Deme]:
    """`survive`, for whichever of `plans` is due."""
    if len(plans) == 1:
        return functools.partial(survive, plans[0])
    return functools.partial(_survive_growing, plans)
