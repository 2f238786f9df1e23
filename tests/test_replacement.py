import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, assert_distribution, compiled, keys

from jaxga import replacement
from jaxga.operators import Contest

PARENTS = [5.0, 1.0, 8.0, 3.0]


def contest(children, own_parent=(0, 1, 2, 3), places=None):
    def distance(a, b):
        return abs(jnp.array(places)[a] - jnp.array(places)[b])

    return Contest(jnp.array(PARENTS), jnp.array(children, float), jnp.array(own_parent), distance)


@pytest.mark.parametrize(
    ("method", "children", "expected"),
    [
        (replacement.Generational(), [0, 2, 4, 6], {4, 5, 6, 7}),
        (replacement.Elitist(2), [9, 2, 7, 6], {0, 2, 4, 6}),
        (replacement.KeepBest(1), [0, 0, 0], {2, 4, 5, 6}),
        (replacement.SteadyState(2), [0, 0], {0, 2, 4, 5}),
        (replacement.KeepAndMutate(0.5), [0, 0, 0], {2, 4, 5, 6}),
        (replacement.Plus(), [0, 2, 4, 6], {0, 2, 6, 7}),
        (replacement.Plus(children=1), [1], {0, 2, 3, 4}),
        (replacement.Plus(parents=1), [0, 2, 4, 6], {2, 5, 6, 7}),
        (replacement.OneToOne(), [5, 2, 7, 0], {4, 5, 2, 3}),
    ],
    ids=repr,
)
def test_who_survives(method, children, expected):
    places = method.places(4)
    assert places.children + places.mutants == len(children)
    assert sorted(np.arange(8)[method(KEY, contest(children))]) == sorted(expected)


def test_elites_can_displace_random_children():
    method = replacement.Elitist(1, "random")
    chosen = compiled(jax.vmap(lambda key: method(key, contest([0, 2, 4, 6]))), keys(4000))
    assert (chosen[:, 0] == 2).all()
    assert_distribution(22 - chosen[:, 1:].sum(axis=1) - 4, [1] * 4)


def test_crowding_matches_each_child_with_the_parent_it_resembles():
    places = [0.0, 1.0, 0.0, 1.0, 0.9, 0.1, 0.1, 0.9]
    assert replacement.Crowding()(KEY, contest([2, 4, 7, 4], places=places)).tolist() == [
        4,
        0,
        2,
        7,
    ]
