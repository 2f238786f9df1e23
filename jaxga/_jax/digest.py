"""A key that is equal for two traced functions only if they compute the same."""

from __future__ import annotations

import dataclasses
import functools
import math
import types
import weakref
from collections.abc import Hashable, Iterator

import jax
import numpy as np
from jax.extend import core

_DEPTH = 6
_PRODUCTS_AT_ONCE = 16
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


_FACTORISATIONS = (
    *("cholesky", "lu", "qr", "geqrf", "geqp3", "householder_product", "ormqr", "svd", "eig"),
    *("eigh", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve", "triangular_solve"),
)
_TRANSCENDENTAL = frozenset(
    {"sin", "cos", "tan", "tanh", "atan2", "exp", "expm1", "log", "log1p", "logistic", "pow", "erf"}
)


def _hashed(data: memoryview) -> bytes:
    if len(data) <= _KEPT_AS_IT_IS:
        return bytes(data)
    import xxhash

    return xxhash.xxh3_128_digest(data)


def _content(value: object) -> Hashable:
    """A JAX array never changes, so it is read once; a NumPy array is read every time."""
    if isinstance(value, jax.core.Tracer):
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

    if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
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


def of_jaxpr(traced: core.ClosedJaxpr | core.Jaxpr) -> Hashable:
    jaxpr = getattr(traced, "jaxpr", traced)
    numbers: dict[core.Var, int] = {}

    def name(atom: core.Var | core.Literal) -> Hashable:
        if isinstance(atom, core.Literal):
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


def inner_jaxprs(step: core.JaxprEqn) -> Iterator[core.ClosedJaxpr | core.Jaxpr]:
    for value in step.params.values():
        for part in value if isinstance(value, tuple) else [value]:
            if isinstance(part, core.ClosedJaxpr | core.Jaxpr):
                yield part


def _products(step: core.JaxprEqn) -> int:
    """For each number that the step gives, roughly the time it takes, in plain operations."""
    if step.primitive.name != "dot_general":
        return 1
    shape, summed = step.invars[0].aval.shape, step.params["dimension_numbers"][0][0]  # type: ignore[attr-defined]
    return 1 + math.prod(shape[axis] for axis in summed) // _PRODUCTS_AT_ONCE


def work(traced: core.ClosedJaxpr | core.Jaxpr) -> int:
    """Roughly how many numbers the function computes."""
    return sum(
        _products(step) * sum(getattr(out.aval, "size", 0) for out in step.outvars)
        + step.params.get("length", 1) * sum(map(work, inner_jaxprs(step)))
        for step in getattr(traced, "jaxpr", traced).eqns
    )


def longest_sum(traced: core.ClosedJaxpr | core.Jaxpr) -> int:
    """The most terms that one of its reductions combines."""

    def terms(step: core.JaxprEqn) -> int:
        if not step.primitive.name.startswith("reduce"):
            return 1
        before, after = (getattr(v.aval, "size", 1) for v in (step.invars[0], step.outvars[0]))
        return before // max(after, 1)

    steps = getattr(traced, "jaxpr", traced).eqns
    return max((max([terms(s), *map(longest_sum, inner_jaxprs(s))]) for s in steps), default=1)


def is_arithmetic(traced: core.ClosedJaxpr | core.Jaxpr) -> bool:
    """Whether it does without sines, exponentials and the like."""
    return all(
        step.primitive.name not in _TRANSCENDENTAL and all(map(is_arithmetic, inner_jaxprs(step)))
        for step in getattr(traced, "jaxpr", traced).eqns
    )


def has_factorisations(traced: core.ClosedJaxpr | core.Jaxpr) -> bool:
    """Whether it calls LAPACK on a CPU."""
    return any(
        step.primitive.name in _FACTORISATIONS or any(map(has_factorisations, inner_jaxprs(step)))
        for step in getattr(traced, "jaxpr", traced).eqns
    )


def is_predictable(traced: core.ClosedJaxpr | core.Jaxpr) -> bool:
    """Whether `work` tells the whole story: no loop of unknown length, no callback or effect."""
    return not traced.effects and all(
        step.primitive.name not in ("while", "ffi_call")
        and "callback" not in step.primitive.name
        and all(map(is_predictable, inner_jaxprs(step)))
        for step in getattr(traced, "jaxpr", traced).eqns
    )
