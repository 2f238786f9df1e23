"""What one generation hands to the next."""

from __future__ import annotations

import dataclasses
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import entry
from jaxga._core.entry import entry_point
from jaxga._core.tree import STATIC, node
from jaxga._core.types import FilePath, Numbers, PyTree
from jaxga._spaces.conditions import Violation
from jaxga._spaces.genes import Genes
from jaxga._spaces.space import Space
from jaxga._storage import archive
from jaxga._storage.names import stored_as
from jaxga.operators import Members

Phase = Literal["first", "ready", "waiting"]
"""The first population awaits its values; all is evaluated; or a brood awaits its values."""


@stored_as("Brief")
class Brief(NamedTuple):
    """What `auto` is told of a job, beside its space, to choose its operators by."""

    noisy: bool = False
    few: bool = False
    """Whether the budget is so small that each evaluation deserves a model's advice."""
    local: bool = False
    """Whether the first population is gathered around `x0`."""
    workers: int = 1


@stored_as("Deme")
@node
class Deme:
    """One population with all that its operators remember; a GA has one on each island."""

    members: Members
    memory: dict[str, PyTree]
    restarts: Array
    stalled: Array
    """Generations since a child was the best member."""
    exhausted: Array
    """Whether the next generation is a restart."""


@stored_as("Brood")
@node
class Brood:
    """Genes that await their values: children, then mutants, then survivors to re-evaluate."""

    genes: Genes
    own_parent: Array | None = None
    unchanged: Array | None = None
    """Marks copies of `own_parent` whose value is known: survivors, and children's stand-ins."""
    families: Array | None = None
    valid: Array | None = None
    notes: dict[str, PyTree] | None = None
    in_use: Array | None = None
    """In a population that can grow, how many rows count; the others are padding."""


@stored_as("Best")
@node
class Best:
    """The best point ever seen; with several objectives, one for each."""

    x: PyTree
    cost: Array
    violation: Array | None
    generation: Array
    aux: PyTree = None


@stored_as("Tally")
@node
class Tally:
    """The running means of points that are evaluated several times, with a row for each."""

    costs: Array
    violation: Violation | None
    values: Array
    """How many evaluations gave a finite value."""
    seen: Array
    """How many there were."""


@stored_as("Ledger")
@node
class Ledger:
    """What `Resampling` carries from one generation to the next."""

    key: Array
    began: Array
    """The present brood is bred again in each of its generations, from this key and this `nit`."""
    rounds: Array
    """The generations that it has had."""
    effort: Array
    """Evaluations for each parent in a brood. Below 1, only some broods measure their parents."""
    owed: Array
    """From 1 on, this one does."""
    brood: Genes
    """The children as they were evaluated."""
    children: Tally
    parents: Tally
    candidates: Genes
    """The centre of the search, the best child since the last trial, and the answer."""
    champion: Members
    """That child's value."""
    restarts: Array
    """How many there had been when the answer was found."""
    error: Array
    """The standard error of the answer's value; NaN until it has been measured."""


@stored_as("State")
@node
class State:
    """A run between two calls of `GA.ask`, `GA.tell` or `GA.step`.

    It is an immutable pytree, so it can be the carry of a `lax.scan` or be mapped by `vmap`. It
    holds the population, the best point and the operators' memory, but not the GA itself.
    """

    _phase: Phase = dataclasses.field(metadata=STATIC)
    _space: Space
    _sign: Array
    _deme: Deme | None
    _best: Best | None
    """These two exist after the first phase."""
    _brood: Brood | None
    _asked: PyTree
    """These two exist unless the phase is "ready"."""
    nit: Array
    """Rounds of breeding so far."""
    nfev: Array
    """Points evaluated so far."""
    nonfinite: Array
    """How many of them had a NaN or infinite value."""
    _unbounded: Array
    """How many of those were infinite in the direction sought."""
    _horizon: Numbers
    """The rounds of breeding that `max_evals` pays for; 0 if none was given."""
    _brief: Brief | None = dataclasses.field(metadata=STATIC)
    """None unless the GA is `auto`. In its first release's states, None keeps its operators."""
    _ledger: Ledger | None
    """With `GA.resampling`, after the first phase."""

    def _evaluated(self) -> tuple[Deme, Best]:
        if self._deme is None or self._best is None:
            raise ValueError(
                "nothing has been evaluated yet: call ask and tell, or give init the objective"
            )
        return self._deme, self._best

    @property
    def x(self) -> PyTree:
        """The best point so far; with several objectives, the best for each."""
        return self._space.in_order(self._evaluated()[1].x)

    @property
    def fun(self) -> Array:
        """Its value, in the caller's sign."""
        return self._evaluated()[1].cost * self._sign

    @property
    def fun_error(self) -> Array | None:
        """With `GA.resampling`, its standard error, which is NaN until it has been measured."""
        return None if self._ledger is None else self._ledger.error

    @property
    @entry_point
    def violation(self) -> Array:
        """Its total constraint violation."""
        violation = self._evaluated()[1].violation
        return jnp.zeros_like(self.fun) if violation is None else violation

    @property
    def aux(self) -> PyTree:
        """What the objective returned there beside its value; None without `has_aux`."""
        return self._evaluated()[1].aux

    def label(self, points: PyTree) -> PyTree:
        """`points`, from `ask` or `x`, with each `Categorical` index replaced by its choice."""
        return self._space.label(points)

    def save(self, path: FilePath) -> None:
        """Write the state to the .npz file `path`, which `jaxga.load` reads."""
        archive.save(path, self)


def warn_of_unbounded() -> None:
    entry.warn(
        "the objective was infinite in the direction sought, and such a point counts as failed, "
        "not as best; return a large finite number there, or, for 1 / error, minimise the error"
    )


@stored_as("History")
@node
class History:
    """Records in the caller's sign, the generation being the first axis of one run's arrays.

    `GA.step` returns one generation's records, without that axis. Entry 0 is the first population.
    """

    best: Numbers
    """The best value so far. With `Resampling`, the latest estimate; NaN before the first."""
    mean: Numbers
    """The mean of the population's finite values."""
    generation_best: Numbers
    """The value of the population's best member."""
    nfev: Numbers
    """Points evaluated so far."""
    violation: Numbers | None = None
    """With constraints: the violation of the best point so far."""
    x: PyTree = None
    """On request: the population's best member."""
    diversity: Numbers | None = None
    """On request: the root mean square distance between two members, from 0 to 1."""
    population: PyTree = None
    """On request: every member."""
    population_fun: Numbers | None = None
    """With `population`: every member's value."""
    lineage: dict[str, Numbers] | None = None
    """On request: "parents", "cuts", "crossovers" and "mutations"."""
    trials: dict[str, PyTree] | None = None
    """On request, from `GA.step` only: "x", "fun", "violation", "aux" and "generation", with a row
    for each point, and "evaluated", which marks the rows that count. A run has `Result.trials`."""

    def _in_order(self, space: Space) -> History:
        return dataclasses.replace(
            self, x=space.in_order(self.x), population=space.in_order(self.population)
        )

    @entry_point
    def _running_mean(self, values: Numbers) -> Numbers:
        axis = self.nfev.ndim - 1
        counts = np.arange(1, values.shape[axis] + 1, dtype=values.dtype)
        return values.cumsum(axis) / counts.reshape(-1, *[1] * (values.ndim - axis - 1))

    @property
    def online(self) -> Numbers:
        """De Jong's on-line performance: the running mean of `mean`."""
        return self._running_mean(self.mean)

    @property
    def offline(self) -> Numbers:
        """De Jong's off-line performance: the running mean of `generation_best`."""
        return self._running_mean(self.generation_best)
