"""Letting a model of the objective choose the children."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import blank, cycled, join, take
from jaxga._core.checks import check_size
from jaxga._core.tree import operator
from jaxga._core.types import PyTree
from jaxga._spaces.genes import Genes
from jaxga.operators import Members, Overview
from jaxga.screening._acquisition import log_feasibility, log_improvement, tamed
from jaxga.screening._base import Screening
from jaxga.screening._gaussian_process import Data, Posterior, first_fit, refitted
from jaxga.screening._kernels import Matern

_FITTING_STEPS = 2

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


def _data(overview: Overview, seen: Seen) -> list[Data]:
    """What there is to model: the cost, and with constraints the violation."""
    assert overview.ordered is not None
    names = ["costs"] + ["violation"] * (overview.members.violation is not None)
    points, used = seen["points"], seen["used"]
    kernel = Matern(overview.ordered)
    return [Data(points, tamed(seen[name], points, used), used, kernel) for name in names]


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
        model, *of_violation = (Posterior(fit, data) for fit, data in each)
        found, known = model.at(points), (seen["violation"], seen["used"])
        feasibility = sum(log_feasibility(own, own.at(points), *known) for own in of_violation)
        feasible = seen["used"] & (seen["violation"] <= 0)
        is_new = ~(_same(points, seen["points"]) & seen["used"]).any(axis=1)
        lowest = jnp.finfo(points.dtype).min

        def choose(carry: tuple[Array, ...], child: Array) -> tuple[tuple[Array, ...], Array]:
            is_new, best, told = carry
            variance = found.variance - (told**2).sum(axis=0)
            promise = log_improvement(best - found.mean, model.deviation(variance))
            promise = jnp.where(feasible.any(), promise, 0) + feasibility
            promise = jnp.where(is_new, jnp.nan_to_num(promise, nan=lowest), -jnp.inf)
            number = promise.reshape(tries, children)[:, child].argmax()
            index = number * children + child
            chosen = jnp.where(is_new[index], number, -1)
            # What the child's value will tell of the other candidates, whatever it is.
            own = points[index][None], found.explained[:, index, None]
            news = model.covariance(*own, found)[0] - (told[:, index, None] * told).sum(axis=0)
            told = told.at[child].set(
                news / jnp.sqrt(variance[index].clip(0) + model.noise(points))
            )
            is_new &= (points != points[index]).any(axis=1)
            return (is_new, jnp.minimum(best, found.mean[index]), told), chosen

        best = jnp.where(feasible, model.fitted, jnp.inf).min()
        start: tuple[Array, ...] = is_new, best, jnp.zeros((children, len(points)), points.dtype)
        return jax.lax.scan(choose, start, jnp.arange(children))[1]
