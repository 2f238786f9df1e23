"""The protocol of a variable, and what all kinds share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.checks import whole_number
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import GeneKind


def float_type() -> np.dtype:
    """JAX's working float: float32, or float64 under `jax_enable_x64`."""
    return jax.dtypes.canonicalize_dtype(float)


def int_type() -> np.dtype:
    """JAX's working integer: int32, or int64 under `jax_enable_x64`."""
    return jax.dtypes.canonicalize_dtype(int)


def count_of(factors: Iterable[int | float]) -> int | float:
    """The product of some numbers of values; infinity if no run could try them all."""
    product: int | float = 1
    for factor in factors:
        if (product := product * factor) >= 2**31:
            return math.inf
    return int(product)


class Refused(ValueError):
    """`bad` marks the elements at fault, and `cause` is about the one at the index `first`."""

    def __init__(self, name: str, bad: np.ndarray, first: tuple[int, ...], cause: str) -> None:
        self.bad, self.first, self.cause = bad, first, cause
        super().__init__(name, bad, first, cause)

    def __str__(self) -> str:
        index = f"[{', '.join(map(str, self.first))}]" if self.first else ""
        return f"{self.args[0]}{index}: {self.cause}"


def _refuse(name: str, bad: ArrayLike, complaint: str, *shown: ArrayLike) -> None:
    """Raise for the first element where `bad` holds, with `shown` there put into `complaint`."""
    if np.any(bad):
        at = np.unravel_index(np.argmax(bad), np.shape(bad))
        values = (np.broadcast_to(value, np.shape(bad))[at] for value in shown)
        raise Refused(
            name, np.asarray(bad), tuple(map(int, at)), complaint.format(*map(str, values))
        )


def _shape(shape: int | Sequence[int], *bounds: Numbers) -> tuple[int, ...]:
    """`shape` as a checked tuple, broadcast with the shapes of `bounds`."""
    sizes = (shape,) if isinstance(shape, int | numbers.Integral) else tuple(shape)
    sizes = tuple(whole_number("each size in shape", size, 1) for size in sizes)
    return np.broadcast_shapes(sizes, *(np.shape(bound) for bound in bounds))


def _as_array(value: ArrayLike) -> Numbers:
    return jnp.asarray(value) if is_traced(value) else np.asarray(value)


def _pick(unit: Array, last: int | Array) -> Array:
    """Cut [0, 1] into equal bins numbered 0 to `last`, and say which one `unit` falls in."""
    # Unsigned, since `high - low` of an Integer may overflow the signed type.
    last = jnp.asarray(last).astype(f"u{int_type()}")
    index = (unit * (last.astype(unit.dtype) + 1)).astype(last.dtype)
    return jnp.where(unit >= 1, last, jnp.minimum(index, last)).astype(int_type())


def _bin_centre(index: Array, last: int | Array) -> Array:
    """The middle of bin `index`, when [0, 1] is cut into equal bins numbered 0 to `last`."""
    index, last = (jnp.asarray(n).astype(f"u{int_type()}").astype(float) for n in (index, last))
    return (index + 0.5) / (last + 1)


class AbstractVariable:
    """The base of all variables: an array of values that the search may choose.

    The conversions to and from [0, 1] take arrays of any leading shape, with the variable's
    elements flat in the last axis.
    """

    shape: tuple[int, ...]
    _kind: GeneKind
    """That of its genes, unless a coding chooses another."""
    _has_flags: ClassVar[bool] = False
    _is_bounded: ClassVar[bool] = True

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.shape)

    @property
    def _is_continuous(self) -> bool:
        """Whether a gradient may move it."""
        return False

    @property
    def _extent(self) -> int:
        """The number of its coordinates in [0, 1]."""
        return self.size

    def _checked(self, name: str) -> AbstractVariable:
        """This variable in the working precision, or an error that names it."""
        return self

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        """One or many values from the user in the form the objective sees, checked."""
        raise NotImplementedError

    def _from_unit(self, unit: Array) -> Array:
        """The values that numbers in [0, 1] stand for."""
        raise NotImplementedError

    def _to_unit(self, value: Array) -> Array:
        """Numbers in [0, 1] that stand for the values; if discrete, the centres of their bins."""
        raise NotImplementedError

    def _scaled(self, value: Array) -> tuple[Array, Array, Array]:
        """If it is continuous: the values on a scale that suits a gradient, and their bounds."""
        return self._to_unit(value), jnp.zeros(self.size), jnp.ones(self.size)

    def _unscaled(self, scaled: Array) -> Array:
        return self._from_unit(scaled)

    def _fixed(self) -> Numbers:
        """Its value while it is inactive."""
        raise NotImplementedError

    def _levels(self) -> Numbers:
        """How many values each element can take, as floats."""
        raise NotImplementedError

    def _count(self) -> int | float:
        """How many values it can take, or infinity. Its bounds must be known."""
        return count_of(np.asarray(self._levels()).tolist())

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        """Random values near the given ones: each coordinate is drawn anew with chance `spread`."""
        unit = self._to_unit(value)
        lots, anew = jax.random.uniform(key, (2, *unit.shape))
        return self._from_unit(jnp.where(lots < spread, anew, unit))

    @property
    def _dtype(self) -> np.dtype:
        return int_type()

    def _whole_span(self) -> tuple[float, float] | None:
        """The least and the greatest of its values, if they are whole numbers, and known."""
        return None

    def _nearest(self, value: Array) -> Array:
        """The valid values nearest to ones that, being traced, cannot be checked."""
        raise NotImplementedError

    @property
    def _for_traced(self) -> Callable[[Array], object] | None:
        """What turns its values into those that a traced function gets, if they differ."""
        return None

    def _label(self, value: object, boxed: bool = False) -> object:
        """The values as a person or host code wants them. `boxed` keeps each scalar's own type."""
        return value

    def _widened(self, value: np.ndarray) -> np.ndarray:
        """Labelled values in float64 or int64."""
        return value.astype(
            {"f": np.float64, "i": np.int64}.get(value.dtype.kind, value.dtype), copy=False
        )
