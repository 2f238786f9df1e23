"""A search space: any pytree of variables."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.dict_order import Orders, in_order
from jaxga._core.tree import STATIC, UNDESCRIBED, node
from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import eagerly, is_traced
from jaxga._spaces.variables import AbstractVariable, Categorical, Constant, Unbounded
from jaxga._spaces.variables._base import count_of
from jaxga._storage.names import stored_as

_Coordinates = TypeVar("_Coordinates", Array, np.ndarray)


def is_variable(value: object) -> bool:
    return isinstance(value, AbstractVariable)


@stored_as("Space")
@node
class Space:
    """Points have the structure of `tree`, with an array in place of each variable.

    It is the one place that turns the engine's points into what the user sees: `view` for traced
    functions, and `label` and `widened` for host code. `starting_points` is the way back.
    """

    tree: PyTree
    orders: Orders = dataclasses.field(default=(), metadata=STATIC | UNDESCRIBED)
    """The order in which the user wrote the keys of each dict."""

    @functools.cached_property
    def variables(self) -> list[AbstractVariable]:
        return jax.tree.leaves(self.tree, is_leaf=is_variable)

    @property
    def size(self) -> int:
        """The number of coordinates: one for each element, or for each item of a `Subset`."""
        return sum(variable._extent for variable in self.variables)

    @property
    def count(self) -> int | float:
        """How many points there are; infinite if no run could try them all, or it is not known."""
        return math.inf if is_traced(self) else count_of(v._count() for v in self.variables)

    @property
    def is_bounded(self) -> bool:
        return all(variable._is_bounded for variable in self.variables)

    @property
    def ordered(self) -> np.ndarray:
        """For each coordinate, whether nearby values are alike."""
        return np.concatenate([np.full(v._extent, v._kind.ordered) for v in self.variables])

    @functools.cached_property
    def _structure(self) -> jax.tree_util.PyTreeDef:
        return jax.tree.structure(self.tree, is_leaf=is_variable)

    def _parts(self, points: PyTree) -> list[Any]:
        """For each variable, its part of the points."""
        return self._structure.flatten_up_to(points)

    def map(self, change: Callable[..., object], *points: PyTree) -> PyTree:
        """Apply `change(variable, *values)` to each variable and its part of each of `points`."""
        parts = map(self._parts, points)
        return self._structure.unflatten(list(map(change, self.variables, *parts)))

    def columns(self, points: PyTree) -> list[Array]:
        """A batch of points as one (points, size) array for each variable."""
        return [leaf.reshape(len(leaf), -1) for leaf in self._structure.flatten_up_to(points)]

    def assemble(self, columns: list[Array]) -> PyTree:
        """The inverse of `columns`."""
        pairs = zip(self.variables, columns, strict=True)
        return self._structure.unflatten([c.reshape(len(c), *v.shape) for v, c in pairs])

    @property
    def dependent(self) -> list[int]:
        """The places of the variables that may be inactive, each after those it depends on."""
        return []

    @functools.cached_property
    def _fixed_on_host(self) -> dict[int, np.ndarray]:
        with eagerly():
            return {index: np.asarray(self.variables[index]._fixed()) for index in self.dependent}

    def fixed(self, index: int) -> Numbers:
        """That variable's value while it is inactive."""
        return self.variables[index]._fixed() if is_traced(self) else self._fixed_on_host[index]

    def activity(self, points: PyTree) -> dict[int, Numbers]:
        """By the place of each variable that may be inactive: marks the points where it is not."""
        return {}

    def active_coordinates(self, points: PyTree) -> Array:
        """Marks those of `coordinates` that are active."""
        activity, rows = self.activity(points), len(self._parts(points)[0])
        marks = [
            jnp.broadcast_to(activity.get(index, True), (variable._extent, rows))
            for index, variable in enumerate(self.variables)
        ]
        return jnp.concatenate(marks).T

    def canonical(self, points: PyTree) -> PyTree:
        """The points with the fixed value for each inactive variable."""
        return points

    def masked(self, points: PyTree) -> PyTree:
        """For a table: the points with masked arrays for the variables that may be inactive."""
        return points

    def without_inactive(self, points: PyTree, as_batch: bool = False) -> PyTree:
        """One point without its inactive entries. Many stay whole, or `as_batch` are `masked`."""
        return points

    def outline(self, leading: tuple[int, ...]) -> PyTree:
        """The shapes and types of points with these leading axes."""
        return self.map(lambda v: jax.ShapeDtypeStruct((*leading, *v.shape), v._dtype))

    def in_order(self, points: PyTree) -> PyTree:
        return in_order(points, self.orders)

    @property
    def view(self) -> Callable[[PyTree], PyTree]:
        """From points to what a traced function gets. It holds no bounds, which may be traced."""
        return functools.partial(_viewed, [v._for_traced for v in self.variables], self.orders)

    def label(self, points: PyTree, boxed: bool = False) -> PyTree:
        """The points with each categorical's choices in place of their indices."""
        return self.in_order(self.map(lambda variable, x: variable._label(x, boxed), points))

    def shown(self, points: PyTree) -> PyTree:
        """The points as a person wants them: labelled, and without what is inactive."""
        return self.without_inactive(self.label(points), as_batch=True)

    def as_answer(self, point: PyTree) -> PyTree:
        """Without what is inactive; and with the types, and the other leaves, of any `x0`."""
        if self.is_bounded:
            return self.without_inactive(point)
        own = self.map(
            lambda v, x: v._label(x) if isinstance(v, Constant | Unbounded) else x, point
        )
        return self.without_inactive(self.in_order(own))

    def without_constants(self, points: PyTree) -> PyTree:
        """For a table, which has a column only for what was searched."""
        searched = self.map(
            lambda v, x: None if isinstance(v, Constant) else x, self.masked(points)
        )
        return self.in_order(searched)

    def widened(self, labelled: PyTree) -> PyTree:
        """Labelled points in float64 and int64."""
        return self.map(lambda variable, values: variable._widened(values), labelled)

    def coordinates(self, points: PyTree) -> Array:
        """A batch of points in the unit cube, for `distance`."""
        pairs = zip(self.variables, self.columns(points), strict=True)
        return jnp.concatenate([variable._to_unit(column) for variable, column in pairs], axis=1)

    def distance(self, a: _Coordinates, b: _Coordinates) -> _Coordinates:
        """The root mean square of the distances between coordinates, which are the last axis."""
        xp: ModuleType = np if isinstance(a, np.ndarray) else jnp
        gaps = None
        for kind in dict.fromkeys(v._kind for v in self.variables):
            own = np.concatenate([np.full(v._extent, v._kind == kind) for v in self.variables])
            found = kind.distance(a, b)
            gaps = found if gaps is None else xp.where(own, found, gaps)
        return xp.mean(xp.square(gaps), axis=-1) ** 0.5

    def starting_points(self, x0: PyTree) -> PyTree:
        """One point or many from the caller, checked, as a batch."""
        try:
            return self._batch(self._values_in(x0))
        except (ValueError, TypeError) as error:
            if not isinstance(x0, list | tuple) or not x0 or is_variable(self.tree):
                raise ValueError(f"x0 does not fit the space. {error}") from None
        points = [self.starting_points(point) for point in x0]
        xp: ModuleType = jnp if is_traced(points) else np
        return jax.tree.map(lambda *leaves: xp.concatenate(leaves), *points)

    def _values_in(self, x0: PyTree) -> list[PyTree]:
        return self._parts(x0)

    @functools.cached_property
    def _paths(self) -> list[str]:
        named = jax.tree.leaves_with_path(self.tree, is_leaf=is_variable)
        return [jax.tree_util.keystr(path) for path, _ in named]

    def _batch(self, values: list[PyTree]) -> PyTree:
        batches = []
        for path, variable, value in zip(self._paths, self.variables, values, strict=True):
            name = f"x0{path}"
            # Some of a categorical's choices may be tuples.
            dtype = object if isinstance(variable, Categorical) else None
            shape = (jnp.asarray(value) if is_traced(value) else np.asarray(value, dtype)).shape
            if variable.shape and variable.shape not in (shape, shape[1:]):
                raise ValueError(f"{name} has shape {shape}, but one point has {variable.shape}")
            point = variable._point(name, value)
            if variable.shape not in (point.shape, point.shape[1:]):
                raise ValueError(f"{name} has shape {shape}, but should be one value or a list")
            batches.append(point[None] if point.shape == variable.shape else point)
        if len({len(batch) for batch in batches}) > 1:
            raise ValueError("every variable needs the same number of starting values")
        return self._structure.unflatten(batches)


def _viewed(views: list[Callable | None], orders: Orders, points: PyTree) -> PyTree:
    leaves, structure = jax.tree.flatten(points)
    exact = [view(x) if view else x for view, x in zip(views, leaves, strict=True)]
    return in_order(jax.tree.unflatten(structure, exact), orders)
