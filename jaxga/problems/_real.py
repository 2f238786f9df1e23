"""Problems in real variables, with one objective."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._spaces.conditions import Equality, Inequality
from jaxga.problems._base import Problem, _cube, _sphere


def sphere(n: int = 10) -> Problem:
    """The sum of squares.

    `sum(x**2)` on [-5.12, 5.12] in each variable. It is the easiest test, and shows how fast and
    how precisely a GA converges.

    Args:
        n: The number of variables.

    Returns:
        A problem whose minimum is 0, at the origin.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.sphere(3)
        >>> abs(float(problem.fun(problem.x))) < 1e-5
        True
    """
    return Problem(_sphere, _cube(5.12, n), 0.0, np.zeros(n))


def _not_below_zero(value: Array) -> Array:
    """Where large terms cancel, rounding could give a value below the optimum."""
    return jnp.where(value < 0, 0, value)


def _rastrigin(x: Array) -> Array:
    return _not_below_zero(jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10))


def rastrigin(n: int = 10) -> Problem:
    """A bowl with a local minimum near every integer point.

    Rastrigin's function, `sum(x**2 - 10 cos(2 pi x) + 10)` on [-5.12, 5.12] in each variable. It
    tests escape from local minima, with variables that do not interact.

    Args:
        n: The number of variables.

    Returns:
        A problem whose minimum is 0, at the origin.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.rastrigin(3)
        >>> abs(float(problem.fun(problem.x))) < 1e-5
        True
    """
    return Problem(_rastrigin, _cube(5.12, n), 0.0, np.zeros(n))


def _rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[:-1] ** 2 - x[1:]) ** 2 + (1 - x[:-1]) ** 2)


def rosenbrock(n: int = 10) -> Problem:
    """A narrow, curved valley.

    Rosenbrock's function, the sum of `100 (x[i]**2 - x[i + 1])**2 + (1 - x[i])**2` on [-2.048,
    2.048] in each variable. It tests moving several variables together.

    Args:
        n: The number of variables, at least 2.

    Returns:
        A problem whose minimum is 0, where all variables are 1.

    References:
        Rosenbrock (1960), "An automatic method for finding the greatest or least value of a
        function".

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.rosenbrock(3)
        >>> abs(float(problem.fun(problem.x))) < 1e-5
        True
    """
    return Problem(_rosenbrock, _cube(2.048, n, least=2), 0.0, np.ones(n))


def _ackley(x: Array) -> Array:
    funnel = 20 * (1 - jnp.exp(-0.2 * jnp.sqrt(jnp.mean(x**2))))
    return _not_below_zero(funnel + jnp.e - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * x))))


def ackley(n: int = 10) -> Problem:
    """A rippled plateau around one deep funnel.

    Ackley's function, `20 + e - 20 exp(-0.2 sqrt(mean(x**2))) - exp(mean(cos(2 pi x)))` on
    [-32.768, 32.768] in each variable. It tests following a faint trend among local minima.

    Args:
        n: The number of variables.

    Returns:
        A problem whose minimum is 0, at the origin.

    References:
        Ackley (1987), *A Connectionist Machine for Genetic Hillclimbing*.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.ackley(3)
        >>> abs(float(problem.fun(problem.x))) < 1e-5
        True
    """
    return Problem(_ackley, _cube(32.768, n), 0.0, np.zeros(n))


def _griewank(x: Array) -> Array:
    return 1 + jnp.sum(x**2) / 4000 - jnp.prod(jnp.cos(x / jnp.sqrt(jnp.arange(1.0, len(x) + 1))))


def griewank(n: int = 10) -> Problem:
    """A wide bowl with ripples that tie the variables together.

    Griewank's function, `1 + sum(x**2) / 4000 - prod(cos(x[i] / sqrt(i + 1)))` on [-600, 600] in
    each variable. The ripples fade as variables are added, so it is hardest with a few.

    Args:
        n: The number of variables.

    Returns:
        A problem whose minimum is 0, at the origin.

    References:
        Griewank (1981), "Generalized descent for global optimization".

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.griewank(3)
        >>> float(problem.fun(problem.x))
        0.0
    """
    return Problem(_griewank, _cube(600, n), 0.0, np.zeros(n))


def _schwefel(x: Array) -> Array:
    value = jnp.sum(418.9828872724338 - x * jnp.sin(jnp.sqrt(abs(x))))
    # Beyond its bounds the function really is negative.
    return jnp.where(abs(x).max() <= 500, _not_below_zero(value), value)


def schwefel(n: int = 10) -> Problem:
    """Many valleys, the deepest near a corner and far from the next best.

    Schwefel's function, `sum(418.98... - x sin(sqrt(abs(x))))` on [-500, 500] in each variable. It
    punishes a search that is drawn to the middle.

    Args:
        n: The number of variables.

    Returns:
        A problem whose minimum is 0, where all variables are about 420.97.

    References:
        Schwefel (1981), *Numerical Optimization of Computer Models*.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.schwefel(3)
        >>> abs(float(problem.fun(problem.x))) < 1e-3
        True
    """
    return Problem(_schwefel, _cube(500, n), 0.0, np.full(n, 420.9687463599820))


def _himmelblau(x: Array) -> Array:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def himmelblau() -> Problem:
    """Four equally good minima.

    Himmelblau's function, `(x**2 + y - 11)**2 + (x + y**2 - 7)**2` on [-5, 5] in both variables. It
    tests niching methods, such as `replacement.Crowding`.

    Returns:
        A problem whose minimum is 0, at (3, 2) and three other points.

    References:
        Himmelblau (1972), *Applied Nonlinear Programming*.

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.himmelblau()
        >>> abs(float(problem.fun(problem.x))) < 1e-5
        True
    """
    return Problem(_himmelblau, _cube(5, 2), 0.0, np.array([3.0, 2.0]))


def _quadratic(x: Array) -> Array:
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


def _off_line(x: Array) -> Array:
    return x[0] - 2 * x[1] + 1


def _past_hyperbola(x: Array) -> Array:
    return x[1] ** 2 - x[0] ** 2 / 4 - 1


def constrained_quadratic() -> Problem:
    """A bowl, with one equality and one inequality.

    `(x - 2)**2 + (y - 1)**2` on [0, 3] in both variables, subject to `x - 2 y + 1 = 0` and
    `y**2 - x**2 / 4 - 1 <= 0`. It tests constraint handling: both hold exactly at the optimum.

    Returns:
        A problem whose minimum is 0.3125, at (1.5, 1.25).

    Example:
        >>> import jaxga
        >>> problem = jaxga.problems.constrained_quadratic()
        >>> round(float(problem.fun(problem.x)), 4)
        0.3125
    """
    constraints = (Equality(_off_line), Inequality(_past_hyperbola))
    return Problem(_quadratic, [(0, 3)] * 2, 0.3125, np.array([1.5, 1.25]), constraints=constraints)
