"""The generated problems, against plain enumeration."""

import itertools

import jax
import numpy as np
import pytest
from support import compiled

from jaxga import problems


def every(problem, fun=None):
    points = np.array(list(itertools.product((0, 1), repeat=problem.space.n)))
    return compiled(jax.vmap(fun or problem.fun), points)


@pytest.mark.parametrize(("n", "seed"), [(9, 0), (16, 0), (16, 1), (16, 2)])
def test_the_ground_energy_of_a_spin_glass(n, seed):
    problem = problems.spin_glass(n, seed=seed)
    assert problem.optimum == every(problem).min() < -n


@pytest.mark.parametrize("capacity", [None, 0, 700.5, 1e5])
def test_the_best_load_of_a_knapsack(capacity):
    problem = problems.knapsack(12, capacity=capacity)
    assert problem.optimum == every(problem)[every(problem, problem.constraints[0].fun) <= 0].max()


def test_a_trap_leads_away_from_its_optimum():
    assert every(problems.traps(blocks=[[2, 0, 1]])).tolist() == [2, 1, 1, 0, 1, 0, 0, 3]


def test_an_nk_table_reads_its_first_bit_as_the_most_significant():
    problem = problems.nk_landscape(neighbours=[[1, 0], [0, 1]], tables=[[0, 2, 4, 6], [0] * 4])
    assert every(problem).tolist() == [0, 2, 1, 3]
    assert len(set(every(problems.nk_landscape(8, 7)).tolist())) > 250


def test_orderings_against_plain_loops():
    random = np.random.default_rng(0)
    a, b, x = *random.integers(9, size=(2, 6, 6)), random.permutation(6)
    assert problems.tour(distances=a).fun(x) == sum(a[x[i - 1], x[i]] for i in range(6))
    cost = sum(a[i, j] * b[x[i], x[j]] for i in range(6) for j in range(6))
    assert problems.assignment(flows=a, distances=b).fun(x) == cost
    ends = np.zeros((7, 5))
    for job, machine in np.ndindex(6, 4):
        ends[job + 1, machine + 1] = (
            max(ends[job, machine + 1], ends[job + 1, machine]) + a[x[job], machine]
        )
    assert problems.flow_shop(times=a[:, :4]).fun(x) == ends[-1, -1]


@pytest.mark.parametrize(
    "name", ["traps", "nk_landscape", "spin_glass", "knapsack", "tour", "assignment", "flow_shop"]
)
def test_a_seed_names_an_instance(name):
    def values(seed):
        problem, random = getattr(problems, name)(25, seed=seed), np.random.default_rng(0)
        points = random.random((9, 25)).argsort()
        return compiled(
            jax.vmap(problem.fun), points % 2 if hasattr(problem.space, "_to_flags") else points
        ).tolist()

    assert values(1) == values(1) != values(2)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: problems.traps(11, 5), "use 15"),
        (lambda: problems.traps(blocks=[[0, -1]]), "indices of bits"),
        (lambda: problems.spin_glass(50), "use 49 or 64"),
        (lambda: problems.spin_glass(couplings=[[0, 1], [0, 0]]), "symmetric"),
        (lambda: problems.nk_landscape(4, 4), "k"),
        (lambda: problems.nk_landscape(neighbours=[[0, 1]], tables=[[0] * 4]), "below 1"),
        (lambda: problems.knapsack(values=[1, 2]), "weights is missing"),
        (
            lambda: problems.knapsack(values=[1, 2], weights=[1]),
            r"weights must have the shape \(2\)",
        ),
        (lambda: problems.tour(distances=[[0, 1, 2], [1, 0, 2]]), r"shape \(2, 2\)"),
        (lambda: problems.tour(distances=[[0, np.inf], [1, 0]]), "finite"),
        (lambda: problems.flow_shop(times=[[1], [2, 3]]), "array of numbers"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


@pytest.mark.parametrize("name", ["rastrigin", "ackley", "griewank", "schwefel"])
@pytest.mark.each_jax
def test_rounding_gives_no_value_below_the_optimum(name):
    problem = getattr(problems, name)(10)
    near = problem.x + 1e-4 * np.random.default_rng(0).normal(size=(16, 50, 10))
    assert jax.jit(jax.vmap(jax.vmap(problem.fun)))(near).min() >= problem.optimum
