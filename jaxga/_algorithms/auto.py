"""The parts of `presets.auto`, and which of them a space gets."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxga import codings, constraints, crossover, mutation, replacement, screening, selection
from jaxga._algorithms.bayesian.algorithm import BayesianSearch
from jaxga._algorithms.bayesian.candidates import can_model
from jaxga._algorithms.es import ES
from jaxga._algorithms.ga import GA, AutoConfig
from jaxga._algorithms.wrappers.resampling import Resampling
from jaxga._algorithms.wrappers.restart import Restart
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.task import ProblemTraits
from jaxga._jax.tracing import is_traced
from jaxga._spaces.genes import KINDS
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga._spaces.variables import Integer, Real
from jaxga._storage.names import described_as

# Unless discrete genes are this many, and twice the real ones, they are likely to be switches for
# those. A population finds the settings that suit each other, where taking turns would not.
_MANY_DISCRETE = 16
# Categories are such switches more often than bits are, and a population copes with this many.
_MOST_SWITCHES = 128
# Beyond this many genes, few budgets would pay for a pyramid's first climbs.
_MOST_LINKED = 4096
# An ordering of more items has so many neighbours that repeats are not worth looking for.
_FEW_ITEMS = 48
_SMALL_BROOD = 12
_LONGEST_TURN = 20
# Real genes drawn anew in each child, to leave local optima without a restart.
_LEAPS = 0.15
MODELLED = screening.Surrogate.remembers
# With more coordinates than this, a model of so few points knows next to nothing.
_MOST_MODELLED = 40
_CANDIDATES = 768
_MODELLED_BROOD = 3
_NOISY_BROOD = 6
_MARGIN = 0.2
_NOISY_CHANGES = 0.1
# With more genes, noise hides their correlations, and their scales alone are learnt much sooner.
_MOST_CORRELATED_UNDER_NOISE = 24
# For an exact objective, and for a noisy one.
MOST_FOR_A_GA = (5000, 100)
_ES_SIZES = (4, 8, 16, 32, 64, 96)


@described_as("ideal_size")
def ideal_size(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """Larger for more variables, but small enough to leave the budget many generations."""
    length = sum(lengths.values())
    size = min(max(5 * length, 20), 100)
    if max_evals is None:
        return size
    return max(
        1, min(size, max(_least_size(length), int(0.55 * math.sqrt(max_evals / length))), max_evals)
    )


def _least_size(length: int) -> int:
    return max(8, 4 + int(3 * math.log(length)))


@described_as("_size_for")
def size_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """The population size of `auto`, from the genome's length by kind of chromosome.

    It is the nearest of a few sizes to the ideal one, so that budgets share their programs.
    """
    ideal, most = ideal_size(lengths, max_evals), ideal_size(lengths, None)
    least = _least_size(sum(lengths.values()))
    if not least < ideal < most:
        return ideal
    step = math.log(most / least) / math.ceil(math.log2(most / least))
    return round(least * math.exp(step * round(math.log(ideal / least) / step)))


@described_as("brood_for")
def brood_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """Few children waste least on one parent. A large budget affords more, which run quicker."""
    if max_evals is None:
        return size_for(lengths, None)
    doublings = min(max(math.floor(math.log(max_evals / 100_000, 4)), 0), 3)
    # An annealer that can afford to choose among more moves ends lower.
    doublings = max(doublings, max_evals >= 300 * lengths.get("permutation", math.inf))
    return min(_SMALL_BROOD << doublings if max_evals >= 500 else 6, max_evals)


@described_as("noisy_size_for")
def noisy_size_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """A large population averages noise out, and spends less on it than resampling does."""
    size = size_for(lengths, max_evals)
    return size if max_evals is None else max(size, min(math.isqrt(max_evals) // 3, 100))


@described_as("sample_size_for")
def sample_size_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """Enough members that chance does not lose a gene before its worth shows through the noise."""
    if max_evals is None:
        return 100
    return max(min(2 ** round(math.log2(1.4 * math.sqrt(max_evals))), 256, max_evals // 3), 1)


@described_as("es_size_for")
def es_size_for(lengths: Mapping[str, int], max_evals: int | None) -> int:
    """The largest that leaves about five times as many generations as it has members."""
    if max_evals is None:
        return _ES_SIZES[-1]
    fitting = (size for size in _ES_SIZES if 4.7 * size**2 <= max_evals)
    return max(fitting, default=min(max_evals, _ES_SIZES[0]))


@described_as("FirstSample")
@dataclasses.dataclass(frozen=True)
class FirstSample:
    """Two points for each gene, and as many more as leave whole broods in the budget."""

    brood: int

    def __call__(self, lengths: Mapping[str, int], max_evals: int | None) -> int:
        assert max_evals is not None
        size = max(min(2 * sum(lengths.values()) + 2, 20, max_evals // 3), self.brood, 4)
        return min(size + (max_evals - size) % self.brood, max_evals)


@described_as("FixedSize")
@dataclasses.dataclass(frozen=True)
class FixedSize:
    """As many members as a brood has children, if the budget allows."""

    brood: int

    def __call__(self, lengths: Mapping[str, int], max_evals: int | None) -> int:
        return min(self.brood, max_evals or self.brood)


def size_with(ga: Algorithm, size: int, least_new: int, trials: int) -> int:
    """The size that its rule chose, but with room for earlier trials beside some new points.

    A model learns of the trials as members, so it gets them all. They replace its first sample.
    """
    if not isinstance(rule := ga.population_size, FirstSample) or ga._profile.populations > 1:
        return max(size, least_new + 1)
    known = min(trials, MODELLED)
    new = max(size - known, least_new)
    return known + new + (size - new) % rule.brood


def _for_reals(sums_first: bool = True, **settings: Any) -> crossover.Crossover:
    both = crossover.Alternate(
        (crossover.Covariance(**settings), crossover.Differential()), (0, 1, 0)
    )
    return crossover.Relay((crossover.Separable(), both)) if sums_first else both


@functools.cache
def _general() -> dict[str, object]:
    """The operators that suit any space. The first release's runs go on with exactly these."""
    return {
        "coding": codings.Native(),
        "selection": selection.EachMember(mates=selection.Truncation(1 / 8)),
        "crossover": {
            "real": _for_reals(),
            "bits": crossover.Uniform(),
            "categorical": crossover.Uniform(),
            "permutation": crossover.Order(rate=0.3),
        },
        "mutation": {
            "real": None,
            "bits": mutation.BitFlip(changes=2),
            "categorical": mutation.UniformReset(),
            "permutation": mutation.Adaptive(
                (mutation.Inversion(), mutation.Insertion(), mutation.Swap())
            ),
        },
        "replacement": replacement.OneToOne(),
        "restart": Restart(),
        "ranking": GA.ranking,
        "constraint_handling": GA.constraint_handling,
        "reevaluate": False,
        "turns": None,
        "resampling": None,
    }


def _is_general(ga: GA) -> bool:
    own = {name: getattr(ga, name) for name in _general()}
    if is_traced(own):
        return False
    # In float32, since the GA may have been through `jit`.
    given, usual = jax.tree.map(lambda leaf: np.float32(leaf).tolist(), (own, _general()))
    return given == usual


def _mutation_of_symbols(length: int) -> mutation.Mutation:
    plain = (
        mutation.HeavyTailed(1.0, most=1),
        mutation.HeavyTailed(1.0, least=2),
        mutation.HeavyTailed(1.0, least=2, adjacent=True),
        mutation.Exchange(1.0),
    )
    if length > _MOST_LINKED:
        return mutation.Bandit(plain)
    return mutation.Bandit((*plain, mutation.Pyramid()), weights=(1, 1, 1, 1, 6))


def _mutation_of_orders() -> mutation.Mutation:
    moves = (
        mutation.Rejoin,
        mutation.Insertion,
        mutation.Swap,
        mutation.Inversion,
        mutation.BlockMove,
    )
    return mutation.Bandit(tuple(move(1.0) for move in moves), weights=(3, 2, 2, 1, 1), greed=6)


def _with_model(ga: GA, lengths: Mapping[str, int], traits: ProblemTraits) -> GA:
    """Many children of the best members, of which a surrogate lets a few be evaluated."""
    size, least = ga.population_size, _NOISY_BROOD if traits.noisy else _MODELLED_BROOD
    brood = size if isinstance(size, int) else least + -least % traits.workers
    if not isinstance(size, int):
        size = FixedSize(brood) if traits.noisy else FirstSample(brood)
    symbols = mutation.HeavyTailed(0.5, most=8)
    return dataclasses.replace(
        ga,
        population_size=size,
        selection=selection.Truncation(0),
        crossover=None,
        mutation={kind: mutation.Multiscale() if kind == "real" else symbols for kind in lengths},
        replacement=replacement.Plus(children=brood if isinstance(size, FirstSample) else None),
        restart=None,
        screening=screening.Surrogate(max(_CANDIDATES // brood, 32)),
        resampling=Resampling(ratio=1) if traits.noisy else None,
    )


def _newer_settings(genome: Genome, traits: ProblemTraits) -> dict[str, Any]:
    """Of `Covariance`, since version 3."""
    if traits.noisy:
        return {"adapts_rates": True}
    reals = genome.lengths.get("real", 0)
    return {"directions": _least_size(reals)} if reals > crossover.Covariance.full_up_to else {}


def _with_population(ga: GA, genome: Genome, traits: ProblemTraits) -> GA:
    """The general operators, set for this job."""
    variables = genome.space.variables
    has_steps = any(isinstance(v, Integer | Real) and not v._is_continuous for v in variables)
    settings: dict[str, Any] = {"noisy": traits.noisy, "margin": _MARGIN if has_steps else None}
    if traits.noisy:
        settings["full_up_to"] = _MOST_CORRELATED_UNDER_NOISE
    is_local = traits.local or not genome.space.is_bounded
    if traits.version > 2:
        settings |= _newer_settings(genome, traits)
    if is_local:
        settings["sigma"] = None
    elif traits.noisy:
        # In many variables, wide samples would nearly all be clipped, and settle in a corner.
        settings["sigma"] = min(max(3 / genome.lengths.get("real", 1), 0.04), 0.25)
    assert isinstance(ga.crossover, Mapping)
    is_own_size = traits.noisy and ga.population_size is size_for
    return dataclasses.replace(
        ga,
        population_size=noisy_size_for if is_own_size else ga.population_size,
        crossover={**ga.crossover, "real": _for_reals(not is_local, **settings)},
        resampling=Resampling() if traits.noisy else None,
    )


def _by_frequencies(ga: GA, genome: Genome) -> GA:
    """Under noise, no one member's value says much, but which genes the better ones share does.

    So all breed and none survives, which mixes the genes, and mutation only keeps them from fixing.
    """
    rate = _NOISY_CHANGES / genome.length
    return dataclasses.replace(
        ga,
        population_size=sample_size_for if ga.population_size is size_for else ga.population_size,
        selection=selection.Tournament(),
        crossover=crossover.Uniform(),
        mutation={"bits": mutation.BitFlip(rate), "categorical": mutation.UniformReset(2 * rate)},
        replacement=replacement.Generational(),
        restart=None,
        resampling=Resampling(),
    )


def _choose(ga: GA, genome: Genome, traits: ProblemTraits) -> Algorithm:
    """A GA; but a model alone under conditions, and an evolution strategy for many real genes."""
    is_as_preset = ga.islands is None and ga.screening is None and ga.population_size is size_for
    if (
        genome.space.dependent
        and traits.few
        and traits.version > 2
        and not traits.noisy
        and is_as_preset
        and can_model(genome.space)
    ):
        # A GA that breeds from its best member would keep to that member's branch.
        return BayesianSearch(FirstSample(traits.workers), traits.workers)
    reals = genome.lengths.get("real", 0)
    is_plain = ga.islands is None and ga.screening is None and reals == genome.length
    if traits.version < 3 or not is_plain or reals <= MOST_FOR_A_GA[traits.noisy]:
        return _fit(ga, genome, traits)
    size = es_size_for if ga.population_size is size_for else ga.population_size
    # Without bounds the first member is x0, and the others are only its blurred copies.
    es = ES(size if callable(size) else max(size, 2), from_best=genome.space.is_bounded)
    return es._configured(genome.space, traits, None)


def _fit(ga: GA, genome: Genome, traits: ProblemTraits) -> GA:
    lengths = genome.lengths
    if not lengths.keys() <= set(KINDS):
        return ga
    can_model = "permutation" not in lengths and genome.space.size <= _MOST_MODELLED
    if traits.few and can_model and genome.space.is_bounded and ga.screening is None:
        return _with_model(ga, lengths, traits)
    discrete = sum(length for kind, length in lengths.items() if kind != "real")
    if traits.version > 2 and lengths.get("categorical", 0) <= _MOST_SWITCHES:
        discrete -= lengths.get("categorical", 0)
    outweigh = (
        discrete >= 2 * lengths.get("real", 0) or lengths.get("permutation", 0) >= _MANY_DISCRETE
    )
    if traits.noisy and traits.version > 2 and lengths.keys() <= {"bits", "categorical"}:
        return _by_frequencies(ga, genome)
    if traits.noisy or ("real" in lengths and not (discrete >= _MANY_DISCRETE and outweigh)):
        return _with_population(ga, genome, traits)
    return _from_the_best(ga, genome)


def _from_the_best(ga: GA, genome: Genome) -> GA:
    lengths = genome.lengths
    merge, leaps = crossover.Merge(rate=1 / 8), _LEAPS / lengths.get("real", 1)
    operators = {
        "real": (
            crossover.Covariance(renews=True),
            mutation.UniformReset(leaps)
            if genome.space.is_bounded
            else mutation.Gaussian(leaps, 1),
        ),
        "bits": (merge, _mutation_of_symbols(lengths.get("bits", 0))),
        "categorical": (merge, _mutation_of_symbols(lengths.get("categorical", 0))),
        "permutation": (None, _mutation_of_orders()),
    }
    turns, survival = None, replacement.Plus(parents=1)
    if len(genome.chromosomes) > 1:
        work = {kind: length * (4 if kind == "real" else 1) for kind, length in lengths.items()}
        turns = {kind: float(min(size, _LONGEST_TURN)) for kind, size in work.items()}
    if "permutation" in lengths:
        survival = replacement.Annealing(only="permutation" if turns else None)  # type: ignore[assignment]
    has_repeats = set(lengths) != {"permutation"} or genome.length < _FEW_ITEMS
    return dataclasses.replace(
        ga,
        population_size=brood_for if ga.population_size is size_for else ga.population_size,
        selection=selection.Truncation(0),
        crossover={kind: operators[kind][0] for kind in lengths},
        mutation={kind: operators[kind][1] for kind in lengths},
        replacement=survival,
        constraint_handling=constraints.AdaptivePenalty(),
        restart=None,
        screening=ga.screening
        or (screening.DropRepeats(tries=3, recent=256) if has_repeats else None),
        turns=turns,
    )


def operators_for(ga: GA, space: Space) -> GA:
    return _fit(dataclasses.replace(ga, _auto=None), Genome(ga.coding, space), ProblemTraits())


def assembled(population_size: int | None) -> GA:
    operators = {
        name: dict(part) if isinstance(part, dict) else part for name, part in _general().items()
    }
    return GA(
        size_for if population_size is None else population_size,
        default_generations=None,
        _auto=AutoConfig(_is_general, _choose),
        **operators,  # type: ignore[arg-type]
    )
