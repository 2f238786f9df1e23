"""What a `Real` becomes if it lacks a bound, and what the leaves of an `x0` without a space do."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import SPREADS_IN_RANGE, UnboundedReals
from jaxga._spaces.genes._unbounded import folded, unfolded
from jaxga._spaces.variables._base import AbstractVariable, _as_array, _refuse, float_type
from jaxga._storage.names import stored_as

# This many spreads from the start, float32 has long lost sight of it.
_DIVERGED = 1e15


def _as_type(dtype: str, values: Any) -> Any:
    return values.astype(jnp.dtype(dtype))


@stored_as("Unbounded")
@node
class Unbounded(AbstractVariable):
    """Its genes are its values over `spread`. Some of its elements may have bounds."""

    low: Numbers
    high: Numbers
    centre: Numbers
    spread: Numbers
    """The mean and the standard deviation of a first population."""
    shape: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    is_free: bool
    """Whether no element has any bound."""
    dtype: str | None = None
    """What the user sees, if that is not the working float."""

    _kind = UnboundedReals()
    _is_bounded = False

    @staticmethod
    def between(low: np.ndarray, high: np.ndarray, shape: tuple[int, ...]) -> Unbounded:
        """It starts near 0, a spread inside a lone bound, or in the middle of two."""
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        bottom, top = np.where(has_low, low, 0.0), np.where(has_high, high, 0.0)
        has_both = has_low & has_high
        spread = np.maximum(1, np.maximum(bottom, -top))
        centre = np.where(has_low, np.maximum(bottom + spread, 0), np.minimum(top - spread, 0))
        centre = np.where(has_both, bottom / 2 + top / 2, centre * (has_low | has_high))
        spread = np.where(has_both & (top > bottom), (top - bottom) / SPREADS_IN_RANGE, spread)
        low, high, centre, spread = (
            np.asarray(a, float_type()) for a in (low, high, centre, spread)
        )
        return Unbounded(low, high, centre, spread, shape, not (has_low | has_high).any())

    def around(self, centre: Numbers, spread: Numbers, share: Numbers | None) -> Unbounded:
        """Elements between two bounds take the `share` of their range, if there is one."""
        xp: ModuleType = jnp if is_traced(self, centre, spread) else np
        in_box = self.spread * (1 if share is None else xp.minimum(SPREADS_IN_RANGE * share, 1))
        spread = xp.where(xp.isfinite(self.low) & xp.isfinite(self.high), in_box, spread)
        return dataclasses.replace(self, centre=centre, spread=spread.astype(float_type()))

    def _flat(self, field: str) -> Array:
        return jnp.broadcast_to(getattr(self, field), self.shape).ravel()

    def _layout(self) -> tuple[Array, Array, Array]:
        return self._flat("low"), self._flat("high"), self._flat("spread")

    def _from_genes(self, genes: Array) -> Array:
        largest = jnp.finfo(self.dtype or genes.dtype).max.item()
        values = jnp.clip(genes * self._flat("spread"), -largest, largest)
        return values if self.is_free else folded(values, *self._layout())

    def _to_genes(self, values: Array) -> Array:
        values = values if self.is_free else unfolded(values, *self._layout())
        return values / self._flat("spread")

    def _to_unit(self, value: Array) -> Array:
        return 0.5 + jnp.arctan((value - self._flat("centre")) / self._flat("spread")) / np.pi

    def _scaled(self, value: Array) -> tuple[Array, Array, Array]:
        low, high, spread = self._layout()
        return value / spread, low / spread, high / spread

    def _unscaled(self, scaled: Array) -> Array:
        low, high, spread = self._layout()
        values = scaled * spread
        # Unlike `clip`, this keeps the whole gradient on a bound.
        return jnp.where(values < low, low, jnp.where(values > high, high, values))

    def _fixed(self) -> Numbers:
        xp: ModuleType = jnp if is_traced(self) else np
        return xp.clip(np.zeros(self.shape, self.low.dtype), self.low, self.high)

    def _has_diverged(self, value: Array) -> Array:
        return (abs(value - self.centre) / _DIVERGED > self.spread).any()

    @property
    def _is_continuous(self) -> bool:
        return True

    @property
    def _dtype(self) -> np.dtype:
        return float_type()

    def _count(self) -> int | float:
        return math.inf

    def _levels(self) -> Array:
        return jnp.full(self.size, jnp.inf, float)

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        given = _as_array(value)
        if is_traced(given, self):
            return self._nearest(jnp.asarray(given))
        with np.errstate(over="ignore"):
            near = given.astype(float_type())
        _refuse(name, ~np.isfinite(np.asarray(near)), f"{{}} is not a finite {float_type()}", given)
        outside = (near < self.low) | (near > self.high)
        _refuse(name, outside, "{} is outside the bounds ({}, {})", given, self.low, self.high)
        return near

    def _nearest(self, value: Array) -> Array:
        return jnp.clip(jnp.nan_to_num(value.astype(float)), self.low, self.high)

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        """`around` has taken the spread in."""
        return self._from_genes(self._to_genes(value) + jax.random.normal(key, value.shape))

    @property
    def _for_traced(self) -> Callable[[Array], object] | None:
        return functools.partial(_as_type, self.dtype) if self.dtype else None

    def _label(self, value: object, boxed: bool = False) -> object:
        return _as_type(self.dtype, value) if self.dtype else value

    def _widened(self, value: np.ndarray) -> np.ndarray:
        return value if self.dtype else super()._widened(value)


@stored_as("Constant")
@node
class Constant(AbstractVariable):
    """A leaf of `x0` that is no float. It has no genes, and in points it is an empty array."""

    array: Numbers | None
    other: Any = dataclasses.field(metadata=STATIC)
    """The leaf, if it is no array. If it is a JAX key, `array` has its data, and this its kind."""

    shape = (0,)
    _kind = UnboundedReals()

    @staticmethod
    def of(leaf: object) -> Constant:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return Constant(jax.random.key_data(leaf), jax.random.key_impl(leaf))
        is_array = isinstance(leaf, jax.Array) or (
            isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biuf"
        )
        return Constant(leaf, None) if is_array else Constant(None, leaf)  # type: ignore[arg-type]

    @property
    def value(self) -> object:
        if self.array is None or self.other is None:
            return self.other if self.array is None else self.array
        return jax.random.wrap_key_data(jnp.asarray(self.array), impl=self.other)

    @property
    def _dtype(self) -> np.dtype:
        return float_type()

    def _from_unit(self, unit: Array) -> Array:
        return unit

    def _to_unit(self, value: Array) -> Array:
        return value

    def _levels(self) -> Numbers:
        return np.zeros(0, float_type())

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        return _as_array(value).astype(float_type())

    def _nearest(self, value: Array) -> Array:
        return value

    @property
    def _for_traced(self) -> Callable[[Array], object] | None:
        return self._label

    def _label(self, value: object, boxed: bool = False) -> object:
        return self.value

    def _widened(self, value: np.ndarray) -> np.ndarray:
        return value
