"""Problems with several objectives."""

from __future__ import annotations

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import simplex
from jaxga._core.checks import whole_number
from jaxga.problems._base import Problem, _unit_cube


def _zdt(x: Array, power: float) -> Array:
    distance = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], distance * (1 - (x[0] / distance) ** power)])


def _zdt1(x: Array) -> Array:
    return _zdt(x, 0.5)


def _zdt2(x: Array) -> Array:
    return _zdt(x, 2)


def zdt1(n: int = 30) -> Problem:
    """Two objectives with a convex front.

    ZDT1 minimises `x[0]` and `g (1 - sqrt(x[0] / g))`, with `g = 1 + 9 mean(x[1:])`, on [0, 1] in
    each variable. It is the usual first test for several objectives.

    Args:
        n: The number of variables, at least 2.

    Returns:
        A problem with 500 points of its front, `f2 = 1 - sqrt(f1)`, reached where g is 1.

    References:
        Zitzler, Deb and Thiele (2000), "Comparison of multiobjective evolutionary algorithms:
        empirical results".

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> problem = jaxga.problems.zdt1(3)
        >>> [round(f, 3) for f in problem.fun(jnp.array([0.25, 0, 0])).tolist()]
        [0.25, 0.5]
    """
    first = np.linspace(0, 1, 500)
    return Problem(_zdt1, _unit_cube(n, 2), front=np.stack([first, 1 - first**0.5], axis=1))


def zdt2(n: int = 30) -> Problem:
    """Two objectives with a concave front.

    ZDT2 minimises `x[0]` and `g (1 - (x[0] / g)**2)`, with `g = 1 + 9 mean(x[1:])`, on [0, 1] in
    each variable. A weighted sum of the objectives would find only the ends of this front.

    Args:
        n: The number of variables, at least 2.

    Returns:
        A problem with 500 points of its front, `f2 = 1 - f1**2`, reached where g is 1.

    References:
        Zitzler, Deb and Thiele (2000), "Comparison of multiobjective evolutionary algorithms:
        empirical results".

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> problem = jaxga.problems.zdt2(3)
        >>> [round(f, 3) for f in problem.fun(jnp.array([0.5, 0, 0])).tolist()]
        [0.5, 0.75]
    """
    first = np.linspace(0, 1, 500)
    return Problem(_zdt2, _unit_cube(n, 2), front=np.stack([first, 1 - first**2], axis=1))


def _dtlz(x: Array, number: int, objectives: int) -> Array:
    place, off = x[: objectives - 1] ** (100 if number == 4 else 1), x[objectives - 1 :] - 0.5
    ripples = 1 - jnp.cos(20 * jnp.pi * off)
    radius = 1 + (100 * jnp.sum(off**2 + ripples) if number in (1, 3) else jnp.sum(off**2))
    if number == 1:
        along, across, radius = place, 1 - place, radius / 2
    else:
        # The cosine as a sine, which rounding cannot make negative.
        along, across = jnp.sin((1 - place) * jnp.pi / 2), jnp.sin(place * jnp.pi / 2)
    parts = [jnp.prod(along[:i]) * across[i] for i in range(objectives - 1)]
    return radius * jnp.stack([jnp.prod(along), *reversed(parts)])


def _dtlz_problem(number: int, n: int | None, objectives: int) -> Problem:
    objectives = whole_number("objectives", objectives, 2)
    n = objectives + (4 if number == 1 else 9) if n is None else n
    rays = simplex.spread(objectives, 500)
    front = rays / 2 if number == 1 else rays / np.linalg.norm(rays, axis=1, keepdims=True)
    fun = functools.partial(_dtlz, number=number, objectives=objectives)
    vars(fun)["__qualname__"] = f"_dtlz{number}"
    return Problem(fun, _unit_cube(n, objectives), front=front)


def dtlz1(n: int | None = None, *, objectives: int = 3) -> Problem:
    """Any number of objectives, with a flat front behind many false ones.

    On the front, the objectives sum to 1/2. The arguments and the result are as for `dtlz2`, but by
    default there are 4 more variables than objectives.
    """
    return _dtlz_problem(1, n, objectives)


def dtlz2(n: int | None = None, *, objectives: int = 3) -> Problem:
    """Any number of objectives, whose front is a part of the unit sphere.

    With m objectives, DTLZ2 minimises the coordinates of a point at the angles `x[:m - 1] * pi / 2`
    and the radius `1 + sum((x[m - 1:] - 0.5)**2)`, on [0, 1] in each variable. It tests spreading
    over a surface.

    Args:
        n: The number of variables, at least `objectives`; by default 9 more.
        objectives: How many there are.

    Returns:
        A problem with up to 500 points of its front, reached where the radius is 1.

    References:
        Deb, Thiele, Laumanns and Zitzler (2002), "Scalable multi-objective optimization test
        problems".

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> problem = jaxga.problems.dtlz2(3)
        >>> [round(f, 3) for f in problem.fun(jnp.array([0, 0, 0.5])).tolist()]
        [1.0, 0.0, 0.0]
    """
    return _dtlz_problem(2, n, objectives)


def dtlz3(n: int | None = None, *, objectives: int = 3) -> Problem:
    """As `dtlz2`, but behind many false fronts, like those of `dtlz1`."""
    return _dtlz_problem(3, n, objectives)


def dtlz4(n: int | None = None, *, objectives: int = 3) -> Problem:
    """As `dtlz2`, but nearly all points crowd at one corner of the front."""
    return _dtlz_problem(4, n, objectives)
