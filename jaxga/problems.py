"""Test functions, with their spaces and optima.

>>> import jaxga
>>> problem = jaxga.problems.sphere(3)
>>> bool(jaxga.minimize(problem.fun, problem.space).fun < problem.optimum + 1e-8)
True
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import whole_number
from jaxga._spaces.conditions import Equality, Inequality
from jaxga._spaces.variables import Bits, Integer, Permutation

__all__ = [
    "Problem",
    "ackley",
    "constrained_quadratic",
    "dtlz2",
    "eight_queens",
    "f1",
    "f2",
    "f3",
    "f4",
    "f5",
    "f6",
    "f7",
    "himmelblau",
    "leading_ones",
    "onemax",
    "rastrigin",
    "rosenbrock",
    "sphere",
    "square",
    "tenth_power",
    "two_sines",
    "zdt1",
    "zdt2",
]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """An objective with all that is needed to solve it and to judge the answer."""

    fun: Callable[..., Any]
    space: Any
    optimum: float | None = None
    x: Any = None
    """A point where the optimum is reached."""
    maximize: bool = False
    constraints: tuple[Any, ...] = ()
    bits: int | tuple[int, ...] | None = None
    """The bits per variable that the classical experiments used, if they fix any."""
    front: Any = None
    """With several objectives: points on the true front, one in each row."""


def _cube(half_width: float, n: int, least: int = 1) -> list[tuple[float, float]]:
    return [(-half_width, half_width)] * whole_number("the number of variables", n, least)


def _sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def sphere(n: int = 10) -> Problem:
    """The sum of squares."""
    return Problem(_sphere, _cube(5.12, n), 0.0, np.zeros(n))


def _rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10)


def rastrigin(n: int = 10) -> Problem:
    """A bowl with a local minimum near every integer point."""
    return Problem(_rastrigin, _cube(5.12, n), 0.0, np.zeros(n))


def _rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock(n: int = 10) -> Problem:
    """A narrow, curved valley."""
    return Problem(_rosenbrock, _cube(2.048, n, least=2), 0.0, np.ones(n))


def _ackley(x: Array) -> Array:
    funnel = 20 * (1 - jnp.exp(-0.2 * jnp.sqrt(jnp.mean(x**2))))
    return funnel + jnp.e - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * x)))


def ackley(n: int = 10) -> Problem:
    """A rippled plateau around one deep funnel."""
    return Problem(_ackley, _cube(32.768, n), 0.0, np.zeros(n))


def _onemax(bits: Array) -> Array:
    return jnp.sum(bits)


def onemax(n: int = 50) -> Problem:
    """The number of ones."""
    return Problem(_onemax, Bits(n), n, np.ones(n, int), maximize=True)


def _leading_ones(bits: Array) -> Array:
    return jnp.where(bits == 0, jnp.arange(len(bits)), len(bits)).min()


def leading_ones(n: int = 50) -> Problem:
    """The number of ones before the first zero."""
    return Problem(_leading_ones, Bits(n), n, np.ones(n, int), maximize=True)


def square() -> Problem:
    """The square of an integer from 0 to 31."""
    return Problem(_sphere, Integer(0, 31), 961, np.array(31), maximize=True, bits=5)


def _tenth_power(x: Array) -> Array:
    return x[0] ** 10


def tenth_power() -> Problem:
    """The tenth power of a 30-bit integer scaled to [0, 1]."""
    return Problem(_tenth_power, [(0, 1)], 1.0, np.ones(1), maximize=True, bits=30)


def _two_sines(x: Array) -> Array:
    return 21.5 + x[0] * jnp.sin(2 * jnp.pi * x[0]) + x[1] * jnp.sin(10 * jnp.pi * x[1])


def two_sines() -> Problem:
    """Two sine waves of growing height."""
    box, best = [(-3, 12.1), (4.1, 5.8)], np.array([11.25225, 5.65018])
    return Problem(_two_sines, box, 38.40122, best, maximize=True, bits=(18, 15))


def f1() -> Problem:
    """De Jong's F1: the sphere in three variables."""
    return sphere(3)


def f2() -> Problem:
    """De Jong's F2: Rosenbrock's valley in two variables."""
    return rosenbrock(2)


def _steps(x: Array) -> Array:
    return jnp.sum(jnp.floor(x))


def f3() -> Problem:
    """De Jong's F3: flat steps."""
    return Problem(_steps, _cube(5.12, 5), -30.0, np.full(5, -5.1))


def _noisy_quartic(x: Array, key: Array) -> Array:
    return jnp.sum(jnp.arange(1.0, len(x) + 1) * x**4) + jax.random.normal(key)


def f4() -> Problem:
    """De Jong's F4: a quartic with normal noise. The optimum leaves the noise out."""
    return Problem(_noisy_quartic, _cube(1.28, 30), 0.0, np.zeros(30))


def _foxholes(x: Array) -> Array:
    holes = jnp.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)], float)
    depths = jnp.arange(1.0, 26) + jnp.sum((x[None] - holes) ** 6, axis=1)
    return 1 / (0.002 + jnp.sum(1 / depths))


def f5() -> Problem:
    """De Jong's F5: Shekel's 25 foxholes."""
    return Problem(_foxholes, _cube(65.536, 2), 0.998004, np.full(2, -31.97833))


def _ripples(x: Array) -> Array:
    squared = jnp.sum(x**2)
    return 0.5 - (jnp.sin(jnp.sqrt(squared)) ** 2 - 0.5) / (1 + 0.001 * squared) ** 2


def f6() -> Problem:
    """F6: rings of ripples around one peak."""
    return Problem(_ripples, _cube(100, 2), 1.0, np.zeros(2), maximize=True, bits=22)


def _hills(x: Array) -> Array:
    return x[0] * jnp.sin(4 * x[0]) + 1.1 * x[1] * jnp.sin(2 * x[1])


def f7() -> Problem:
    """F7: Haupt's field of hills."""
    return Problem(_hills, [(0, 10)] * 2, -18.554721, np.array([9.03899, 8.66819]))


def _himmelblau(x: Array) -> Array:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def himmelblau() -> Problem:
    """Four equally good minima."""
    return Problem(_himmelblau, _cube(5, 2), 0.0, np.array([3.0, 2.0]))


def _quadratic(x: Array) -> Array:
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def _off_line(x: Array) -> Array:
    return x[0] - 2 * x[1] + 1


def _past_hyperbola(x: Array) -> Array:
    return x[1] ** 2 - x[0] ** 2 / 4 - 1


def constrained_quadratic() -> Problem:
    """A bowl, with one equality and one inequality."""
    constraints = (Equality(_off_line), Inequality(_past_hyperbola))
    return Problem(_quadratic, [(0, 3)] * 2, 0.3125, np.array([1.5, 1.25]), constraints=constraints)


def _peaceful_pairs(rows: Array) -> Array:
    left, right = np.triu_indices(len(rows), 1)
    rise = abs(rows[left] - rows[right])
    return jnp.sum((rise != 0) & (rise != (right - left).astype(rise.dtype)))


def eight_queens() -> Problem:
    """Pairs of queens that do not attack each other; queen i stands in row x[i]."""
    solution = np.array([0, 4, 7, 5, 2, 6, 1, 3])
    return Problem(_peaceful_pairs, Permutation(8), 28, solution, maximize=True)


def _zdt(x: Array, power: float) -> Array:
    distance = 1 + 9 * jnp.mean(x[1:])
    return jnp.stack([x[0], distance * (1 - (x[0] / distance) ** power)])


def _zdt1(x: Array) -> Array:
    return _zdt(x, 0.5)


def _zdt2(x: Array) -> Array:
    return _zdt(x, 2)


def _unit_cube(n: int, least: int) -> list[tuple[float, float]]:
    return [(0, 1)] * len(_cube(1, n, least))


def zdt1(n: int = 30) -> Problem:
    """Two objectives with a convex front."""
    first = np.linspace(0, 1, 500)
    return Problem(_zdt1, _unit_cube(n, 2), front=np.stack([first, 1 - first**0.5], axis=1))


def zdt2(n: int = 30) -> Problem:
    """Two objectives with a concave front."""
    first = np.linspace(0, 1, 500)
    return Problem(_zdt2, _unit_cube(n, 2), front=np.stack([first, 1 - first**2], axis=1))


def _dtlz2(x: Array) -> Array:
    cos, sin = jnp.cos(x[:2] * jnp.pi / 2), jnp.sin(x[:2] * jnp.pi / 2)
    radius = 1 + jnp.sum((x[2:] - 0.5) ** 2)
    return radius * jnp.stack([cos[0] * cos[1], cos[0] * sin[1], sin[0]])


def dtlz2(n: int = 12) -> Problem:
    """Three objectives, whose front is an eighth of the unit sphere."""
    cuts = np.array(list(itertools.combinations_with_replacement(range(31), 2)))
    rays = np.diff(cuts, prepend=0, append=30)
    front = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    return Problem(_dtlz2, _unit_cube(n, 3), front=front)
