"""What one generation hands to the next."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core import entry
from jaxga._core.entry import entry_point
from jaxga._core.tree import STATIC, node
from jaxga._core.types import FilePath, Numbers, PyTree
from jaxga._engine.population import Best, Pending, Population
from jaxga._engine.task import ProblemTraits
from jaxga._spaces.space import Space
from jaxga._storage import archive
from jaxga._storage.names import stored_as


@stored_as("Batch")
@node
class Batch:
    """A pending record with the points that it stands for."""

    pending: Pending
    points: PyTree
    epoch: Array | None = None
    """Once another batch has been told before it: the algorithm's epoch when it was proposed."""


@stored_as("State")
@node
class State:
    """A run between two calls of an algorithm's `ask`, `tell` or `step`.

    It is an immutable pytree, so it can be the carry of a `lax.scan` or be mapped by `vmap`. It
    holds the population, the best point and the algorithm's memory, but not its settings.
    """

    _space: Space
    _sign: Array
    _population: Population | None
    _best: Best | None
    """These two exist once the first population has its values."""
    _waiting: tuple[Batch, ...]
    """Under ask and tell, the batches that are out, the oldest first."""
    nit: Array
    """Rounds of breeding so far."""
    nfev: Array
    """Points evaluated so far."""
    nonfinite: Array
    """How many of them had a NaN or infinite value."""
    _unbounded: Array
    """How many of those were infinite in the direction sought."""
    _horizon: Numbers
    """The generations that `max_evals` pays for; 0 if none was given."""
    _max_evals: Numbers
    _size: int
    """The rows of the first population."""
    _traits: ProblemTraits | None = dataclasses.field(metadata=STATIC)
    """For an algorithm that configures itself. In states of format 1, None keeps it as it is."""

    def _evaluated(self) -> tuple[Population, Best]:
        if self._population is None or self._best is None:
            raise ValueError(
                "nothing has been evaluated yet: call ask and tell, or give init the objective"
            )
        return self._population, self._best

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
        return None if self._best is None else self._best.error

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
        return self._space.shown(points)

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
    coverage: Numbers | None = None
    """For a map of elites: the share of its cells that are filled."""
    memory: dict[str, Numbers] | None = None
    """On request: what the operators have learnt, by paths such as "mutation.rate"."""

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
