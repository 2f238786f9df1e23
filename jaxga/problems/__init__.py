"""Test functions, with their spaces and optima.

>>> import jaxga
>>> problem = jaxga.problems.sphere(3)
>>> bool(jaxga.minimize(problem.fun, problem.space).fun < problem.optimum + 1e-8)
True
"""

from jaxga.problems._base import Problem
from jaxga.problems._bbob import bbob
from jaxga.problems._discrete import eight_queens, leading_ones, onemax
from jaxga.problems._fronts import dtlz1, dtlz2, dtlz3, dtlz4, zdt1, zdt2
from jaxga.problems._orderings import assignment, flow_shop, tour
from jaxga.problems._real import (
    ackley,
    constrained_quadratic,
    griewank,
    himmelblau,
    rastrigin,
    rosenbrock,
    schwefel,
    sphere,
)
from jaxga.problems._rugged import knapsack, nk_landscape, spin_glass, traps
from jaxga.problems._textbook import f1, f2, f3, f4, f5, f6, f7, square, tenth_power, two_sines

__all__ = [
    "Problem",
    "ackley",
    "assignment",
    "bbob",
    "constrained_quadratic",
    "dtlz1",
    "dtlz2",
    "dtlz3",
    "dtlz4",
    "eight_queens",
    "f1",
    "f2",
    "f3",
    "f4",
    "f5",
    "f6",
    "f7",
    "flow_shop",
    "griewank",
    "himmelblau",
    "knapsack",
    "leading_ones",
    "nk_landscape",
    "onemax",
    "rastrigin",
    "rosenbrock",
    "schwefel",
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
