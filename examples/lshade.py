"""L-SHADE (Tanabe and Fukunaga, 2014): adaptive differential evolution whose population shrinks.

Shapes cannot change under jit. So the members are kept best first, and `count` says how many live.
"""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

import jaxga
from jaxga.algorithms import Pending, Population, Task
from jaxga.operators import Members


def eighteen_for_each_gene(lengths: Mapping[str, int], max_evals: int | None) -> int:
    return 18 * sum(lengths.values())


def rows(members: Members, index: Array) -> Members:
    return jax.tree.map(lambda leaf: leaf[index], members)


def draw_except(key: Array, below: Array, *taken: Array) -> Array:
    """For each row, a uniform index under `below` that is none of its distinct `taken` ones."""
    index = jax.random.randint(key, taken[0].shape, 0, below - len(taken))
    for used in jnp.sort(jnp.stack(taken), axis=0):
        index += index >= used
    return index


@jaxga.operator
class LShade(jaxga.Algorithm):
    population_size: int | Callable = eighteen_for_each_gene
    last_size: int = 4
    history: int = 6
    top_share: float = 0.11
    archive_rate: int | float = 2.6  # Static, as it sets a shape.

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        return self.last_size, task.size

    def start(self, key: Array, members: Members, task: Task) -> Population:
        (genes,) = members.genes
        memory = {
            "scale": jnp.full(self.history, 0.5),
            "rate": jnp.full(self.history, 0.5),  # NaN is the paper's terminal value.
            "slot": 0,
            "archive": jnp.zeros((round(self.archive_rate * task.size), genes.shape[1])),
            "archived": 0,
        }
        return Population(rows(members, jnp.argsort(-task.fitness(members))), memory, task.size)

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        (x,), memory, count = population.members.genes, population.memory, population.count
        keys, own = iter(jax.random.split(key, 8)), jnp.arange(task.size)
        slot = jax.random.randint(next(keys), own.shape, 0, self.history)
        rate = memory["rate"][slot] + 0.1 * jax.random.normal(next(keys), own.shape)
        rate = jnp.nan_to_num(rate.clip(0, 1))
        # A Cauchy draw, given that it is above zero, by the inverse of its distribution.
        centre = memory["scale"][slot]
        lowest = jnp.arctan(-centre / 0.1)
        angle = jax.random.uniform(next(keys), own.shape, minval=lowest, maxval=jnp.pi / 2 - 1e-6)
        scale = (centre + 0.1 * jnp.tan(angle)).clip(1e-9, 1)

        top = jnp.maximum(jnp.round(self.top_share * count), 2).astype(int)
        best = jax.random.randint(next(keys), own.shape, 0, top)
        first = draw_except(next(keys), count, own)
        second = draw_except(next(keys), count + memory["archived"], own, first)
        other = jnp.where((second < count)[:, None], x[second], memory["archive"][second - count])
        mutant = x + scale[:, None] * (x[best] - x + x[first] - other)
        mutant = jnp.where(mutant < 0, x / 2, jnp.where(mutant > 1, (x + 1) / 2, mutant))

        crosses = jax.random.uniform(next(keys), x.shape) < rate[:, None]
        crosses = crosses.at[own, jax.random.randint(next(keys), own.shape, 0, x.shape[1])].set(
            True
        )
        return Pending((jnp.where(crosses, mutant, x),), {"scale": scale, "rate": rate}, count)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        members, memory, own = population.members, dict(population.memory), jnp.arange(task.size)
        old, new = task.fitness(members, found).reshape(2, -1)
        tried = own < jnp.minimum(pending.count, population.count)
        wins = tried & (new > old)

        # One slot of the history takes the winners' Lehmer means, weighted by their gains.
        gains = jnp.where(wins, jnp.where(jnp.isfinite(old), new - old, 1e-9), 0)
        for name, values in pending.notes.items():
            weights, before = gains / gains.max() * values, memory[name][memory["slot"]]
            mean = jnp.where(jnp.isnan(before), before, weights @ values / weights.sum())
            memory[name] = memory[name].at[memory["slot"]].set(jnp.where(wins.any(), mean, before))
        memory["slot"] = (memory["slot"] + wins.any()) % self.history

        # The population shrinks in step with the budget, and the worst members go.
        spent = jnp.where(task.max_evals > 0, task.spent / task.max_evals, 0).clip(max=1)
        count = jnp.round(task.size + (self.last_size - task.size) * spent).astype(int)
        fitness = jnp.where(tried, jnp.maximum(old, new), old)
        order = jnp.lexsort((-fitness, own >= population.count))
        both = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), members, found)
        survivors = rows(both, (own + task.size * (tried & (new >= old)))[order])

        # Beaten parents join the archive, from which random ones go when it is too full.
        room = len(memory["archive"])
        kept = jnp.concatenate([jnp.arange(room) < memory["archived"], wins])
        shuffled = jnp.argsort(jax.random.uniform(key, kept.shape) - kept)[:room]
        memory["archive"] = jnp.concatenate([memory["archive"], members.genes[0]])[shuffled]
        memory["archived"] = jnp.minimum(
            kept.sum(), jnp.round(self.archive_rate * count).astype(int)
        )
        return Population(survivors, memory, count)


if __name__ == "__main__":
    problem = jaxga.problems.rastrigin(10)
    result = jaxga.minimize(problem.fun, problem.space, ga=LShade(), max_evals=100_000)
    print(
        f"{result.fun:.2g} after {result.nfev} evaluations; {len(result.population)} members left"
    )
