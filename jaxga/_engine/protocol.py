"""All that the engine knows of an algorithm."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import ordering, rng
from jaxga._arrays.lanes import grown, take
from jaxga._core.types import Numbers, PyTree
from jaxga._engine.population import Best, Elites, Pending, Population
from jaxga._engine.task import ProblemTraits, Task
from jaxga._spaces.genes import Genes
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Coding, RealValued
from jaxga.constraints import Repair
from jaxga.operators import Members

SizeRule: TypeAlias = Callable[[Mapping[str, int], int | None], int]
"""From the genome's length by kind of chromosome, and `max_evals`, to a population size."""

# The streams under a generation's key. Fixed seeds depend on these numbers.
PROPOSE, EVALUATE, UPDATE, WRAPPER, START = range(5)


class Profile(NamedTuple):
    """What must be known of an algorithm to plan a run, before anything is traced."""

    populations: int = 1
    """How many it has, each of `population_size`."""
    growth: int = 1
    """Its largest population, as a multiple of the first."""
    candidates: int = 1
    """Points that it makes for each that is evaluated."""
    work: int = 0
    """Roughly how many numbers it computes for each point, if far more than a GA does."""
    compares_pairs: bool = False
    reevaluates: bool = False
    """Whether it evaluates a point again on purpose."""
    estimates_every: int | None = None
    """If its best value is an estimate: the generations from one estimate to the next."""
    is_self_configuring: bool = False
    """Whether it looks at `ProblemTraits`."""
    repair: Repair | None = None
    shares_keys: bool = False
    """Whether it wants one key for all points of a generation, unless the caller decides."""
    cells: int | None = None
    """If its members are a map of elites: how many rows that has."""

    def most_members(self, size: int) -> int:
        """After a first population of `size`."""
        return self.cells or size * self.growth


class AbstractAlgorithm:
    """The protocol, which `jaxga.Algorithm` documents. The private half is for wrappers."""

    population_size: int | SizeRule = 50
    """The rows of the first population; or a rule, as for `GA`."""
    coding: Coding = RealValued()
    """How variables are stored as genes. By default all but permutations are reals in [0, 1]."""
    kinds: ClassVar[tuple[str, ...]] = ("real",)
    """The kinds of chromosome that it works on. A space with others is refused."""
    needs_bounds: ClassVar[bool] = True
    """False if it also works on real genes beyond [0, 1]; see `Chromosome.is_bounded`."""
    several_objectives: bool = False
    """Whether `costs` have a column for each objective, as for `pareto`."""
    default_generations: int | None = None
    """The length of a run that is given no budget. None sets a budget by the size of the space."""

    _is_built_in: ClassVar[bool] = False
    """If so, it picks its own stream under a generation's key, and its output is not checked."""

    def start(self, key: Array, members: Members, task: Task) -> Population:
        """Begin from the evaluated first population, which is random, or has `x0` and `trials`."""
        return Population(members)

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        """The next genes to evaluate. Any that are out of range are repaired."""
        raise NotImplementedError(f"{type(self).__name__} must define propose")

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        """The next population.

        Args:
            key: A JAX key.
            population: The present one. With several batches out, it may be newer than `pending`.
            pending: What `propose` returned, with the genes as they were evaluated.
            found: Its rows with their costs, violations and aux. The cost is NaN where the
                evaluation failed, past `count`, and where `known` spared a call.
            task: The run as it stands.
        """
        raise NotImplementedError(f"{type(self).__name__} must define update")

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        """The least `count` that `propose` gives, and its number of rows.

        If the two differ, a run goes on until `max_evals` is spent to the last evaluation.
        """
        return task.size, task.size

    @property
    def _profile(self) -> Profile:
        return Profile(compares_pairs=self.several_objectives)

    @property
    def _settings(self) -> dict[str, object]:
        """What two studies must share to be merged, even if their algorithms differ."""
        return {}

    def _configured(
        self, space: Space, traits: ProblemTraits | None, objectives: int | None
    ) -> Self:
        """The algorithm that really runs on this problem. `objectives` is None until known."""
        return self

    def _check(self, task: Task) -> None:
        """Refuse what cannot work, before anything is traced."""
        for chromosome in task.chromosomes:
            if chromosome.kind not in self.kinds:
                raise ValueError(
                    f"{type(self).__name__} works on {' or '.join(self.kinds)} genes, but this "
                    f"space and coding give {chromosome.kind} genes. Change the space, or its "
                    "`kinds`, or its `coding`: RealValued() gives real genes for all but a "
                    "Permutation, and Native() keeps bits and categories apart"
                )
            if self.needs_bounds and not chromosome.is_bounded:
                raise ValueError(
                    f"{type(self).__name__} needs finite bounds, and a variable has none; give it "
                    "bounds, or, if the algorithm works without them, set its needs_bounds to False"
                )

    def _most_members(self, genome: Genome) -> int | None:
        """If it keeps fewer than `population_size`, and proposes its batches as `LazyRows`."""
        return None

    def _first_genes(self, key: Array, task: Task) -> Genes:
        return task.sample(rng.stream(key, PROPOSE), task.size)

    def _count(self, population: Population, task: Task) -> Array | None:
        """How many members are in use; None if all are."""
        return population.count

    def _least_spend(self, population: Population, task: Task) -> Array | int:
        """With fewer evaluations left than this, the run ends."""
        return 1

    def _generation(self, population: Population, nit: Array) -> Array:
        """The number at which schedules are read."""
        return nit

    def _epoch(self, population: Population) -> Array:
        """Twice the restarts, plus 1 while the next is due. A batch serves only its own epoch."""
        return jnp.int32(0)

    def _fitness(self, population: Population, task: Task) -> Array:
        fitness = task.fitness(population.members)
        count = self._count(population, task)
        in_use = True if count is None else jnp.arange(len(fitness)) < count
        return jnp.where(in_use, fitness, -jnp.inf)

    def _favourite(self, population: Population, task: Task) -> Genes:
        """The one row that it believes in most."""
        return take(population.members.genes, self._fitness(population, task).argmax())

    def _whose_key(self, population: Population, task: Task, rows: Array) -> Array:
        """With shared keys: for each of the coming batch's `rows`, the row whose key it gets."""
        return jnp.zeros_like(rows)

    def _survivors(self, key: Array, rivals: Members, task: Task) -> Array:
        """The rows of the `task.size` that it would keep, of more points that it did not make."""
        return ordering.order(task.fitness(rivals))[: task.size]

    def _answer(
        self,
        lowest: Best,
        population: Population | None,
        pending: Pending,
        points: PyTree,
        found: Members,
        task: Task,
    ) -> Best:
        """The point to report. `lowest` is the better of `task._best` and the best of `found`."""
        return lowest

    def _learnt(self, population: Population, task: Task) -> PyTree:
        """The part of its memory that `record="memory"` keeps."""
        return population.memory

    def _own_records(self, members: Members) -> dict[str, Array]:
        """Fields of `History` that only this algorithm has."""
        return {}

    def _elites(self, population: Population) -> Elites | None:
        return None

    def _lineage(self, pending: Pending) -> dict[str, Numbers]:
        raise ValueError(f'record="lineage" needs a GA, not {type(self).__name__}; leave it out')

    def _padded(self, notes: PyTree, like: PyTree) -> PyTree:
        """A pending batch's notes, grown to the shapes of a larger one's."""
        return jax.tree.map(lambda leaf, large: grown(leaf, large.shape), notes, like)
