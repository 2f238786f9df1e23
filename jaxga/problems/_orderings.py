"""Tours, assignments and flow shops, generated or from the user's arrays."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxga._core.checks import whole_number
from jaxga._spaces.variables import Permutation
from jaxga.problems._base import Problem, _are_given, _generator, _given, _square


def tour(n: int = 50, *, seed: int = 0, distances: ArrayLike | None = None) -> Problem:
    """The travelling salesman problem: the length of the closed tour that visits x[0], x[1], ...

    Args:
        n: The number of cities, drawn uniformly in the unit square.
        seed: Which instance.
        distances: Your own, of shape (n, n), from the row's city to the column's.

    Returns:
        A problem to minimise, whose optimum is not known.

    Example:
        >>> import numpy as np, jaxga
        >>> problem = jaxga.problems.tour(distances=[[0, 1, 4], [1, 0, 2], [4, 2, 0]])
        >>> float(problem.fun(np.array([0, 1, 2])))
        7.0
    """
    if distances is None:
        cities = _generator(seed).uniform(size=(whole_number("the number of cities", n, 1), 2))
        distances = np.linalg.norm(cities[:, None] - cities, axis=2)
    table = _square("distances", distances)

    def tour_length(order: Array) -> Array:
        return jnp.asarray(table)[order, jnp.roll(order, -1)].sum()

    return Problem(tour_length, Permutation(len(table)))


def assignment(
    n: int = 20,
    *,
    seed: int = 0,
    flows: ArrayLike | None = None,
    distances: ArrayLike | None = None,
) -> Problem:
    """The quadratic assignment problem: the sum of `flows[i, j] * distances[x[i], x[j]]`.

    Facility i goes to place x[i]. A generated instance has symmetric arrays of whole numbers from
    0 to 99, like Taillard's uniform ones.

    Args:
        n: The number of facilities, and of places.
        seed: Which instance.
        flows: Your own, between the facilities, of shape (n, n).
        distances: Your own, between the places, of the same shape.

    Returns:
        A problem to minimise, whose optimum is not known.

    Example:
        >>> import numpy as np, jaxga
        >>> problem = jaxga.problems.assignment(flows=[[0, 3], [0, 0]], distances=[[0, 2], [5, 0]])
        >>> float(problem.fun(np.array([1, 0])))
        15.0
    """
    if not _are_given(flows=flows, distances=distances):
        n = whole_number("the number of places", n, 1)
        halves = np.triu(_generator(seed).randint(100, size=(2, n, n)), 1)
        flows, distances = halves + halves.transpose(0, 2, 1)
    between = _square("flows", flows)  # type: ignore[arg-type]
    table = _given("distances", distances, *between.shape)  # type: ignore[arg-type]

    def assignment_cost(places: Array) -> Array:
        return (between * jnp.asarray(table)[places][:, places]).sum()

    return Problem(assignment_cost, Permutation(len(table)))


def flow_shop(
    n: int = 20, machines: int = 10, *, seed: int = 0, times: ArrayLike | None = None
) -> Problem:
    """The permutation flow shop: when the last job ends, if the jobs start in the order x.

    Every job passes through all the machines in turn, and a machine works on one job at a time. A
    generated instance has times from 1 to 99, like Taillard's.

    Args:
        n: The number of jobs.
        machines: The number of machines.
        seed: Which instance.
        times: Your own, of shape (jobs, machines). Taillard's files have the transpose.

    Returns:
        A problem to minimise, whose optimum is not known.

    Example:
        >>> import numpy as np, jaxga
        >>> problem = jaxga.problems.flow_shop(times=[[3, 1], [1, 4]])
        >>> float(problem.fun(np.array([0, 1]))), float(problem.fun(np.array([1, 0])))
        (8.0, 6.0)
    """
    if times is None:
        shape = whole_number("the number of jobs", n, 1), whole_number("machines", machines, 1)
        times = _generator(seed).randint(1, 100, size=shape)
    table = _given("times", times, None, None)

    def finish(free: list[Array], needs: Array) -> tuple[list[Array], None]:
        ends = [free[0] + needs[0]]
        for machine in range(1, len(free)):
            ends.append(jnp.maximum(ends[-1], free[machine]) + needs[machine])
        return ends, None

    def makespan(order: Array) -> Array:
        idle = [jnp.zeros((), float)] * table.shape[1]
        return jax.lax.scan(finish, idle, jnp.asarray(table)[order])[0][-1]

    return Problem(makespan, Permutation(len(table)))
