"""Named GAs, assembled from the public operators.

Use `auto` to solve a problem, `nsga2` for two or three objectives, and `nsga3` for more.
`universal`, `simple`, `steady_state` and `continuous` are textbook algorithms, and never change
between releases. `es` is an evolution strategy for very many real variables. The others return an
ordinary `GA`. `replace` changes any part, and any rate may be a schedule.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jax.typing import ArrayLike

from jaxga import codings, crossover, mutation, ranking, replacement, scaling, selection
from jaxga._algorithms.auto import assembled, operators_for
from jaxga._algorithms.es import ES
from jaxga._algorithms.ga import GA
from jaxga._core.checks import whole_number
from jaxga._core.types import PyTree, Rate
from jaxga._engine.algorithm import Algorithm
from jaxga._spaces.forms import as_space

if TYPE_CHECKING:
    import optax

__all__ = ["auto", "continuous", "es", "nsga2", "nsga3", "simple", "steady_state", "universal"]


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


def es(
    population_size: int = 128,
    *,
    optimizer: optax.GradientTransformation | None = None,
    sigma: Rate = None,
    learning_rate: Rate = 1.0,
    sigma_rate: Rate = 1.0,
) -> Algorithm:
    """An evolution strategy for thousands to millions of real variables, with or without bounds.

    It samples mirrored pairs around a mean, which starts at `x0` or else at a random point. Their
    centred ranks estimate a gradient, which moves the mean, and a curvature, which adapts each
    variable's step size as in SNES. It learns no couplings, and never restarts.

    Under noise all points of a generation share a key, and two generations in 25 check the mean
    against the answer so far, and measure the winner. Of a population with over four million
    numbers it keeps only the first members; the others are drawn from their keys where they are
    evaluated, a few at a time.

    Args:
        population_size: Evaluations in a generation. If it is odd, one goes to the mean.
        optimizer: Any optax optimiser that needs only gradients and parameters. It moves the mean,
            as one flat array: in your units, but a bounded variable in shares of its range. None
            takes natural gradient steps. All step sizes then grow while successive steps agree, and
            shrink while they undo each other; under noise, the learning rate changes first.
        sigma: The first standard deviation, in those units. None means the spread of an unbounded
            variable, and a quarter of a range, or less as `x0_spread` says.
        learning_rate: Multiplies each step of the mean. A grid over it compiles once, where one
            over optimisers compiles each.
        sigma_rate: Multiplies the rate at which the step sizes adapt. 0 keeps them fixed.

    Returns:
        An `Algorithm` for one objective, and any space without permutations.

    References:
        Salimans and others (2017), "Evolution strategies as a scalable alternative to reinforcement
        learning"; Schaul, Glasmachers and Schmidhuber (2011), "High dimensions and heavy tails for
        natural evolution strategies".

    Example:
        >>> import jax.numpy as jnp, jaxga, optax
        >>> es = jaxga.presets.es(32, optimizer=optax.adam(0.1), sigma=0.1)
        >>> loss = lambda x: jnp.mean((x - 3) ** 2)
        >>> bool(jaxga.minimize(loss, x0=jnp.zeros(20), ga=es, generations=300).fun < 0.01)
        True
    """
    return ES(population_size, optimizer, sigma, learning_rate, sigma_rate)


def auto(*, population_size: int | None = None, space: PyTree = None) -> GA:
    """The default: it picks its operators by the space, adapts them, and sizes its population.

    **Real and integer variables:** each member breeds with a mate from the best eighth, and a child
    replaces its parent if it is at least as good. The genes are first searched one by one
    (`crossover.Separable`), and then by `crossover.Covariance` or `crossover.Differential`, which
    take turns from restart to restart. A few other genes beside them get plain operators.

    **Bits, subsets, categories and permutations:** all children come from the best member, and a
    `mutation.Bandit` learns which mutation pays. Among those for bits and categories is linkage
    learning (`mutation.Pyramid`); permutations are annealed (`replacement.Annealing`). Repeats are
    screened out, and constraints get an `AdaptivePenalty`. Where bits or an ordering far outnumber
    the real genes, the chromosomes take `turns`.

    **Under noise** it has a larger population and `Resampling`: with the first set, or for bits,
    subsets and categories alone, with tournaments and uniform crossover.

    **With many real variables** and no others, `Covariance` learns only the main couplings from 101
    on. It gives way to `es` beyond 5,000, or under noise beyond 100.

    **With a `max_evals` of 300 or less,** unless the objective is traced and cheap, it breeds
    hundreds of candidates from the best member, and a `screening.Surrogate` picks the few to
    evaluate.

    The GA that it returns shows the first set of operators, and changes when it meets such a job.
    It keeps to the first once any of its operators but the screening has been replaced. To see or
    change the operators for a space, pass `space`.

    Unlike the classical presets, it may change from release to release.

    Args:
        population_size: The number of members. None means 5 for each gene, from 20 to 100, and
            fewer if `max_evals` is small.
        space: If given, the GA has the operators for this space from the start, and keeps them
            whatever the budget and the noise.

    Returns:
        A GA for one objective, and for any space unless one was given.

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.auto(population_size=30).replace(restart=jaxga.Restart(patience=20))
        >>> ga.population_size
        30
        >>> type(jaxga.presets.auto(space=jaxga.Permutation(50)).replacement).__name__
        'Annealing'
    """
    ga = assembled(population_size)
    return ga if space is None else operators_for(ga, as_space(space))
