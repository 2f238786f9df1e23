"""Crossovers that mix the values of real genes."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._arrays.lanes import fusion_barrier
from jaxga._arrays.numerics import power, short_of_one
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.crossover._base import Crossover, mates
from jaxga.operators import Context, Offspring


class _OnRealGenes(Crossover):
    kinds = ("real",)
    needs_bounds = False


def _in_bulk_power(base: Array, exponent: ArrayLike) -> Array:
    """`power`, made as one long row, which vectorises where short rows do not."""
    return fusion_barrier(power(fusion_barrier(base).ravel(), exponent)).reshape(base.shape)


@operator
class Midpoint(_OnRealGenes):
    """Intermediate recombination: one child, `(a + b) / 2`. For real genes.

    It pulls the population together, so it needs a mutation to keep exploring.

    Args:
        rate: The probability that a family is crossed rather than copied.

    Example:
        >>> from jaxga import GA, crossover, mutation
        >>> ga = GA(crossover=crossover.Midpoint(), mutation=mutation.Gaussian(rate=0.2))
    """

    children = 1

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        return (parents[:, :1] + parents[:, 1:]) / 2


@operator
class Blend(_OnRealGenes):
    """Arithmetic crossover: `beta a + (1 - beta) b` and `beta b + (1 - beta) a`. For real genes.

    beta is uniform on `[-extend, 1 + extend]`, and the children are clipped to the bounds. With the
    defaults they lie on the line between the parents, so they meet any convex constraint that both
    parents meet.

    Args:
        extend: How far beyond a parent a child may lie, as a share of the parents' distance.
        per_gene: Whether each gene has its own beta, instead of one for the whole chromosome.
        rate: The probability that a family is crossed rather than copied.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.Blend(extend=0.25, per_gene=True))
    """

    extend: Rate = 0.0
    per_gene: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "extend", 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        shape = (len(parents), 1, parents.shape[2] if self.per_gene else 1)
        beta = jax.random.uniform(key, shape) * (1 + 2 * self.extend) - self.extend
        return context.chromosome._clipped(mates(parents) + beta * (parents - mates(parents)))


@operator
class BlendAlpha(_OnRealGenes):
    """BLX-alpha: each gene of two children is uniform on the parents' widened interval.

    With `d = abs(a - b)`, the interval is `[min(a, b) - alpha d, max(a, b) + alpha d]`, and the
    result is clipped to the bounds. It is a good general choice for real genes, since its steps
    shrink as the population converges.

    Args:
        alpha: The widening at each end. At 0, children never leave their parents' interval.
        rate: The probability that a family is crossed rather than copied.

    References:
        Eshelman and Schaffer (1993), "Real-coded genetic algorithms and interval-schemata".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.BlendAlpha(alpha=0.3, rate=0.9))
    """

    alpha: Rate = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "alpha", 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        beta = (
            rng.in_bulk(jax.random.uniform, key, parents.shape) * (1 + 2 * self.alpha) - self.alpha
        )
        return context.chromosome._clipped(parents + beta * (mates(parents) - parents))


@operator
class Linear(_OnRealGenes):
    """Wright's linear crossover: the best two of three points on the parents' line. For real genes.

    The points are `(a + b) / 2`, `a + extend (a - b)` and `b + extend (b - a)`. Those out of bounds
    are discarded, and the others mutate and are evaluated; the better parent fills any gap. It can
    follow a slope beyond the parents, but costs three evaluations for two children.

    Args:
        extend: How far beyond the parents the outer points lie, as a share of their distance.
        rate: The probability that a family is crossed rather than copied.

    References:
        Wright (1991), "Genetic algorithms for real parameter optimization".

    Example:
        >>> import jaxga
        >>> linear = jaxga.crossover.Linear()
        >>> linear.children, linear.keeps
        (3, 2)
    """

    extend: Rate = 0.5

    children = 3
    keeps = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "extend", 0)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        beyond = parents + self.extend * (parents - mates(parents))
        genes = jnp.concatenate([parents.mean(axis=1, keepdims=True), beyond], axis=1)
        return Offspring(genes, valid=(genes == context.chromosome._clipped(genes)).all(axis=2))


def blend_and_swap(parents: Array, variable: Array, beta: Array) -> Array:
    """In each family, keep the genes before `variable`, blend that one, and swap those after it."""
    column, variable = jnp.arange(parents.shape[2], dtype=np.int32), variable[:, None, None]
    blended = parents - beta[:, None, None] * (parents - mates(parents))
    return jnp.where(
        column < variable, parents, jnp.where(column == variable, blended, mates(parents))
    )


@operator
class Haupt(_OnRealGenes):
    """One-point crossover that blends the gene at the cut. For real genes.

    For a random gene j and beta uniform on [0, 1], the children get `a_j - beta (a_j - b_j)` and
    `b_j + beta (a_j - b_j)`, and all genes after j swap. Unlike `KPoint`, it makes values that
    neither parent has. `presets.continuous` uses it.

    Args:
        rate: The probability that a family is crossed rather than copied.

    References:
        Haupt and Haupt (2004), *Practical Genetic Algorithms*, second edition.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.Haupt(rate=0.8))
    """

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        variable_key, beta_key = rng.split(key)
        variable = rng.below(variable_key, (len(parents),), parents.shape[2])
        beta = jax.random.uniform(beta_key, (len(parents),))
        return Offspring(blend_and_swap(parents, variable, beta), {"cuts": variable[:, None]})


@operator
class SimulatedBinary(_OnRealGenes):
    """Simulated binary crossover (SBX), the default for real genes.

    In each crossed gene, the two children lie beta times as far apart as their parents, about the
    same midpoint. beta has the density `(eta + 1) beta**eta / 2` below 1 and
    `(eta + 1) / (2 beta**(eta + 2))` above, cut off for each child at the bound on its side. A fair
    coin says which child gets which value.

    Args:
        eta: The distribution index. The larger it is, the closer children stay to the parents.
        gene_rate: The probability that each gene of a crossed family is crossed.
        rate: The probability that a family is crossed rather than copied.

    References:
        Deb and Agrawal (1995), "Simulated binary crossover for continuous search space".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(crossover=jaxga.crossover.SimulatedBinary(eta=5, rate=0.9))
    """

    eta: Rate = 15.0
    gene_rate: Rate = 0.5

    needs_bounds = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "eta", 0)
        check_number(self, "gene_rate", 0, 1)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array:
        beta_key, side_key, gene_key = rng.split(key, 3)

        def uniform(key: Array) -> Array:
            return rng.in_bulk(jax.random.uniform, key, (len(parents), 1, parents.shape[2]))

        middle, half = (parents + mates(parents)) / 2, abs(parents - mates(parents)) / 2
        upward = (uniform(side_key) < 0.5) ^ np.array([[[False], [True]]])
        room = jnp.where(half > 0, jnp.maximum(jnp.where(upward, 1 - middle, middle), half), 1)
        # Inverse transform sampling, over only the betas that keep the child in bounds. The factor
        # on the uniform draw is twice their probability.
        drawn = uniform(beta_key) * (2 - _in_bulk_power(half / room, self.eta + 1))
        beta = _in_bulk_power(jnp.where(drawn <= 1, drawn, 1 / (2 - drawn)), 1 / (self.eta + 1))
        children = short_of_one(middle + jnp.where(upward, half, -half) * beta)
        return jnp.where(uniform(gene_key) < self.gene_rate, children, parents)
