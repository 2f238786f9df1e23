"""Test functions, with their spaces and optima.

>>> import jaxga
>>> problem = jaxga.problems.sphere(3)
>>> bool(jaxga.minimize(problem.fun, problem.space).fun < problem.optimum + 1e-8)
True
"""

from jaxga.problems._base import Problem
from jaxga.problems._discrete import eight_queens, leading_ones, onemax
from jaxga.problems._fronts import dtlz2, zdt1, zdt2
from jaxga.problems._orderings import assignment, flow_shop, tour
from jaxga.problems._real import (
    ackley,
    constrained_quadratic,
    himmelblau,
    rastrigin,
    rosenbrock,
    sphere,
)
from jaxga.problems._rugged import knapsack, nk_landscape, spin_glass, traps
from jaxga.problems._textbook import f1, f2, f3, f4, f5, f6, f7, square, tenth_power, two_sines

__all__ = [
    "Problem",
    "ackley",
    "assignment",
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
    "flow_shop",
    "himmelblau",
    "knapsack",
    "leading_ones",
    "nk_landscape",
    "onemax",
    "rastrigin",
    "rosenbrock",
    "sphere",
    "spin_glass",
    "square",
    "tenth_power",
    "tour",
    "traps",
    "two_sines",
    "zdt1",
    "zdt2",
]
