"""`minimize(devices=...)`, in a process with three CPU devices."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, assert_same, output_of, preset, start_python

import jaxga

pytestmark = pytest.mark.each_jax

BOX = [(0, 8)] * 3
"""Decoding it does not round, so every program gets the same points."""
GA = preset("universal", population_size=10)


def exact(x, centre):
    return abs(x - centre).max(), x[:2]


def solve(door=jaxga.minimize, fun=exact, **options):
    options = {"ga": GA, "generations": 4, "record": "trials", **options}
    centre = jax.device_put(jnp.ones(3), jax.devices()[0])
    return door(fun, BOX, has_aux=True, args=(centre,), **options)


def assert_alike(a, b):
    """In all but the history, whose means another program may round differently."""
    assert_same(*(dataclasses.replace(result, history=None) for result in (a, b)))


def each_device_takes_a_share():
    def where(x, _):
        try:
            return x[0], jax.lax.axis_index("points")
        except NameError:  # Traced on its own, outside the devices.
            return x[0], jnp.int32(-1)

    assert solve(fun=where, devices=jax.devices()).trials["aux"][:10] == [0, 1, 2] * 3 + [0]
    assert set(solve(fun=where, devices=jax.devices(), batch_size=2).trials["aux"]) == {0, 1}
    with pytest.raises(ValueError, match="workers"):
        solve(fun=jaxga.host(exact), devices=jax.devices())


def the_answer_is_that_of_one_device():
    devices, alone = jax.devices(), solve()
    assert_alike(solve(devices=devices), alone)
    assert_alike(solve(devices=devices[:0:-1], batch_size=5), alone)
    assert_alike(solve(devices=devices[2:]), alone)
    tiny = {"ga": preset("universal", population_size=2)}
    assert_alike(solve(devices=devices, **tiny), solve(**tiny))
    inside = jax.jit(
        jax.vmap(
            lambda seed: jaxga.minimize(
                exact, BOX, ga=GA, generations=4, has_aux=True, args=1, devices=devices, seed=seed
            )
        )
    )(jnp.arange(2))
    assert_same((inside.x[0], inside.aux[0]), (alone.x, alone.aux))


def it_works_with_all_else():
    devices = jax.devices()
    limit = jaxga.Inequality(jaxga.host(lambda x: x[0]))
    assert_alike(solve(devices=devices, constraints=limit), solve(constraints=limit))
    polished = solve(devices=devices, polish=True)
    assert polished.fun < polished.history.best[-1]
    front = solve(jaxga.pareto, lambda x, c: (x[:2], x[2]), devices=devices)
    np.testing.assert_array_equal(front.aux, front.x[:, 2])
    state = GA.init(0, BOX, jnp.max, devices=devices)
    assert_same(GA.step(1, state, jnp.max, devices=devices), GA.step(1, state, jnp.max))
    growing = {"ga": GA.replace(restart=jaxga.Restart(0, growth=2, max_growths=1))}
    assert_alike(solve(devices=devices, **growing), solve(**growing))


@pytest.mark.parametrize(
    "check", [each_device_takes_a_share, the_answer_is_that_of_one_device, it_works_with_all_else]
)
@pytest.mark.slow
def test_with_three_devices(check):
    script = f"import runpy; runpy.run_path({__file__!r})[{check.__name__!r}](); print('done')"
    process = start_python("-c", script, JAX_NUM_CPU_DEVICES="3", PYTHONPATH=str(ROOT / "tests"))
    assert output_of(process) == "done\n"
