"""A study of several problems."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._analysis.cells import PER_RUN, Cells, position
from jaxga._analysis.labels import Label
from jaxga._core.checks import one_of
from jaxga._core.types import FilePath, PyTree
from jaxga._engine.state import History
from jaxga._runner.schedule.collect import stacked
from jaxga._storage import archive
from jaxga._storage.names import stored_as
from jaxga._studies.study import Study
from jaxga._tables.table import Table

_ZERO_IF_MISSING = ("violation", "population_violation", "fun_error")


@stored_as("Problems")
class Problems(NamedTuple):
    """What a file holds of a `Suite`."""

    names: list[Label]
    studies: list[Study]


@jax.tree_util.register_pytree_node_class
class Suite(Study):
    """Holds a whole `Study` for each problem, and stacks a field when it is first read."""

    _parts: dict[Label, Study]

    def __init__(self, parts: Mapping[Label, Study]) -> None:
        first, *others = (part.settings or {} for part in parts.values())
        shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
        like = next(iter(parts.values()))
        axes = {"problem": list(parts), **like.axes}
        vars(self).update(_parts=dict(parts), axes=axes, seeds=like.seeds, settings=shared or None)

    def tree_flatten(self) -> tuple[list[Study], tuple[Label, ...]]:
        return list(self._parts.values()), tuple(self._parts)

    @classmethod
    def tree_unflatten(cls, names: Sequence[Label], parts: Sequence[Study]) -> Suite:
        return cls(dict(zip(names, parts, strict=True)))

    @property
    def _problems(self) -> Mapping[Any, Cells]:
        return self._parts

    def _stacked(self, name: str, trees: list[PyTree], is_history: bool = False) -> PyTree:
        """One array for each leaf; a dict by problem if the problems' structures differ."""
        present = [tree for tree in trees if tree is not None]
        if present and name in _ZERO_IF_MISSING:
            trees = [np.zeros_like(present[0]) if tree is None else tree for tree in trees]
        forms = {(jax.tree.structure(t), *map(np.ndim, jax.tree.leaves(t))) for t in trees}
        if len(forms) > 1:
            return dict(zip(self._parts, trees, strict=True))
        return jax.tree.map(lambda *leaves: stacked(leaves, len(self.axes), is_history), *trees)

    def __getattr__(self, name: str) -> PyTree:
        if name not in PER_RUN:
            raise AttributeError(f"'Study' object has no attribute {name!r}")
        values = [getattr(part, name) for part in self._parts.values()]
        if name == "history":
            records = {
                f.name: self._stacked(f.name, [getattr(h, f.name) for h in values], True)
                for f in dataclasses.fields(History)
            }
            return vars(self).setdefault(name, History(**records))
        return vars(self).setdefault(name, self._stacked(name, values))

    def label(self, points: PyTree) -> PyTree:
        raise ValueError("each problem has its own space; pick one first, with sel(problem=...)")

    @property
    def labelled(self) -> PyTree:
        return self._stacked("x", [part._space.label(part.x) for part in self._parts.values()])

    @functools.cached_property
    def trials(self) -> Table | None:
        tables = {
            name: part.trials for name, part in self._parts.items() if part.trials is not None
        }
        rows = [{"problem": name, **row} for name, table in tables.items() for row in table]
        header = ["problem", *(column for table in tables.values() for column in table._columns)]
        blank = dict.fromkeys(header)
        note = "\n".join(f"{name}: {table.note}" for name, table in tables.items() if table.note)
        return Table([blank | row for row in rows], note, _header=tuple(blank)) if tables else None

    def _columns(self) -> dict[str, np.ndarray]:
        tables = [part._columns() for part in self._parts.values()]
        counts = [len(table["seed"]) for table in tables]

        def column(name: str) -> np.ndarray:
            parts = [t.get(name, np.full(n, None)) for t, n in zip(tables, counts, strict=True)]
            return np.concatenate(parts)

        names = dict.fromkeys(name for table in tables for name in table)
        problem = np.repeat(np.array(self.axes["problem"], object), counts)
        return {"problem": problem} | {name: column(name) for name in names}

    def sel(self, labels: Mapping[str, object] | None = None, /, **more: object) -> Any:
        wanted, names = {**(labels or {}), **more}, self.axes["problem"]
        for axis in wanted:
            one_of("axis", axis, self.axes)
        problem = wanted.pop("problem", names)
        if not isinstance(problem, list):
            return self._parts[names[position("problem", names, problem)]].sel(wanted)
        if not problem:
            raise ValueError("the list for problem is empty; name at least one")
        chosen = (names[position("problem", names, name)] for name in problem)
        return Suite({name: self._parts[name].sel(wanted) for name in chosen})

    def save(self, path: FilePath) -> None:
        archive.save(path, Problems(list(self._parts), list(self._parts.values())))
