"""Real variables."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._arrays.numerics import clipped, quotient
from jaxga._core import entry
from jaxga._core.tree import ADDED, STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.variables._base import (
    AbstractVariable,
    _bin_centre,
    _pick,
    _refuse,
    float_type,
)
from jaxga._spaces.variables._ranges import Range
from jaxga._spaces.variables._unbounded import Unbounded
from jaxga._storage.names import stored_as

_FEWEST_STEPS = 1000
_COARSE = 0.01
_DECIMALS = 9


def without_none(bounds: Any, infinity: ArrayLike) -> Any:
    """None stands for no bound, as in SciPy."""
    if is_traced(bounds) or (array := np.asarray(bounds)).dtype != object:
        return bounds
    return np.array(np.where(np.equal(array, None), infinity, array).tolist())  # type: ignore[call-overload]


@stored_as("Real")
@node
class Real(Range):
    """A real variable, or an array of them, with bounds or without.

    The objective receives floats in JAX's working precision. In a space, a plain `(low, high)` pair
    means the same as `Real(low, high)`.

    A bound may be infinite or None. The search then starts around `x0`, with `x0_spread` as the
    standard deviation. Without `x0` it starts near 0, or near the one bound that keeps it from 0.

    Args:
        low: The lower bound, included; a number, or an array with one for each element.
        high: The upper bound, included. Where it equals `low`, the element is fixed.
        shape: The shape of the array, or its length. It is broadcast with the bounds' shapes.
        log: Whether to search on a logarithmic scale, on which each decade is equally likely.
            Choose it for a value that spans orders of magnitude. The bounds must be above zero.
        step: If given, the values are only `low`, `low + step` and so on, up to `high`.

    Example:
        >>> import jaxga
        >>> space = {"rate": jaxga.Real(1e-5, 1, log=True), "weights": jaxga.Real(-1, 1, shape=3)}
        >>> space["weights"].shape, jaxga.Real([0, 0], [1, 2]).shape
        ((3,), (2,))
    """

    low: Numbers
    high: Numbers
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)
    log: bool = False
    step: Numbers | None = dataclasses.field(default=None, kw_only=True, metadata=ADDED)

    if TYPE_CHECKING:
        # Callers may pass more types than the fields hold once `__post_init__` has converted them.
        def __init__(
            self,
            low: ArrayLike | None,
            high: ArrayLike | None,
            shape: int | Sequence[int] = (),
            log: bool = False,
            *,
            step: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        for field, infinity in (("low", -np.inf), ("high", np.inf)):
            object.__setattr__(self, field, without_none(getattr(self, field), infinity))
        super().__post_init__()

    @property
    def _is_continuous(self) -> bool:
        return self.step is None

    @property
    def _lacks_a_bound(self) -> bool:
        are_numbers = self.low.dtype.kind in "iuf" and self.high.dtype.kind in "iuf"
        return are_numbers and bool(np.any((self.low == -np.inf) | (self.high == np.inf)))

    def _unbounded(self, name: str) -> Unbounded:
        if self.log or self.step is not None:
            raise ValueError(
                f"{name}: log=True and step need finite bounds; give some, or search without them "
                "and take the exponential, or round, in the objective"
            )
        low, high = np.asarray(self.low, float), np.asarray(self.high, float)
        # The finite ends get the usual checks.
        bottom = np.where(low == -np.inf, np.minimum(high, 0), low)
        finite = Real(bottom, np.where(high == np.inf, np.maximum(bottom, 0), high))
        finite._check_bounds(name)
        finite._cast(name, float_type(), float(np.finfo(float_type()).max))
        return Unbounded.between(low, high, self.shape)

    def _checked(self, name: str) -> AbstractVariable:
        if not is_traced(self) and self._lacks_a_bound:
            return self._unbounded(name)
        if not is_traced(self):
            self._check_bounds(name)
            if self.log:
                tiny = self.low < np.finfo(float_type()).tiny
                _refuse(name, tiny, "log=True needs bounds above zero, not {}", self.low)
            if self.step is not None:
                size = np.abs(np.float64(self.low)) + np.abs(np.float64(self.high))
                too_fine = self.step < 4 * np.finfo(float_type()).eps * size
                rule = f"step ({{}}) is too fine for {float_type()}; widen it, or leave it out"
                _refuse(name, too_fine, rule, self.step)
        cast = self._cast(name, float_type(), float(np.finfo(float_type()).max))
        if float_type() == np.float32 and not is_traced(self):
            low, high = np.float64(self.low), np.float64(self.high)
            step = np.maximum(abs(low), abs(high)) * 2.0**-24 + float(np.finfo(np.float32).tiny)
            if np.any((low < high) & (high - low < _FEWEST_STEPS * step)):
                entry.warn(
                    f"{name} has a range so narrow, for its distance from zero, that float32 has "
                    "few values in it; search for an offset instead, or set jax_enable_x64"
                )
        return cast

    def _widened(self, value: np.ndarray) -> np.ndarray:
        """A bound that was rounded to float32 may lie outside the true one, so it gives way."""
        if value.dtype != np.float32:
            return value
        wide, low, high = value.astype(np.float64), np.asarray(self.low), np.asarray(self.high)
        at_bound = (value == low) | (value == high)
        if at_bound.any():
            inward = np.where(value == low, high, low)[at_bound].astype(np.float32)
            ends = value[at_bound]
            # The shortest decimal that rounds to it is what the user most likely wrote.
            written = ends.astype(str).astype(np.float64)
            nudged = ends + 0.499 * (np.nextafter(ends, inward) - ends).astype(np.float64)
            wide[at_bound] = np.where((written == ends) | (inward == ends), written, nudged)
        return wide

    def _coarse_step(self, values: Numbers) -> float:
        """How far apart float32 genes put the points near all of `values`, if that is coarse."""
        low, high, x = (np.asarray(a, np.float64) for a in (self.low, self.high, values))
        with np.errstate(invalid="ignore", divide="ignore"):
            step = np.spacing(((x - low) / (high - low)).astype(np.float32)) * (high - low)
        coarse = ((step > _COARSE * np.maximum(abs(x), 1)) & (low < x) & (x < high)).all(axis=0)
        return 0 if self.log or self.step is not None else float(np.where(coarse, step, 0).max())

    def _last_step(self) -> Array:
        (low, high), step = self._flat_bounds(), self._flat_step()
        rounding = 2 * jnp.finfo(low.dtype).eps * (abs(low) + abs(high)) / step
        return jnp.floor(
            quotient(high - low, step.astype(low.dtype)) + jnp.minimum(rounding, 0.5)
        ).astype(int)

    def _after_steps(self, count: Array) -> Array:
        """In decimal where that is exact, so that three steps of 0.1 make Python's 0.3."""
        (low, high), step = self._flat_bounds(), self._flat_step()
        precision, scale = jnp.finfo(low.dtype).eps, jnp.zeros_like(low)
        for power in 10.0 ** np.arange(_DECIMALS, -1, -1):
            parts = jnp.stack([low, step]) * float(power)
            are_whole = (abs(parts - jnp.round(parts)) <= 2 * precision * abs(parts)).all(axis=0)
            fits = (abs(low) + abs(high)) * float(power) * precision < 0.125
            scale = jnp.where(are_whole & fits, float(power), scale)
        whole = jnp.round(low * scale) + count * jnp.round(step * scale)
        # Against a whole array, since XLA would multiply by the reciprocal of a repeated divisor.
        exact = quotient(whole, jnp.where(count >= 0, scale, 1))
        return jnp.clip(jnp.where(scale > 0, exact, low + count * step), low, high)

    def _from_unit(self, unit: Array) -> Array:
        low, high = self._flat_bounds()
        if self.step is not None:
            return self._after_steps(_pick(unit, self._last_step()).astype(unit.dtype))
        if not self.log:
            # Unlike low + unit * (high - low), this hits both ends exactly and cannot overflow.
            return clipped((1 - unit) * low + unit * high, low, high)
        value = jnp.clip(jnp.exp((1 - unit) * jnp.log(low) + unit * jnp.log(high)), low, high)
        return jnp.where(unit <= 0, low, jnp.where(unit >= 1, high, value))

    def _to_unit(self, value: Array) -> Array:
        if self.step is not None:
            count = jnp.round((value - self._flat_bounds()[0]) / self._flat_step()).astype(int)
            return _bin_centre(jnp.clip(count, 0, self._last_step()), self._last_step())
        # Dividing by 8 keeps `high - low` from overflowing.
        scale = jnp.log if self.log else lambda x: x / 8
        low, high = (scale(end) for end in self._flat_bounds())
        return jnp.clip((scale(value) - low) / jnp.where(high > low, high - low, 1), 0, 1)

    def _count(self) -> int | float:
        is_endless = self.step is None and np.any(np.asarray(self.low) < np.asarray(self.high))
        return math.inf if is_endless else super()._count()

    def _levels(self) -> Array:
        low, high = self._flat_bounds()
        if self.step is not None:
            return self._last_step().astype(float) + 1
        return jnp.where(high > low, jnp.inf, jnp.ones_like(low))
