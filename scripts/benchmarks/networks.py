"""The default on hundreds to a million real variables, beside evosax's strategies. In float32."""

from __future__ import annotations

import argparse
import contextlib
import functools
import runpy
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from tabulate import tabulate

import jaxga
from benchmarks import machine
from benchmarks.bbob import FUNCTIONS, TARGETS
from benchmarks.racing import Runner, race

_TASKS = {
    "digits": ("loss", "accuracy", 50_000, 1),
    "swing_up": ("reward", "on_fresh_episodes", 25_000, -1),
}
"""For each example: its objective, what judges the answer, the budget, and -1 to maximise."""
_PEERS = (("SNES", 1), ("SNES", 0.1), ("PGPE", 0.1), ("Open_ES", 0.1), ("Open_ES", 0.03))
"""Each with a first standard deviation."""
_MEMBERS = 128


def _strategy(name: str, sigma: float, size: int, like: Array) -> tuple[Any, Any]:
    from evosax import algorithms

    if name == "Open_ES":
        settings = {"optimizer": optax.adam(sigma / 3), "std_schedule": lambda _: sigma}
        strategy = algorithms.Open_ES(size, like, **settings)
        return strategy, strategy.default_params
    settings = {"optimizer": optax.adam(sigma / 3)} if name == "PGPE" else {}
    strategy = getattr(algorithms, name)(size, like, **settings)
    return strategy, strategy.default_params.replace(std_init=sigma)


def _by_evosax(peer: tuple[str, float], fun: Callable, size: int, generations: int) -> Callable:
    """From a first mean and a seed to the last mean. A generation's points share a key."""

    @jax.jit
    def run(mean: Array, seed: int) -> Array:
        strategy, params = _strategy(*peer, size, np.zeros(mean.shape, np.float32))

        def step(state: Any, key: Array) -> tuple[Any, None]:
            ask_key, shared, tell_key = jax.random.split(key, 3)
            points, state = strategy.ask(ask_key, state, params)
            values = jax.vmap(fun, (0, None))(points, shared)
            return strategy.tell(tell_key, points, values, state, params)[0], None

        keys = jax.random.split(jax.random.key(seed), generations + 1)
        return jax.lax.scan(step, strategy.init(keys[0], mean, params), keys[1:])[0].mean

    return run


@functools.cache
def _example(name: str) -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"))


def trained(task: str, peer: tuple[str, float] | None, seed: int) -> float:
    example, (objective, judge, budget, sign) = _example(task), _TASKS[task]
    fun, model = example[objective], example["network"](seed)
    if peer is None:
        search = jaxga.minimize if sign > 0 else jaxga.maximize
        return float(example[judge](search(fun, x0=model, max_evals=budget, seed=seed).x))
    weights, skeleton = eqx.partition(model, eqx.is_array)
    flat, unflatten = ravel_pytree(weights)

    def cost(x: Array, key: Array) -> Array:
        return sign * fun(eqx.combine(unflatten(x), skeleton), key)

    mean = _by_evosax(peer, cost, _MEMBERS, budget // _MEMBERS)(flat, seed)
    return float(example[judge](eqx.combine(unflatten(mean), skeleton)))


def _table(flags: argparse.Namespace, work: Callable, peers: tuple, *task: str) -> None:
    rows = []
    with machine.workers() as pool:
        for peer in (None, *peers * flags.peers):
            found = pool.starmap(work, [(*task, peer, seed) for seed in flags.seeds], 1)
            name = "{}, sigma {}".format(*peer) if peer else "jaxga"
            rows.append([name, *np.quantile(found, [0.5, 0, 1])])
    print(tabulate(rows, ["", "median", "lowest", "highest"], floatfmt=".3g"), flush=True)


def digits(flags: argparse.Namespace) -> None:
    """Test accuracy of examples/digits.py. The target is the best peer's"""
    _table(flags, trained, _PEERS, "digits")


def swing_up(flags: argparse.Namespace) -> None:
    """Reward of examples/swing_up.py on fresh episodes. The target is the best peer's"""
    _table(flags, trained, _PEERS, "swing_up")


def quadratic_left(peer: tuple[str, float] | None, seed: int) -> float:
    centre = np.random.default_rng(seed).uniform(-4, 4, 1000).astype(np.float32)

    def fun(x: Array, key: Array | None = None) -> Array:
        return jnp.sum((x - centre) ** 2) + 4 * jnp.sum(jnp.diff(x - centre) ** 2)

    if peer is None:
        return float(jaxga.minimize(fun, [(-5, 5)] * 1000, max_evals=100_000, seed=seed).fun)
    return float(fun(_by_evosax(peer, fun, 25, 4000)(jnp.zeros(1000), seed)))


def quadratic(flags: argparse.Namespace) -> None:
    """A quadratic that couples neighbours among 1,000 variables, after 100,000 evaluations"""
    _table(flags, quadratic_left, (("SNES", 2.5), ("Sep_CMA_ES", 2.5)))


def targets_met(function: int, instance: int) -> int:
    import cocoex

    suite = cocoex.Suite("bbob-largescale", "", "")
    problem = suite.get_problem_by_function_dimension_instance(function, 160, instance)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem._best_parameter("print")
        optimum = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
    fun = jaxga.host(lambda points: np.array(list(map(problem, points))) - optimum, vectorized=True)
    options = {"max_evals": 160_000, "target": TARGETS[-1], "seed": instance}
    error = float(jaxga.minimize(fun, [(-5, 5)] * 160, **options).fun)
    return sum(error <= target for target in TARGETS)


def large_scale(flags: argparse.Namespace) -> None:
    """Reach on bbob-largescale: 160-D, 160,000 evaluations, one instance. The target is 30"""
    with machine.workers() as pool:
        counts = pool.starmap(targets_met, [(f, flags.instance) for f in FUNCTIONS], 1)
    reach = 100 * sum(counts) / (len(FUNCTIONS) * len(TARGETS))
    print(f"{reach:.1f}; by function {''.join(map(str, counts))}", flush=True)


def _bowl(x: Array, key: Array | None = None) -> Array:
    return jnp.mean((x - 1) ** 2)


def jaxga_es(seeds: range, variables: int, generations: int) -> tuple[int, np.ndarray]:
    es = jaxga.presets.es(256, optimizer=optax.adam(0.1 / 3), sigma=0.1)
    result = jaxga.minimize(_bowl, x0=jnp.zeros(variables), ga=es, generations=generations)
    return 256 * generations, np.array([result.fun])


_open_es = functools.cache(functools.partial(_by_evosax, ("Open_ES", 0.1), _bowl, 256))


def evosax_es(seeds: range, variables: int, generations: int) -> tuple[int, np.ndarray]:
    return 256 * generations, np.array([_bowl(_open_es(generations)(jnp.zeros(variables), 0))])


def scale(flags: argparse.Namespace) -> None:
    """presets.es and Open_ES, with 256 members and Adam, on a bowl"""
    for variables, generations in {10**4: 100, 10**5: 20, 10**6: 3}.items():
        print(f"{variables:,} variables, {generations} generations")
        job = {"variables": variables, "generations": generations}
        runners = {"jaxga": Runner(jaxga_es, 1, **job), "evosax": Runner(evosax_es, 1, **job)}
        race(runners, flags.repeats, {"evosax": 1})


PARTS = {part.__name__: part for part in (digits, swing_up, quadratic, large_scale, scale)}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench networks", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(100, 106))
    parser.add_argument("--instance", type=int, default=6, help="of bbob-largescale")
    parser.add_argument("--repeats", type=int, default=5, help="of each timing")
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    flags = parser.parse_args()
    print(machine.describe("evosax", "coco-experiment"))
    for part in flags.parts:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        PARTS[part](flags)


if __name__ == "__main__":
    main()
