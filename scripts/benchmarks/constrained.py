"""Four classical constrained problems, at the budgets of Deb's GA (2000)."""

from __future__ import annotations

import argparse
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from tabulate import tabulate

import jaxga


def g04(x: Array) -> list[Array]:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return [cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g07(x: Array) -> list[Array]:
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    cost += 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45
    return [
        cost,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def g09(x: Array) -> list[Array]:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2
    return [
        cost + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def g13(x: Array) -> list[Array]:
    a, b, c, d, e = x
    return [jnp.exp(jnp.prod(x)), jnp.sum(x**2) - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


# Each returns its cost and then its constraints. Beside it: the budget, Deb's median, the optimum.
PROBLEMS = {
    g04: (250_000, -30665.535, -30665.5387),
    g07: (350_000, 24.409, 24.3062),
    g09: (350_000, 680.642, 680.6301),
    g13: (350_000, 0.241, 0.0539),
}


def solve(problem: Callable, budget: int, seeds: int = 50, **options: object) -> jaxga.Study:
    import pygmo

    reference = pygmo.problem(pygmo.cec2006(int(problem.__name__[1:])))
    box = np.transpose(reference.get_bounds())
    point = np.random.default_rng(0).uniform(*box.T)
    np.testing.assert_allclose(np.array(problem(point)), reference.fitness(point), rtol=1e-4)

    def limits(x: Array) -> Array:
        return jnp.stack(problem(x)[1:])

    constraint = (
        jaxga.Equality(limits, tol=1e-3) if reference.get_nec() else jaxga.Inequality(limits)
    )
    return jaxga.study(
        lambda x: problem(x)[0],
        box,
        constraints=constraint,
        max_evals=budget,
        seeds=seeds,
        **options,
    )


def medians(flags: argparse.Namespace, starmap: Callable) -> None:
    rows = []
    for problem, (budget, deb, optimum) in PROBLEMS.items():
        values = solve(problem, budget).scores()
        rows.append([problem.__name__, budget, np.median(values), values.max(), deb, optimum])
    print(
        tabulate(
            rows,
            ["50 runs", "evaluations", "median", "worst", "Deb's median", "optimum"],
            floatfmt=".4f",
        )
    )
