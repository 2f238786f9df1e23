"""Variables over n items: bits, subsets and permutations."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._core.checks import whole_number
from jaxga._core.tree import node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import Orderings, PackedBits
from jaxga._spaces.variables._base import (
    AbstractVariable,
    _as_array,
    _bin_centre,
    _refuse,
    float_type,
    int_type,
)
from jaxga._storage.names import stored_as


class _Sequence(AbstractVariable):
    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number(f"{type(self).__name__}'s n", self.n, 1))

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of a value, `(n,)`."""
        return (self.n,)

    def _fixed(self) -> Numbers:
        return np.arange(self.size, dtype=int_type())


class Flags(_Sequence):
    """A variable that is stored as a yes or a no for each of `n` items."""

    _kind = PackedBits()
    _has_flags = True

    def _from_flags(self, flags: Array) -> Array:
        return flags

    def _to_flags(self, value: Array) -> Array:
        return value

    def _to_unit(self, value: Array) -> Array:
        return _bin_centre(self._to_flags(value), 1)

    def _levels(self) -> Numbers:
        return np.full(self.n, 2, float_type())


@stored_as("Bits")
@node
class Bits(Flags):
    """A string of bits, which the objective receives as an integer array of 0 and 1.

    Choose it for yes-or-no decisions, and for subsets of any size.

    Args:
        n: The number of bits.

    Example:
        >>> import jaxga
        >>> jaxga.Bits(20).shape
        (20,)
    """

    n: int

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        value = _as_array(value)
        if is_traced(value):
            return self._nearest(jnp.asarray(value))
        _refuse(name, (value != 0) & (value != 1), "{} is not a bit (0 or 1)", value)
        return value.astype(int_type())

    def _whole_span(self) -> tuple[float, float] | None:
        return 0, 1

    def _nearest(self, value: Array) -> Array:
        return (value >= 0.5).astype(int)

    def _fixed(self) -> Numbers:
        return np.zeros(self.n, int_type())

    def _from_unit(self, unit: Array) -> Array:
        return (unit >= 0.5).astype(int)


@stored_as("Subset")
@node
class Subset(Flags):
    """Exactly `k` of `n` items, which the objective receives as their indices, in rising order.

    Choose it to select a fixed number of features, sites or assets. It is stored as `n` bits, and
    where crossover or mutation leaves too many or too few set, random ones are cleared or set.
    Under `codings.RealValued` it has `n` genes, and the `k` highest count.

    Args:
        n: The number of items.
        k: How many to choose, from 1 to `n`.

    Example:
        >>> import jaxga
        >>> jaxga.Subset(100, 5).shape
        (5,)
    """

    n: int
    k: int

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "k", whole_number("Subset's k", self.k, 1))
        if self.k > self.n:
            raise ValueError(f"Subset(n, k) cannot choose {self.k} of {self.n} items; swap them")

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        """The shape of a value, `(k,)`."""
        return (self.k,)

    @property
    def _extent(self) -> int:
        return self.n

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        value = _as_array(value)
        if is_traced(value) and value.ndim:
            return self._nearest(jnp.asarray(value))
        if value.shape[-1:] == self.shape:
            value = np.sort(value)
            outside = ~np.isin(value, np.arange(self.n)).all(axis=-1)
            rule = f"must hold {self.k} different indices from 0 to {self.n - 1}"
            _refuse(name, outside | (value[..., 1:] == value[..., :-1]).any(axis=-1), rule)
        return value.astype(int_type())

    def _whole_span(self) -> tuple[float, float] | None:
        return 0, self.n - 1

    def _nearest(self, value: Array) -> Array:
        """An index that is taken gives way to the next free one."""
        before = jnp.arange(self.k)
        gaps = jnp.sort(jnp.round(jnp.nan_to_num(value)).astype(int)) - before
        return before + jnp.clip(jax.lax.cummax(gaps, axis=gaps.ndim - 1), 0, self.n - self.k)

    def _from_unit(self, unit: Array) -> Array:
        return jnp.sort(jax.lax.top_k(unit, self.k)[1]).astype(int)

    def _count(self) -> int | float:
        return math.comb(self.n, self.k) if min(self.k, self.n - self.k) < 64 else math.inf

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        """Each item gives up its place with chance `spread`."""
        flags = self._to_flags(value)
        lots, draws = jax.random.uniform(key, (2, *flags.shape))
        return self._from_unit(draws + 2 * flags * (lots >= spread))

    def _from_flags(self, flags: Array) -> Array:
        return self._from_unit(flags.astype(np.float32))

    def _to_flags(self, value: Array) -> Array:
        flags = jnp.zeros((*value.shape[:-1], self.n), int)
        return jnp.put_along_axis(flags, value, 1, axis=-1, inplace=False)

    def _mended(self, key: Array, flags: Array) -> Array:
        """Exactly `k` flags, with as few changes as can be, all such being equally likely."""
        draws = (rng.words(key, flags.shape) >> 8).astype(np.float32)
        return self._to_flags(jax.lax.top_k(jnp.where(flags > 0, draws, -1 - draws), self.k)[1])


@stored_as("Permutation")
@node
class Permutation(_Sequence):
    """An ordering, which the objective receives as an array with each of 0 to `n - 1` once.

    Choose it for tours, schedules and assignments. It needs a crossover and a mutation for
    permutations, which `GA()`, `presets.auto` and `presets.nsga2` have.

    Args:
        n: The number of items.

    Example:
        >>> import jaxga
        >>> space = {"route": jaxga.Permutation(12), "speed": jaxga.Real(30, 90)}
        >>> space["route"].shape
        (12,)
    """

    n: int

    _kind = Orderings()

    def _point(self, name: str, value: ArrayLike) -> Numbers:
        value = _as_array(value)
        if is_traced(value) and value.ndim:
            return self._nearest(jnp.asarray(value))
        if value.shape[-1:] == self.shape:
            broken = (np.sort(value) != np.arange(self.n)).any(axis=-1)
            _refuse(name, broken, f"must hold each of 0 to {self.n - 1} exactly once")
        return value.astype(int_type())

    def _whole_span(self) -> tuple[float, float] | None:
        return 0, self.n - 1

    def _nearest(self, value: Array) -> Array:
        return jnp.argsort(jnp.argsort(value)).astype(int)

    def _to_unit(self, value: Array) -> Array:
        return _bin_centre(value, self.n - 1)

    def _count(self) -> int | float:
        return math.factorial(self.n) if self.n < 21 else math.inf

    def _near(self, key: Array, value: Array, spread: Array) -> Array:
        """Each item moves by up to `spread * n` places."""
        places = jnp.arange(self.n) + spread * self.n * jax.random.uniform(key, value.shape)
        return jnp.take_along_axis(value, jnp.argsort(places), axis=-1)
