"""A study as labelled arrays."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from jaxga._analysis.cells import Cells
from jaxga._analysis.metrics import has_fronts
from jaxga._core.types import Numbers
from jaxga._engine.result import SCALARS
from jaxga._runner.schedule.collect import stacked
from jaxga._tables.table import named_leaves, optional

if TYPE_CHECKING:
    import xarray


Variables = dict[str, tuple[list[str], Any]]


def _variables(study: Cells) -> Variables:
    """Those of one problem, with their dimensions."""
    leading = [*study.axes, "seed"]
    objective = ["objective"] * has_fronts(study)
    front = ["point"] * has_fronts(study)
    variables = {}

    def add(name: str, array: Numbers, axes: list[str]) -> None:
        dims = (leading + axes)[: array.ndim]
        variables[name] = (dims + [f"{name}_dim{i}" for i in range(array.ndim - len(dims))], array)

    for name in ("fun", *["fun_error"] * (study.fun_error is not None), *SCALARS):
        add(name, getattr(study, name), front + objective)
    for name, array in [*named_leaves("x", study.labelled), *named_leaves("aux", study.aux)]:
        add(name, array, front)
    for name, array in named_leaves("population", study.population):
        add(name, array, ["member"])
    add("population_fun", study.population_fun, ["member", *objective])
    for field in dataclasses.fields(study.history):
        inner = objective if field.name in ("best", "mean", "generation_best") else []
        for name, array in named_leaves(
            f"history.{field.name}", getattr(study.history, field.name)
        ):
            add(name, array, ["generation", *inner])
    return variables


def dataset(study: Cells) -> xarray.Dataset:
    """A variable that only some problems have is named as in `x.rate[problem]`, for each."""
    parts = {name: _variables(part) for name, part in study._problems.items()}
    variables, run_axes = parts.pop(None, {}), len(study.axes)
    for name in dict.fromkeys(name for own in parts.values() for name in own):
        found = {problem: own[name] for problem, own in parts.items() if name in own}
        dims, arrays = zip(*found.values(), strict=True)
        if dims.count(dims[0]) == len(parts):
            variables[name] = (
                ["problem", *dims[0]],
                stacked(arrays, run_axes, "generation" in dims[0]),
            )
            continue
        for problem, (own, array) in found.items():
            inner = [f"{dim}[{problem}]" for dim in own[run_axes:]]
            variables[f"{name}[{problem}]"] = own[:run_axes] + inner, array
    return optional("xarray", "export").Dataset(variables, {**study.axes, "seed": study.seeds})
