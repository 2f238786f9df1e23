"""A search space: any pytree of variables, made from what the caller passed."""

from __future__ import annotations

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import DictKey, SequenceKey

from jaxga._core import entry
from jaxga._core.dict_order import Orders, in_order, orders_of
from jaxga._core.tree import STATIC, UNDESCRIBED, node
from jaxga._core.types import PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.variables import AbstractVariable, Categorical, Constant, Real, Unbounded
from jaxga._spaces.variables._base import count_of
from jaxga._spaces.variables._real import without_none
from jaxga._storage.names import stored_as

_Coordinates = TypeVar("_Coordinates", Array, np.ndarray)

_FORMS = (
    "a list of (low, high) pairs such as [(-1, 1)] * 3, a scipy.optimize.Bounds, or a pytree of "
    "jaxga.Real, Integer, Categorical, Bits, Subset and Permutation"
)
_LOWS_AND_HIGHS = "For all lows and then all highs, pass jaxga.Real(lows, highs)"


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

    def map(self, change: Callable[..., object], *points: PyTree) -> PyTree:
        """Apply `change(variable, *values)` to each variable and its part of each of `points`."""
        parts = map(self._structure.flatten_up_to, points)
        return self._structure.unflatten(list(map(change, self.variables, *parts)))

    def columns(self, points: PyTree) -> list[Array]:
        """A batch of points as one (points, size) array for each variable."""
        return [leaf.reshape(len(leaf), -1) for leaf in self._structure.flatten_up_to(points)]

    def assemble(self, columns: list[Array]) -> PyTree:
        """The inverse of `columns`."""
        pairs = zip(self.variables, columns, strict=True)
        return self._structure.unflatten([c.reshape(len(c), *v.shape) for v, c in pairs])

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

    def like_x0(self, point: PyTree) -> PyTree:
        """If the space was taken from `x0`: with its types, and its leaves that are no floats."""
        if self.is_bounded:
            return point
        own = self.map(
            lambda v, x: v._label(x) if isinstance(v, Constant | Unbounded) else x, point
        )
        return self.in_order(own)

    def without_constants(self, points: PyTree) -> PyTree:
        """For a table, which has a column only for what was searched."""
        return self.in_order(self.map(lambda v, x: None if isinstance(v, Constant) else x, points))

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
            return self._batch(self._structure.flatten_up_to(x0))
        except (ValueError, TypeError) as error:
            if not isinstance(x0, list | tuple) or not x0 or is_variable(self.tree):
                raise ValueError(f"x0 does not fit the space. {error}") from None
        points = [self.starting_points(point) for point in x0]
        xp: ModuleType = jnp if is_traced(points) else np
        return jax.tree.map(lambda *leaves: xp.concatenate(leaves), *points)

    def _batch(self, values: list[PyTree]) -> PyTree:
        named = jax.tree.leaves_with_path(self.tree, is_leaf=is_variable)
        batches = []
        for (path, variable), value in zip(named, values, strict=True):
            name = f"x0{jax.tree_util.keystr(path)}"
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


def _is_pair(value: object) -> bool:
    is_number = (numbers.Real, jax.Array, np.ndarray, type(None))
    return (
        isinstance(value, tuple | list)
        and len(value) == 2
        and all(isinstance(end, is_number) for end in value)
    )


def _box(pairs: PyTree) -> Real:
    try:
        box = jnp.asarray(pairs) if is_traced(pairs) else np.asarray(pairs, float)
        if box.shape[1:] == (2,) and isinstance(box, np.ndarray):
            box = np.asarray(without_none(pairs, [-np.inf, np.inf]), float)
    except (TypeError, ValueError):
        raise TypeError(f"space must be {_FORMS}; got {pairs!r}") from None
    if box.ndim != 2 or box.shape[1] != 2 or not len(box):
        fix = f". {_LOWS_AND_HIGHS}" if box.ndim == 2 and len(box) == 2 else ""
        raise ValueError(f"space must be {_FORMS}; got numbers of shape {box.shape}{fix}")
    if len(box) == 2 and isinstance(box, np.ndarray) and (box[0] < box[1]).all():
        # Two variables read either way; SciPy's least_squares takes a tuple of lows and highs.
        like_scipy = isinstance(pairs, tuple) and not isinstance(pairs[0], tuple)
        as_documented = isinstance(pairs, list) and isinstance(pairs[0], tuple)
        fixed = box[:, 0] == box[:, 1]
        if like_scipy or fixed.all() or (fixed.any() and not as_documented):
            entry.warn(
                f"the bounds are read as a (low, high) pair for each variable: {box[0].tolist()} "
                f"and {box[1].tolist()}. {_LOWS_AND_HIGHS}; for pairs, a list of tuples"
            )
    return Real(box[:, 0], box[:, 1])


def as_space(space: PyTree) -> Space:
    """The caller's `space`, in any of its forms, checked and in the working precision."""
    if isinstance(space, Space):
        return space
    if space is None:
        raise TypeError(f"give a space, which is {_FORMS}; or an x0, whose floats are unbounded")
    if hasattr(space, "lb") and hasattr(space, "ub"):
        space = Real(np.atleast_1d(space.lb), np.atleast_1d(space.ub))
    has_variables = any(map(is_variable, jax.tree.leaves(space, is_leaf=is_variable)))
    if not has_variables and not isinstance(space, Mapping):
        space = _box(space)

    def checked(path: jax.tree_util.KeyPath, leaf: PyTree) -> PyTree:
        name, plain = f"x{jax.tree_util.keystr(path)}", (DictKey, SequenceKey)
        if not jax.tree.leaves(leaf) and _is_pair(leaf) and not all(type(k) in plain for k in path):
            return leaf  # In a module, None marks what is not searched, as after `eqx.partition`.
        variable = Real(*leaf) if _is_pair(leaf) else leaf
        if not is_variable(variable):
            raise TypeError(f"space must be {_FORMS}; but {name} is {leaf!r}")
        return variable._checked(name)

    def is_leaf(part: object) -> bool:
        return is_variable(part) or _is_pair(part)

    tree = jax.tree.map_with_path(checked, space, is_leaf=is_leaf)
    if not Space(tree).size:
        raise ValueError(f"space is empty; it must be {_FORMS}")
    return Space(tree, orders_of(space, is_leaf))
