import ioh
import jax
import numpy as np
import pytest

import jaxga
from jaxga import problems


@pytest.mark.parametrize("function", range(1, 25))
@pytest.mark.parametrize(
    "n", [2, pytest.param(11, marks=pytest.mark.slow), pytest.param(70, marks=pytest.mark.slow)]
)
def test_it_equals_ioh_far_from_the_optimum_near_it_and_outside_the_box(function, n, x64):
    random = np.random.default_rng(function)
    values = jax.jit(jax.vmap(problems.bbob(function, n).fun.formula, (0, None)))
    for instance in (1, 7, 1234):
        own, theirs = problems.bbob(function, n, instance), ioh.get_problem(function, instance, n)
        near = own.x + np.logspace(-6, 0, 10)[:, None] * random.normal(size=(10, n))
        points = np.r_[random.uniform(-5, 5, (10, n)), random.uniform(-7, 7, (5, n)), near]
        found = values(np.r_[points, own.x[None]], own.fun.data)
        np.testing.assert_allclose(found[:-1], theirs(points), rtol=1e-7)
        assert own.optimum == theirs.optimum.y == pytest.approx(float(found[-1]), abs=1e-8)


@pytest.mark.slow
def test_instances_share_a_program(compilations):
    def search(instance):
        problem = problems.bbob(21, 3, instance)
        result = jaxga.minimize(problem.fun, problem.space, ga=jaxga.GA(8), generations=2)
        return result.fun, problem, result.x

    first = search(1)
    compilations.clear()
    value, problem, x = search(2)
    assert compilations == [] and value != first[0]
    assert value == pytest.approx(float(problem.fun(x)), rel=1e-5)


@pytest.mark.parametrize("numbers", [(0, 2), (25, 2), (1, 1), (1, 2, 0), (1, 2, 10**6), (1.5, 2)])
def test_numbers_out_of_range_are_refused(numbers):
    with pytest.raises((ValueError, TypeError), match=r"function|variables|instance"):
        problems.bbob(*numbers)


def test_griewank_and_schwefel_at_worked_points():
    assert problems.griewank(2).fun(np.array([np.pi, 0])) == pytest.approx(2 + np.pi**2 / 4000)
    assert problems.schwefel(2).fun(np.array([0, np.pi**2 / 4])) == pytest.approx(835.4984)
