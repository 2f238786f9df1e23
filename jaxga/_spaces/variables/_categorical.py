"""Choices that have no order."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import entry
from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import Categories
from jaxga._spaces.variables._base import (
    AbstractVariable,
    _bin_centre,
    _pick,
    _shape,
    float_type,
    int_type,
)
from jaxga._storage.names import stored_as

_Values = TypeVar("_Values", Array, np.ndarray)


@stored_as("Categorical")
@node
class Categorical(AbstractVariable):
    """One of several choices that have no order, or an array of such.

    JAX cannot trace a string, so a traced objective receives the index of the choice, unless all
    choices are numbers, when it receives the number. `Result.labelled` has the choices themselves,
    and a `jaxga.host` objective always receives them.

    Args:
        choices: A list, tuple or array of at least one value, of any type. A set is refused, since
            its order may differ from run to run.
        shape: The shape of the array, or its length. Each element is chosen on its own.

    Example:
        >>> import jaxga
        >>> jaxga.Categorical(["relu", "tanh", None]).choices
        ('relu', 'tanh', None)
    """

    choices: tuple[object, ...] = dataclasses.field(metadata=STATIC)
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)

    _kind = Categories()

    if TYPE_CHECKING:
        # Callers may pass more types than the fields hold once `__post_init__` has converted them.
        def __init__(self, choices: Iterable[object], shape: int | Sequence[int] = ()) -> None: ...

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

    def _numbers(self, dtype: np.dtype | None = None) -> np.ndarray | None:
        """The choices as an array, like `dtype` if that suits; None if they are not all numbers."""
        if not all(isinstance(choice, numbers.Real | np.bool_) for choice in self.choices):
            return None
        exact = np.asarray(self.choices)
        exact = exact if exact.dtype.kind in "bif" else exact.astype(float)
        if dtype is None or (exact.dtype.kind == "f" and dtype.kind != "f"):
            is_large = exact.dtype.kind == "i" and abs(exact).max() > np.iinfo(int_type()).max
            dtype = jax.dtypes.canonicalize_dtype(float if is_large else exact.dtype)
        with np.errstate(over="ignore"):
            return exact.astype(dtype) if dtype.kind == "f" or exact.dtype.kind == "i" else exact

    def _table(self, dtype: np.dtype | None = None) -> np.ndarray | None:
        """The number that stands for each choice in a point.

        It is the choice itself. But where choices differ and their numbers do not, as with 1 and
        1.0, the later ones move up by the least step, so that host code can be given the right one.
        """
        table = self._numbers(dtype)
        kinds = [] if table is None else [(type(choice), choice) for choice in self.choices]
        if table is None or len(set(table.tolist())) == len(set(kinds)):
            return table
        table = table if table.dtype.kind == "f" else table.astype(float_type())
        codes: dict[object, np.floating] = {}
        for kind, code in zip(kinds, table, strict=True):
            while kind not in codes and np.isfinite(code) and code in codes.values():
                code = np.nextafter(code, np.inf) if code else np.finfo(table.dtype).tiny
            codes.setdefault(kind, code)
        return np.array([codes[kind] for kind in kinds], table.dtype)

    @property
    def _dtype(self) -> np.dtype:
        return int_type() if (table := self._table()) is None else table.dtype

    @property
    def _hides_numbers(self) -> bool:
        """Whether traced code gets an index, although some choices are numbers."""
        return self._table() is None and any(type(c) in (int, float) for c in self.choices)

    @property
    def _rounds_choices(self) -> bool:
        """Whether traced code cannot tell some numbers apart, or gets a whole one changed."""
        if (table := self._numbers()) is None:
            return False
        pairs = set(zip(table.tolist(), self.choices, strict=True))
        return len(pairs) > len(dict(pairs)) or any(isinstance(c, int) and c != n for n, c in pairs)

    def _whole_span(self) -> tuple[float, float] | None:
        table = self._numbers()
        if table is None:
            return 0, len(self.choices) - 1
        return (float(table.min()), float(table.max())) if table.dtype.kind != "f" else None

    def _index(self, value: _Values) -> _Values:
        """The indices of the choices, from the numbers that stand for them."""
        table = self._table(value.dtype)
        return value if table is None else (value[..., None] == table).argmax(axis=-1)

    @property
    def _for_traced(self) -> Callable[[Array], object] | None:
        return self._exact

    def _exact(self, value: Array) -> Array:
        table, exact = self._table(), self._numbers()
        is_exact = table is None or exact is None or np.array_equal(table, exact, equal_nan=True)
        return value if is_exact else jnp.asarray(exact)[self._index(value)]

    def _nearest(self, value: Array) -> Array:
        if (table := self._table()) is None:
            return jnp.clip(value.astype(int), 0, len(self.choices) - 1)
        value = value[..., None]
        gaps = jnp.where(value == table, -1, abs(value.astype(float) - table.astype(float_type())))
        return jnp.asarray(table)[jnp.nan_to_num(gaps, nan=jnp.inf).argmin(axis=-1)]

    def _as_indices(self, array: np.ndarray) -> np.ndarray | None:
        """The indices, if `array` could be points as jaxga hands them out."""
        table = self._table(array.dtype) if array.dtype.kind in "biuf" else None
        if table is not None:
            return self._index(array) if np.isin(array, table).all() else None
        are_indices = array.dtype.kind in "iu" and np.isin(array, range(len(self.choices))).all()
        return array if are_indices else None

    def _warn_if_two_readings(self, name: str, number: int) -> None:
        if self.choices[number] != number:
            entry.warn(
                f"{name} is np.int64({number}), which is read as an index, as in a result's "
                f"population, and so means {self.choices[number]!r}; pass a choice as a plain int"
            )

    def _point(self, name: str, value: object) -> Numbers:
        table = self._table()
        if is_traced(value):
            return self._nearest(jnp.asarray(value))

        def index(item: object) -> object:
            if isinstance(item, np.ndarray | np.generic | jax.Array):
                if (indices := self._as_indices(np.asarray(item))) is not None:
                    if isinstance(item, np.int64) and table is None and item in self.choices:
                        self._warn_if_two_readings(name, int(item))
                    return indices
                item = item.tolist()
            if equal := [at for at, choice in enumerate(self.choices) if item in (choice,)]:
                return min(equal, key=lambda at: type(self.choices[at]) is not type(item))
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

    def _fixed(self) -> Numbers:
        table = self._table()
        return np.full(self.shape, 0 if table is None else table[0], self._dtype)

    def _levels(self) -> Numbers:
        return np.full(self.size, len(self.choices), float_type())

    def _count(self) -> int | float:
        table = self._table()
        return len(self.choices if table is None else np.unique(table)) ** self.size

    def _label(self, value: object, boxed: bool = False) -> object:
        if not isinstance(value, np.ndarray | np.generic | jax.Array) or value.dtype == object:
            return value
        table = self._numbers(value.dtype)
        if table is None and value.dtype.kind not in "iu":
            return value
        choices = np.fromiter(self.choices, object, len(self.choices))
        is_array = value.ndim and (self.shape or not boxed)
        # Numbers go into an array that NumPy can compute with, unless that would merge choices.
        if is_array and table is not None:
            exact = np.asarray(self.choices)
            if len(set(exact.tolist())) == len({(type(c), c) for c in self.choices}):
                choices = exact
        return choices[self._index(np.asarray(value))]
