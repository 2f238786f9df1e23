"""What variables between two bounds share."""

from __future__ import annotations

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import GeneKind
from jaxga._spaces.variables._base import (
    AbstractVariable,
    _as_array,
    _refuse,
    _shape,
)


class Range(AbstractVariable):
    low: Numbers
    high: Numbers
    log: bool
    step: Numbers | None
    _kind = GeneKind()

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", _as_array(self.low))
        object.__setattr__(self, "high", _as_array(self.high))
        steps = () if self.step is None else (_as_array(self.step),)
        if steps and self.log:
            raise ValueError(
                "log=True and step cannot go together; for values such as 1, 2, 4 and 8, search "
                "an Integer exponent"
            )
        object.__setattr__(self, "step", steps[0] if steps else None)
        object.__setattr__(self, "shape", _shape(self.shape, self.low, self.high, *steps))

    def _fixed(self) -> Numbers:
        return self.low + np.zeros(self.shape, self.low.dtype)

    def _check_bounds(self, name: str) -> None:
        low, high = self.low, self.high
        if low.dtype.kind not in "iuf" or high.dtype.kind not in "iuf":
            raise ValueError(f"{name}: bounds must be finite numbers, not ({low}, {high})")
        infinite = ~(np.isfinite(np.asarray(low)) & np.isfinite(np.asarray(high)))
        _refuse(name, infinite, "bounds must be finite, not ({}, {})", low, high)
        _refuse(name, low > high, "low ({}) is above high ({}); swap them", low, high)
        if (step := self.step) is not None:
            is_valid = step.dtype.kind in "iuf" and np.isfinite(np.asarray(step)) & (step > 0)
            _refuse(name, ~np.asarray(is_valid), "step must be a number above zero, not {}", step)
            too_wide = (low < high) & (step * (1 - 1e-6) > np.float64(high) - low)
            _refuse(name, too_wide, "step ({}) is wider than the range ({}, {})", step, low, high)

    def _cast(self, name: str, dtype: np.dtype, largest: float) -> Self:
        """This variable with bounds of `dtype`, or an error if they exceed `largest`."""
        if not is_traced(self):
            beyond = np.maximum(np.abs(self.low * 1.0), np.abs(self.high * 1.0)) > np.float64(
                largest
            )
            fix = "narrow them, or set jax_enable_x64"
            _refuse(
                name, beyond, f"bounds ({{}}, {{}}) overflow {dtype}; {fix}", self.low, self.high
            )
        return jax.tree.map(lambda bound: bound.astype(dtype), self)

    def _flat_bounds(self) -> tuple[Array, Array]:
        low, high = (jnp.broadcast_to(end, self.shape).ravel() for end in (self.low, self.high))
        return low, high

    def _flat_step(self) -> Array:
        return jnp.broadcast_to(1 if self.step is None else self.step, self.shape).ravel()

    def _on_grid(self, name: str, value: Numbers) -> Numbers:
        """`value`, which must be one of the steps but for rounding."""
        if self.step is None or is_traced(value, self):
            return value
        steps = (np.float64(value) - self.low) / self.step
        slack = (
            1e-6 * (np.abs(value) + np.abs(self.low)) / self.step if value.dtype.kind == "f" else 0
        )
        rule = "{} is not {} plus a whole number of steps of {}"
        _refuse(name, abs(steps - np.round(steps)) > slack, rule, value, self.low, self.step)
        with jax.ensure_compile_time_eval():
            return np.asarray(self._nearest(jnp.asarray(value)))

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        value = _as_array(value)
        if is_traced(value, self):
            return self._nearest(jnp.asarray(value))
        with np.errstate(over="ignore"):
            near = value.astype(self.low.dtype) if self.low.dtype.kind == "f" else value
            low, high = np.asarray(self.low), np.asarray(self.high)
            ends = low, high
            if low.dtype == np.float64:
                # A bound that float32 has rounded outward, as in a traced run, still counts.
                most = np.inf if value.dtype == np.float32 else 1e-4 * (high - low)
                slack = [np.minimum(2.0**-23 * abs(end), most) for end in ends]
                ends = low - slack[0], high + slack[1]
        outside = ~((near >= ends[0]) & (near <= ends[1]))
        _refuse(name, outside, "{} is outside the bounds ({}, {})", value, low, high)
        return self._on_grid(name, np.asarray(np.clip(value.astype(low.dtype), low, high)))

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        """Uniform over what lies within `spread` of the range."""
        unit = self._to_unit(value)
        low, high = jnp.maximum(unit - spread, 0), jnp.minimum(unit + spread, 1)
        return self._from_unit(jax.random.uniform(key, unit.shape, minval=low, maxval=high))

    @property
    def _dtype(self) -> np.dtype:
        return jax.dtypes.canonicalize_dtype(self.low.dtype)

    def _nearest(self, value: Array) -> Array:
        if value.dtype.kind == "f":
            value = jnp.nan_to_num(value if self._dtype.kind == "f" else jnp.round(value))
        value = jnp.clip(value.astype(self._dtype), self.low, self.high)
        if self.step is None:
            return value
        flat = value.reshape(*value.shape[: value.ndim - len(self.shape)], self.size)
        return self._from_unit(self._to_unit(flat)).reshape(value.shape)
