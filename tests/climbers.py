"""A small algorithm from outside, for the tests of the protocol and of the wrappers."""

import jax
import jax.numpy as jnp

import jaxga
from jaxga.algorithms import Pending, Population


@jaxga.operator
class Climbers(jaxga.Algorithm):
    """Each member takes a random step, and stays there if it is no worse."""

    population_size: int = 6
    stride: float = 0.1
    several_objectives: bool = False

    def start(self, key, members, task):
        return Population(members, {"updates": 0})

    def propose(self, key, population, task):
        (genes,) = population.members.genes
        steps = self.stride * jax.random.normal(key, genes.shape)
        return Pending((genes + steps,), {"parent": jnp.arange(task.size)})

    def update(self, key, population, pending, found, task):
        old, new = task.fitness(population.members, found).reshape(2, -1)
        rows = pending.notes["parent"] + task.size * (new >= old)
        both = jax.tree.map(lambda *a: jnp.concatenate(a)[rows], population.members, found)
        return Population(both, {"updates": population.memory["updates"] + 1})
