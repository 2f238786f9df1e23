"""A replacement that may give up the best member, less often as the budget runs out."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._core.checks import check_number, one_of
from jaxga._core.tree import operator
from jaxga._core.types import PyTree, Rate
from jaxga._spaces.genes import kind_names
from jaxga.operators import Contest, Learner, Overview
from jaxga.replacement._base import Replacement, child_indices

_RESPONSE = 0.2
_FIRST_TEMPERATURE = 0.01
_LENGTHENING = 4


def _progress(overview: Overview, shortest: Array) -> Array:
    """How far the present cooling has come, from 0 to 1. One of them ends with the budget."""

    def times_longer(ratio: Array) -> Array:
        return _LENGTHENING ** jnp.ceil(jnp.log(ratio) / math.log(_LENGTHENING) - 1e-6)

    horizon = jnp.where(overview.horizon > 0, overview.horizon, shortest).astype(float)
    first_end = horizon * times_longer(jnp.minimum(shortest / horizon, 1))
    now = jnp.asarray(overview.generation + 1, float)
    end = first_end * times_longer(jnp.maximum(now / first_end, 1))
    start = jnp.where(end > first_end, end / _LENGTHENING, 0)
    return jnp.clip((now - start) / (end - start), 0, 1)


@operator
class Annealing(Replacement, Learner):
    """Elitism that may let go: the children replace the parents, and the best parent only may stay.

    If the best child is worse than the best parent by d, that parent is given up with probability
    `exp(-d / T)`, and otherwise takes the worst child's place. With `selection.Truncation(0)` all
    children come from one member, and this is simulated annealing with m moves tried at once.

    The temperature T needs no scale. It is steered so that the share of the generations that move
    on, to a better child or a worse, falls evenly from `first` to `last` in the course of a
    cooling. The last cooling ends with `max_evals`. Each earlier one ends at a quarter of the next
    one's end, so a run that is stopped early has a good answer too. Its cost is that of `Elitist`.

    Args:
        first: The share at the start of a cooling.
        last: The share at its end.
        shortest: The fewest evaluations in a cooling for each gene, unless the budget is smaller.
            Without `max_evals`, it is the length of the first.
        only: A kind of chromosome. If given, the best parent is given up only in generations that
            change such genes; see `GA.turns`.

    References:
        Kirkpatrick, Gelatt and Vecchi (1983), "Optimization by simulated annealing"; Lam and
        Delosme (1988), "Performance of a new annealing schedule", for steering by the acceptances.

    Example:
        >>> from jaxga import GA, replacement, selection
        >>> annealer = GA(
        ...     population_size=12,
        ...     selection=selection.Truncation(0),
        ...     crossover=None,
        ...     replacement=replacement.Annealing(),
        ... )
    """

    first: Rate = 0.9
    last: Rate = 0.08
    shortest: Rate = 400.0
    only: str | None = None

    def __post_init__(self) -> None:
        check_number(self, "first", 0, 1)
        check_number(self, "last", 0, 1)
        check_number(self, "shortest", 1)
        if self.only is not None:
            one_of("Annealing.only", self.only, kind_names())

    def init(self, overview: Overview) -> PyTree:
        """The temperature, which is zero until the first loss has shown its scale."""
        return jnp.zeros((), float)

    def _applies(self, overview: Overview, contest: Contest) -> Array | bool:
        if self.only is None:
            return True
        assert overview.children is not None
        pairs = zip(
            overview.chromosomes, overview.members.genes, overview.children.genes, strict=True
        )
        best = contest.parents.argmax()
        changes = [(new != old[best]).any() for c, old, new in pairs if c.kind == self.only]
        return jnp.asarray(changes, bool).any()

    @staticmethod
    def _entrants(contest: Contest) -> Array:
        """The children's fitness. A mere copy of its parent would keep the search where it is."""
        is_copy = contest.distance(child_indices(contest), contest.own_parent) == 0
        return jnp.where(is_copy, -jnp.inf, contest.children)

    def __call__(self, key: Array, contest: Contest) -> Array:
        entrants, children = self._entrants(contest), child_indices(contest)
        temperature = jnp.where(self._applies(self.overview, contest), self.overview.memory, 0)
        allowed = temperature * jax.random.exponential(key)
        stays = contest.parents.max() - entrants.max() > allowed
        best = contest.parents.argmax().astype(children.dtype)
        # Copies make way for the best child, which a tie then favours too.
        moved = jnp.where(entrants < contest.children, children[entrants.argmax()], children)
        kept = jnp.where(children == children[entrants.argmin()], best, children)
        return jnp.where(stays, kept, moved)

    def adapt(self, key: Array, overview: Overview) -> PyTree:
        """The temperature moves so as to bring the chance of moving on toward the wanted share."""
        contest = overview.contest
        assert contest is not None
        loss = contest.parents.max() - self._entrants(contest).max()
        tells = self._applies(overview, contest) & jnp.isfinite(loss) & (loss != 0)
        temperature = jnp.where(
            overview.memory > 0, overview.memory, _FIRST_TEMPERATURE * abs(loss)
        )
        chance = jnp.exp(-jnp.maximum(loss / temperature, 0))
        length = sum(chromosome.length for chromosome in overview.chromosomes)
        shortest = jnp.asarray(self.shortest * length / len(contest.children), float)
        wanted = self.first + (self.last - self.first) * _progress(overview, shortest)
        steered = temperature * jnp.exp(_RESPONSE * (wanted - chance))
        return jnp.where(tells & jnp.isfinite(steered), steered, overview.memory)
