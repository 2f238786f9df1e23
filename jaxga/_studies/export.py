"""A study as labelled arrays."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from jaxga._core.types import Numbers
from jaxga._engine.result import SCALARS
from jaxga._studies.cells import Cells
from jaxga._studies.metrics import has_fronts
from jaxga._table import named_leaves, optional

if TYPE_CHECKING:
    import xarray


def dataset(study: Cells) -> xarray.Dataset:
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
    coords = {**study.axes, "seed": study.seeds}
    return optional("xarray", "export").Dataset(variables, coords)
