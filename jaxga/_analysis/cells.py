"""A study's data: its labelled axes, and selection by label."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxga._analysis.illumination import Illumination
from jaxga._analysis.labels import Label, axis_name, label_of
from jaxga._core.checks import one_of
from jaxga._core.tree import ASIDE, STATIC, node
from jaxga._core.types import PyTree
from jaxga._engine.result import Result, without_padding
from jaxga._storage.describe import Description

PER_RUN = [
    f.name for f in dataclasses.fields(Result) if f.name not in ("_space", "_sign", "settings")
]

TOGETHER = "together"
"""In `settings["grid"]`, the key of the labels by path, on an axis that sets several."""


def position(axis: str, labels: list[Label], wanted: object) -> int:
    wanted = label_of(wanted)
    if wanted in labels:
        return labels.index(wanted)
    for place, label in enumerate(labels):
        if isinstance(label, str) or isinstance(wanted, str):
            continue
        if isinstance(label, float) and math.isclose(label, wanted, rel_tol=1e-6):
            return place
    raise ValueError(f"{axis} has no label {wanted!r}; it has {labels!s:.200}")


def _narrowed(settings: Description | None, axis: str, places: np.ndarray) -> Description | None:
    """With only these of an axis's values, so that `merge` can tell two selections apart."""
    values = (settings or {}).get("grid", {}).get(axis, ())
    if settings is None or len(values) <= places.max(initial=0):
        return settings
    return settings | {"grid": settings["grid"] | {axis: [values[place] for place in places]}}


@node
class Cells(Result):
    axes: dict[str, list[Label]] = dataclasses.field(default_factory=dict, metadata=STATIC)
    """The grid's labels, axis by axis."""
    seeds: np.ndarray = dataclasses.field(default=None, metadata=ASIDE)  # type: ignore[arg-type]
    """The seed of each run along the last axis."""

    @property
    def cells(self) -> list[dict[str, Label]]:
        """Each cell's labels, the last axis changing fastest."""
        combinations = itertools.product(*self.axes.values())
        return [dict(zip(self.axes, labels, strict=True)) for labels in combinations]

    @property
    def _problems(self) -> Mapping[Any, Cells]:
        """The study of each problem, by its name; None is the name of a lone one."""
        return {None: self}

    @property
    def _optimum(self) -> float | None:
        """The best possible value of a lone problem, if it is known."""
        return (self.settings or {}).get("optimum")

    def _run_axes(self) -> dict[str, np.ndarray]:
        labelled = {name: np.array(labels, object) for name, labels in self.axes.items()}
        return labelled | {"seed": self.seeds}

    def _paths_on(self, axis: str) -> dict[str, list[Label | None]]:
        """If that axis sets several paths: each one's label at each place, or None if inactive."""
        places = (next(iter(self._problems.values())).settings or {}).get("grid", {}).get(axis, ())
        rows = [
            place[TOGETHER] for place in places if isinstance(place, dict) and TOGETHER in place
        ]
        return {path: [row.get(path) for row in rows] for row in rows for path in row}

    def _with_paths(self, row: Mapping[str, Any]) -> dict[str, Any]:
        """`row`, with an entry for each path behind the label of an axis that sets several."""
        found = {}
        for name, label in row.items():
            found[name] = label
            if name in self._places:
                places, paths = self._places[name]
                at = np.frompyfunc(places.__getitem__, 1, 1)(label)
                found |= {path: own[np.asarray(at, int)] for path, own in paths.items()}
        return found

    @functools.cached_property
    def _places(self) -> dict[str, tuple[dict[Label, int], dict[str, np.ndarray]]]:
        """For each such axis: the place of each label, and each path's labels."""
        return {
            axis: (
                {label: place for place, label in enumerate(labels)},
                {path: np.array(own, object) for path, own in paths.items()},
            )
            for axis, labels in self.axes.items()
            if (paths := self._paths_on(axis))
        }

    def _aux_by_name(self) -> dict[str, PyTree]:
        """The aux of a map is a dict, with the best elite's features beside the user's own."""
        if self._elites is None:
            return super()._aux_by_name()
        parts = [
            np.reshape(a, (*self.status.shape, -1)) for a in jax.tree.leaves(self.aux["features"])
        ]
        return self.aux | {
            "features": np.concatenate(parts, -1),
            "coverage": Illumination(self).coverage,
        }

    def _columns(self) -> dict[str, np.ndarray]:
        return self._with_paths(super()._columns())

    def _take(self, index: int | list[int], axis: int) -> dict[str, PyTree]:
        fields = {name: getattr(self, name) for name in PER_RUN}
        return jax.tree.map(lambda leaf: np.take(leaf, index, axis), fields)

    def sel(self, labels: Mapping[Any, object] | None = None, /, **more: object) -> Self:
        """The cells with these labels: `study.sel({"mutation.rate": 0.01}, population_size=50)`.

        Args:
            labels: By axis, one label, which drops the axis, or a list, which keeps it.
            **more: The same, for axes whose names have no dot.

        Returns:
            A smaller study.
        """
        chosen = self
        for name, wanted in {**(labels or {}), **more}.items():
            one_of("axis", name := axis_name(name), chosen.axes)
            axes, axis = dict(chosen.axes), list(chosen.axes).index(name)
            index: int | list[int]
            if isinstance(wanted, list):
                index = [position(name, axes[name], label) for label in wanted]
                axes[name] = [axes[name][place] for place in index]
            else:
                index = position(name, axes.pop(name), wanted)
            settings = _narrowed(chosen.settings, name, np.ravel(index))
            fields = chosen._take(index, axis)
            chosen = dataclasses.replace(chosen, **fields, axes=axes, settings=settings)
        return chosen

    def run(self, seed: int) -> Any:
        """One seed's `Result`, or for a map its `Illumination`. With a grid, use `sel` first."""
        if len(self.cells) > 1:
            raise ValueError(f"choose one cell first, with sel() on {list(self.axes)}")
        cell = self.sel(self.cells[0])
        fields = cell._take(position("seeds", self.seeds.tolist(), seed), 0)
        fields |= {"_space": cell._space, "_sign": cell._sign, "settings": cell.settings}
        result = without_padding(Result(**fields))
        return result if result._elites is None else Illumination(result)


def cell_name(labels: Mapping[str, Label]) -> str:
    return (
        ", ".join(str(v) if name == "ga" else f"{name}={v}" for name, v in labels.items())
        or "all runs"
    )
