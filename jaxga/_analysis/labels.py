"""The labels of a grid's values."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxga._storage.describe import function_name

Label = float | int | bool | str


def _short(value: object) -> str:
    """An operator as it would be written, without the fields that are at their defaults."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_short(item)}" for key, item in value.items()) + "}"
    if type(value) is tuple and any(map(dataclasses.is_dataclass, value)):
        return f"({', '.join(map(_short, value))})"
    if dataclasses.is_dataclass(value):
        fields = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        changed = [f"{f.name}={_short(v)}" for f, v in fields if repr(v) != repr(f.default)]
        return f"{type(value).__name__}({', '.join(changed)})"
    return function_name(value) if callable(value) else " ".join(str(value).split())


def label_of(value: object) -> Label:
    """What names a grid value: a number or a string itself, and anything else as short text."""
    if isinstance(value, np.generic | np.ndarray | jax.Array) and np.ndim(value) == 0:
        value = np.asarray(value)[()]
        # Converted through text, so that a float32 0.1 is labelled 0.1, not 0.10000000149.
        return float(str(value)) if value.dtype.kind == "f" else value.item()
    return value if isinstance(value, numbers.Real | str) else _short(value)  # type: ignore[return-value]


def axis_name(key: Any) -> str:
    """Paths that vary together, given as a tuple, name their axis as a list."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else key
