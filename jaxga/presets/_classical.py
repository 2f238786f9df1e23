"""Textbook GAs, which never change between releases."""

from __future__ import annotations

import numpy as np
from jax.typing import ArrayLike

from jaxga import codings, crossover, mutation, ranking, replacement, scaling, selection
from jaxga._algorithms.ga import GA
from jaxga._core.checks import whole_number
from jaxga._core.types import Rate


def universal(
    *,
    population_size: int = 50,
    crossover_rate: Rate = 1.0,
    mutation_rate: Rate = None,
    multiple: Rate = 10.0,
    bits: int | tuple[int, ...] = 32,
    gray: bool = False,
) -> GA:
    """Binary genes, linearly scaled roulette, one-point crossover and bit flip at 1/L.

    The children replace all the parents. It is a plain binary GA, good as a baseline or as the
    start of a variant. L is the length of the bit string.

    Args:
        population_size: The number of members.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: The probability that each bit flips. None means 1/L.
        multiple: The limit on the best member's weight, the mean being 1; see `scaling.Linear`.
        bits: The bits for each variable, from 1 to 32; one number, or one for each.
        gray: Whether to use Gray code instead of plain binary.

    Returns:
        A GA for any space without permutations.

    Example:
        >>> import jaxga
        >>> jaxga.presets.universal(bits=16, gray=True).coding
        FixedPoint(bits=16, gray=True)
    """
    return GA(
        population_size=population_size,
        coding=codings.FixedPoint(bits, gray),
        selection=selection.Roulette(scaling.Linear(multiple)),
        crossover=crossover.KPoint(rate=crossover_rate),
        mutation=mutation.BitFlip(mutation_rate),
        replacement=replacement.Generational(),
    )


def simple(
    *,
    population_size: int = 30,
    crossover_rate: Rate = 0.6,
    mutation_rate: Rate = 0.0333,
    bits: int | tuple[int, ...] = 30,
    gray: bool = False,
) -> GA:
    """Goldberg's simple GA: roulette on raw fitness, offset only to keep it from going negative.

    It has binary genes, one-point crossover and bit flip, and the children replace all the parents.
    Choose it to reproduce the textbook's experiments or to study the schema theorem.

    Args:
        population_size: The number of members.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: The probability that each bit flips.
        bits: The bits for each variable, from 1 to 32; one number, or one for each.
        gray: Whether to use Gray code instead of plain binary.

    Returns:
        A GA for any space without permutations.

    References:
        Goldberg (1989), *Genetic Algorithms in Search, Optimization, and Machine Learning*.

    Example:
        >>> import jaxga
        >>> jaxga.presets.simple(bits=5).selection
        Roulette(scaling=Offset(constant=None))
    """
    return universal(
        population_size=population_size,
        crossover_rate=crossover_rate,
        mutation_rate=mutation_rate,
        bits=bits,
        gray=gray,
    ).replace(selection=selection.Roulette(scaling.Offset()))


def steady_state(
    *,
    population_size: int = 50,
    crossover_rate: Rate = 1.0,
    mutation_rate: Rate = 0.2,
    sigma: Rate = 0.1,
    multiple: Rate = 2.0,
    elites: int | None = None,
) -> GA:
    """Heitzinger's GA: real genes, midpoint crossover and Gaussian mutation.

    Parents are drawn by linearly scaled roulette, and each pair has one child. The best `elites`
    stay unchanged and all other members are replaced. For a GA that replaces only a few members at
    a time, see `replacement.SteadyState`.

    Args:
        population_size: The number of members.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: The probability that each gene mutates.
        sigma: The standard deviation of a mutation, as a share of the variable's range.
        multiple: The limit on the best member's weight, the mean being 1; see `scaling.Linear`.
        elites: How many members stay. None means 5, or all but one in a smaller population.

    Returns:
        A GA for any space without permutations.

    Example:
        >>> import jaxga
        >>> jaxga.presets.steady_state(population_size=4).replacement
        KeepBest(elites=3)
    """
    if elites is None:
        elites = min(5, whole_number("population_size", population_size, 1) - 1)
    return GA(
        population_size=population_size,
        coding=codings.RealValued(),
        selection=selection.Roulette(scaling.Linear(multiple)),
        crossover=crossover.Midpoint(rate=crossover_rate),
        mutation=mutation.Gaussian(mutation_rate, sigma),
        replacement=replacement.KeepBest(elites),
    )


def continuous(
    *,
    population_size: int = 48,
    crossover_rate: Rate = 1.0,
    mutation_rate: Rate = 0.2,
    fraction: float = 0.5,
) -> GA:
    """Haupt's continuous GA: the best `fraction` stay and breed, and all mutate but the best.

    It has real genes. Parents are drawn by `scaling.RankWeighting` and crossed by
    `crossover.Haupt`, and a gene that mutates is drawn anew. It is a textbook baseline for real
    variables.

    Args:
        population_size: The number of members.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: The probability that each gene mutates.
        fraction: The share of the members that stay and breed, rounded up.

    Returns:
        A GA for any space without permutations.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jaxga
        >>> jaxga.presets.continuous(fraction=0.25).replacement
        KeepAndMutate(fraction=0.25, elites=1)
    """
    return GA(
        population_size=population_size,
        coding=codings.RealValued(),
        selection=selection.Truncation(fraction, selection.Roulette(scaling.RankWeighting())),
        crossover=crossover.Haupt(rate=crossover_rate),
        mutation=mutation.UniformReset(mutation_rate),
        replacement=replacement.KeepAndMutate(fraction, elites=1),
    )


def nsga2(
    *, population_size: int = 100, crossover_rate: Rate = 0.9, mutation_rate: Rate = None
) -> GA:
    """NSGA-II, for several objectives: SBX and polynomial mutation, or what suits other genes.

    Members rank by `ranking.Dominance`, parents win tournaments of two, and the best of parents and
    children survive. It is the default of `jaxga.pareto` for up to three objectives.

    Args:
        population_size: The number of members.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: The probability that each gene, bit or whole permutation mutates. None means
            about one change to each child.

    Returns:
        A GA for any space, which runs 250 generations if it is given no budget.

    References:
        Deb, Pratap, Agarwal and Meyarivan (2002), "A fast and elitist multiobjective genetic
        algorithm: NSGA-II".

    Example:
        >>> import jaxga
        >>> jaxga.presets.nsga2(population_size=40).ranking
        Dominance(crowding=True)
    """
    uniform = crossover.Uniform(rate=crossover_rate)
    return GA(
        population_size=population_size,
        coding=codings.Native(),
        selection=selection.Tournament(2),
        crossover={
            "real": crossover.SimulatedBinary(rate=crossover_rate),
            "bits": uniform,
            "categorical": uniform,
            "permutation": crossover.Order(rate=crossover_rate),
        },
        mutation={
            "real": mutation.Polynomial(mutation_rate),
            "bits": mutation.BitFlip(mutation_rate),
            "categorical": mutation.UniformReset(mutation_rate),
            "permutation": mutation.Inversion(mutation_rate),
        },
        replacement=replacement.Plus(),
        ranking=ranking.Dominance(),
        default_generations=250,
    )


def nsga3(
    *,
    population_size: int | None = None,
    directions: ArrayLike | None = None,
    crossover_rate: Rate = 1.0,
    mutation_rate: Rate = None,
) -> GA:
    """NSGA-III, for many objectives: the front is spread along reference directions.

    It breeds as `nsga2` does, but from random parents (`selection.ByViolation`), and with SBX at
    `eta=30`. Survivors are chosen by `replacement.ReferenceDirections`, which scales the
    objectives, so their units do not matter. It is the default of `jaxga.pareto` for four or more.

    Args:
        population_size: The number of members. None means 100, or with `directions`, their number
            rounded up to a multiple of four. Deb and Jain take 92, 212, 156 and 276 for 3, 5, 8 and
            10 objectives.
        directions: A row of weights for each direction. None spreads as many as fit the population.
        crossover_rate: The probability that a pair is crossed rather than copied.
        mutation_rate: As for `nsga2`, but None changes half a real gene in each child. Deb and Jain
            change one, which spreads a small population sooner, but ends less close to the front.

    Returns:
        A GA for any space, which runs 250 generations if it is given no budget.

    References:
        Deb and Jain (2014), "An evolutionary many-objective optimization algorithm using
        reference-point-based nondominated sorting approach", parts I and II.

    Example:
        >>> import jaxga
        >>> jaxga.presets.nsga3(directions=[[1, 0], [1, 1], [0, 1]]).population_size
        4
    """
    survival = replacement.ReferenceDirections(directions)
    if population_size is None:
        population_size = 100 if directions is None else -(-len(np.asarray(directions)) // 4) * 4
    rates = {"crossover_rate": crossover_rate, "mutation_rate": mutation_rate}
    return nsga2(population_size=population_size, **rates).replace(
        {"crossover.real.eta": 30, "mutation.real.changes": 0.5},
        selection=selection.ByViolation(),
        replacement=survival,
        ranking=ranking.Dominance(crowding=False),
    )
