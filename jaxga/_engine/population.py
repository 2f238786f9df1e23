"""What passes between the engine and an algorithm."""

from __future__ import annotations

from typing import NamedTuple

from jax import Array

from jaxga._core.tree import node
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.genes import Genes
from jaxga._storage.names import stored_as
from jaxga.operators import Members


@stored_as("Population")
@node
class Population:
    """All that an algorithm carries from one generation to the next. Its shapes never change."""

    members: Members
    """The evaluated points that it keeps. Results, fronts and `diversity` are taken from them."""
    memory: PyTree = None
    """Any other arrays. For `State.save`, keep them in dicts and tuples."""
    count: Array | None = None
    """For a population that shrinks or grows: only this many of the first members count."""


@stored_as("Pending")
@node
class Pending:
    """A batch of genes that await their values. `update` gets it back, so several may be out."""

    genes: Genes
    """An array of shape (rows, genes) for each chromosome."""
    notes: PyTree = None
    """Any arrays that `update` will need, such as each row's parent."""
    count: Array | None = None
    """Only this many of the first rows, and at least one, are evaluated and charged."""
    known: Array | None = None
    """Marks rows whose values the algorithm has. A host objective is not called for them."""
    evaluated: Array | None = None
    """Set for `update`: marks the rows that were charged, or is None if all were."""


@stored_as("Best")
@node
class Best:
    """The best point ever seen; with several objectives, each field has a row for each."""

    x: PyTree
    cost: Array
    violation: Array | None
    generation: Array
    aux: PyTree = None
    error: Array | None = None
    """If the algorithm estimates `cost`, the standard error; NaN until there is an estimate."""


@stored_as("Elites")
class Elites(NamedTuple):
    """What a result holds of a map, beside its population, which has a row for each cell."""

    features: Numbers
    aux: PyTree
    strays: Numbers
    """How many evaluations had a feature out of range."""
    ranges: Numbers
    grid: Numbers | None
    """Its shape."""
    centroids: Numbers | None
    """Of Voronoi cells, in the unit cube."""


class Feedback(NamedTuple):
    """How a generation went, for a wrapper to judge by."""

    improved: Array
    """Whether a child is better than all the members before it."""
    children: Members
