"""Letting a model of the objective choose the children."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.stats import norm

from jaxga._arrays.lanes import blank, cycled, join, take
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._spaces.genes import Genes
from jaxga.operators import Members, Overview
from jaxga.screening._base import Screening
from jaxga.screening._gaussian_process import Data, Posterior, first_fit, refitted

_FITTING_STEPS = 2
_TAIL = -3.0
_CLIFF, _SHEER_CLIFF, _WIDE = 5.0, 300.0, 0.3

Seen = dict[str, Array]
"""For each remembered point: "points", "costs", "violation", and whether the row is "used"."""


def _rows(overview: Overview, members: Members) -> Seen:
    if members.costs.ndim > 1:
        raise ValueError("screening.Surrogate models one objective; for several, use DropRepeats")
    violation = members.infeasibility
    return {
        "points": overview.coordinates(members.genes),
        "costs": jnp.where(members.finite, members.costs, jnp.inf),
        "violation": jnp.zeros_like(members.costs) if violation is None else violation,
        "used": jnp.ones(len(members.costs), bool),
    }


def _same(a: Array, b: Array) -> Array:
    return (a[:, None] == b[None]).all(axis=2)


def _remembered(new: Seen, old: Seen) -> Seen:
    """The newest rows, without those that repeat both the point and the value of another."""
    rows, count = join(new, old), len(new["used"])
    repeats = _same(rows["points"], new["points"]) & (rows["costs"][:, None] == new["costs"])
    rows["used"] &= ~(repeats & np.tri(len(repeats), count, -1, bool)).any(axis=1)
    return take(rows, jnp.argsort(~rows["used"], stable=True)[: len(old["used"])])


def _or_worst(values: Array, used: Array) -> Array:
    """A failure counts as a little worse than any success, so that its neighbours are shunned."""
    finite = used & jnp.isfinite(values)
    worst, best = (
        jnp.where(finite, values, -jnp.inf).max(),
        jnp.where(finite, values, jnp.inf).min(),
    )
    beyond = worst + jnp.where(worst > best, worst / 8 - best / 8, abs(worst) + 1)
    beyond = jnp.where(finite.any(), jnp.minimum(beyond, jnp.finfo(values.dtype).max), 0)
    return jnp.where(finite, values, beyond)


def _without_penalties(values: Array, points: Array, used: Array) -> Array:
    """Values beyond a cliff count as failures, or they would dwarf all other differences.

    A cliff is a gap in the sorted values, far wider than the range of those below it. Closing in on
    an optimum makes such gaps too, but then the values above vary, and the points below lie close.
    """
    finite = used & jnp.isfinite(values)
    order = jnp.argsort(jnp.where(finite, values, jnp.inf))
    ranked, points = jnp.where(finite, values / 4, jnp.nan)[order], points[order]
    below, gap, above = ranked[:-1] - ranked[0], jnp.diff(ranked), jnp.nanmax(ranked) - ranked[1:]
    reach = (jax.lax.cummax(points) - jax.lax.cummin(points))[:-1].mean(axis=1)
    is_flat_above = (gap > _CLIFF * below) & (gap > _CLIFF * above)
    is_cliff = (below > 0) & (is_flat_above | ((gap > _SHEER_CLIFF * below) & (reach > _WIDE)))
    edge = jnp.where(is_cliff, ranked[:-1], jnp.inf).min()
    return jnp.where(values / 4 > edge, jnp.inf, values)


def _data(overview: Overview, seen: Seen) -> list[Data]:
    """What there is to model: the cost, and with constraints the violation."""
    assert overview.ordered is not None
    names = ["costs"] + ["violation"] * (overview.members.violation is not None)
    points, used = seen["points"], seen["used"]
    values = (_or_worst(_without_penalties(seen[name], points, used), used) for name in names)
    return [Data(points, each, used, overview.ordered) for each in values]


def _log_improvement(gain: Array, deviation: Array) -> Array:
    """The log of the expected improvement. Far in the tail, where that underflows, its limit."""
    z = gain / deviation
    near = jnp.maximum(z, _TAIL)
    tail = -(z**2) / 2 - jnp.log(math.sqrt(2 * math.pi) * (z**2 + 2.6))
    return jnp.log(deviation) + jnp.where(
        z > _TAIL, jnp.log(norm.pdf(near) + near * norm.cdf(near)), tail
    )


def _deviation(model: Posterior, variance: Array) -> Array:
    return model.scale * jnp.sqrt(variance.clip(jnp.finfo(variance.dtype).eps))


def _log_feasibility(model: Posterior, seen: Seen) -> Array:
    """The chance of a violation nearer to the least seen than to the next one."""
    used, violation = seen["used"], seen["violation"]
    is_least = used & (violation == jnp.where(used, violation, jnp.inf).min())
    inside = jnp.where(is_least, model.fitted, -jnp.inf).max()
    outside = jnp.where(used & ~is_least, model.fitted, jnp.inf).min()
    z = ((inside + outside) / 2 - model.mean) / _deviation(model, model.variance)
    return jnp.where(jnp.isfinite(outside), jax.nn.log_sigmoid(1.7 * z), 0)


@operator
class Surrogate(Screening):
    """A model of the points seen so far chooses each child among its candidates.

    The model is a Gaussian process, with a Matérn kernel and a length for each variable, and it is
    fitted anew in each generation. The candidate with the highest expected improvement wins. The
    children of one generation are chosen in turn, each as if the earlier ones had their expected
    values, which spreads a batch out. A point that the model knows is never chosen.

    A failed evaluation counts as a little worse than any other, and so does a penalty such as 1e10.
    With constraints, a second model gives the chance of being feasible. The model learns how noisy
    the values are.

    Choose it when an evaluation takes more than a few milliseconds: `presets.auto` does at small
    budgets. It needs one objective. Its time grows with `remembers**2 * tries * children`, and it
    gains little beyond a few dozen variables.

    Example:
        >>> import jaxga
        >>> jaxga.GA(10, screening=jaxga.screening.Surrogate(tries=64)).screening
        Surrogate(tries=64, remembers=100)

    Args:
        tries: Candidates for each child.
        remembers: How many points the model holds: the members, and then the latest children.

    References:
        Jones, Schonlau and Welch (1998), "Efficient global optimization of expensive black-box
        functions"; Emmerich, Giannakoglou and Naujoks (2006), "Single- and multiobjective
        evolutionary optimization assisted by Gaussian random field metamodels".
    """

    tries: int = 256
    remembers: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        check_size(self, "remembers", 2)

    @property
    def _work(self) -> int:
        return self.tries * self.remembers**2

    def init(self, overview: Overview) -> PyTree:
        """The first population, and settings that are not yet fitted to it."""
        first = _rows(overview, overview.members)
        seen = _remembered(first, blank(cycled(first, self.remembers)))
        return {"seen": seen, "fits": tuple(map(first_fit, _data(overview, seen)))}

    def adapt(self, key: Array, overview: Overview) -> PyTree:
        """The members come in too, since they may be migrants, or have been measured again."""
        assert overview.children is not None
        new = _rows(overview, join(overview.children, overview.members))
        seen = _remembered(new, overview.memory["seen"])
        each = zip(overview.memory["fits"], _data(overview, seen), strict=True)
        return {"seen": seen, "fits": tuple(refitted(*pair, _FITTING_STEPS) for pair in each)}

    def __call__(self, key: Array, candidates: Genes) -> Array:
        overview, (tries, children) = self.overview, candidates[0].shape[:2]
        seen = overview.memory["seen"]
        points = overview.coordinates(tuple(g.reshape(tries * children, -1) for g in candidates))
        each = zip(overview.memory["fits"], _data(overview, seen), strict=True)
        model, *of_violation = (Posterior(fit, data, points) for fit, data in each)
        feasibility = _log_feasibility(of_violation[0], seen) if of_violation else 0
        feasible = seen["used"] & (seen["violation"] <= 0)
        is_new = ~(_same(points, seen["points"]) & seen["used"]).any(axis=1)
        lowest = jnp.finfo(points.dtype).min

        def choose(carry: tuple[Array, ...], child: Array) -> tuple[tuple[Array, ...], Array]:
            is_new, best, told = carry
            variance = model.variance - (told**2).sum(axis=0)
            promise = _log_improvement(best - model.mean, _deviation(model, variance))
            promise = jnp.where(feasible.any(), promise, 0) + feasibility
            promise = jnp.where(is_new, jnp.nan_to_num(promise, nan=lowest), -jnp.inf)
            number = promise.reshape(tries, children)[:, child].argmax()
            index = number * children + child
            chosen = jnp.where(is_new[index], number, -1)
            # What the child's value will tell of the other candidates, whatever it is.
            news = model.covariance_with(index) - (told[:, index, None] * told).sum(axis=0)
            told = told.at[child].set(news / jnp.sqrt(variance[index].clip(0) + model.noise))
            is_new &= (points != points[index]).any(axis=1)
            return (is_new, jnp.minimum(best, model.mean[index]), told), chosen

        best = jnp.where(feasible, model.fitted, jnp.inf).min()
        start: tuple[Array, ...] = is_new, best, jnp.zeros((children, len(points)), points.dtype)
        return jax.lax.scan(choose, start, jnp.arange(children))[1]
