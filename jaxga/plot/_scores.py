"""The cells' scores, side by side."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np

from jaxga._analysis import metrics
from jaxga._analysis.cells import Cells
from jaxga._analysis.illumination import Illumination
from jaxga._analysis.ranks import rank_table
from jaxga._core.checks import number
from jaxga._tables.table import figure
from jaxga.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Scoring(TypedDict, total=False):
    metric: str | None
    target: Any
    max_evals: float | None
    reference: Any
    tolerance: float | None


def _metric_label(scores: metrics.Scores) -> str:
    return {"fun": "best value", "runtime": "evaluations to target"}.get(scores.name, scores.name)


def _heat(study: Cells, scores: metrics.Scores, ax: Any, is_alone: bool) -> None:
    rows, columns = study.axes.values()
    medians = metrics.medians(scores.values, scores.finished).reshape(len(rows), -1)
    image = ax.imshow(
        np.ma.masked_invalid(medians),
        cmap="viridis_r" if scores.sign > 0 else "viridis",
        norm="log" if canvas.spans_decades(medians) else None,
        origin="lower",
        aspect="auto",
    )
    ax.figure.colorbar(image, ax=ax, label=f"median {_metric_label(scores)}" if is_alone else "")
    ax.set_xticks(range(len(columns)), [canvas.text(figure(label)) for label in columns])
    ax.set_yticks(range(len(rows)), [canvas.text(figure(label)) for label in rows])
    ax.tick_params("x", labelrotation=45 if len(columns) > (8 if is_alone else 3) else 0)
    for (row, column), value in np.ndenumerate(medians if is_alone and medians.size <= 64 else []):
        dark = np.isfinite(value) and sum(image.to_rgba(value)[:3]) < 1.4
        ax.text(
            column, row, figure(float(value)), ha="center", va="center", color="w" if dark else "k"
        )


def heatmap(study: Cells, *, ax: Axes | None = None, **scoring: Unpack[_Scoring]) -> Axes:
    """The median of each cell of a two-way grid. Brighter is better.

    Args:
        study: A `Study` with two axes beside any "problem"; drop others with `sel`. For a map of
            elites, use `elites`.
        ax: Axes to draw on.
        **scoring: What to score the runs by, as for `Study.scores`.

    Returns:
        The axes.
    """
    if isinstance(study, Illumination):
        raise TypeError("this draws a study's grid; for a map of elites, use jaxga.plot.elites")
    grid = list(next(iter(study._problems.values())).axes)
    if len(grid) != 2:
        raise ValueError(
            f"a heat map needs two grid axes, and this study has {grid}; "
            "add an axis, or drop some with sel()"
        )
    scored = metrics.by_problem(study, metrics.Scoring(**scoring))
    drawn = canvas.panels(study._problems, ax)
    for panel in drawn:
        _heat(*scored[panel.name], panel.ax, len(drawn) == 1)
    return canvas.labelled(drawn, *map(canvas.text, reversed(grid)))


def distribution(study: Cells, *, ax: Axes | None = None, **scoring: Unpack[_Scoring]) -> Axes:
    """A box plot of each cell's final values. Failed runs are counted beside it.

    Args:
        study: A `Study`.
        ax: Axes to draw on.
        **scoring: What to score the runs by, as for `Study.scores`.

    Returns:
        The axes.
    """
    scored = metrics.by_problem(study, metrics.Scoring(**scoring))
    labels = canvas.names(next(iter(study._problems.values())))
    height = max(4.4, len(labels) * (0.2 if len(scored) == 1 else 0.33))
    drawn = canvas.panels(study._problems, ax, (7, height), sharey=True)
    for name, _, own in drawn:
        scores = scored[name][1]
        counted = scores.finished & np.isfinite(scores.values)
        samples = [values[marks] for values, marks in zip(scores.values, counted, strict=True)]
        own.boxplot(
            samples, orientation="horizontal", manage_ticks=False, flierprops={"markersize": 3}
        )
        own.set_yticks(range(1, len(labels) + 1), labels)
        own.set(
            ylim=(len(labels) + 0.5, 0.5),
            xscale="log" if canvas.spans_decades(scores.values[counted]) else "linear",
        )
        if len(drawn) > 1 and own.get_xscale() == "linear":
            own.locator_params("x", nbins=3)
        for row, failed in enumerate((scores.finished & ~counted).sum(axis=1), 1):
            if failed:
                own.text(
                    1.01,
                    row,
                    f"{failed} failed",
                    transform=own.get_yaxis_transform(),
                    va="center",
                    fontsize="small",
                )
    return canvas.labelled(drawn, _metric_label(scores))


def _groups(means: np.ndarray, difference: float) -> list[tuple[float, float]]:
    """The longest stretches of the sorted `means` within which no two clearly differ."""
    ends = np.searchsorted(means, means + difference, "right") - 1
    pairs = zip(itertools.count(), ends, np.r_[0, ends], strict=False)
    return [
        (means[first], means[last]) for first, last, before in pairs if last > max(before, first)
    ]


def ranks(
    study: Cells, *, ax: Axes | None = None, alpha: float = 0.05, **scoring: Unpack[_Scoring]
) -> Axes:
    """A critical-difference diagram: the cells by mean rank, and bars that join those alike.

    Args:
        study: A `Study` of several problems.
        ax: Axes to draw on.
        alpha: As for `Study.ranks`.
        **scoring: What to score the runs by, as for `Study.scores`.

    Returns:
        The axes.
    """
    number("alpha", alpha, 1e-9, 1 - 1e-9)
    table = rank_table(study, metrics.Scoring(**scoring), alpha)
    order, count = np.argsort(table["mean_rank"], kind="stable"), len(table)
    means, difference = np.array(table["mean_rank"])[order], table["critical_difference"][0]
    labels = np.array(canvas.names(next(iter(study._problems.values()))))[order]
    any_differ = table["friedman_p"][0] < alpha
    groups = _groups(means, difference if any_differ else np.inf)
    half, top = -(-count // 2), 1 + 0.5 * len(groups)
    ax = canvas.axes(ax, (7 + 0.15 * max(map(len, labels)), 1.1 + 0.24 * (top + half)))
    for row, group in enumerate(groups):
        ax.plot(group, [0.6 + 0.5 * row] * 2, color="C3", linewidth=4, clip_on=False, zorder=3)
    for place, (mean, label) in enumerate(zip(means, labels, strict=True)):
        is_left = place < half
        edge, depth = (1, top + place) if is_left else (count, top + count - 1 - place)
        ax.plot([mean, mean, edge], [0, depth, depth], color="0.2", linewidth=1, clip_on=False)
        words = f"{label} ({mean:.2f})  " if is_left else f"  ({mean:.2f}) {label}"
        ax.text(edge, depth, words, ha="right" if is_left else "left", va="center")
    ax.set(xlim=(1, count), ylim=(top + half - 0.5, 0), yticks=[])
    ax.locator_params("x", integer=True)
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    verdict = f"critical difference {difference:.2f}" if any_differ else "no clear difference"
    ax.set_title(f"mean rank; {verdict}", fontsize="medium")
    return ax
