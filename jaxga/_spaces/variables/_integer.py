"""Whole-number variables."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core import entry
from jaxga._core.tree import ADDED, STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.variables._base import (
    AbstractVariable,
    _bin_centre,
    _pick,
    _refuse,
    count_of,
    float_type,
    int_type,
)
from jaxga._spaces.variables._ranges import Range
from jaxga._storage.names import stored_as


@stored_as("Integer")
@node
class Integer(Range):
    """A whole number, or an array of them, from `low` to `high`.

    Choose it for counts and sizes, where nearby values behave alike; otherwise use `Categorical`.

    Args:
        low: The least value; a whole number, or an array with one for each element.
        high: The greatest value, which is included.
        shape: The shape of the array, or its length. It is broadcast with the bounds' shapes.
        log: Whether to search on a logarithmic scale: value v gets the stretch from `v - 0.5` to
            `v + 0.5`. The bounds must be at least 1.
        step: If given, the values are only `low`, `low + step` and so on, up to `high`.

    Example:
        >>> import jaxga
        >>> space = {"layers": jaxga.Integer(1, 8), "widths": jaxga.Integer(16, 256, shape=8)}
        >>> space["widths"].size
        8
    """

    low: Numbers
    high: Numbers
    shape: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)
    log: bool = dataclasses.field(default=False, kw_only=True, metadata=ADDED)
    step: Numbers | None = dataclasses.field(default=None, kw_only=True, metadata=ADDED)

    if TYPE_CHECKING:
        # Callers may pass more types than the fields hold once `__post_init__` has converted them.
        def __init__(
            self,
            low: ArrayLike,
            high: ArrayLike,
            shape: int | Sequence[int] = (),
            *,
            log: bool = False,
            step: ArrayLike | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if isinstance(self.step, int) and self.step == 1:
            object.__setattr__(self, "step", None)
        super().__post_init__()

    def _checked(self, name: str) -> AbstractVariable:
        if not is_traced(self):
            self._check_bounds(name)
            broken = (self.low % 1 != 0) | (self.high % 1 != 0)
            _refuse(name, broken, "bounds must be whole numbers, not ({}, {})", self.low, self.high)
            _refuse(
                name, self.log & (self.low < 1), "log=True needs bounds from 1, not {}", self.low
            )
            if self.step is not None:
                _refuse(name, self.step % 1 != 0, "step must be a whole number, not {}", self.step)
        cast = self._cast(name, int_type(), np.iinfo(int_type()).max)
        steps = 2.0 ** np.finfo(float_type()).nmant
        widest = steps * (1 if self.step is None else self.step)
        if not (is_traced(self) or self.log) and np.any(
            np.float64(self.high) - np.float64(self.low) > widest
        ):
            entry.warn(
                f"{name} has more values than {float_type()} genes have steps, so some are never "
                "tried; narrow the range" + ", or set jax_enable_x64" * (steps < 2**52)
            )
        return cast

    def _whole_span(self) -> tuple[float, float] | None:
        return None if is_traced(self) else (float(np.min(self.low)), float(np.max(self.high)))

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        if not is_traced(value):
            _refuse(name, np.asarray(value) % 1 != 0, "{} is not a whole number", value)
        return super()._point(name, value)

    def _steps_to(self, value: Array) -> Array:
        """Unsigned, since the range may overflow the signed type."""
        distance = (value - self._flat_bounds()[0]).astype(f"u{int_type()}")
        return (
            distance if self.step is None else distance // self._flat_step().astype(distance.dtype)
        )

    def _log_bounds(self) -> tuple[Array, Array]:
        low, high = self._flat_bounds()
        return jnp.log(low.astype(float) - 0.5), jnp.log(high.astype(float) + 0.5)

    def _from_unit(self, unit: Array) -> Array:
        low, high = self._flat_bounds()
        if self.log:
            start, end = self._log_bounds()
            value = jnp.round(jnp.exp(start + unit * (end - start))).astype(int)
            return jnp.where(unit >= 1, high, jnp.clip(value, low, high))
        count = _pick(unit, self._steps_to(high))
        return low + (count if self.step is None else count * self._flat_step())

    def _to_unit(self, value: Array) -> Array:
        low, high = self._flat_bounds()
        value = jnp.clip(value, low, high)
        if self.log:
            (start, end), value = self._log_bounds(), value.astype(float)
            centre = (jnp.log(value - 0.5) + jnp.log(value + 0.5)) / 2
            return jnp.clip((centre - start) / jnp.where(end > start, end - start, 1), 0, 1)
        count = self._steps_to(value)
        if self.step is not None:
            step = self._flat_step()
            rest = value - low - count.astype(int) * step
            count = jnp.minimum(count + (rest > step // 2), self._steps_to(high))
        return _bin_centre(count, self._steps_to(high))

    def _count(self) -> int | float:
        ends = (self.low, self.high, 1 if self.step is None else self.step)
        each = zip(
            *(np.broadcast_to(end, self.shape).ravel().tolist() for end in ends), strict=True
        )
        return count_of((high - low) // step + 1 for low, high, step in each)

    def _levels(self) -> Array:
        return self._steps_to(self._flat_bounds()[1]).astype(float) + 1
