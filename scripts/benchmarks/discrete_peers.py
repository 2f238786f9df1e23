"""Searchers of bits and orderings. Each returns, for each seed, its best cost and its evaluations.

A run ends when it reaches the problem's optimum, if that is known.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxga
from jaxga.problems import Problem

Outcomes = list[tuple[float, float]]
Move = Callable[[jax.Array, jax.Array], jax.Array]

_INFEASIBLE = 1e9


def as_cost(problem: Problem, value: float | None) -> float:
    return -np.inf if value is None else -value if problem.maximize else value


def _cost(problem: Problem) -> Callable[[jax.Array], jax.Array]:
    """Infeasible points come last, the least violating first."""

    def cost(x: jax.Array) -> jax.Array:
        excess = sum((jnp.maximum(c.fun(x), 0) for c in problem.constraints), 0.0)
        return jnp.where(excess > 0, _INFEASIBLE + excess, as_cost(problem, problem.fun(x)))

    return cost


def by_jaxga(problem: Problem, budget: int, seeds: int, move: str) -> Outcomes:
    study = jaxga.study(
        problem.fun,
        problem.space,
        maximize=problem.maximize,
        constraints=problem.constraints,
        target=problem.optimum,
        max_evals=budget,
        seeds=seeds,
    )
    costs = np.where(study.feasible, as_cost(problem, study.fun), _INFEASIBLE)
    return list(zip(costs, study.nfev, strict=True))


def _flip_one(key: jax.Array, x: jax.Array) -> jax.Array:
    return x ^ (jnp.arange(len(x)) == jax.random.randint(key, (), 0, len(x)))


def _flip_each(key: jax.Array, x: jax.Array) -> jax.Array:
    return x ^ jax.random.bernoulli(key, 1 / len(x), x.shape)


def _rearranging(name: str) -> Move:
    def move(key: jax.Array, x: jax.Array) -> jax.Array:
        place, (a, gap) = (
            jnp.arange(len(x)),
            jax.random.randint(key, (2,), 0, len(x) - np.arange(2)),
        )
        b = (a + 1 + gap) % len(x)
        between = (place >= jnp.minimum(a, b)) & (place <= jnp.maximum(a, b))
        sources = {
            "inversion": jnp.where(between, a + b - place, place),
            "swap": jnp.where(place == a, b, jnp.where(place == b, a, place)),
            "insertion": jnp.where(place == b, a, place + between * jnp.sign(b - a)),
        }
        return x[sources[name]]

    return move


def _walk(problem: Problem, budget: int, seeds: int, move: Move, heat: float) -> Outcomes:
    """The temperature falls a hundredfold, from `heat` times a move's mean change at the start."""
    cost, n = _cost(problem), problem.space.n

    def run(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        first, probes, key = jax.random.split(key, 3)
        x = jax.random.permutation(first, n)
        if isinstance(problem.space, jaxga.Bits):
            x = jax.random.bernoulli(first, 0.5, (n,)).astype(int)
        values = jax.vmap(lambda key: problem.fun(move(key, x)))(jax.random.split(probes, 50))
        hottest = heat * abs(values - problem.fun(x)).mean()

        def step(carry: tuple, number: jax.Array) -> tuple[tuple, jax.Array]:
            move_key, chance_key = jax.random.split(jax.random.fold_in(key, number))
            x, old = carry
            new = cost(y := move(move_key, x))
            allowed = hottest * 0.01 ** (number / budget) * jax.random.exponential(chance_key)
            return jax.tree.map(
                lambda a, b: jnp.where(new - old <= allowed, a, b), (y, new), carry
            ), new

        costs = jax.lax.scan(step, (x, cost(x)), jnp.arange(budget - 1))[1]
        return costs.min(), costs.argmin() + 2

    best, spent = jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), seeds))
    return list(zip(best.tolist(), spent.tolist(), strict=True))


def by_one_plus_one(problem: Problem, budget: int, seeds: int, move: str) -> Outcomes:
    return _walk(problem, budget, seeds, _flip_each if move == "flip" else _rearranging(move), 0)


def by_annealer(problem: Problem, budget: int, seeds: int, move: str) -> Outcomes:
    return _walk(problem, budget, seeds, _flip_one if move == "flip" else _rearranging(move), 0.3)


class _Over(Exception):
    pass


class _Meter:
    """The cost of a batch of points, counted. It keeps the best within the budget."""

    def __init__(self, problem: Problem, budget: int, costs: Callable) -> None:
        self._costs, self._budget, self._goal = costs, budget, as_cost(problem, problem.optimum)
        self.best, self.spent = np.inf, 0

    @property
    def is_over(self) -> bool:
        return self.spent >= self._budget or self.best <= self._goal

    def __call__(self, points: np.ndarray) -> np.ndarray:
        costs = np.asarray(self._costs(points.astype(int)))
        if not self.is_over:
            counted = costs[: self._budget - self.spent]
            self.best, self.spent = min(self.best, counted.min()), self.spent + len(counted)
        return costs


def _metered(problem: Problem, budget: int, seeds: int, run: Callable) -> Outcomes:
    costs = jax.jit(jax.vmap(_cost(problem)))
    meters = [_Meter(problem, budget, costs) for _ in range(seeds)]
    for seed, meter in enumerate(meters):
        with contextlib.suppress(_Over):
            run(meter, seed + 1)
    return [(meter.best, meter.spent) for meter in meters]


def by_pymoo(problem: Problem, budget: int, seeds: int, move: str) -> Outcomes:
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem as Theirs
    from pymoo.operators.crossover import ox, pntx
    from pymoo.operators.mutation import bitflip, inversion
    from pymoo.operators.sampling import rnd
    from pymoo.optimize import minimize

    parts = (rnd.PermutationRandomSampling, ox.OrderCrossover, inversion.InversionMutation)
    if move == "flip":
        parts = (rnd.BinaryRandomSampling, pntx.TwoPointCrossover, bitflip.BitflipMutation)

    def run(meter: _Meter, seed: int) -> None:
        class Metered(Theirs):
            def _evaluate(self, x: np.ndarray, out: dict, *args: object, **kwargs: object) -> None:
                out["F"] = meter(x)
                if meter.is_over:
                    raise _Over

        ga = GA(
            **{
                n: part()
                for n, part in zip(("sampling", "crossover", "mutation"), parts, strict=True)
            }
        )
        minimize(Metered(n_var=problem.space.n), ga, ("n_eval", budget), seed=seed)

    return _metered(problem, budget, seeds, run)


def by_gomea(problem: Problem, budget: int, seeds: int, move: str) -> Outcomes:
    import gomea

    def run(meter: _Meter, seed: int) -> None:
        class Metered(gomea.fitness.BBOFitnessFunctionDiscrete):
            def objective_function(self, index: int, variables: np.ndarray) -> float:
                return -float(meter(np.asarray(variables)[None])[0])

        goal = (
            {}
            if problem.optimum is None
            else {"value_to_reach": -as_cost(problem, problem.optimum)}
        )
        # It keeps no reference to these two.
        fitness, tree = Metered(problem.space.n, **goal), gomea.linkage.LinkageTree()
        gomea.DiscreteGOMEA(
            fitness=fitness,
            linkage_model=tree,
            max_number_of_evaluations=budget,
            random_seed=seed,
        ).run()

    return _metered(problem, budget, seeds, run)


SEARCHERS = {
    "jaxga": by_jaxga,
    "pymoo": by_pymoo,
    "one-plus-one": by_one_plus_one,
    "annealer": by_annealer,
    "gomea": by_gomea,
}
