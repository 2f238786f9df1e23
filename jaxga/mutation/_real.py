"""Mutations of genes in [0, 1]."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import fusion_barrier
from jaxga._arrays.numerics import power, short_of_one
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import Rate
from jaxga.mutation._base import AtRate, Mutation
from jaxga.operators import Context


class _PerGene(AtRate):
    kinds = ("real", "categorical")

    def _mutated(self, key: Array, genes: Array) -> Array:
        raise NotImplementedError

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        hit_key, key = rng.split(key)
        # Flattened, since XLA vectorises one long row but not many rows of a few genes.
        flat = fusion_barrier(genes).ravel()
        hit = rng.chance(hit_key, flat.shape, self._rate(context))
        mutated = jnp.where(hit, context.chromosome._clipped(self._mutated(key, flat)), flat)
        return fusion_barrier(mutated).reshape(genes.shape)


@operator
class UniformReset(_PerGene):
    """Uniform mutation, or random resetting: a gene is drawn anew over its whole range.

    It is the default for categorical genes, whose values have no order; the same category may be
    drawn again. On real genes it explores widely, but cannot refine a value.

    Args:
        rate: The probability that each gene mutates. None means `changes / L`.
        changes: Sets the rate if `rate` is None, as the mean number of changes in L positions.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.UniformReset(rate=0.05))
    """

    def _mutated(self, key: Array, genes: Array) -> Array:
        return jax.random.uniform(key, genes.shape)


@operator
class Gaussian(_PerGene):
    """Gaussian mutation: adds normal noise to a gene, then clips it to the bounds.

    Choose it for local steps on real genes. A `sigma` that falls on a schedule searches widely at
    first and finely later.

    Args:
        rate: The probability that each gene mutates. None means `changes / L`.
        sigma: The standard deviation of the noise, as a share of the variable's range.
        changes: Sets the rate if `rate` is None, as the mean number of changes in L positions.

    Example:
        >>> import jaxga, optax
        >>> falling = optax.linear_schedule(0.2, 0.01, transition_steps=100)
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Gaussian(rate=0.2, sigma=falling))
    """

    sigma: Rate = 0.1

    needs_bounds = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "sigma", 0)

    def _mutated(self, key: Array, genes: Array) -> Array:
        return genes + self.sigma * jax.random.normal(key, genes.shape)


@operator
class Polynomial(_PerGene):
    """Polynomial mutation, the default for real genes and the usual partner of SBX.

    A gene steps up or down with equal odds, by a share d of its range, with density in proportion
    to `(1 - d)**eta`. The density is cut off at the bound on that side, so genes do not pile up on
    a bound as they do when clipped.

    Args:
        rate: The probability that each gene mutates. None means `changes / L`.
        eta: The distribution index. Far from the bounds, the mean step is `1 / (eta + 2)`.
        changes: Sets the rate if `rate` is None, as the mean number of changes in L positions.

    References:
        Deb and Goyal (1996), "A combined genetic adaptive search (GeneAS) for engineering design".

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(mutation=jaxga.mutation.Polynomial(eta=50, changes=2))
    """

    eta: Rate = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number(self, "eta", 0)

    def _mutated(self, key: Array, genes: Array) -> Array:
        drawn = jax.random.uniform(key, genes.shape, minval=-1, maxval=1)
        # Inverse transform sampling. The sign of `drawn` is the direction, and `beyond_bound` is
        # the share of that side's distribution that the bound cuts off.
        beyond_bound = power(jnp.where(drawn < 0, 1 - genes, genes), self.eta + 1)
        step = 1 - power(1 - abs(drawn) * (1 - beyond_bound), 1 / (self.eta + 1))
        return short_of_one(genes + jnp.sign(drawn) * step)


@operator
class Multiscale(Mutation):
    """Steps of every size at once, for a screening to choose among. For real genes.

    Each child draws its own scale, uniformly in the logarithm, from `least` to `most`. It then
    takes one of three normal steps, with equal odds: in all genes; in a random part of them, at
    least one; or in the shape of the population, which follows a narrow valley. The last is scaled
    by `4 * sqrt(scale)` instead. Steps are clipped to the bounds.

    Most such steps are of no use, so choose it together with `screening.Surrogate`.

    Args:
        least: The smallest standard deviation, as a share of each variable's range.
        most: The largest.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(8, mutation=jaxga.mutation.Multiscale(least=0.01))
    """

    least: Rate = 1e-3
    most: Rate = 0.5

    kinds = ("real",)
    needs_bounds = False

    def __post_init__(self) -> None:
        check_number(self, "least", 1e-30)
        check_number(self, "most", 1e-30)

    def __call__(self, key: Array, genes: Array, context: Context) -> Array:
        (count, length), members = genes.shape, context.population
        # In two draws, since each takes a while to compile.
        normal_key, uniform_key = rng.split(key)
        normals = jax.random.normal(normal_key, (count, length + len(members)))
        uniforms = jax.random.uniform(uniform_key, (count, length + 3))
        lots, (size, share, way) = uniforms[:, :length], uniforms[:, length:, None].swapaxes(0, 1)
        scale = self.least * (self.most / self.least) ** size
        moves = (lots < share) | (lots == lots.min(axis=1, keepdims=True)) | (way < 1 / 3)
        plain = jnp.where(moves, scale * normals[:, :length], 0)
        shape = (members - members.mean(axis=0)) / len(members) ** 0.5
        shaped = 4 * jnp.sqrt(scale) * jnp.matmul(normals[:, length:], shape, precision="highest")
        return context.chromosome._clipped(genes + jnp.where(way < 2 / 3, plain, shaped))
