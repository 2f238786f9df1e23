"""Algorithms that adapt themselves to the problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxga._algorithms.auto import assembled, operators_for
from jaxga._algorithms.es import ES
from jaxga._algorithms.ga import GA
from jaxga._core.types import PyTree, Rate
from jaxga._engine.algorithm import Algorithm
from jaxga._spaces.forms import as_space

if TYPE_CHECKING:
    import optax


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
