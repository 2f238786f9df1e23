import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import assert_same, compiled

from jaxga._arrays import dominance

pytestmark = pytest.mark.usefixtures("either_backend")


@pytest.mark.parametrize(("size", "objectives"), [(70, 2), (70, 4), (3, 2), (33, 2), (270, 3)])
def test_fronts_agree_with_moocore(size, objectives):
    costs = np.random.default_rng(0).integers(0, 6, (20, size, objectives)).astype(np.float32)
    usable = size * 6 // 7
    found = compiled(jax.vmap(lambda c: dominance.fronts(c, jnp.arange(size) < usable)), costs)
    for fronts, points in zip(found, costs, strict=True):
        expected = moocore.pareto_rank(points[:usable])
        np.testing.assert_array_equal(fronts[:usable], expected - expected.min())
        assert (fronts[usable:] == size).all()


@pytest.mark.parametrize("size", [1, 2, 33, 34, 66, 256])
def test_each_member_may_have_a_front_of_its_own(size):
    places = np.random.default_rng(0).permutation(size)
    costs = np.float32(places[:, None] * [1, 2])
    np.testing.assert_array_equal(compiled(dominance.fronts, costs, np.ones(size, bool)), places)


def test_crowding_distance():
    costs = np.float32([[0, 10], [1, 6], [3, 5], [4, 0], [5, 7]])
    found = compiled(dominance.crowding_distance, costs, np.int32([0, 0, 0, 0, 1]))
    assert found == pytest.approx([np.inf, 3 / 4 + 5 / 10, 3 / 4 + 6 / 10, np.inf, np.inf])


def test_crowding_with_ties_and_huge_costs_is_as_by_sorting():
    draw = np.random.default_rng(0)
    costs = draw.integers(-3, 4, (60, 3)) * [1, 1e38, 0]
    front, expected = draw.integers(0, 5, 60, np.int32), np.zeros(60)
    for cost in costs.T:
        for number in range(5):
            peers = np.flatnonzero(front == number)
            peers = peers[np.argsort(cost[peers], kind="stable")]
            expected[peers[1:-1]] += (cost[peers[2:]] - cost[peers[:-2]]) / (
                np.ptp(cost[peers]) or 1
            )
            expected[peers[[0, -1]]] = np.inf
    found = compiled(dominance.crowding_distance, np.float32(costs), front)
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_batch_of_many_runs_gets_the_same_as_one_of_few():
    def both(costs):
        front = dominance.fronts(costs, jnp.arange(60) < 55)
        return front, dominance.crowding_distance(costs, front)

    costs = np.float32(np.random.default_rng(0).integers(-9, 9, (600, 60, 2)) * [1, 3e37])
    many, few = compiled(jax.vmap(both), costs), compiled(jax.vmap(both), costs[:20])
    assert_same([leaf[:20] for leaf in many], list(few))
