"""What the plots share: axes and panels, colours, labels and legends."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxga._analysis.cells import Cells, cell_name
from jaxga._engine.result import Result
from jaxga._tables.table import figure, optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this, colours are hard to tell apart.
_MANY_CELLS = 10
_MOST_IN_LEGEND = 60


def axes(ax: Axes | None, size: tuple[float, float] = (7, 4.4), **subplot: str) -> Any:
    if ax is not None:
        return ax
    pyplot = optional("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=size, layout="constrained", subplot_kw=subplot)[1]


def text(label: object) -> str:
    """A label that matplotlib will neither read as mathematics nor hide from a legend."""
    plain = figure(str(label)).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def as_cells(result: Result) -> Cells:
    if isinstance(result, Cells):
        return result
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    shared = {name: fields.pop(name) for name in ("_space", "_sign", "settings")}
    shared["_sign"], fields["x"] = np.asarray(shared["_sign"]), None
    one_run = jax.tree.map(lambda leaf: np.asarray(leaf)[None], fields)
    return Cells(**one_run, **shared, seeds=np.zeros(1, int))


def names(study: Cells) -> list[str]:
    return [text(cell_name(labels)) for labels in study.cells]


def styles(study: Cells) -> list[dict[str, Any]]:
    """For each cell, its label, and where there are many, a colour that follows their order."""
    labels = names(study)
    if len(labels) <= _MANY_CELLS:
        return [{"label": label} for label in labels]
    colours = optional("matplotlib", "plot").colormaps["turbo"](np.linspace(0, 1, len(labels)))
    return [{"label": n, "color": colour} for n, colour in zip(labels, colours, strict=True)]


def spans_decades(values: np.ndarray) -> bool:
    finite = np.asarray(values)[np.isfinite(values)]
    return bool(len(finite) and finite.min() > 0 and finite.max() > 100 * float(finite.min()))


def uncrowded(study: Cells, ax: Axes | None) -> Mapping[Any, Cells]:
    """A grid with too many curves for one panel, split by its first axis."""
    if ax is not None or len(study.cells) <= _MANY_CELLS or len(study.axes) < 2:
        return {None: study}
    axis, labels = next(iter(study.axes.items()))
    return {cell_name({axis: label}): study.sel({axis: label}) for label in labels}


class Panel(NamedTuple):
    name: Any
    study: Cells
    ax: Any


def panels(
    parts: Mapping[Any, Cells],
    ax: Axes | None,
    size: tuple[float, float] = (7, 4.4),
    **options: Any,
) -> list[Panel]:
    """Axes for each of `parts`. `size` is that of a lone one, and `options` go to `subplots`."""
    if len(parts) == 1:
        found = [axes(ax, size, **options.get("subplot_kw", {}))]
    elif ax is not None:
        raise ValueError(
            "this needs a panel for each problem; leave ax out, or choose one with sel()"
        )
    else:
        columns = len(parts) if len(parts) < 4 else math.ceil(math.sqrt(len(parts) * 1.4))
        rows = -(-len(parts) // columns)
        whole = (2 + 0.42 * size[0] * columns, 0.6 + 0.55 * size[1] * rows)
        pyplot = optional("matplotlib.pyplot", "plot")
        found = list(
            pyplot.subplots(rows, columns, figsize=whole, layout="constrained", **options)[1].flat
        )
        for spare in found[len(parts) :]:
            spare.remove()
    for name, own in zip(parts, found, strict=False):
        if name is not None:
            own.set_title(text(name), fontsize="medium")
    return [Panel(name, part, own) for (name, part), own in zip(parts.items(), found, strict=False)]


def labelled(drawn: list[Panel], xlabel: str = "", ylabel: str = "") -> Axes:
    """Name the axes once for all panels, put the legend beside them, and return the first."""
    first, is_alone = drawn[0].ax, len(drawn) == 1
    if is_alone:
        first.set(xlabel=xlabel or first.get_xlabel(), ylabel=ylabel or first.get_ylabel())
    else:
        first.figure.supxlabel(xlabel, fontsize="medium")
        first.figure.supylabel(ylabel, fontsize="medium")
    entries = {
        label: handle
        for panel in drawn
        for handle, label in zip(*panel.ax.get_legend_handles_labels(), strict=True)
    }
    if 1 < len(entries) <= _MOST_IN_LEGEND:
        size = "small" if len(entries) <= 20 else "xx-small"
        look = {"frameon": False, "fontsize": size, "ncols": 1 + (len(entries) > 28)}
        if is_alone:
            first.legend(entries.values(), entries, loc="upper left", bbox_to_anchor=(1, 1), **look)
        else:
            first.figure.legend(entries.values(), entries, loc="outside right upper", **look)
    return first
