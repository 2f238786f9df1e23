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
from jaxga._core.checks import number, whole_number
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.task import Task
from jaxga._jax.tracing import is_traced
from jaxga._spaces.anchoring import anchored, space_like
from jaxga._spaces.forms import as_space
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._spaces.variables import float_type, int_type

_SPREAD_ADDRESS = np.uint32(2**32 - 2)


def points(space: Space, x0: PyTree) -> PyTree:
    return None if x0 is None else space.starting_points(x0)


def check_room(x0: PyTree, room: int) -> None:
    if x0 is not None and (count := row_count(x0)) > room:
        raise ValueError(
            f"x0 has {count} points, but the population holds {room}; raise population_size"
        )


def space_and_x0(space: PyTree, x0: PyTree, x0_spread: ArrayLike | None) -> tuple[Space, PyTree]:
    """The space with all that `x0` says of it, and `x0` in the form of its points."""
    if all(hasattr(x0, name) for name in ("nfev", "status", "x")):
        raise TypeError("x0 takes points, not a whole result; pass its .x")
    space, x0 = space_like(x0) if space is None and x0 is not None else (as_space(space), x0)
    if space.is_bounded or x0 is None:
        return space, x0
    return anchored(space, points(space, x0), spread(space, x0, x0_spread)), x0


def spread(space: Space, x0: PyTree, x0_spread: ArrayLike | None) -> Numbers | None:
    if x0_spread is None:
        return None
    if x0 is None:
        raise ValueError("x0_spread says how far from x0 to start; pass x0 too")
    number("x0_spread", x0_spread, 1e-30, 1 if space.is_bounded else 1e30)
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


def population_size(
    algorithm: AbstractAlgorithm, genome: Genome, max_evals: int | None, x0: PyTree = None
) -> int:
    """Of each population at the start. A rule's choice is raised to hold the points `x0`."""
    populations, given = algorithm._profile.populations, 0 if x0 is None else row_count(x0)
    if callable(rule := algorithm.population_size):
        size = rule(genome.lengths, max_evals and max_evals // populations)
        size = max(size, -(-given // populations))
    else:
        size = whole_number("population_size", rule, 1)
    return min(size, max(algorithm._most_members(genome) or size, given))


def batch_sizes(algorithm: AbstractAlgorithm, genome: Genome, size: int) -> tuple[int, int]:
    """For a first population of `size` in all. Any mismatch with the space is refused here."""
    task = Task(genome, size)
    algorithm._check(task)
    name, (least, most) = f"{type(algorithm).__name__}.batch_sizes", algorithm.batch_sizes(task)
    return whole_number(f"the first of {name}", least, 1), whole_number(
        f"the second of {name}", most, least
    )


def horizon(max_evals: int | None, size: int, each: int) -> np.ndarray:
    """The generations of `each` evaluations that `max_evals` pays for; 0 without it."""
    rounds = ((max_evals or 0) - size) // each
    return np.asarray(min(max(rounds, 0), np.iinfo(np.int32).max), np.int32)


def as_counter(count: int | None) -> np.ndarray:
    return np.asarray(min(count or 0, np.iinfo(int_type()).max), int_type())


def size_and_limits(
    algorithm: AbstractAlgorithm, genome: Genome, max_evals: int | None, x0: PyTree = None
) -> tuple[int, tuple[np.ndarray, np.ndarray]]:
    """For ask and tell: the rows of the first population, and a state's horizon and budget."""
    size = population_size(algorithm, genome, max_evals, x0) * algorithm._profile.populations
    least = batch_sizes(algorithm, genome, size)[0]
    return size, (horizon(max_evals, size, least), as_counter(max_evals))
