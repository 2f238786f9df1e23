"""A strategy from evosax as a baseline, beside jaxga's own algorithms in one study."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from evosax.algorithms import CMA_ES
from jax import Array

import jaxga
from jaxga.algorithms import Pending, Population, Task
from jaxga.operators import Members


@jaxga.operator
class Evosax(jaxga.Algorithm):
    """Any of evosax's distribution-based strategies, searching the genes' unit cube."""

    strategy: Callable = CMA_ES
    population_size: int = 16
    sigma: float = 0.3

    def built(self, task: Task) -> tuple[Any, Any]:
        (chromosome,) = task.chromosomes
        strategy = self.strategy(task.size, solution=jnp.zeros(chromosome.length))
        return strategy, strategy.default_params.replace(std_init=self.sigma)

    def start(self, key: Array, members: Members, task: Task) -> Population:
        strategy, params = self.built(task)
        best = members.genes[0][task.fitness(members).argmax()]
        return Population(members, strategy.init(key, best, params))

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        strategy, params = self.built(task)
        genes, state = strategy.ask(key, population.memory, params)
        return Pending((genes,), notes=state)  # Its ask may change its state.

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        strategy, params = self.built(task)
        # Ranks, so that failures and constraints need no care.
        ranks = jnp.argsort(jnp.argsort(-task.fitness(found))).astype(float)
        return Population(
            found, strategy.tell(key, found.genes[0], ranks, pending.notes, params)[0]
        )


if __name__ == "__main__":
    problem = jaxga.problems.rosenbrock(5)
    contenders = {"evosax CMA-ES": Evosax(), "continuous GA": jaxga.presets.continuous()}
    study = jaxga.study(problem.fun, problem.space, ga=contenders, max_evals=5000, seeds=16)
    print(study.compare())
