"""Joining studies."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxga._analysis import metrics
from jaxga._analysis.cells import PER_RUN
from jaxga._engine.result import Result, per_run
from jaxga._runner.schedule.collect import Collector
from jaxga._storage.describe import Description, describe, differences
from jaxga._studies import foreign
from jaxga._studies.study import Study, Suite

_NO_BEARING = ("seeds", "axes", "versions", "backend", "vectorized")
_OF_THE_PROBLEM = (
    *("objective", "space", "maximize", "constraints", "on_host", "optimum", "target", "x0"),
    *("precision", "ga"),
)


def _without(settings: Any, path: Sequence[str]) -> Any:
    if not isinstance(settings, dict) or path[0] not in settings:
        return settings
    if len(path) > 1:
        return settings | {path[0]: _without(settings[path[0]], path[1:])}
    return {name: value for name, value in settings.items() if name != path[0]}


def _comparable(study: Study, axis: str) -> Description:
    """The settings, but for what may differ. The GA in them is that of one cell of the grid."""
    if study.settings is None:
        raise ValueError("a study has lost its settings in a JAX transformation; merge before that")
    paths = [[name] for name in _NO_BEARING + _OF_THE_PROBLEM * (axis == "problem")]
    paths += [["grid", axis]]
    grid = study.settings.get("grid", {})
    for name in (*grid, *(path for axis in grid for path in study._paths_on(axis))):
        paths += [[ga, *name.split(".") * (name != "ga")] for ga in ("ga", "ga_as_given")]
    return functools.reduce(_without, paths, study.settings)


def _check_alike(studies: Sequence[Study], axis: str) -> None:
    first, *others = (_comparable(study, axis) for study in studies)
    for other in others:
        if changed := list(differences(first, other)):
            raise ValueError(
                f"the studies differ in more than their {axis} ({'; '.join(changed[:3])}); merge "
                "only studies with the same settings"
            )


def _labels(study: Study) -> dict[str, list[Any]]:
    return study.axes | {"seeds": study.seeds.tolist()}


def _differing_axis(studies: Sequence[Study]) -> str:
    labels = list(map(_labels, studies))
    if any(list(own) != list(labels[0]) for own in labels):
        raise ValueError(
            f"the studies have different axes, {[list(study.axes) for study in studies]}; give "
            "each the same grid keys in the same order, even if with one value"
        )
    differing = [name for name in labels[0] if any(own[name] != labels[0][name] for own in labels)]
    if len(differing) != 1:
        raise ValueError(
            f"the studies differ in {' and '.join(differing) or 'no label'}; they must differ in "
            "their seeds, or in the labels of one axis"
        )
    joined = [label for own in labels for label in own[differing[0]]]
    if len(set(joined)) < len(joined):
        twice = next(label for place, label in enumerate(joined) if label in joined[:place])
        raise ValueError(
            f"{twice!r} is in the {differing[0]} of two studies, and would count twice; leave it "
            "out of one"
        )
    return differing[0]


def _joined(studies: Sequence[Study], axis: str) -> Study:
    _check_alike(studies, axis)
    first, labels = studies[0], _labels(studies[0])
    labels[axis] = [label for study in studies for label in _labels(study)[axis]]
    shape, along = tuple(map(len, labels.values())), list(labels).index(axis)
    ends = np.cumsum([study.status.shape[along] for study in studies])
    places = np.split(np.arange(np.prod(shape)).reshape(shape), ends[:-1], along)
    collector = Collector(int(np.prod(shape)))
    for study, rows in zip(studies, places, strict=True):
        whole = Result(**{f.name: getattr(study, f.name) for f in dataclasses.fields(Result)})
        flat = jax.tree.map(
            lambda a, n=rows.size: a.reshape(n, *a.shape[len(shape) :]), per_run(whole)
        )
        collector.put(rows.ravel(), flat)
    runs = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), collector.result())
    seeds, settings = np.array(labels.pop("seeds"), np.uint64), first.settings or {}
    if axis in settings.get("grid", {}):
        values = [value for study in studies for value in (study.settings or {})["grid"][axis]]
        settings = settings | {"grid": settings["grid"] | {axis: values}}
    fields = {name: getattr(runs, name) for name in PER_RUN}
    settings = settings | {"seeds": describe(seeds)}
    return dataclasses.replace(first, **fields, axes=labels, seeds=seeds, settings=settings)


def _on_common_ground(studies: Sequence[Study]) -> list[Study]:
    """Only their values, with the same settings, order of problems and seeds where those can be.

    Seeds from elsewhere have nothing to do with ours, so they are paired with ours in their order.
    """
    own = [study for study in studies if not all(map(metrics.is_foreign, study._problems.values()))]
    parts = [dict(study._problems) for study in studies]
    first = next(iter(own), studies[0])
    if any(study.axes != first.axes for study in studies) and all(
        study.seeds.tolist() == first.seeds.tolist() for study in own
    ):
        further = (
            int(first.seeds.max())
            + 1
            + np.arange(max(len(s.seeds) for s in studies) - len(first.seeds))
        )
        seeds = np.r_[first.seeds, further.astype(np.uint64)]
    else:
        seeds = None
    found: list[Study] = []
    for each in parts:
        order = first._problems if each.keys() == first._problems.keys() else each
        alike = {name: [other[name] for other in parts if name in other] for name in order}
        stripped = {
            name: Study(**foreign.values_only(each[name], alike[name], seeds)) for name in order
        }
        found.append(stripped[None] if None in stripped else Suite(stripped))
    return found


def merge(studies: Iterable[Study]) -> Study:
    """Join studies that differ only in their seeds, or in the labels of one axis.

    Any other difference in their settings is refused. Of an objective, only its name is known.
    With one from `Study.from_table`, the merged study has only values, and no points.

    Example:
        >>> import jaxga
        >>> problem, options = jaxga.problems.sphere(2), {"ga": jaxga.GA(4), "generations": 1}
        >>> first = jaxga.study(problem.fun, problem.space, seeds=[0, 1], **options)
        >>> second = jaxga.study(problem.fun, problem.space, seeds=[7], **options)
        >>> jaxga.merge([first, second]).seeds.tolist()
        [0, 1, 7]

    Args:
        studies: From `study` or `load`. No run may be in two of them.

    Returns:
        A study with the runs of all, in their order.
    """
    given = list(studies) if isinstance(studies, Iterable) else []
    if not given or not all(isinstance(study, Study) for study in given):
        raise TypeError("merge takes a list of studies; open saved ones with jaxga.load first")
    if len(given) == 1:
        return given[0]
    if any(metrics.is_foreign(part) for study in given for part in study._problems.values()):
        given = _on_common_ground(given)
    axis = _differing_axis(given)
    suites = [study._parts for study in given if isinstance(study, Suite)]
    if not suites:
        return _joined(given, axis)
    if axis != "problem":
        return Suite({name: _joined([own[name] for own in suites], axis) for name in suites[0]})
    parts = {name: part for own in suites for name, part in own.items()}
    _check_alike(list(parts.values()), axis)
    if len({np.ndim(part.fun) for part in parts.values()}) > 1:
        raise ValueError("some problems have several objectives and some have one; keep them apart")
    return Suite(parts)
