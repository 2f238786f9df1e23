"""What the caller says about the start of a run, checked."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._arrays.lanes import cycled, join, row_count, take
from jaxga._core.checks import number
from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import is_traced
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type

_SPREAD_ADDRESS = np.uint32(2**32 - 2)


def points(space: Space, x0: PyTree) -> PyTree:
    return None if x0 is None else space.starting_points(x0)


def check_room(x0: PyTree, room: int) -> None:
    if x0 is not None and (count := row_count(x0)) > room:
        raise ValueError(
            f"x0 has {count} points, but the population holds {room}; raise population_size"
        )


def spread(x0: PyTree, x0_spread: ArrayLike | None) -> Numbers | None:
    if x0_spread is None:
        return None
    if x0 is None:
        raise ValueError("x0_spread says how far from x0 to start; pass x0 too")
    number("x0_spread", x0_spread, 1e-30, 1)
    return x0_spread if is_traced(x0_spread) else np.asarray(x0_spread, float_type())  # type: ignore[return-value]


@functools.partial(jax.jit, static_argnames="count")
def around(key: Numbers, space: Space, x0: PyTree, spread: Array, count: int) -> PyTree:
    """`count` points: those of `x0`, and then random ones near each of them in turn."""
    keys = iter(rng.split(rng.stream(key, _SPREAD_ADDRESS), len(space.variables)))
    pairs = zip(space.variables, space.columns(cycled(x0, count)), strict=True)
    near = space.assemble([v._near(next(keys), column, spread) for v, column in pairs])
    return join(x0, take(near, slice(row_count(x0), None)))


def signs(maximize: bool | Iterable[bool]) -> np.ndarray:
    """+1 for each objective to minimise and -1 for each to maximise."""
    flags = np.asarray(maximize)
    if flags.dtype != bool or flags.ndim > 1:
        raise TypeError(f"maximize must be True, False or a list of them, not {maximize!r}")
    return np.where(flags, -1, 1).astype(jax.dtypes.canonicalize_dtype(float))
