"""The record of a problem, and the parts that several problems share."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.checks import whole_number
from jaxga._core.types import PyTree
from jaxga._spaces.conditions import Constraint


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """An objective with all that is needed to solve it and to judge the answer.

    Pass `fun`, `space` and `constraints` to `jaxga.minimize`; to `jaxga.maximize` if `maximize` is
    set; or to `jaxga.pareto` if there is a `front`.

    Args:
        fun: The objective, a JAX function of one point.
        space: The space to search.
        optimum: The best value, if there is one objective. It may be rounded.
        x: A point where the optimum is reached.
        maximize: Whether higher values are better.
        constraints: The constraints that an answer must meet.
        bits: The bits for each variable in the classical experiments, if they fix any.
        front: With several objectives, values on the true Pareto front, one point in each row.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.Problem(lambda x: abs(x[0] - 1), [(0, 3)], optimum=0, x=[1])
        >>> problem.fun(problem.x) == problem.optimum
        True
    """

    fun: Callable[..., Any]
    space: PyTree
    optimum: float | None = None
    x: PyTree = None
    maximize: bool = False
    constraints: tuple[Constraint, ...] = ()
    bits: int | tuple[int, ...] | None = None
    front: np.ndarray | None = None


def _cube(half_width: float, n: int, least: int = 1) -> list[tuple[float, float]]:
    return [(-half_width, half_width)] * whole_number("the number of variables", n, least)


def _unit_cube(n: int, least: int) -> list[tuple[float, float]]:
    return [(0, 1)] * len(_cube(1, n, least))


def _sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def _generator(seed: int) -> np.random.RandomState:
    """NumPy promises that this one's streams never change, so an instance stays as it is."""
    return np.random.RandomState(whole_number("seed", seed))


def _given(name: str, values: ArrayLike, *shape: int | None) -> np.ndarray:
    """A copy of the user's array of finite numbers, of `shape`, in which None is any length."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, not {values!r:.80}") from None
    fits = array.ndim == len(shape) and all(
        size in (None, own) for size, own in zip(shape, array.shape, strict=True)
    )
    if not (fits and array.size):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise ValueError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} must hold finite numbers; for a forbidden choice, use a large one"
        )
    return array


def _square(name: str, values: ArrayLike) -> np.ndarray:
    size = len(_given(name, values, None, None))
    return _given(name, values, size, size)


def _are_given(**arrays: object) -> bool:
    """Whether the user gave these arrays, which go together."""
    missing = [name for name, array in arrays.items() if array is None]
    if 0 < len(missing) < len(arrays):
        raise ValueError(f"give all of {', '.join(arrays)}, or none; {missing[0]} is missing")
    return not missing
