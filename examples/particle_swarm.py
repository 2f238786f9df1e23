"""Particle swarm optimisation, with constriction and a ring neighbourhood, as a jaxga.Algorithm.

The members are the particles' personal bests. Their positions and velocities are the memory.
"""

import jax
import jax.numpy as jnp
from jax import Array

import jaxga
from jaxga.algorithms import Pending, Population, Task
from jaxga.operators import Members


@jaxga.operator
class ParticleSwarm(jaxga.Algorithm):
    """Each particle is drawn to its own best point, and to the best of its ring neighbourhood."""

    population_size: int = 30
    constriction: float = 0.7298
    cognitive: float = 2.05
    social: float = 2.05

    def start(self, key: Array, members: Members, task: Task) -> Population:
        """Send each particle halfway toward a random point."""
        (position,), (aim,) = members.genes, task.sample(key, task.size)
        return Population(members, {"position": position, "velocity": (aim - position) / 2})

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        """Move every particle. The new velocities go with the batch, as several may be out."""
        (best,) = population.members.genes
        position, velocity = population.memory["position"], population.memory["velocity"]

        rows = jnp.arange(task.size)
        ring = (rows[:, None] + jnp.array([0, -1, 1])) % task.size
        leader = ring[rows, task.fitness(population.members)[ring].argmax(axis=1)]

        own, shared = jax.random.uniform(key, (2, *position.shape), position.dtype)
        velocity = self.constriction * (
            velocity
            + self.cognitive * own * (best - position)
            + self.social * shared * (best[leader] - position)
        )
        moved = position + velocity
        outside = (moved < 0) | (moved > 1)  # jaxga clips these, so turn them back from the wall.
        return Pending((moved,), notes=jnp.where(outside, -0.5 * velocity, velocity))

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        """Keep the better of each particle's personal best and its new point."""
        old, new = jnp.split(task.fitness(population.members, found), [task.size])
        kept = jnp.arange(task.size) + task.size * (new >= old)
        bests = jax.tree.map(lambda *both: jnp.concatenate(both)[kept], population.members, found)
        return Population(bests, {"position": found.genes[0], "velocity": pending.notes})


if __name__ == "__main__":
    problem = jaxga.problems.ackley(10)
    result = jaxga.minimize(problem.fun, problem.space, ga=ParticleSwarm(), max_evals=20_000)
    print(result)
