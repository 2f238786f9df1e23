"""The kinds of variable. Methods take arrays of any leading shape, flat in the last axis."""

from __future__ import annotations

import dataclasses
import math
import numbers
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import is_traced, whole_number
from jaxga._core.tree import STATIC, node
from jaxga._storage import archive


def float_type() -> np.dtype[Any]:
    return jax.dtypes.canonicalize_dtype(float)


def int_type() -> np.dtype[Any]:
    return jax.dtypes.canonicalize_dtype(int)


def _refuse(name: str, bad: Any, complaint: str, *shown: Any) -> None:
    """Raise for the first element where `bad` holds, naming it."""
    if np.any(bad):
        at = np.unravel_index(np.argmax(bad), np.shape(bad))
        index = f"[{', '.join(map(str, at))}]" if at else ""
        values = (np.broadcast_to(value, np.shape(bad))[at] for value in shown)
        raise ValueError(f"{name}{index}: {complaint.format(*map(str, values))}")


def _shape(shape: Any, *bounds: Any) -> tuple[int, ...]:
    sizes = (shape,) if isinstance(shape, numbers.Integral) else tuple(shape)
    sizes = tuple(whole_number("each size in shape", size, 1) for size in sizes)
    return np.broadcast_shapes(sizes, *(np.shape(bound) for bound in bounds))


def _as_array(value: Any) -> Any:
    return jnp.asarray(value) if is_traced(value) else np.asarray(value)


class Variable:
    shape: tuple[int, ...]
    _ordered: ClassVar[bool] = False
    """Whether nearby values are alike."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def _checked(self, name: str) -> Variable:
        """This variable in the working precision, or an error that names it."""
        return self

    def _point(self, name: str, value: Any) -> Any:
        """One or many values from the user in the form the objective sees, checked."""
        raise NotImplementedError

    def _from_unit(self, unit: Array) -> Array:
        raise NotImplementedError

    def _to_unit(self, value: Array) -> Array:
        raise NotImplementedError

    def _levels(self) -> Array:
        """How many values each element can take, as floats."""
        raise NotImplementedError

    def _label(self, value: Any) -> Any:
        """The values as a person, or an untraced objective, wants them."""
        return value


class _Range(Variable):
    low: Any
    high: Any
    _ordered = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", _as_array(self.low))
        object.__setattr__(self, "high", _as_array(self.high))
        object.__setattr__(self, "shape", _shape(self.shape, self.low, self.high))

    def _check_bounds(self, name: str) -> None:
        low, high = self.low, self.high
        if low.dtype.kind not in "iuf" or high.dtype.kind not in "iuf":
            raise ValueError(f"{name}: bounds must be finite numbers, not ({low}, {high})")
        infinite = ~(np.isfinite(low) & np.isfinite(high))
        _refuse(name, infinite, "bounds must be finite, not ({}, {})", low, high)
        _refuse(name, low > high, "low ({}) is above high ({}); swap them", low, high)

    def _cast(self, name: str, dtype: np.dtype[Any], largest: float) -> Any:
        if not is_traced(self):
            beyond = np.maximum(abs(self.low * 1.0), abs(self.high * 1.0)) > np.float64(largest)
            fix = "narrow them, or set jax_enable_x64"
            _refuse(
                name, beyond, f"bounds ({{}}, {{}}) overflow {dtype}; {fix}", self.low, self.high
            )
        return jax.tree.map(lambda bound: bound.astype(dtype), self)

    def _flat_bounds(self) -> tuple[Array, Array]:
        low, high = (jnp.broadcast_to(end, self.shape).ravel() for end in (self.low, self.high))
        return low, high

    def _point(self, name: str, value: Any) -> Any:
        value = _as_array(value)
        if not is_traced(value, self):
            with np.errstate(over="ignore"):
                near = value.astype(self.low.dtype) if self.low.dtype.kind == "f" else value
            outside = ~((near >= self.low) & (near <= self.high))
            _refuse(name, outside, "{} is outside the bounds ({}, {})", value, self.low, self.high)
        return value.astype(self.low.dtype)


@archive.storable
@node
class Real(_Range):
    """Real values from `low` to `high`. With `log=True`, each decade is equally likely."""

    low: Any
    high: Any
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)
    log: bool = False

    def _checked(self, name: str) -> Variable:
        if not is_traced(self):
            self._check_bounds(name)
            if self.log:
                tiny = self.low < np.finfo(float_type()).tiny
                _refuse(name, tiny, "log=True needs bounds above zero, not {}", self.low)
        return self._cast(name, float_type(), float(np.finfo(float_type()).max))

    def _from_unit(self, unit: Array) -> Array:
        low, high = self._flat_bounds()
        if not self.log:
            # Unlike low + unit * (high - low), this hits both ends exactly and cannot overflow.
            return jnp.clip((1 - unit) * low + unit * high, low, high)
        value = jnp.clip(jnp.exp((1 - unit) * jnp.log(low) + unit * jnp.log(high)), low, high)
        return jnp.where(unit <= 0, low, jnp.where(unit >= 1, high, value))

    def _to_unit(self, value: Array) -> Array:
        scale = jnp.log if self.log else lambda x: x / 8
        low, high = (scale(end) for end in self._flat_bounds())
        return jnp.clip((scale(value) - low) / jnp.where(high > low, high - low, 1), 0, 1)

    def _levels(self) -> Array:
        low, high = self._flat_bounds()
        return jnp.where(high > low, jnp.inf, jnp.ones_like(low))


def _pick(unit: Array, last: Any) -> Array:
    """Cut [0, 1] into `last + 1` equal bins, and number them."""
    last = jnp.asarray(last).astype(f"u{int_type()}")
    index = (unit * (last.astype(unit.dtype) + 1)).astype(last.dtype)
    return jnp.where(unit >= 1, last, jnp.minimum(index, last)).astype(int_type())


def _bin_centre(index: Array, last: Any) -> Array:
    index, last = (jnp.asarray(n).astype(f"u{int_type()}").astype(float) for n in (index, last))
    return (index + 0.5) / (last + 1)


@archive.storable
@node
class Integer(_Range):
    """Whole numbers from `low` to `high`, both included."""

    low: Any
    high: Any
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)

    def _checked(self, name: str) -> Variable:
        if not is_traced(self):
            self._check_bounds(name)
            broken = (self.low % 1 != 0) | (self.high % 1 != 0)
            _refuse(name, broken, "bounds must be whole numbers, not ({}, {})", self.low, self.high)
        return self._cast(name, int_type(), np.iinfo(int_type()).max)

    def _point(self, name: str, value: Any) -> Any:
        if not is_traced(value):
            _refuse(name, np.asarray(value) % 1 != 0, "{} is not a whole number", value)
        return super()._point(name, value)

    def _from_unit(self, unit: Array) -> Array:
        low, high = self._flat_bounds()
        return low + _pick(unit, high - low)

    def _to_unit(self, value: Array) -> Array:
        low, high = self._flat_bounds()
        return _bin_centre(jnp.clip(value, low, high) - low, high - low)

    def _levels(self) -> Array:
        low, high = self._flat_bounds()
        return (high - low).astype(f"u{int_type()}").astype(float) + 1


@archive.storable
@node
class Categorical(Variable):
    """One of `choices`, in no order.

    A traced objective receives the choice itself if all choices are numbers, and otherwise its
    index. A `jaxga.host` objective always receives the choice itself.
    """

    choices: Any = dataclasses.field(metadata=STATIC)
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)

    def __post_init__(self) -> None:
        if isinstance(self.choices, str | set | frozenset) or not np.iterable(self.choices):
            raise TypeError(f"Categorical needs a list of choices, not {self.choices!r}")
        is_array = isinstance(self.choices, np.ndarray | jax.Array)
        choices = tuple(np.asarray(self.choices).tolist() if is_array else self.choices)
        choices = tuple(c.item() if isinstance(c, np.generic) else c for c in choices)
        if not choices:
            raise ValueError("Categorical needs at least one choice")
        object.__setattr__(self, "choices", choices)
        object.__setattr__(self, "shape", _shape(self.shape))

    def _table(self) -> Any:
        """The choices as an array, or None if they are not all numbers."""
        if not all(isinstance(choice, numbers.Real | np.bool_) for choice in self.choices):
            return None
        table = np.asarray(self.choices)
        if table.dtype.kind == "i" and abs(table).max() > np.iinfo(int_type()).max:
            table = table.astype(float)
        return table.astype(jax.dtypes.canonicalize_dtype(table.dtype))

    def _index(self, value: Any) -> Any:
        table = self._table()
        return value if table is None else (value[..., None] == table).argmax(axis=-1)

    def _point(self, name: str, value: Any) -> Any:
        table = self._table()
        if is_traced(value):
            return jnp.asarray(value).astype(int_type() if table is None else table.dtype)

        def index(item: Any) -> Any:
            if isinstance(item, np.ndarray | jax.Array):
                item = item.tolist()
            if item in self.choices:
                return self.choices.index(item)
            if isinstance(item, list | tuple):
                return [index(part) for part in item]
            if table is None and item in range(len(self.choices)):
                return item
            if table is not None and isinstance(item, numbers.Real) and item in table:
                return np.argmax(table == item)
            raise ValueError(f"{name}: {item!r} is not one of {list(self.choices)}")

        indices = np.asarray(index(value), int_type())
        return indices if table is None else table[indices]

    def _from_unit(self, unit: Array) -> Array:
        index, table = _pick(unit, len(self.choices) - 1), self._table()
        return index if table is None else jnp.asarray(table)[index]

    def _to_unit(self, value: Array) -> Array:
        return _bin_centre(self._index(value), len(self.choices) - 1)

    def _levels(self) -> Array:
        return jnp.full(self.size, len(self.choices), float)

    def _label(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray | np.generic | jax.Array) or value.dtype == object:
            return value
        if self._table() is None and value.dtype.kind not in "iu":
            return value
        choices = np.fromiter(self.choices, object, len(self.choices))
        return choices[self._index(np.asarray(value))]


class _Sequence(Variable):
    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(f"{type(self).__name__}'s n", self.n, 1))

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return (self.n,)


@archive.storable
@node
class Bits(_Sequence):
    """`n` bits, which the objective receives as an integer array of 0 and 1."""

    n: int

    def _point(self, name: str, value: Any) -> Any:
        value = _as_array(value)
        if not is_traced(value):
            _refuse(name, (value != 0) & (value != 1), "{} is not a bit (0 or 1)", value)
        return value.astype(int_type())

    def _from_unit(self, unit: Array) -> Array:
        return (unit >= 0.5).astype(int)

    def _to_unit(self, value: Array) -> Array:
        return _bin_centre(value, 1)

    def _levels(self) -> Array:
        return jnp.full(self.n, 2, float)


@archive.storable
@node
class Permutation(_Sequence):
    """An ordering of 0 to `n` - 1."""

    n: int

    def _point(self, name: str, value: Any) -> Any:
        value = _as_array(value)
        if not is_traced(value) and value.shape[-1:] == self.shape:
            broken = (np.sort(value) != np.arange(self.n)).any(axis=-1)
            _refuse(name, broken, f"must hold each of 0 to {self.n - 1} exactly once")
        return value.astype(int_type())

    def _to_unit(self, value: Array) -> Array:
        return _bin_centre(value, self.n - 1)
