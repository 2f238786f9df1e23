"""From a grid to its labelled cells."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxga._analysis.labels import Label, axis_name, label_of
from jaxga._arrays import rng
from jaxga._core.checks import whole_number
from jaxga._core.paths import with_values
from jaxga._core.types import PyTree
from jaxga._engine.algorithm import Algorithm
from jaxga._runner.options.choice import as_algorithm
from jaxga._studies.sampling import sampled_settings


class Together(dict[str, object]):
    """One place on an axis that sets several paths."""


def _joint_axis(paths: tuple[object, ...], values: object) -> dict[Label, object]:
    if not paths or not all(isinstance(path, str) for path in paths):
        raise TypeError(f"a grid key that is a tuple must list dotted paths, not {paths!r}")
    axis: dict[Label, Any] = _axis(axis_name(paths), values)
    for row in axis.values():
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != len(paths):
            raise ValueError(
                f"each entry of grid[{paths!r}] must be a tuple of {len(paths)} values, not {row!r}"
            )
    return {label: Together(zip(map(str, paths), row, strict=True)) for label, row in axis.items()}


def _axis(name: object, values: object) -> dict[Label, object]:
    """One entry of a grid, checked, as its values by label."""
    if not isinstance(name, str):
        raise TypeError(f'grid keys are dotted paths such as "mutation.rate", not {name!r}')
    if isinstance(values, Mapping):
        labels, values = [label_of(label) for label in values], list(values.values())
    elif isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"grid[{name!r}] must be a list of values, or a dict of named ones")
    else:
        values = list(np.asarray(values) if isinstance(values, jax.Array) else values)
        labels = [f"GA {i + 1}" if name == "ga" else label_of(v) for i, v in enumerate(values)]
    if not values:
        raise ValueError(f"grid[{name!r}] is empty; give it at least one value")
    for place, (label, value) in enumerate(zip(list(labels), values, strict=True)):
        if label in labels[:place]:
            if isinstance(value, numbers.Real | str):
                raise ValueError(f"grid[{name!r}] has {label!r} twice; list each value once")
            labels[place] = f"{label} #{place + 1}"
    return dict(zip(labels, values, strict=True))


def as_axes(
    ga: object, grid: Mapping[Any, object] | None, sample: Any = None, samples: Any = None
) -> dict[str, dict[Label, object]]:
    """For each axis, its values by label. A dict or list of GAs makes a first axis, "ga"."""
    if not isinstance(grid or {}, Mapping):
        raise TypeError(
            f'grid must be a dict such as {{"mutation.rate": [0.01, 0.1]}}, not {grid!r}'
        )
    if "ga" in (grid or {}) and ga is not None:
        raise ValueError('give the GAs either as ga= or as grid["ga"], not both')
    named = {"ga": ga} if isinstance(ga, Mapping | list | tuple) else {}
    axes = {
        axis_name(key): _joint_axis(key, values) if isinstance(key, tuple) else _axis(key, values)
        for key, values in {**named, **(grid or {})}.items()
    }
    if sample is not None or samples is not None:
        axes["sample"] = {n: Together(own) for n, own in sampled_settings(sample, samples).items()}
    paths = [
        path
        for key in {**named, **(grid or {})}
        for path in (key if isinstance(key, tuple) else [key])
    ]
    paths += [*sample, "sample"] if sample else []
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise ValueError(f"{twice[0]!r} is on two axes; keep it on one")
    return axes


def settings_of_cells(
    ga: object, args: PyTree, axes: dict[str, dict[Label, object]]
) -> Iterator[tuple[Algorithm, PyTree]]:
    """Each cell's GA and arguments, the last axis changing fastest."""
    for values in itertools.product(*(axis.values() for axis in axes.values())):
        changes: dict[str, object] = {}
        for axis, value in zip(axes, values, strict=True):
            changes |= value if isinstance(value, Together) else {axis: value}
        name = next((n for n, own in axes.get("ga", {}).items() if own is changes["ga"]), "")
        cell_ga, cell_args = as_algorithm(changes.pop("ga", ga)), changes.pop("args", args)
        of_args = {path: changes.pop(path) for path in list(changes) if path.startswith("args.")}
        if changes and getattr(cell_ga, "_for_many", None):
            raise ValueError("to vary the GA for several objectives, name it: ga=presets.nsga2()")
        try:
            cell_ga = cell_ga.replace(changes)
        except ValueError as error:
            if name:
                error.add_note(f"This is about the algorithm {name!r}; a grid applies to each.")
            raise
        yield cell_ga, with_values(cell_args, of_args, prefix="args.")


def seed_count(seeds: Any) -> int:
    """The number of runs in each cell. `seeds` is that number, or a list of seeds."""
    if isinstance(seeds, numbers.Real) or getattr(seeds, "ndim", 1) == 0:
        return whole_number("seeds", seeds, 1)
    if isinstance(seeds, str) or not hasattr(seeds, "__len__") or not len(seeds):
        raise ValueError(f"seeds must be a count or a list of at least one seed, not {seeds!r}")
    return len(seeds)


def as_seeds(seeds: Any) -> np.ndarray:
    """The seeds as uint64."""
    if isinstance(seeds, numbers.Real) or getattr(seeds, "ndim", 1) == 0:
        return np.arange(seed_count(seeds), dtype=np.uint64)
    words = np.array([rng.seed_words(seed) for seed in seeds], np.uint64)
    joined = words[:, 0] << np.uint64(32) | words[:, 1]
    values, counts = np.unique(joined, return_counts=True)
    if counts.max() > 1:
        raise ValueError(
            f"seed {values[counts.argmax()]} is listed twice, which would repeat a run"
        )
    return joined
