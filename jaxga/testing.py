"""The contract that an `Algorithm` must meet, as a test that its author can run."""

from __future__ import annotations

import tempfile
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.types import PyTree
from jaxga._engine import generation
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.result import Result
from jaxga._evaluation.host.function import host
from jaxga._evaluation.request import Evaluation
from jaxga._optimize import minimize, pareto
from jaxga._runner.options.choice import as_algorithm
from jaxga._spaces.conditions import Inequality
from jaxga._studies.running import study

__all__ = ["check_algorithm"]

_GENERATIONS = 6


def _numbers(x: PyTree) -> Array:
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(x)])


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise AssertionError(rule)


def _same(a: PyTree, b: PyTree) -> bool:
    pairs = zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True)
    return all(np.array_equal(left, right, equal_nan=True) for left, right in pairs)


class _Contract:
    """Each `check_` method is one rule."""

    def __init__(self, algorithm: Algorithm, space: PyTree) -> None:
        self.algorithm, self.space = algorithm, space
        self.search: Callable[..., Result] = pareto if algorithm.several_objectives else minimize
        self.first = algorithm.init(0, space)
        self.points = algorithm.ask(0, self.first)[0]
        # No whole number of batches, so that the last one has to be cut or left out.
        self.budget = _GENERATIONS * len(jax.tree.leaves(self.points)[0]) + 1

    def value(self, x: PyTree) -> Array:
        numbers = _numbers(x)
        bowls = [(numbers - centre) ** 2 @ jnp.arange(1, len(numbers) + 1) for centre in (0.3, 1)]
        return jnp.stack(bowls) if self.algorithm.several_objectives else bowls[0]

    def run(self, fun: object, **options: object) -> Result:
        return self.search(fun, self.space, ga=self.algorithm, max_evals=self.budget, **options)

    def check_that_it_is_pure(self) -> None:
        state = self.algorithm.tell(0, self.first, jax.vmap(self.value)(self.points))

        def step(key: Array) -> PyTree:
            batch = generation.ask(self.algorithm, key, state)
            found = Evaluation(jax.vmap(self.value)(batch.points))
            return batch, generation.tell(self.algorithm, key, state, batch, found)

        # A new function each time, so that JAX traces it again.
        first, second = (jax.jit(lambda key: step(key))(jax.random.key(1)) for _ in range(2))
        _require(
            _same(first, second),
            "the same key and population gave another generation; draw all random numbers from "
            "`key`, and keep all that changes in the population's memory",
        )

    def check_that_members_have_their_own_values(self) -> None:
        runs = study(self.value, self.space, ga=self.algorithm, max_evals=self.budget, seeds=2)
        told = np.asarray(runs.population_fun)
        true = jax.vmap(jax.vmap(self.value))(runs.population)
        _require(
            np.allclose(true[np.isfinite(told)], told[np.isfinite(told)], rtol=1e-3, atol=1e-4),
            "a member's cost is not the objective's value at its genes; move the two together",
        )

    def check_that_only_calls_are_charged(self) -> None:
        calls, draw = [], np.random.default_rng(0)
        shape = (2,) * self.algorithm.several_objectives
        result = self.run(host(lambda x: calls.append(x) or draw.random(shape)))  # type: ignore[func-returns-value]
        _require(
            len(calls) == result.nfev <= self.budget,
            f"with max_evals={self.budget}, {len(calls)} calls were charged as {result.nfev}",
        )

    def check_that_it_bears_failures_constraints_and_aux(self) -> None:
        def fragile(x: PyTree) -> tuple[Array, Array]:
            value = self.value(x)
            return jnp.where(jnp.sin(1e3 * value.sum()) > 0.5, jnp.nan, value), _numbers(x)

        limit = Inequality(lambda x: jnp.sin(77 * _numbers(x).sum()) - 0.5)
        result = self.run(fragile, has_aux=True, constraints=limit, record="trials")
        assert result._trials is not None
        _require(
            np.isfinite(result._trials.aux).all(),
            "after failed evaluations it proposed NaN; rank by task.fitness, which puts them last",
        )

    def check_that_a_checkpoint_goes_on(self) -> None:
        whole = self.run(self.value)
        with tempfile.TemporaryDirectory() as folder:
            self.run(self.value, checkpoint=folder, callback=lambda progress: progress.nit == 2)
            resumed = self.run(self.value, checkpoint=folder)
        _require(_same(whole, resumed), "a run went on differently from its checkpoint")

    def check_that_batches_may_come_back_in_any_order(self) -> None:
        if self.algorithm._profile.estimates_every:
            return
        algorithm, values = self.algorithm, jax.vmap(self.value)
        state = algorithm.tell(0, self.first, values(self.points))
        older, state = algorithm.ask(1, state)
        newer, state = algorithm.ask(2, state, another=True)
        state = algorithm.tell(2, state, values(newer), batch=1)
        points, told = algorithm.population(algorithm.tell(1, state, values(older)))
        finite = np.isfinite(np.asarray(told))
        _require(
            np.allclose(values(points)[finite], told[finite], rtol=1e-3, atol=1e-4),
            "with two batches out, a member got another's value; take genes from `found`, and keep "
            "what belongs to a batch in its notes",
        )


def check_algorithm(algorithm: Algorithm, space: PyTree = None) -> None:
    """Run an algorithm briefly through each of jaxga's doors, and raise if it breaks the contract.

    It must be pure, keep each member's value with its genes, keep to its budget, bear failed
    evaluations, constraints, aux and float64, run in a study, go on from a checkpoint to the same
    bits, and take two batches back in either order. Whether it searches well is not tested.

    Args:
        algorithm: The algorithm, with a small population.
        space: One that it can search; by default three real variables.

    Raises:
        AssertionError: With the rule that was broken, and the usual fix.
    """
    algorithm = as_algorithm(algorithm)
    try:
        contract = _Contract(algorithm, [(-2, 3)] * 3 if space is None else space)
    except ValueError as error:
        if space is None:
            error.add_note("The default space has real variables; pass one that suits it.")
        raise
    for name, check in vars(_Contract).items():
        if name.startswith("check_"):
            check(contract)
