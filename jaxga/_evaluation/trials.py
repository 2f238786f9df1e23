"""The record of single evaluations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import join
from jaxga._core.types import Numbers, PyTree
from jaxga._evaluation.request import Evaluation
from jaxga._spaces.conditions import Violation
from jaxga._spaces.space import Space
from jaxga._storage.names import stored_as
from jaxga._tables.table import Table, columns, leaf_names, table_of


@stored_as("Trials")
class Trials(NamedTuple):
    """Arrays with a row for each point, in order. Any axes of runs come first."""

    x: PyTree
    fun: Numbers
    violation: Numbers
    aux: PyTree
    generation: Numbers
    evaluated: Numbers
    """False for rows that are only padding."""
    fidelity: Numbers | None = None


def trials_of(points: PyTree, found: Evaluation, generation: Array) -> Trials:
    count = len(found.values)
    zeros = jnp.zeros(count, found.values.dtype)
    return Trials(
        points,
        found.values,
        zeros if found.violation is None else found.violation.total,
        found.aux,
        jnp.full(count, generation),
        jnp.ones(count, bool) if found.evaluated is None else found.evaluated,
    )


def aux_like(rows: PyTree, named: Mapping[str, Numbers]) -> PyTree:
    """Rows of aux that are stored by name, in the structure of other `rows`."""
    leaves, structure = jax.tree.flatten(rows)
    shapes = dict(zip(leaf_names("aux", rows), (leaf.shape[1:] for leaf in leaves), strict=True))
    if shapes != (stored := {name: leaf.shape[1:] for name, leaf in named.items()}):
        raise ValueError(
            f"the objective's aux has the shapes {shapes}, but that of the earlier trials "
            f"{stored}; give the trials the same aux columns"
        )
    return jax.tree.unflatten(structure, [named[name] for name in shapes])


def violation_of(total: Numbers) -> Violation:
    """A table has only the totals."""
    xp = np if isinstance(total, np.ndarray) else jnp
    return Violation(total, xp.zeros_like(total), total**2)  # type: ignore[arg-type]


def after_earlier(earlier: Trials, found: Evaluation) -> Evaluation:
    """`found`, behind what the earlier trials gave. Their aux is stored by name."""
    if (before := earlier.fun[0].size) != (now := found.values[0].size):
        raise ValueError(
            f"the trials have {before} objectives, but the objective returned {now} values"
        )
    found = found._replace(margins=None)  # A first population is not averaged.
    known = Evaluation(
        earlier.fun,
        found.violation and violation_of(jnp.asarray(earlier.violation)),
        aux_like(found.aux, earlier.aux),
        None if found.evaluated is None else earlier.evaluated,
    )
    return join(jax.tree.map(lambda old, new: jnp.asarray(old, new.dtype), known, found), found)


def in_one_axis(trials: Trials) -> Trials:
    """From the leading axes (generations, points), as a scan stacks them, to rows."""
    count = trials.evaluated.size
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), trials)


def gathered(parts: Sequence[Trials | None]) -> Trials | None:
    """Parts with the leading axes (runs, rows) as one, each run's padding moved to its end."""
    present = [part for part in parts if part is not None]
    present = [part for part in present if part.evaluated.size] or present[:1]
    if not present:
        return None
    runs = min(len(part.evaluated) for part in present)
    whole = jax.tree.map(lambda *leaves: np.concatenate([a[:runs] for a in leaves], 1), *present)
    if whole.evaluated.all():
        return whole
    rows = np.argsort(~whole.evaluated, axis=1, stable=True)[:, : whole.evaluated.sum(1).max()]
    whole = jax.tree.map(lambda leaf: leaf[np.arange(runs)[:, None], rows], whole)
    # What the padding holds would depend on how the run was cut into chunks.
    for leaf in jax.tree.leaves(whole):
        leaf[~whole.evaluated] = 0
    return whole


def as_table(
    trials: Trials, space: Space, runs: Mapping[str, np.ndarray], nfev: int, is_named: bool = False
) -> Table:
    """A row for each evaluation. `runs` has the name and the labels of each leading axis.

    If the aux `is_named`, it is a dict by the stems of its columns.
    """
    trials = jax.device_get(trials)
    index = np.nonzero(trials.evaluated)
    kept = jax.tree.map(lambda leaf: leaf[index], trials)
    table = {
        name: labels[place] for (name, labels), place in zip(runs.items(), index, strict=False)
    }
    table |= columns("x", space.without_constants(space.label(kept.x, boxed=True)))
    fields = {
        "fun": kept.fun,
        "violation": kept.violation,
        **(kept.aux if is_named else {"aux": kept.aux}),
    }
    for name, tree in (fields | {"fidelity": kept.fidelity, "generation": kept.generation}).items():
        table |= columns(name, tree)
    note = ""
    if missing := nfev - len(kept.fun):
        note = (
            f"{missing} evaluations have no row: they were made inside an optimiser's own line "
            "search, or under a release that kept no trials."
        )
    return table_of(table, note)
