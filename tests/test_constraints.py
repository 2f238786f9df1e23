import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import BOX, preset, sphere

import jaxga
from jaxga import Inequality, Status, constraints, replacement

QUADRATIC = jaxga.problems.constrained_quadratic()


def beyond(x, edge):
    return edge - x[:2]


def shifted(x, edge):
    return sphere(x)


@pytest.mark.slow
def test_the_default_meets_an_equality_in_every_run():
    study = jaxga.study(QUADRATIC.fun, QUADRATIC.space, constraints=QUADRATIC.constraints, seeds=8)
    assert study.feasible.all()
    assert study.fun == pytest.approx(QUADRATIC.optimum, abs=5e-4)
    assert (abs(study.x @ [1, -2] + 1) <= 1.01e-4).all()


@pytest.mark.slow
def test_scipy_constraints():
    limits = [
        LinearConstraint([[1, 1, 0]], 2, 2),
        NonlinearConstraint(lambda x: x[2] ** 3, [1], [8]),
    ]
    assert jaxga.minimize(sphere, BOX, constraints=limits).x == pytest.approx(np.ones(3), abs=0.01)


@pytest.mark.parametrize("name", ["universal", "continuous", "auto"])
@pytest.mark.slow
def test_feasible_beats_better_and_the_least_violating_point_is_the_fallback(name):
    options = {"ga": preset(name), "constraints": Inequality(beyond), "generations": 200}
    met = jaxga.minimize(shifted, BOX, args=(1.0,), **options)
    assert (met.success, met.feasible, met.violation) == (True, True, 0)
    assert (met.x[:2] >= 1).all()
    assert met.fun < met.history.best[0] / 2
    unmet = jaxga.minimize(shifted, BOX, args=(6.0,), **options)
    assert (unmet.success, unmet.feasible, unmet.status) == (False, False, Status.INFEASIBLE)
    assert unmet.violation == pytest.approx(2, abs=0.1)
    assert "No feasible point" in unmet.message


@pytest.mark.slow
def test_rejected_points_never_breed_while_a_feasible_one_exists():
    ga = preset("universal", mutation_rate=0.2).replace(constraint_handling=constraints.Reject())
    limit = Inequality(lambda x: jnp.where(x[0] < -4, jnp.nan, 2 - x[0]))
    history = jaxga.minimize(
        sphere, BOX, ga=ga, constraints=limit, generations=20, record=("population", "lineage")
    ).history
    feasible = np.asarray(history.population[:-1, :, 0] >= 2)
    assert 0 < feasible.mean() < 0.8
    assert np.take_along_axis(
        feasible, np.reshape(history.lineage["parents"][1:], (20, -1)), 1
    ).all()


def test_repair_changes_the_points_and_the_genes():
    repair = constraints.Repair(lambda x: x.at[0].set(jnp.maximum(x[0], 1)).at[1].set(99))
    result = jaxga.minimize(
        sphere, BOX, ga=preset("continuous").replace(constraint_handling=repair)
    )
    assert result.x == pytest.approx(np.array([1, 5, 0]), abs=0.05)
    assert (result.population[:, 0] >= 1 - 1e-6).all()


@pytest.mark.slow
def test_a_rising_penalty_reranks_survivors_and_spares_the_record():
    weight = optax.piecewise_constant_schedule(1e-3, {30: 1e7})
    ga = jaxga.GA(replacement=replacement.Plus(), constraint_handling=constraints.Penalty(weight))
    result = jaxga.minimize(
        shifted, BOX, ga=ga, args=(1.0,), constraints=Inequality(beyond), generations=200
    )
    assert result.history.mean[30] < 0.1
    assert result.history.mean[-1] == pytest.approx(2, abs=0.1)
    assert result.feasible
    assert result.fun == pytest.approx(float(sphere(result.x)))
    assert (result.history.best >= 2).all()


@pytest.mark.slow
def test_a_short_run_meets_an_equality_and_a_stopped_one_is_unfinished_not_failed():
    options = {"constraints": QUADRATIC.constraints, "seeds": 32, "max_evals": 3000}
    assert jaxga.study(QUADRATIC.fun, QUADRATIC.space, **options).feasible.mean() > 0.9
    (row,) = jaxga.study(QUADRATIC.fun, QUADRATIC.space, time_limit=0, **options).summary()
    assert (row["failed"], row["unfinished"]) == (0, 32)


def test_a_truth_value_is_no_constraint():
    with pytest.raises(TypeError, match="not True or False"):
        jaxga.minimize(sphere, BOX, constraints=Inequality(lambda x: x.sum() <= 3))


def test_an_adaptive_penalty_begins_with_the_rules_and_then_hovers():
    handling = constraints.AdaptivePenalty(step=0.25)

    def members(costs, excess):
        excess = jnp.array(excess)
        violation = constraints.Violation(excess, 0 * excess, excess**2)
        return jaxga.operators.Members((), jnp.array(costs), violation)

    def after(memory, group):
        memory = handling._next_memory(group, group, memory, 5, 0)
        return memory, *(part.tolist() for part in handling(group.costs, group.violation, memory))

    outside, across = members([0.0, 4.0], [3.0, 1.0]), members([0.0, 4.0], [1.0, 0.0])
    memory, *ranked = after(handling._first_memory(outside), outside)
    assert ranked == [[0, 4], [3, 1]]
    prices = []
    for _ in range(7):
        memory, costs, infeasibility = after(memory, across)
        assert infeasibility == [0, 0]
        prices.append(costs[0])
    assert prices == pytest.approx(2 * 1.25 ** np.array([0, 1, 2, 3, 4, 3, 4]))
