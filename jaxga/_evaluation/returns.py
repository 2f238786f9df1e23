"""Checking what the user's functions return. `xp` is numpy or jax.numpy."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._core.advice import advised
from jaxga._core.entry import Entry
from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import is_traced

_FLOAT32 = np.finfo(np.float32)
_FEWEST_STEPS = 1000

N = TypeVar("N", bound=Numbers)

_FOR_NONE = "; is a return statement missing? For a failed evaluation, return NaN"


def _unmasked(value: object) -> object:
    """What a mask hides is no value, though NumPy would hand it out as one."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(value.mask, np.nan, value.data) if np.ma.is_masked(value) else value.data
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {float, int, np.float64}:
        return list(map(_unmasked, value))
    return value


def lone_number(value: object) -> float:
    """`value` if it is one float, and else 0. One NaN may stand for a failure of any shape."""
    if isinstance(value, float):
        return value
    is_number = getattr(value, "shape", None) == () and not is_traced(value)
    array = _as_array(np, value, "") if is_number else None
    return 0 if array is None else float(array)


def in_rows(values: object) -> object:
    """A list with a value or a row for each point, in which one NaN may stand for a whole row."""
    values = values.tolist() if getattr(values, "dtype", None) == np.dtype(object) else values  # type: ignore[attr-defined]
    if not isinstance(values, list | tuple):
        return values
    is_missing = [v is None or type(v).__name__ == "NAType" for v in values]
    rows = [math.nan if missing else v for v, missing in zip(values, is_missing, strict=True)]
    is_lone = [not math.isfinite(lone_number(row)) for row in rows]
    shape = next((np.shape(row) for row, lone in zip(rows, is_lone, strict=True) if not lone), ())
    pairs = zip(rows, is_lone, strict=True)
    return [np.full(shape, lone_number(row)) if lone else row for row, lone in pairs]


def _as_array(xp: ModuleType, value: object, kinds: str) -> Any:
    """`value` as an array of floats or of one of the other `kinds`; else None."""
    if value is None or isinstance(value, str):
        return None
    try:
        array = xp.asarray(_unmasked(value))
    except (TypeError, ValueError, OverflowError):
        return None
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended):
        return None
    return array if array.dtype.kind in kinds or jnp.issubdtype(array.dtype, np.floating) else None


def as_numbers(xp: ModuleType, role: str, value: object) -> Any:
    """What a function returned, as an array of floats."""
    array = _as_array(xp, value, "biu")
    if array is None:
        cause = f"the {role} must return real numbers, but it returned {value!r:.200}"
        if role == "objective" and isinstance(value, tuple) and len(value) == 2:
            raise advised(TypeError, cause, "for (value, aux), pass has_aux=True", "has_aux")
        raise TypeError(cause + _FOR_NONE * (value is None))
    if role == "constraint" and array.dtype == bool:
        raise TypeError(
            "a constraint must return numbers, not True or False: for x.sum() <= 3, write "
            "Inequality(lambda x: x.sum() - 3)"
        )
    return array.astype(float)


def as_aux(xp: ModuleType, aux: PyTree) -> PyTree:
    """`aux` with an array for each leaf, of a type that can be saved."""

    def leaf(path: jax.tree_util.KeyPath, value: object) -> Numbers:
        array = _as_array(xp, value, "biuc")
        if array is None:
            raise TypeError(
                f"aux{jax.tree_util.keystr(path)} is {value!r:.80}, but aux can hold only numbers "
                "and arrays, in dicts, lists and tuples; return a number that stands for it"
            )
        return array if array.dtype.kind in "biufc" else array.astype(np.float32)

    return jax.tree.map_with_path(leaf, aux)


def narrowed(leaf: np.ndarray) -> np.ndarray:
    """A leaf of aux in JAX's precision."""
    with np.errstate(over="ignore"):
        narrow = leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    if leaf.dtype.kind in "iu" and (narrow != leaf).any():
        raise ValueError(
            f"a whole number in aux overflows {narrow.dtype}; return it as a float, or set "
            "jax_enable_x64"
        )
    return narrow


def value_and_aux(xp: ModuleType, role: str, returned: object, has_aux: bool) -> tuple[Any, PyTree]:
    if not has_aux:
        return as_numbers(xp, role, returned), None
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        cause = f"the objective must return a pair (value, aux), but it returned {returned!r:.200}"
        raise advised(TypeError, cause, "return both, or leave has_aux out", "no_aux")
    return as_numbers(xp, role, returned[0]), as_aux(xp, returned[1])


def check_rows(source: str, count: int, values: Numbers, aux: PyTree) -> None:
    """A function that takes a batch must answer for each point of it."""
    named = [("shape", values)] + [
        (f"aux{jax.tree_util.keystr(path)} of shape", leaf)
        for path, leaf in jax.tree.leaves_with_path(aux)
    ]
    for name, array in named:
        if array.shape[:1] != (count,):
            raise ValueError(
                f"{source} got {count} points and returned {name} {array.shape}; "
                "it must return one row for each point"
            )


def objective_values(values: N, several: bool) -> N:
    """A batch of the objective's values in the shape (points,), or (points, objectives)."""
    shape = values.shape[1:]
    if several and (len(shape) != 1 or shape[0] < 2):
        raise ValueError(
            f"the objective must return a vector of two or more values, but it returned shape "
            f"{shape}; for one objective use jaxga.minimize, with a GA other than nsga2"
        )
    if not several and math.prod(shape) != 1:
        raise advised(
            ValueError,
            f"the objective must return one number, but it returned a vector of shape {shape}",
            "reduce it to one, use jaxga.pareto (in a study, ga=jaxga.presets.nsga2()), or, for "
            "(value, aux), pass has_aux=True",
            "several_objectives",
        )
    return values if several else values.reshape(len(values))  # type: ignore[return-value]


def is_blurred(values: np.ndarray) -> bool:
    """Whether float32 has only a few steps for the whole spread of these float64 values."""
    sizes = abs(values := values[np.isfinite(values)])
    if len(values) < 2:
        return False
    out_of_range = sizes.max() < float(_FLOAT32.tiny) or sizes.min() > float(_FLOAT32.max)
    return bool(out_of_range or np.ptp(values) < _FEWEST_STEPS * float(_FLOAT32.eps) * sizes.max())


def warn_of_blur(entry: Entry) -> None:
    entry.warn(
        "the objective's values differ too little for their size, or are too large or small, for "
        "float32 to tell them apart; subtract any constant, scale them, or set jax_enable_x64"
    )


def check_narrowing(entry: Entry, first_values: np.ndarray) -> None:
    """Warn if a first population's values, once rounded to float32, will lose their order."""
    for values in first_values.reshape(len(first_values), -1).T:
        with np.errstate(over="ignore"):
            rounds = (np.isfinite(values) & (values.astype(np.float32) != values)).any()
        if rounds and len(np.unique(values[np.isfinite(values)])) > 1 and is_blurred(values):
            warn_of_blur(entry)
