"""What operators receive and return. See docs/writing-operators.md.

Inside the engine, higher fitness is better, and a member without a finite value has fitness -inf.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import take
from jaxga._core.tree import node
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.conditions import Violation
from jaxga._spaces.genes import Chromosome, Genes
from jaxga._storage.names import stored_as

__all__ = [
    "Chromosome",
    "Contest",
    "Context",
    "Learner",
    "Members",
    "Offspring",
    "Outcome",
    "Overview",
    "Places",
    "Pool",
]


@stored_as("Members")
@node
class Members:
    """Evaluated genes, with a row for each member or child."""

    genes: Genes
    """An array for each chromosome."""
    costs: Array
    """The objective's raw values, signed so that lower is better; a column for each objective."""
    violation: Violation | None
    """None without constraints."""
    aux: PyTree = None
    """With `has_aux` and several objectives, what the objective returned beside its values."""

    @property
    def finite(self) -> Array:
        """Marks the members whose values are all finite."""
        finite = jnp.isfinite(self.costs)
        return finite if finite.ndim == 1 else finite.all(axis=1)

    @property
    def infeasibility(self) -> Array | None:
        """Each member's total violation; None without constraints."""
        return None if self.violation is None else self.violation.total


@dataclasses.dataclass(frozen=True)
class Pool:
    """The members that selection chooses from.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> pool = jaxga.operators.Pool(jnp.array([1.0, 3.0, 2.0]))
        >>> pool.ranks.tolist(), pool.order.tolist()
        ([2, 0, 1], [1, 2, 0])
    """

    fitness: Array
    """A number for each member, higher being better; -inf for one without a finite value."""
    limit: Array | None = None
    """Only this many of the best may be chosen; None admits all."""

    def __post_init__(self) -> None:
        # Under a limit they have many readers, and XLA would compute them anew for each.
        vars(self)["_ranks"] = None if self.limit is None else ordering.ranks(self.fitness)

    @property
    def size(self) -> int | Array:
        """How many members may be chosen."""
        return len(self.fitness) if self.limit is None else self.limit

    @property
    def ranks(self) -> Array:
        """Each member's place, 0 for the best."""
        return ordering.ranks(self.fitness) if self.limit is None else vars(self)["_ranks"]

    @property
    def order(self) -> Array:
        """The members' indices, best first."""
        return ordering.order(self.fitness, vars(self)["_ranks"])

    @property
    def eligible(self) -> Array:
        """Which members may be chosen and have a finite fitness."""
        finite = self.fitness > -jnp.inf
        return finite if self.limit is None else finite & (self.ranks < self.limit)

    def member(self, number: Array) -> Array:
        """The index of each numbered member, for numbers below `size`."""
        return number if self.limit is None else take(self.order, number)

    def draw(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Indices of members, drawn uniformly with replacement."""
        return self.member(rng.below(key, shape, self.size))


@dataclasses.dataclass(frozen=True)
class Context:
    """What a crossover or a mutation may look at besides the genes it changes."""

    chromosome: Chromosome
    """The layout of the genes to change."""
    population: Array
    """The whole population's genes on this chromosome."""
    pool: Pool
    """The population's fitness."""
    genome_length: int
    """Positions on all chromosomes together."""
    generation: int | Array = 0
    """Rounds of breeding before this one."""
    restarts: int | Array = 0
    """How often the population has started afresh."""
    memory: PyTree = None
    """What the operator's `init` or `adapt` last returned."""
    levels: float | Numbers = math.inf
    """For each real or categorical gene, how many values its variable can take; may be inf."""
    members: Members | None = None
    """The population with its raw values. A GA always sets it."""
    children: Members | None = None
    """In `adapt`: the children with their raw values, in the rows of the `Outcome`."""
    spent: int | Array = 0
    """Evaluations so far; in `adapt`, with the children's."""
    max_evals: int | Numbers = 0
    """The most that the run may make; 0 under ask and tell, if `init` got none."""


@dataclasses.dataclass(frozen=True)
class Overview:
    """What a `Learner` may look at."""

    chromosomes: tuple[Chromosome, ...]
    """The layout of each array of genes."""
    coordinates: Callable[[Genes], Array]
    """From rows of genes to their points in the unit cube, with a column for each variable."""
    members: Members
    """The population at the start of this generation."""
    children: Members | None = None
    """Once they are evaluated. For a replacement, they are in the order of `Contest.children`."""
    survivors: Members | None = None
    """In `adapt`: the next population."""
    generation: int | Array = 0
    """Rounds of breeding before this one."""
    restarts: int | Array = 0
    """How often the population has started afresh."""
    memory: PyTree = None
    """What the operator's `init` or `adapt` last returned."""
    horizon: int | Numbers = 0
    """The rounds of breeding that `max_evals` pays for; 0 if none was given."""
    contest: Contest | None = None
    """In `adapt`: the fitness by which the survivors were chosen."""
    identities: Callable[[Genes], Array] | None = None
    """From rows of genes to rows of uint32 that are equal just if the points are."""
    ordered: np.ndarray | None = None
    """For each of the `coordinates`, whether nearby values are alike."""
    spent: int | Array = 0
    """Evaluations so far; in `adapt`, with the children's."""
    max_evals: int | Numbers = 0
    """The most that the run may make; 0 under ask and tell, if `init` got none."""


class Learner:
    """A second base, to give a selection, scaling, replacement or ranking memory and raw values.

    Its `__call__` finds both in `self.overview`, also when it stands inside another operator.
    A screening is a learner already; crossovers, mutations and constraint handling have an `init`
    and an `adapt` of their own.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class AboveWorstEver(jaxga.scaling.Scaling, jaxga.operators.Learner):
        ...     def init(self, overview):
        ...         return overview.members.costs.max()
        ...
        ...     def adapt(self, key, overview):
        ...         return jnp.maximum(overview.memory, overview.children.costs.max())
        ...
        ...     def __call__(self, pool):
        ...         return self.overview.memory - self.overview.members.costs
        >>> ga = jaxga.GA(selection=jaxga.selection.Roulette(AboveWorstEver()))
    """

    @property
    def overview(self) -> Overview:
        """The run as it stands, with this operator's memory."""
        if "overview" not in vars(self):
            raise ValueError(
                f"{type(self).__name__}.overview exists only while a GA calls the operator; put it "
                "in the GA's selection, replacement, ranking or screening, and read it in __call__"
            )
        return vars(self)["overview"]

    def init(self, overview: Overview) -> PyTree:
        """The memory for a new population: arrays of fixed shapes, in dicts and tuples."""
        return None

    def adapt(self, key: Array, overview: Overview) -> PyTree:
        """The memory for the next generation, once the survivors are chosen."""
        return overview.memory


class Offspring(NamedTuple):
    """What a crossover or a mutation returns when it has more to say than the genes."""

    genes: Array
    """The new genes."""
    notes: Mapping[str, Array] = {}
    """Arrays with a row for each family (crossover) or child (mutation), passed to `adapt`."""
    valid: Array | None = None
    """Crossover only: False for each child to discard."""


class Outcome(NamedTuple):
    """How each child fared against its own parent."""

    children: Array
    """The children's genes on this chromosome, as they were evaluated."""
    parents: Array
    """The genes of each child's own parent."""
    child_fitness: Array
    """Higher is better."""
    parent_fitness: Array
    """On the same scale."""
    notes: Mapping[str, Array]
    """The operator's notes, with a row for each child."""


class Places(NamedTuple):
    """What a replacement needs from one generation."""

    children: int
    """How many children to breed."""
    survivors: int = 0
    """How many of the best parents may live on unchanged."""
    mutants: int = 0
    """How many parents, the next best, mutate and then follow the children."""


class Contest(NamedTuple):
    """Parents and children, up for the next generation. Indices count the parents first."""

    parents: Array
    """The fitness of the current population."""
    children: Array
    """The fitness of the children, on the same scale."""
    own_parent: Array
    """For each child, the index of the parent whose place in the family it has."""
    distance: Callable[[Array, Array], Array]
    """The distance, from 0 to 1, between the members at two arrays of indices."""
