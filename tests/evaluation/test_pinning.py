"""A program is reused when the user's functions compute the same now, and only then."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import BOX, preset

import jaxga
from jaxga._evaluation.tracing import trace

pytestmark = pytest.mark.each_jax

GA = preset("continuous", population_size=6)


class Model:
    c = 1.0

    def loss(self, x):
        return 0 * x[0] + self.c


@pytest.mark.parametrize(
    "solve",
    [
        lambda fun: jaxga.minimize(fun, BOX, ga=GA, generations=1).fun,
        lambda fun: GA.init(0, BOX, fun).fun,
        lambda fun: GA.init(0, BOX, jnp.sum, constraints=jaxga.Inequality(fun)).violation,
        pytest.param(
            lambda fun: jax.vmap(lambda seed: jaxga.minimize(fun, BOX, ga=GA, seed=seed).fun)(
                jnp.arange(1)
            )[0],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["minimize", "step", "constraint", "vmap"],
)
def test_each_call_sees_the_function_as_it_is_now(solve, compilations):
    model = Model()
    assert solve(model.loss) == 1
    model.c = 2.0
    assert solve(model.loss) == 2
    compilations.clear()
    assert solve(lambda x: 0 * x[0] + 1.0) == 1
    assert compilations == []


def test_so_it_does_a_repair_and_a_schedule():
    now = types.SimpleNamespace()
    repaired = GA.replace(constraint_handling=jaxga.constraints.Repair(lambda x: 0 * x + now.value))
    mutating = jaxga.GA(
        6, crossover=None, mutation=jaxga.mutation.UniformReset(lambda _: getattr(now, "value", 0))
    )
    for now.value in (0, 1):
        assert (repaired.ask(0, repaired.init(0, BOX))[0] == now.value).all()
        state = mutating.init(0, [(0, 1)], jnp.sum)
        assert np.isin(mutating.ask(1, state)[0], mutating.population(state)[0]).all() != now.value


def key(fun):
    return trace(fun, jnp.ones(3))[1]


FAMILIES = {
    "literal": lambda c: lambda x: x * c,
    "sign of zero": lambda c: lambda x: x * (0.0 if c == 1 else -0.0),
    "middle of an array": lambda c: lambda x: x[0] * np.insert(np.zeros(9999), 5000, c),
    "JAX array": lambda c: (lambda table: lambda x: x * table)(jnp.full(3, c)),
    "inner jit": lambda c: jax.jit(lambda x: jax.nn.relu(x * np.full(3, c))),
    "loop": lambda c: lambda x: jax.lax.fori_loop(0, 3, lambda i, x: x + c, x),
    "parameter": lambda c: lambda x: x ** (c + 2),
    "wiring": lambda c: lambda x: x - x**2 if c == 1 else x**2 - x,
    "structure": lambda c: lambda x: {str(c): x},
    "key": lambda c: (lambda key: lambda x: jax.random.normal(key))(jax.random.key(c)),
    "callback": lambda c: lambda x: jax.pure_callback(lambda y: y * c, x, x),
    "print": lambda c: lambda x: jax.debug.print(f"{c} {{}}", x),
}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_keys_are_equal_just_when_functions_are(family):
    assert key(family(1)) == key(family(1)) != key(family(2))
    assert hash(key(family(1))) == hash(key(family(1)))


def test_an_array_changed_in_place_is_noticed():
    table = np.zeros(3, np.float32)

    def fun(x):
        return x * table

    before = key(fun)
    table[1] = 1
    assert key(fun) != before
