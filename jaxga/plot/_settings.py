"""What settings do, and what operators learn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from jaxga._analysis import metrics, statistics
from jaxga._analysis.cells import Cells
from jaxga._analysis.importance import Effect, analysed
from jaxga._core.checks import one_of
from jaxga._engine.result import Result
from jaxga._tables.table import figure
from jaxga.plot import _canvas as canvas
from jaxga.plot._scores import _Scoring

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 20


def _effect(effect: Effect, mean: float, residuals: np.ndarray, ax: Any) -> None:
    rows = [row for row, label in enumerate(effect.labels) if label is not None]
    labels, fitted = [effect.labels[row] for row in rows], mean + effect.fitted[rows]
    places = np.array(labels)
    if effect.is_curve:
        ax.set_xscale(
            "log"
            if places.min() > 0 and np.median(places) < 0.3 * np.ptp(places) + places.min()
            else "linear"
        )
    else:
        names = list(dict.fromkeys(labels))
        names = names if any(isinstance(name, str) for name in names) else sorted(names)
        places = np.array(list(map(names.index, labels)))
        ax.set_xticks(range(len(names)), [canvas.text(figure(name)) for name in names])
    order = np.argsort(places, stable=True)
    ax.plot(places, fitted + residuals[rows], ".", color="0.7", markersize=4)
    ax.plot(places[order], fitted[order], "-" if effect.is_curve else "o")


def importance(study: Cells, *, ax: Axes | None = None, **scoring: Unpack[_Scoring]) -> Axes:
    """A panel for each setting, with its share and its effect when the others are averaged out.

    Each dot is a cell's mean, less the effects of the other settings.

    Args:
        study: A `Study` with a grid or a sample.
        ax: Axes to draw on, if there is only one setting.
        **scoring: What to score the runs by, as for `Study.scores`.

    Returns:
        The axes of the most important setting.
    """
    found = analysed(study, metrics.Scoring(**scoring))
    effects = sorted(found.effects.items(), key=lambda pair: -pair[1].share)
    titles = {f"{name}: {effect.share:.0%}": study for name, effect in effects}
    drawn = canvas.panels(titles, ax, sharey=True)
    for panel, (_, effect) in zip(drawn, effects, strict=True):
        _effect(effect, found.mean, found.residuals, panel.ax)
    return canvas.labelled(drawn, "", found.what)


def memory(study: Result, *, name: str, ax: Axes | None = None) -> Axes:
    """How one thing that an operator has learnt moved: each cell's median against the generations.

    Args:
        study: A `Study` of one problem, or a `Result`, made with `record="memory"`.
        name: A key of `history.memory`. An array gets a line for each element, up to 20; a square
            one for each on its diagonal.
        ax: Axes to draw on.

    Returns:
        The axes.
    """
    study = canvas.as_cells(study)
    if None not in study._problems or study.history.memory is None:
        raise ValueError('this needs one problem, and a search with record="memory"')
    if not study.history.memory:
        raise ValueError("these operators learn nothing, so there is no memory to plot")
    one_of("name", name, study.history.memory)
    values, done = metrics.by_cell(study, study.history.memory[name]), metrics.finished(study)
    if values.ndim == 5 and values.shape[-1] == values.shape[-2]:
        values = values.diagonal(axis1=-2, axis2=-1)
    values = values.reshape(*values.shape[:3], -1)
    if (count := values.shape[-1]) > _MOST_LINES:
        name += f" (the first {_MOST_LINES} of {count})"
    values = values[..., :_MOST_LINES].astype(float)
    (panel,) = drawn = canvas.panels({None: study}, ax)
    for own, runs, style in zip(values, done, canvas.styles(study), strict=True):
        medians = statistics.quantiles(own[runs] if runs.any() else own, [0.5], axis=0)[0]
        (first,) = panel.ax.plot(medians[:, 0], **style)
        for column in medians.T[1:]:
            panel.ax.plot(column, color=first.get_color())
    panel.ax.set_yscale("log" if canvas.spans_decades(values) else "linear")
    return canvas.labelled(drawn, "generation", canvas.text(name))
