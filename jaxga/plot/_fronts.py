"""Pareto fronts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from jaxga._analysis import metrics
from jaxga._engine.result import Result
from jaxga._tables.table import figure
from jaxga.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _first_fronts(panel: canvas.Panel) -> list[np.ndarray]:
    fronts = metrics.by_cell(panel.study, panel.study.fun)[:, 0]
    return [points[np.isfinite(points).all(-1)] for points in fronts]


def _scattered(panel: canvas.Panel, reference: np.ndarray | None) -> None:
    ax, objectives = panel.ax, panel.study.fun.shape[-1]
    if objectives == 3 and ax.name != "3d":
        raise ValueError('three objectives need axes made with projection="3d"')
    if objectives == 3:
        ax.view_init(elev=25, azim=45)
    if reference is not None:
        ax.scatter(*reference.T, s=2, color="0.7")
    for points, style in zip(_first_fronts(panel), canvas.styles(panel.study), strict=True):
        ax.scatter(*points.T, s=14, **style)
    ax.set(**{f"{axis}label": f"objective {i + 1}" for i, axis in enumerate("xyz"[:objectives])})


def _in_parallel(panel: canvas.Panel, reference: np.ndarray | None) -> None:
    """Each objective has its own scale, whose ends are written beside it."""
    ax, fronts, behind = panel.ax, _first_fronts(panel), [] if reference is None else [reference]
    points, places = np.concatenate(fronts + behind), np.arange(1, fronts[0].shape[1] + 1)
    low, high = (points.min(0), points.max(0)) if len(points) else (0 * places, 0 * places + 1)
    styles: list[dict[str, Any]] = [{"color": "0.8"}] * len(behind) + canvas.styles(panel.study)
    for own, style in zip(behind + fronts, styles, strict=True):
        shares = (own - low) / np.where(high > low, high - low, 1)
        # One line with gaps, so that a front has one colour and one entry in the legend.
        heights = np.c_[shares, np.full(len(own), np.nan)].ravel()
        ax.plot(
            np.tile(np.r_[places, np.nan], len(own)), heights, linewidth=0.8, alpha=0.5, **style
        )
    for place, ends in zip(places, zip(low, high, strict=True), strict=True):
        ax.plot([place, place], [0, 1], color="0.2", linewidth=1)
        for height, end in zip((-0.05, 1.05), ends, strict=True):
            size = "small" if panel.name is None else "xx-small"
            ax.text(
                place, height, figure(float(f"{end:.3g}")), ha="center", va="center", fontsize=size
            )
    ax.set(xticks=places, xlabel="objective", yticks=[], ylim=(-0.1, 1.1))
    signs = np.broadcast_to(panel.study._sign, places.shape)
    ax.set_xticklabels([f"{n}{' (max)' * bool(s < 0)}" for n, s in zip(places, signs, strict=True)])
    ax.spines[:].set_visible(False)


def front(study: Result, *, ax: Axes | None = None, reference: ArrayLike | None = None) -> Axes:
    """The front of a `pareto` run, or of each cell's first seed.

    Two or three objectives are drawn as points. More are drawn in parallel coordinates: an upright
    axis for each objective, and a line for each point.

    Args:
        study: A `Result` of `pareto`, or a `Study` with several objectives.
        ax: Axes to draw on; for three objectives, made with `projection="3d"`.
        reference: Points on the true front, to draw behind it; for several problems, a dict.

    Returns:
        The axes.
    """
    study = canvas.as_cells(study)
    if not metrics.has_fronts(study) or study.fun.shape[-1] < 2:
        raise ValueError("a front needs 2 or more objectives, and this has 1; plot convergence")
    counts = {part.fun.shape[-1] for part in study._problems.values()}
    subplot = {"projection": "3d"} if counts == {3} else {}
    drawn = canvas.panels(study._problems, ax, subplot_kw=subplot)
    for panel in drawn:
        true = metrics.Scoring(reference=reference).of(panel.name).reference
        as_points = counts == {3} or panel.study.fun.shape[-1] == 2
        (_scattered if as_points else _in_parallel)(
            panel, None if true is None else np.asarray(true)
        )
    return canvas.labelled(drawn)
