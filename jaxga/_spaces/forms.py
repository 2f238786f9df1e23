"""The forms in which a caller may give a space."""

from __future__ import annotations

import numbers
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import DictKey, SequenceKey

from jaxga._core import entry
from jaxga._core.dict_order import orders_of
from jaxga._core.types import PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditional import ConditionalSpace
from jaxga._spaces.space import Space, is_variable
from jaxga._spaces.variables import Real
from jaxga._spaces.variables._real import without_none
from jaxga._spaces.when import conditions_of, is_when, unwrapped

_FORMS = (
    "a list of (low, high) pairs such as [(-1, 1)] * 3, a scipy.optimize.Bounds, or a pytree of "
    "jaxga.Real, Integer, Categorical, Bits, Subset, Permutation and Simplex"
)
_LOWS_AND_HIGHS = "For all lows and then all highs, pass jaxga.Real(lows, highs)"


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
    given, space = space, unwrapped(space)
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
    orders = orders_of(space, is_leaf)
    is_flat = not any(map(is_when, jax.tree.leaves(given, is_leaf=is_when)))
    return (
        Space(tree, orders)
        if is_flat
        else ConditionalSpace(tree, orders, conditions_of(given, tree))
    )
