"""A space in which some variables are active only under conditions."""

from __future__ import annotations

import collections
import dataclasses
import math
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.space import Space, is_variable
from jaxga._spaces.variables import AbstractVariable, Categorical
from jaxga._spaces.variables._base import count_of
from jaxga._spaces.when import Condition
from jaxga._storage.names import stored_as

_ABSENT = object()
_MOST_CASES = 4096


def _one_level(tree: PyTree) -> tuple[list[PyTree], jax.tree_util.PyTreeDef]:
    return jax.tree.flatten(tree, is_leaf=lambda part: part is not tree)


def _pruned(tree: PyTree, point: PyTree) -> PyTree:
    """`point` without the entries in which all is `_ABSENT`. `tree` is its part of the space."""
    parts, structure = _one_level(tree)
    if is_variable(tree) or not (size := structure.num_leaves):
        return point
    kept = list(map(_pruned, parts, structure.flatten_up_to(point)))
    if sum(part is _ABSENT for part in kept) == size:
        return _ABSENT
    whole = structure.unflatten(kept)
    if isinstance(whole, dict):
        return type(whole)({key: part for key, part in whole.items() if part is not _ABSENT})
    return whole


def _padded(tree: PyTree, point: PyTree) -> PyTree:
    """The inverse of `_pruned`."""
    parts, structure = _one_level(tree)
    if is_variable(tree) or not structure.num_leaves:
        return point
    if point is _ABSENT:
        return structure.unflatten([_padded(part, point) for part in parts])
    if isinstance(tree, dict) and isinstance(point, dict):
        point = type(tree)(dict.fromkeys(tree, _ABSENT) | point)
    return structure.unflatten(list(map(_padded, parts, structure.flatten_up_to(point))))


def _codes(variable: AbstractVariable, value: Any) -> Numbers:
    """A parent's values, labelled or not, in the terms of `Condition.values`."""
    if not isinstance(variable, Categorical):
        return value if is_traced(value) else np.asarray(value)
    if not isinstance(value, np.ndarray | np.generic | jax.Array) or value.dtype == object:
        value = variable._point("x", np.ma.getdata(value) if np.ma.isMA(value) else value)
    return variable._index(value if is_traced(value) else np.asarray(value))


def _for_each_element(marks: Numbers, variable: AbstractVariable) -> Numbers:
    return marks.reshape(marks.shape + (1,) * len(variable.shape))


@stored_as("ConditionalSpace")
@node
class ConditionalSpace(Space):
    """The engine's points are whole: an inactive variable has one fixed value.

    So two points that differ only where nothing is active are equal, for all that compares them.
    """

    conditions: tuple[Condition, ...] = dataclasses.field(default=(), metadata=STATIC)

    @property
    def dependent(self) -> list[int]:
        return list(dict.fromkeys(condition.variable for condition in self.conditions))

    def _given(self, points: PyTree) -> list[Any]:
        """For each variable, its part of the points, or `_ABSENT`."""
        return self._structure.flatten_up_to(_padded(self.tree, points))

    def _parts(self, points: PyTree) -> list[Any]:
        parts = self._given(points)
        for index, part in enumerate(parts):
            if part is _ABSENT and index not in self.dependent:
                raise ValueError(f"x{self._paths[index]} is missing")
        return [self.fixed(index) if part is _ABSENT else part for index, part in enumerate(parts)]

    def activity(self, points: PyTree) -> dict[int, Numbers]:
        return self._activity(self._given(points))

    def _activity(self, parts: list[Any], is_given: bool = False) -> dict[int, Numbers]:
        """If the user has given them, parents are checked, unless they are inactive."""
        found = dict[int, Numbers]()
        for variable, parent, values in self.conditions:
            holds: Any = found.get(parent, np.True_)
            if parts[parent] is _ABSENT:
                holds = holds & False
            elif is_traced(holds) or holds.any():
                own, part = self.variables[parent], parts[parent]
                part = own._point(f"x0{self._paths[parent]}", part) if is_given else part
                holds = holds & (_codes(own, part)[..., None] == np.array(values)).any(axis=-1)
            found[variable] = holds & found.get(variable, True)
        return found

    def canonical(self, points: PyTree) -> PyTree:
        parts = self._parts(points)
        xp: ModuleType = jnp if is_traced(self, points) else np
        for index, active in self.activity(points).items():
            active, own = _for_each_element(active, self.variables[index]), parts[index]
            parts[index] = xp.where(active, own, self.fixed(index).astype(own.dtype))
        return self._structure.unflatten(parts)

    def assemble(self, columns: list[Array]) -> PyTree:
        return self.canonical(super().assemble(columns))

    def coordinates(self, points: PyTree) -> Array:
        """An inactive variable stands in the middle, which is nearest to all of its values."""
        return jnp.where(self.active_coordinates(points), super().coordinates(points), 0.5)

    def masked(self, points: PyTree) -> PyTree:
        parts = self._parts(points)
        for index, active in self.activity(points).items():
            hidden = ~_for_each_element(np.asarray(active), self.variables[index])
            data = np.asarray(parts[index])
            parts[index] = np.ma.array(data, mask=np.broadcast_to(hidden, data.shape))
        return self.in_order(self._structure.unflatten(parts))

    def without_inactive(self, points: PyTree, as_batch: bool = False) -> PyTree:
        if is_traced(points):
            return points
        parts, activity = self._parts(points), self.activity(points)
        if any(active.ndim for active in activity.values()):
            return self.masked(points) if as_batch else points
        kept = [part if activity.get(i, True) else _ABSENT for i, part in enumerate(parts)]
        return self.in_order(_pruned(self.tree, self._structure.unflatten(kept)))

    def _values_in(self, x0: PyTree) -> list[PyTree]:
        parts, whole = self._given(x0), self._parts(x0)
        activity = self._activity(parts, is_given=True)
        xp: ModuleType = jnp if is_traced(self) else np
        for index, part in enumerate(parts):
            if part is _ABSENT or not (is_traced(activity) or np.any(activity.get(index, True))):
                if not is_traced(active := activity[index]) and np.any(active):
                    raise ValueError(f"x0{self._paths[index]} is missing, and it is active there")
                shape = (*np.shape(active), *self.variables[index].shape)
                whole[index] = xp.broadcast_to(self.fixed(index), shape)
        return whole

    def _batch(self, values: list[PyTree]) -> PyTree:
        return self.canonical(super()._batch(values))

    @property
    def count(self) -> int | float:
        if is_traced(self):
            return math.inf
        # By the variables that are ruled out so far: the ways to set those that have been passed.
        ways: dict[frozenset[int], int | float] = {frozenset(): 1}
        for index in self._depth_first():
            own = [c for c in self.conditions if c.parent == index]
            children, named = {c.variable for c in own}, {v for c in own for v in c.values}
            cases = collections.Counter[frozenset[int]](
                frozenset(c.variable for c in own if value not in c.values) for value in named
            )
            cases[frozenset(children)] += self.variables[index]._count() - len(named)  # type: ignore[assignment]
            before, ways = ways, collections.defaultdict(int)
            for barred, so_far in before.items():
                each = [(children, 1)] if index in barred else (+cases).items()
                for more, count in each:
                    ways[(barred | more) - {index}] += count_of([so_far, count])
            if len(ways) > _MOST_CASES:
                return math.inf
        return count_of([sum(ways.values())])

    def _depth_first(self) -> list[int]:
        """Each variable right after its last parent, so that few cases are open at a time."""
        order: list[int] = []

        def visit(index: int) -> None:
            parents = (c.parent for c in self.conditions if c.variable == index)
            if index not in order and all(parent in order for parent in parents):
                order.append(index)
                for child in [c.variable for c in self.conditions if c.parent == index]:
                    visit(child)

        for index in range(len(self.variables)):
            visit(index)
        return order
