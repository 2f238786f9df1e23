"""A key that is equal for two traced functions only if they compute the same."""

from __future__ import annotations

import dataclasses
import functools
import types
import weakref
from collections.abc import Hashable
from typing import Any

import jax
import numpy as np

from jaxga._jax.jaxprs import Jaxpr, bare, is_jaxpr, is_literal, or_else
from jaxga._jax.tracing import is_tracer

_DEPTH = 6
_KEPT_AS_IT_IS = 2**16
# The rules of custom derivatives, which a key taken under differentiation has already applied.
_DERIVATIVE_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}
_contents: dict[int, Hashable] = {}


class _Itself:
    """Equal only for the same object, which it keeps alive so that its id is not used again."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def _hashed(data: memoryview) -> bytes:
    if len(data) <= _KEPT_AS_IT_IS:
        return bytes(data)
    import xxhash

    return xxhash.xxh3_128_digest(data)


def _content(value: object) -> Hashable:
    """A JAX array never changes, so it is read once; a NumPy array is read every time."""
    if is_tracer(value):
        return object()
    if not getattr(value, "is_fully_addressable", True):
        return _Itself(value)
    if isinstance(value, jax.Array):
        if id(value) not in _contents:
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            _contents[id(value)] = _content(
                np.asarray(jax.random.key_data(value) if is_key else value)
            )
            weakref.finalize(value, _contents.pop, id(value), None)
        return _contents[id(value)]
    array = np.asarray(value)
    if array.dtype == object:
        return _Itself(value)
    data = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    return array.dtype.name, array.shape, _hashed(data)


def _of_value(value: object, depth: int = 0) -> Hashable:
    """For a parameter of an operation. When in doubt it tells apart, which only costs time."""

    def each(*parts: object) -> Hashable:
        return tuple(_of_value(part, depth + 1) for part in parts)

    if is_jaxpr(value):
        return of_jaxpr(value)
    if isinstance(value, float | complex | np.generic):
        return type(value).__name__, repr(value)
    if isinstance(value, jax.Array | np.ndarray):
        return _content(value)
    if depth < _DEPTH:
        if isinstance(value, tuple):
            return each(*value)
        # A callback is made anew in each trace, but from the same code and the same objects.
        if isinstance(value, types.FunctionType):
            cells = [_cell_value(cell) for cell in value.__closure__ or ()]
            closed = each(*cells, value.__defaults__, *(value.__kwdefaults__ or {}).items())
            return value.__code__, _Itself(value.__globals__), closed
        if isinstance(value, functools.partial):
            return each(value.func, value.args, *value.keywords.items())
        if isinstance(value, types.MethodType):
            return _Itself(value.__self__), value.__func__
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("jax."):
            return type(value).__name__, each(
                *(getattr(value, f.name) for f in dataclasses.fields(value))
            )
    try:
        hash(value)
    except TypeError:
        return _Itself(value)
    return type(value), value


def _cell_value(cell: types.CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return None


@or_else(object)
def of_jaxpr(traced: Jaxpr) -> Hashable:
    """The fallback equals nothing else, so each call compiles anew."""
    jaxpr = bare(traced)
    numbers: dict[object, int] = {}

    def name(atom: Any) -> Hashable:
        if is_literal(atom):
            return atom.aval, _content(atom.val)
        return numbers.setdefault(atom, len(numbers)), atom.aval

    inputs = tuple(map(name, [*jaxpr.constvars, *jaxpr.invars]))
    steps = tuple(
        (
            step.primitive,
            tuple(map(name, [*step.invars, *step.outvars])),
            tuple(
                (key, _of_value(value))
                for key, value in sorted(step.params.items())
                if key not in _DERIVATIVE_RULES
            ),
        )
        for step in jaxpr.eqns
    )
    constants = tuple(map(_content, getattr(traced, "consts", ())))
    return inputs, steps, tuple(map(name, jaxpr.outvars)), constants
