"""An evolution strategy for very many real variables. Its noise is drawn again, not kept."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._algorithms.wrappers.measuring import Measured, is_due
from jaxga._arrays import backend, ordering, rng
from jaxga._arrays.lanes import LazyRows, choose, fusion_barrier, padded, strongly_typed, take
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import STATIC, operator
from jaxga._core.types import PyTree, Rate
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.population import Pending, Population
from jaxga._engine.protocol import PROPOSE, Profile, SizeRule
from jaxga._engine.task import ProblemTraits, Task
from jaxga._spaces.genes import FARTHEST_GENE, SPREADS_IN_RANGE, Chromosome, GeneKind, Genes
from jaxga._spaces.genes._unbounded import folded, unfolded
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._storage.names import described_as
from jaxga.operators import Members

if TYPE_CHECKING:
    import optax

_MOST_GENES_HELD = 2**22
# In a generation whose values all tie, or all fail, the step sizes change by this factor.
_BLIND_CHANGE = 1.25
_PATH_KEPT = 0.8
_GAIN, _LEAST_GAIN = 0.3, 0.025
_RATES, _LOW_RATE = (1e-3, 1.5), 0.3
# Under noise, step sizes that wander apart cost more than their adaptation gains.
_CAUTION = 0.2
_BOX = (0, 1, 1 / SPREADS_IN_RANGE)


def _noise(key: Array, pairs: Array, length: int) -> Array:
    """(pairs, length): the standard normal draws of the mirrored pairs with these numbers."""
    draws = jax.vmap(lambda pair: jax.random.normal(rng.stream(key, pair), (length,)))(pairs)
    return fusion_barrier(draws)


def _rows(key: Array, means: Genes, sigmas: Genes, signs: Array, numbers: Array | int) -> Genes:
    """Rows 2k and 2k + 1 are pair k. A row whose sign is 0 is the mean itself.

    `numbers` says which rows to make, or how many of the first.
    """
    length = sum(map(len, means))
    if isinstance(numbers, int):
        noise = jnp.repeat(_noise(key, jnp.arange(-(-numbers // 2)), length), 2, axis=0)
        noise = noise[:numbers] * signs[:numbers, None]
    else:
        noise = _noise(key, numbers // 2, length) * take(signs, numbers)[:, None]
    parts = jnp.split(noise, np.cumsum(list(map(len, means)))[:-1], axis=1)
    return tuple(m + s * part for m, s, part in zip(means, sigmas, parts, strict=True))


def _is_box(chromosome: Chromosome) -> bool:
    return type(chromosome._genes) is GeneKind


def _valid(genome: Genome, genes: Genes) -> Genes:
    """The search itself knows no box. Clipped to one, a push against a bound would never end."""
    pairs = zip(genome.chromosomes, genes, strict=True)
    return tuple(folded(own, *_BOX) if _is_box(c) else c._genes.repair(own) for c, own in pairs)


def _repaired_rows(genome: Genome, *arguments: PyTree) -> Genes:
    return _valid(genome, _rows(*arguments))


def _lazy_rows(algorithm: ES, space: Space, *arguments: PyTree) -> Genes:
    return _repaired_rows(Genome(algorithm.coding, space), *arguments)


def _utilities(fitness: Array) -> Array:
    """Centred ranks, with a length of 1 unless some tie. Ties share their mean rank."""
    count = len(fitness)
    doubled = (ordering.ranks(-fitness) - ordering.ranks(fitness)).astype(float)
    return doubled / math.sqrt(count * (count**2 - 1) / 3)


def _weighted_sums(key: Array, odd: Array, even: Array, length: int) -> Array:
    """Over the pairs, a few at a time: of `odd * noise`, and of `even * (noise**2 - 1)`."""
    size = min(len(odd), max(1, backend.tuning().lazy_numbers // length))
    turns = -(-len(odd) // size)
    each = (jnp.arange(turns * size, dtype=np.int32), *padded((odd, even), turns * size))

    def sums(pairs: Array, odd: Array, even: Array) -> Array:
        noise = _noise(key, pairs, length)
        terms = ((odd, noise), (even, noise**2 - 1))
        return jnp.stack([jnp.matmul(*both, precision="highest") for both in terms])

    if turns == 1:
        return sums(*each)
    in_turns = [part.reshape(turns, size) for part in each]
    start = jnp.zeros((2, length))
    return jax.lax.scan(lambda so_far, own: (so_far + sums(*own), None), start, in_turns)[0]


def _by_chromosome(genes: Array, task: Task) -> Genes:
    return tuple(jnp.split(genes, np.cumsum([c.length for c in task.chromosomes])[:-1]))


def _first_sigma(chromosome: Chromosome, members: Array, start: Array) -> Array:
    """One spread, or the like share of a range; less if the members are gathered more closely."""
    usual = 1 / SPREADS_IN_RANGE if chromosome.is_bounded else 1
    gaps = jnp.sqrt(((members - start) ** 2).mean(axis=1))
    # The lower quartile of the others, since earlier trials may stand among random points.
    gaps = jnp.sort(jnp.where(gaps > 0, gaps, jnp.inf))
    typical = gaps[jnp.isfinite(gaps).sum() // 4]
    return jnp.full(len(start), jnp.where(typical < usual / 2, typical, usual))


def _gain(length: int) -> float:
    """By this, for each standard deviation of evidence, the log of all step sizes changes."""
    return max(_LEAST_GAIN, _GAIN / math.sqrt(length))


def _narrowing(memory: PyTree, curvature: Array) -> Array:
    """Samples far wider than the steps narrow, as long as their width shows through the noise.

    Where it does not show, they widen, but only by as much as they have narrowed. A network whose
    units saturate shows nothing at any width, and its weights would grow without end.
    """
    evidence = curvature.sum() / math.sqrt(len(curvature))
    change = jnp.where(memory["rate"] < _LOW_RATE, _gain(len(curvature)) * (evidence + 1), 0)
    return jnp.minimum(change, memory["narrowed"])


def _widest(task: Task) -> Array:
    """In a box, wider steps would only be folded back."""
    limits = (jnp.full(c.length, 0.5 if c.is_bounded else FARTHEST_GENE) for c in task.chromosomes)
    return jnp.concatenate(list(limits))


@described_as("ES")
@operator
class ES(Algorithm):
    """`presets.es` describes it, and its settings."""

    population_size: int | SizeRule = 128
    optimizer: optax.GradientTransformation | None = dataclasses.field(
        default=None, metadata=STATIC
    )
    sigma: Rate = None
    learning_rate: Rate = 1.0
    sigma_rate: Rate = 1.0
    noisy: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    from_best: bool = dataclasses.field(default=False, kw_only=True, repr=False)
    """Whether the mean starts at the best of the first population, and not at its first."""

    needs_bounds: ClassVar[bool] = False
    _is_built_in: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not callable(self.population_size):
            check_size(self, "population_size", 2)
        check_number(self, "learning_rate", 0)
        check_number(self, "sigma_rate", 0)
        if self.sigma is not None:
            check_number(self, "sigma", 1e-30)
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise TypeError(
                "optimizer must be None or an optax optimiser such as optax.adam(0.01), "
                f"not {self.optimizer!r}"
            )

    def batch_sizes(self, task: Task) -> tuple[int, int]:
        size, genome = self.population_size, task._genome
        if callable(size):
            # A run knows only how many members it keeps, not the budget that the rule was given.
            size = size(genome.lengths, None) if task.size >= self._most_members(genome) else 2
        return (max(task.size, size),) * 2

    def start(self, key: Array, members: Members, task: Task) -> Population:
        row = task.fitness(members).argmax() if self.from_best else 0
        start, units = take(members.genes, row), jnp.concatenate(task._genome.units())
        pairs = zip(task.chromosomes, start, strict=True)
        mean = jnp.concatenate([unfolded(own, *_BOX) if _is_box(c) else own for c, own in pairs])
        usual = list(map(_first_sigma, task.chromosomes, members.genes, start))
        memory = {
            "mean": mean,
            "sigma": jnp.concatenate(usual) if self.sigma is None else self.sigma / units,
            "path": jnp.zeros_like(mean),
            "rate": jnp.ones((), float),
        }
        if self.noisy:
            memory["narrowed"] = jnp.zeros((), float)  # The log of the factor.
        if self.optimizer is not None:
            # As plain arrays, which a file can hold.
            state = jax.tree.leaves(self.optimizer.init(mean * units))
            memory |= {"path": None, "optimizer": tuple(strongly_typed(state))}  # type: ignore[dict-item]
        return Population(members, memory)

    def _recipe(self, memory: PyTree, notes: PyTree, task: Task) -> tuple[PyTree, ...]:
        """The arguments of `_rows`, but for the last."""
        means, sigmas = (_by_chromosome(memory[name], task) for name in ("mean", "sigma"))
        return notes["key"], means, sigmas, notes["signs"]

    def propose(self, key: Array, population: Population, task: Task) -> Pending:
        count = self.batch_sizes(task)[1]
        numbers = np.arange(count, dtype=np.int32)
        # In many variables the mean is far better than any sample, so it is evaluated too: as the
        # odd row, or else now and then in place of the last pair.
        is_mean = numbers >= count - 2 + count % 2
        is_mean = is_mean if count % 2 else is_mean & is_due(task) & (not self.noisy)
        signs = jnp.where(is_mean, 0, 1 - 2 * (numbers % 2)).astype(float)
        notes = {"key": rng.words(rng.stream(key, PROPOSE), (2,)), "signs": signs}
        recipe = self._recipe(population.memory, notes, task)
        if count <= task.size:
            return Pending(_repaired_rows(task._genome, *recipe, count), notes)
        make = jax.tree_util.Partial(_lazy_rows, self, task._genome.space, *recipe)
        return Pending(cast(Genes, LazyRows(make, jnp.asarray(numbers))), notes)

    def update(
        self, key: Array, population: Population, pending: Pending, found: Members, task: Task
    ) -> Population:
        memory, fitness = population.memory, task.fitness(found)
        count, n = len(fitness), len(memory["mean"])
        utilities = _utilities(fitness) * abs(pending.notes["signs"])
        first, second = utilities[0 : count - 1 : 2], utilities[1::2]
        odd = (first - second) / math.sqrt(2)
        # If the ranks were random, `slope` would have a variance of 1/2, and `curvature` of 1.
        slope, curvature = _weighted_sums(
            pending.notes["key"], odd, (first + second) / math.sqrt(2), n
        )
        # About the rates of SNES, for as many parents as these weights amount to.
        parents = max(count / 4, 1)
        widening = (3 + math.log(n)) / (5 * math.sqrt(n * parents)) * curvature
        if self.noisy:
            change = _narrowing(memory, curvature)
            widening = _CAUTION * widening + change
            memory = memory | {"narrowed": memory["narrowed"] - change}
        if self.optimizer is None:
            direction = slope / jnp.maximum(jnp.linalg.norm(odd), 1e-30)
            learnt, growth = self._natural_step(memory, direction, parents)
        else:
            learnt = self._optimizer_step(memory, slope / math.sqrt(6 * count), task)
            growth = jnp.zeros(())
        blind = jnp.where(jnp.isfinite(fitness[0]), 1, -1) * math.log(_BLIND_CHANGE)
        growth = jnp.where((fitness == fitness[0]).all(), blind, growth + widening)
        sigma = memory["sigma"] * jnp.exp(jnp.clip(self.sigma_rate * growth, -1, 1))
        moved = zip(task.chromosomes, _by_chromosome(learnt["mean"], task), strict=True)
        mean = jnp.concatenate([own if _is_box(c) else c._genes.repair(own) for c, own in moved])
        floats = jnp.finfo(mean.dtype)
        sigma = jnp.clip(sigma, floats.eps * abs(mean) + floats.tiny**0.5, _widest(task))
        learnt |= {"mean": mean, "sigma": sigma}
        if not found.genes:
            recipe = self._recipe(memory, pending.notes, task)
            genes = _repaired_rows(task._genome, *recipe, task.size)
            found = dataclasses.replace(take(found, slice(task.size)), genes=genes)
        return Population(found, choose(jnp.isfinite(mean).all(), learnt, population.memory))

    def _natural_step(
        self, memory: PyTree, direction: Array, parents: float
    ) -> tuple[PyTree, Array]:
        """The new memory, and the log of the growth of all step sizes.

        Steps lengthen while they agree with the path of earlier ones, and shorten while they undo
        it. If the ranks were random, `direction` and `agreement` would be standard normal.
        """
        path, rate = memory["path"], memory["rate"]
        along = jnp.matmul(path, direction, precision="highest")
        agreement = along / jnp.maximum(jnp.linalg.norm(path), 1e-15)
        growth = _gain(len(path)) * agreement
        step = self.learning_rate * rate / math.sqrt(parents) * memory["sigma"] * direction
        if self.noisy:
            # Narrower samples would drown in the noise, so shorter steps come from a lower rate.
            rate = rate * jnp.exp(jnp.minimum(growth, 1))
            rate, growth = rate.clip(*_RATES), jnp.log(jnp.maximum(rate / _RATES[1], 1))
        path = _PATH_KEPT * path + direction
        return memory | {"mean": memory["mean"] + step, "path": path, "rate": rate}, growth

    def _optimizer_step(self, memory: PyTree, uphill: Array, task: Task) -> PyTree:
        """The optimiser works in the user's units, on the gradient of the ranks as OpenAI's ES."""
        assert self.optimizer is not None
        units = jnp.concatenate(task._genome.units())
        point, gradient = memory["mean"] * units, -uphill / (memory["sigma"] * units)
        structure = jax.tree.structure(jax.eval_shape(self.optimizer.init, point))
        state = jax.tree.unflatten(structure, memory["optimizer"])
        step, state = self.optimizer.update(gradient, state, point)
        pairs = zip(jax.tree.leaves(state), memory["optimizer"], strict=True)
        state = tuple(jnp.asarray(new, old.dtype) for new, old in pairs)
        return memory | {
            "mean": memory["mean"] + self.learning_rate * step / units,
            "optimizer": state,
        }

    @property
    def _profile(self) -> Profile:
        return Profile(is_self_configuring=True, shares_keys=True)

    def _configured(
        self, space: Space, traits: ProblemTraits | None, objectives: int | None
    ) -> Self:
        if traits is None or self.noisy or not traits.noisy:
            return self
        return cast(Self, Measured(dataclasses.replace(self, noisy=True)))

    def _most_members(self, genome: Genome) -> int:
        return max(2, _MOST_GENES_HELD // genome.length)

    def _favourite(self, population: Population, task: Task) -> Genes:
        return _valid(task._genome, _by_chromosome(population.memory["mean"], task))
