"""Recombination of a whole generation into one normal distribution."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend, linalg, ordering, rng
from jaxga._arrays.lanes import choose, fusion_barrier, if_any, take
from jaxga._core.checks import check_number, check_size
from jaxga._core.tree import ADDED, operator
from jaxga._core.types import PyTree, Rate
from jaxga._spaces.genes import FARTHEST_GENE
from jaxga.crossover import _directions, _learning_rates
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome

_NARROW = 16
_HOPELESS = 0.03
# How many standard deviations the mean may lie beyond a bound.
_OUTSIDE = 1.0
_NARROWEST_RENEWAL = 0.1
_FLAT = 16
_MOST_DECADES = 13


class _Rates:
    """The usual weights and learning rates of CMA-ES, for `count` children of `n` genes.

    In the notation of Hansen's tutorial, `effective_parents` is mu_eff, `step_path` is c_sigma,
    `damping` is d_sigma, `shape_path` is c_c, `rank_one` is c_1, `rank_many` is c_mu, and
    `normal_length` is the expected length of a standard normal vector.
    """

    def __init__(self, count: int, n: int, diagonal: bool) -> None:
        raw = math.log((max(count, 2) + 1) / 2) - np.log(np.arange(1, count + 1))
        self.mean_weights = raw.clip(0) / raw.clip(0).sum()
        self.effective_parents = effective = float(1 / (self.mean_weights**2).sum())
        self.step_path = (effective + 2) / (n + effective + 5)
        self.damping = 1 + self.step_path + 2 * max(0, math.sqrt((effective - 1) / (n + 1)) - 1)
        self.shape_path = (4 + effective / n) / (n + 4 + 2 * effective / n)
        # A diagonal covariance has n numbers to learn instead of n**2, so it may learn faster.
        speedup = (n + 2) / 3 if diagonal else 1
        self.rank_one = speedup * 2 / ((n + 1.3) ** 2 + effective)
        from_children = (
            speedup * 2 * (effective - 1.75 + 1 / effective) / ((n + 2) ** 2 + effective)
        )
        self.rank_many = min(from_children, 0.95 - self.rank_one)
        # The worse half of the children get negative weights, which narrow the distribution in
        # their directions. The total is limited so that the covariance stays positive definite.
        safe_total = (1 - self.rank_one - self.rank_many) / (n * self.rank_many)
        worse = (-raw).clip(0)
        effective_worse = worse.sum() ** 2 / max((worse**2).sum(), 1e-18)
        negative_total = min(
            1 + self.rank_one / self.rank_many,
            1 + 2 * effective_worse / (effective + 2),
            safe_total,
        )
        self.weights = self.mean_weights - negative_total * worse / max(worse.sum(), 1e-9)
        self.normal_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))

    def with_directions(self, n: int) -> Self:
        """The step size adapts as in LM-MA-ES, since it must keep up with the directions.

        And in so many variables, the worse children tell the mean as much as the better ones do.
        """
        count = len(self.weights)
        if count > 1:
            centred = np.linspace(1, -1, count)
            self.mean_weights = centred / math.sqrt(self.effective_parents * (centred**2).sum())
        self.step_path, self.damping = min(2 * count / n, 0.5), 1
        return self


def _ranks(fitness: Array, overshoot: Array) -> Array:
    """Rank the children by fitness, with a penalty for those that had to be clipped.

    Beyond the bounds, clipping makes the fitness flat, and without a penalty the mean would drift
    away there. The penalty is a rank too, so the scale of the fitness does not matter.
    """
    inside, by_fitness = overshoot <= 0, ordering.ranks(fitness)

    def with_penalty() -> Array:
        by_overshoot = jnp.where(inside, (inside.sum() - 1) / 2, ordering.ranks(-overshoot))
        return ordering.ranks(-(by_fitness + by_overshoot))

    return if_any(~inside.all(), with_penalty, by_fitness, is_light=True)


def _product(left: Array, right: Array) -> Array:
    """`left @ right`. For a few genes, a call of a library would take longer than the sums."""
    if len(right) > backend.tuning().fused_terms or right.shape[1] > _NARROW:
        return jnp.matmul(left, right, precision="highest")
    left, right = fusion_barrier((left, right))
    terms = (left[..., k, None] * right[k] for k in range(len(right)))
    return fusion_barrier(functools.reduce(jnp.add, terms))


def _to_steps(memory: PyTree, draws: Array) -> Array:
    """Turn standard normal draws into steps with the covariance `factor @ factor.T`."""
    factor = memory["factor"]
    if "directions" in memory:
        draws = _directions.stretched(memory["directions"], draws)
    return draws * factor if factor.ndim == 1 else _product(draws, factor.T)


def _deviations(factor: Array) -> Array:
    """Each gene's standard deviation."""
    return factor if factor.ndim == 1 else jnp.linalg.norm(factor, axis=1)


def _to_draws(factor: Array, step: Array) -> Array:
    """The standard normal draw that `_to_steps` would turn into `step`."""
    if factor.ndim == 1:
        return step / factor
    return linalg.solve_lower(factor, step)


def _change(kept: float, draws: Array, weights: Array, path: Array, diagonal: bool) -> Array:
    """`kept * C + path path^T + sum(weights * step step^T)`, where the present C is the identity.

    The path and the steps are given as standard normal draws. Factorising the update in those
    coordinates keeps float32 accurate however narrow C is.
    """
    if diagonal:
        return kept + path**2 + (weights[:, None] * draws**2).sum(axis=0)
    return kept * jnp.eye(len(path)) + (_product(draws.T * weights, draws) + path[:, None] * path)


def _updated_factor(factor: Array, change: Array) -> Array:
    if factor.ndim == 1:
        return factor * jnp.sqrt(change)
    return _product(factor, linalg.cholesky(change))


def _restart_width(context: Context) -> Array:
    """Without bounds, restarts try other widths: far larger ones if all values are the same."""
    fitness, restarts = context.pool.fitness, jnp.asarray(context.restarts).astype(float)
    is_flat = jnp.ptp(fitness) <= _FLAT * jnp.finfo(fitness.dtype).eps * abs(fitness.max())
    return jnp.where(is_flat, 10 ** (restarts % _MOST_DECADES), 4 ** (restarts % 4))


def _has_settled(outcome: Outcome) -> Array:
    """Whether the middle samples differ by mere rounding, or by little beside their lag.

    The best and the worst are left out, since a mutation may have thrown them far.
    """
    fitness, order = outcome.child_fitness, ordering.order(outcome.child_fitness)
    high, low = take(fitness, order[np.array([len(order) // 8, len(order) * 5 // 8])])
    best = jnp.maximum(outcome.parent_fitness.max(), fitness.max())
    return high - low <= jnp.maximum(
        jnp.finfo(best.dtype).eps * abs(best), _HOPELESS * (best - high)
    )


@operator
class Covariance(Crossover):
    """Samples children from a normal distribution that is learnt as in CMA-ES. For real genes.

    The distribution starts at the best member. In each generation its mean moves to a weighted mean
    of the better half of the samples, and its size and shape adapt, with negative weights for the
    worse half ("active" CMA). The parents' genes are not used, and samples are clipped to the
    bounds.

    Choose it for smooth problems whose variables interact or are badly scaled. It learns from its
    own samples, so use it without a mutation.

    Args:
        sigma: The first standard deviation, as a share of each variable's range. None takes that of
            the population.
        full_up_to: With more genes than this, only the diagonal of the covariance is learnt.
        rate: The probability that a family is crossed rather than copied.
        noisy: Start at a weighted mean of the better members, since the best may be only lucky.
            And keep the mean near the bounds, instead of ranking clipped samples lower: that
            penalty would outweigh a noisy fitness, and keep the search from an optimum on a bound.
        margin: For a variable with steps, such as an `Integer`, the least standard deviation, in
            steps. It keeps the neighbouring values within reach. None sets no limit.
        renews: When the samples' fitness has all but ceased to differ, start again at the best
            member, with a random width from `sigma / 10` to `sigma`. It stands in for a `Restart`
            where other chromosomes must go on.
        directions: Beyond `full_up_to`, how many long axes to learn beside the diagonal, as in
            LM-MA-ES. Each costs as much as the diagonal does.
        adapts_rates: Lower the learning rates as far as the updates are mere noise.

    References:
        Hansen and Ostermeier (2001), "Completely derandomized self-adaptation in evolution
        strategies"; Hansen (2016), "The CMA evolution strategy: a tutorial"; Loshchilov,
        Glasmachers and Beyer (2019), "Large scale black-box optimization by limited-memory matrix
        adaptation"; Nomura, Akimoto and Ono (2023), "CMA-ES with learning rate adaptation".

    Example:
        >>> import jaxga
        >>> covariance = jaxga.crossover.Covariance(sigma=0.1)
        >>> ga = jaxga.GA(20, crossover=covariance, mutation=None, restart=jaxga.Restart())
    """

    sigma: Rate = 0.25
    full_up_to: int = 100
    noisy: bool = dataclasses.field(default=False, kw_only=True, metadata=ADDED)
    margin: Rate = dataclasses.field(default=None, kw_only=True, metadata=ADDED)
    renews: bool = dataclasses.field(default=False, kw_only=True, metadata=ADDED)
    directions: int = dataclasses.field(default=0, kw_only=True, metadata=ADDED)
    adapts_rates: bool = dataclasses.field(default=False, kw_only=True, metadata=ADDED)

    kinds = ("real",)
    needs_bounds = False
    parents = 1
    children = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in ("sigma", "margin"):
            if getattr(self, field) is not None:
                check_number(self, field, 1e-30)
        check_size(self, "full_up_to", 0)
        check_size(self, "directions", 0)

    def init(self, context: Context) -> PyTree:
        n, sigma = context.chromosome.length, self.sigma
        members, fitness = context.population, context.pool.fitness
        if sigma is None:
            sigma = jnp.sqrt(members.var(axis=0).mean()).clip(jnp.finfo(members.dtype).eps)
        if not context.chromosome.is_bounded:
            sigma *= _restart_width(context)
        if self.noisy:
            weights = _Rates(len(members), n, False).mean_weights.astype(members.dtype)
            mean = (take(weights, ordering.ranks(fitness))[:, None] * members).sum(axis=0)
        else:
            mean = take(members, fitness.argmax())
        memory = {
            "mean": mean,
            "factor": sigma * (jnp.eye(n) if n <= self.full_up_to else jnp.ones(n)),
            "step_path": jnp.zeros(n),
            "shape_path": jnp.zeros(n),
        }
        if self.directions and n > self.full_up_to:
            memory["directions"] = jnp.zeros((self.directions, n))
        if self.adapts_rates:
            memory["learning_rates"] = _learning_rates.first(mean, memory["factor"])
        return memory

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        draws = rng.normals(key, parents[:, 0].shape)
        unclipped = context.memory["mean"] + _to_steps(context.memory, draws)
        genes = context.chromosome._clipped(unclipped)
        # Saved states hold the draws under the name "white", as in white noise.
        notes = {"white": draws, "overshoot": ((unclipped - genes) ** 2).sum(axis=1)}
        return Offspring(genes[:, None], notes)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        memory, (count, n) = context.memory, outcome.children.shape
        factor, dtype = memory["factor"], outcome.children.dtype
        rates = _Rates(count, n, factor.ndim == 1)
        rates = rates.with_directions(n) if "directions" in memory else rates
        is_bounded, learnt = context.chromosome.is_bounded, dict(memory)
        if self.noisy or not is_bounded:
            ranks = ordering.ranks(outcome.child_fitness)
        else:
            ranks = _ranks(outcome.child_fitness, outcome.notes["overshoot"])
        draws = jnp.where(outcome.notes["crossed"][:, None], outcome.notes["white"], 0)

        mean_draw = (take(rates.mean_weights.astype(dtype), ranks)[:, None] * draws).sum(axis=0)
        move = _to_steps(memory, mean_draw)

        def cumulate(path: Array, rate: float, step: Array) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * rates.effective_parents) * step

        # The paths are fading sums of the mean's moves. If the step path is longer than random
        # moves would make it, the moves agree and the step size grows; if shorter, it shrinks.
        step_path = cumulate(memory["step_path"], rates.step_path, mean_draw)
        path_ratio = jnp.linalg.norm(step_path) / rates.normal_length
        # While the step size is far too small, moves are kept out of the shape path.
        steady = path_ratio < 1.4 + 2 / (n + 1)
        # The directions are not undone for the shape path, so they must be no part of it.
        plain = mean_draw * factor if "directions" in memory else move
        shape_path = cumulate(memory["shape_path"], rates.shape_path, jnp.where(steady, plain, 0))
        if "directions" in memory:
            whitened = math.sqrt(rates.effective_parents) * mean_draw
            learnt["directions"] = _directions.updated(memory["directions"], whitened, count)

        weights = take(jnp.asarray(rates.weights.astype(dtype)), ranks)
        squared = jnp.maximum((draws**2).sum(axis=1), 1e-12)
        weights = rates.rank_many * jnp.where(weights < 0, weights * n / squared, weights)
        kept = 1 - rates.rank_one - rates.rank_many * float(rates.weights.sum())
        path = math.sqrt(rates.rank_one) * _to_draws(factor, shape_path)
        change = _change(kept, draws, weights, path, factor.ndim == 1)
        if "directions" in memory:
            change = 1 + (change - 1) / _directions.damping(memory["directions"])
        growth = jnp.exp(jnp.minimum(rates.step_path / rates.damping * (path_ratio - 1), 1))
        if self.adapts_rates:
            slowed = _learning_rates.slowed(memory["learning_rates"], mean_draw, change * growth**2)
            learnt["learning_rates"], change, growth = slowed
            move *= learnt["learning_rates"]["mean"]["rate"]
        factor = _updated_factor(factor, change)
        # Steps wider than the whole range would only be clipped, so the growth stops there.
        widest = jnp.where(jnp.isnan(factor), jnp.inf, abs(factor)).max()
        growth = jnp.minimum(growth, (1 if is_bounded else FARTHEST_GENE) / widest)
        factor, mean = factor * growth, memory["mean"] + move
        if self.noisy and is_bounded:
            slack = _OUTSIDE * _deviations(factor)
            mean = jnp.clip(mean, -slack, 1 + slack)
        shape_path *= growth
        if self.margin is not None:
            wider = jnp.maximum(self.margin / context.levels / _deviations(factor), 1)
            factor, shape_path = (factor.T * wider).T, shape_path * wider
        learnt |= {"mean": mean, "factor": factor, "step_path": step_path, "shape_path": shape_path}
        learnt = choose(jnp.isfinite(widest * growth), learnt, memory)
        if not self.renews:
            return learnt
        has_shrunk = widest <= jnp.min(context.chromosome._genes._resolution(mean))
        fresh = self.init(context)
        fresh["factor"] *= _NARROWEST_RENEWAL ** jax.random.uniform(key)
        return choose(_has_settled(outcome) | has_shrunk, fresh, learnt)
