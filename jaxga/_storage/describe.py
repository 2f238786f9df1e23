"""Settings as plain data, for the record and for telling two calls apart."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import jax
import numpy as np

from jaxga._core.tree import Static
from jaxga._core.types import UserFunction
from jaxga._storage.names import name_of

Description: TypeAlias = dict[str, Any]
"""Settings by name, as dicts, lists, numbers and strings."""

_LISTED = 16
_SCHEDULE_SAMPLES = (0, 1, 3, 10, 30, 100, 300, 1_000, 10_000, 100_000)


def function_name(fun: object) -> str:
    name = name_of(fun, getattr(fun, "__qualname__", type(fun).__qualname__))
    return (
        name.rsplit("<locals>.", 1)[-1]
        if "optax" not in str(getattr(fun, "__module__", ""))
        else name.split(".")[0]
    )


def sampled(schedule: UserFunction) -> Static:
    """A schedule as its values at a few generations."""
    return Static({f"at {step}": f"{float(schedule(step)):.5g}" for step in _SCHEDULE_SAMPLES})


def _array(array: np.ndarray) -> object:
    if array.dtype == object:
        return describe(array.tolist())
    if array.size <= _LISTED:
        return (
            array.tolist()
            if array.dtype.kind in "biuf" and np.isfinite(array).all()
            else str(array.tolist())
        )
    digest = hashlib.sha256(np.ascontiguousarray(array).view(np.uint8).data).hexdigest()[:16]
    return f"{array.dtype}{list(array.shape)}, sha256 {digest}"


def describe(value: object) -> Any:
    """Dicts, lists, numbers and strings that are equal for equal settings, in any process."""
    if isinstance(value, Static):
        return describe(value.value)
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float | np.ndarray | np.generic | jax.Array):
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        return _array(np.asarray(value))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {
            field.name: describe(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if not field.metadata.get("undescribed")
            and not (field.metadata.get("added") and getattr(value, field.name) == field.default)
        }
        return {"type": name_of(type(value), type(value).__name__), **fields}
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if hasattr(value, "__array__") and not isinstance(value, type):
        return _array(np.asarray(value))
    if str(getattr(value, "__module__", "")).startswith("optax.") and hasattr(value, "__closure__"):
        cells = (cell.cell_contents for cell in value.__closure__ or ())
        return [function_name(value), *(describe(item) for item in cells if item is not value)]
    return function_name(value)


def _excerpt(text: str, start: int) -> str:
    start = max(start, 0)
    return "..." * (start > 0) + text[start : start + 80] + "..." * (len(text) > start + 80)


def differences(old: object, new: object, path: str = "") -> Iterator[str]:
    """Where two descriptions differ, in words."""
    if isinstance(old, dict) and isinstance(new, dict) and old.get("type") == new.get("type"):
        for key in old | new:
            inner = f"{path}.{key}".lstrip(".")
            if key in old and key in new:
                yield from differences(old[key], new[key], inner)
            else:
                yield f"{inner} is set only {'now' if key in new else 'in the earlier call'}"
    elif old != new:
        before, now = repr(old), repr(new)
        # Of a long description, the part around the first difference.
        places = (at for at, (a, b) in enumerate(zip(before, now, strict=False)) if a != b)
        start = next(places, 0) - 40 if max(len(before), len(now)) > 80 else 0
        yield f"{path} was {_excerpt(before, start)} and is now {_excerpt(now, start)}"
