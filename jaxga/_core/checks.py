"""Checks of user input, with messages that name the cause and the fix."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._jax.tracing import is_traced


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """`value` as an int. Floats such as 1e5 count as whole numbers."""
    if is_traced(value):
        raise TypeError(f"{name} fixes array shapes, so it cannot be traced; pass a Python int")
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and value == int(value) and value >= minimum):
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def number(name: str, value: ArrayLike, low: float = -math.inf, high: float = math.inf) -> None:
    """Require one finite number in [low, high]. Traced values cannot be checked."""
    if is_traced(value):
        return
    array = np.asarray(value)
    if array.ndim or array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be one number, not {value!r}")
    if not (np.isfinite(array) and low <= array <= high):
        span = f"between {low:g} and {high:g}" if high < math.inf else f"at least {low:g}"
        raise ValueError(f"{name} must be {span if low > -math.inf else 'finite'}, not {value}")


def check_number(owner: object, field: str, low: float = -math.inf, high: float = math.inf) -> None:
    """Check a numeric field of an operator; a schedule is checked at its start."""
    name, value = f"{type(owner).__name__}.{field}", getattr(owner, field)
    if callable(value):
        name, value = f"{name} (the schedule at generation 0)", value(0)
    number(name, value, low, high)


def check_size(owner: object, field: str, minimum: int) -> None:
    name = f"{type(owner).__name__}.{field}"
    object.__setattr__(owner, field, whole_number(name, getattr(owner, field), minimum))


def check_type(owner: object, field: str, expected: type, value: object) -> None:
    if not isinstance(value, expected):
        fix = ""
        if isinstance(value, type) and issubclass(value, expected):
            fix = f"; write {value.__name__}() with the brackets"
        module = expected.__module__.split(".")[1]
        kind = f"jaxga.{f'{module}.' * (module[0] != '_')}{expected.__name__}"
        raise TypeError(f"{type(owner).__name__}.{field} must be a {kind}, not {value!r}{fix}")


def one_of(
    what: str, value: object, known: Iterable[str], error: type[Exception] = ValueError
) -> None:
    known = list(known)
    if value not in known:
        near = difflib.get_close_matches(str(value), known)
        hint = f"did you mean {' or '.join(map(repr, near))}? " if near else ""
        raise error(f"unknown {what} {value!r}; {hint}choose from: {', '.join(known)}")
