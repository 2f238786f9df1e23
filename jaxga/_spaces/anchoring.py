"""Unbounded variables have no range to tell where to search, and how widely. `x0` tells them."""

from __future__ import annotations

import dataclasses
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._core.dict_order import orders_of
from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.space import Space, is_variable
from jaxga._spaces.variables import AbstractVariable, Constant, Unbounded, float_type

# Such as what rounding leaves of sin(pi).
_NEARLY_ZERO = 1e-13
# Too wide a spread only costs time. Too narrow a one can hide a variable behind the others.
_LEAST_SHARE = 1e-3


def _variable_like(leaf: Any) -> AbstractVariable:
    if is_variable(leaf):
        raise TypeError("x0 holds variables, not values; pass them as the space")
    is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
    if not (isinstance(leaf, float) or (is_array and jnp.issubdtype(leaf.dtype, jnp.inexact))):
        return Constant.of(leaf)
    dtype = jnp.result_type(leaf)
    if dtype.kind == "c":
        raise TypeError("x0 has complex numbers; pass their real and imaginary parts as floats")
    if not np.size(leaf):
        return Constant.of(leaf)
    free = Unbounded.between(np.array(-np.inf), np.array(np.inf), np.shape(leaf))
    return dataclasses.replace(free, dtype=None if dtype == float_type() else dtype.name)


def space_like(x0: PyTree) -> tuple[Space, PyTree]:
    """The space in which each float of `x0` is unbounded, and `x0` as a point of it."""
    space = Space(jax.tree.map(_variable_like, x0, is_leaf=is_variable), orders_of(x0))
    if not space.size:
        raise ValueError(
            "without a space, the floats in x0 are searched, and it has none; write 0.0 for 0, or "
            "give a space"
        )
    return space, space.map(lambda v, x: np.zeros(0) if isinstance(v, Constant) else x, x0)


def anchored(space: Space, points: PyTree, spread: Numbers | None) -> Space:
    """With each unbounded variable around the first of `points`.

    Without a `spread` it takes their root mean square, and one that is all zeros takes the others'.
    """
    xp: ModuleType = jnp if is_traced(space, points, spread) else np
    centres = [leaf[0] for leaf in jax.tree.leaves(points)]

    def size_of(values: Any) -> Numbers:
        largest = abs(values).max()
        return largest * xp.sqrt(((values / xp.where(largest > 0, largest, 1)) ** 2).mean())

    unbounded = {i: v for i, v in enumerate(space.variables) if isinstance(v, Unbounded)}
    sizes = {index: size_of(centres[index]) for index in unbounded}
    typical = size_of(xp.stack(list(sizes.values())))
    otherwise = xp.where(typical > _NEARLY_ZERO, xp.minimum(typical, 1), 1)
    variables = list(space.variables)
    for index, variable in unbounded.items():
        size = xp.maximum(sizes[index], _LEAST_SHARE * otherwise)
        own = xp.where(sizes[index] > _NEARLY_ZERO, size, otherwise) if spread is None else spread
        variables[index] = variable.around(centres[index], own, spread)
    return dataclasses.replace(space, tree=space._structure.unflatten(variables))
