"""Progress against evaluations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxga._analysis import metrics, statistics
from jaxga._analysis.cells import Cells
from jaxga._analysis.illumination import Illumination
from jaxga._core.checks import one_of
from jaxga._engine.result import Result
from jaxga.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 400
_AS_STEPS = {"drawstyle": "steps-post"}
_ERRORS = np.logspace(*metrics.ERROR_DECADES, 51)


def _curves(study: Cells, scoring: metrics.Scoring) -> tuple[np.ndarray, float]:
    """Each run's metric after each generation, by cell; and what stands for a failure."""
    if scoring.metric in metrics.OF_MAPS:
        return metrics.map_curves(study, scoring.metric, scoring.reference)[0], -np.inf
    if scoring.metric == "fun":
        return metrics.best_so_far(study), float(study._sign) * np.inf
    optimum, is_guess = metrics.known_optimum(study, scoring.reference)
    if is_guess:
        raise ValueError('metric="error" needs the optimum; pass it as reference=')
    return metrics.errors(study, optimum)[1].clip(_ERRORS[0]), np.inf


def _medians(study: Cells, ax: Any, band: tuple[float, float], scoring: metrics.Scoring) -> None:
    (best, worst), drawn = _curves(study, scoring), []
    spent = metrics.by_cell(study, study.history.nfev)
    for cell, style in enumerate(canvas.styles(study)):
        runs = np.flatnonzero(spent[cell, :, 0] > 0)
        if not len(runs):
            continue
        longest = np.unique(spent[cell, spent[cell, :, -1].argmax()])
        if metrics.is_foreign(study):  # Each run has its rows at evaluations of its own.
            longest = np.union1d(spent[cell, runs], metrics.by_cell(study, study.nfev)[cell, runs])
            longest, style = longest[longest >= spent[cell, runs, 0].max()], style | _AS_STEPS
        at = longest[np.unique(np.linspace(0, len(longest) - 1, _CURVE_POINTS).astype(int))]
        values = np.stack(
            [
                best[cell, r, (np.searchsorted(spent[cell, r], at, "right") - 1).clip(0)]
                for r in runs
            ]
        )
        values = np.where(np.isfinite(values), values, worst)
        curves = statistics.quantiles(values, [band[0], 0.5, band[1]], axis=0)
        low, median, high = np.where(np.isfinite(curves), curves, np.nan)
        (line,), step = ax.plot(at, median, **style), "post" if "drawstyle" in style else None
        ax.fill_between(at, low, high, color=line.get_color(), alpha=0.18, linewidth=0, step=step)
        drawn.append(median[median != 0])
    is_log = scoring.metric == "error"
    if (
        drawn
        and scoring.metric not in metrics.OF_MAPS
        and (is_log or canvas.spans_decades(np.concatenate(drawn)))
    ):
        ax.set_yscale("log")


def _against_cost(result: Result, ax: Any) -> Axes:
    trials = result._trials
    assert trials is not None and trials.fidelity is not None
    cost, values = np.cumsum(trials.fidelity), np.asarray(trials.fun)
    for fidelity in np.unique(trials.fidelity):
        own = trials.fidelity == fidelity
        ax.plot(cost[own], values[own], ".", alpha=0.6, label=f"fidelity {fidelity:.4g}")
    best = result.history.best[len(result.history.best) - len(cost) :]
    ax.step(cost, best, where="post", color="black", label="best at the high fidelity")
    if canvas.spans_decades(values):
        ax.set_yscale("log")
    ax.set(xlabel="cost (the sum of the fidelities)", ylabel="value")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def convergence(
    study: Result | Illumination,
    *,
    ax: Axes | None = None,
    band: tuple[float, float] = (0.25, 0.75),
    metric: str | None = None,
    reference: float | Mapping[Any, float] | None = None,
) -> Axes:
    """The best value so far against evaluations: each cell's median, in a band of quantiles.

    A run with fidelities is drawn against its cost, with a dot for each trial.

    Args:
        study: A `Study`, or the `Result` of one run.
        ax: Axes to draw on.
        band: The quantiles at the band's edges.
        metric: "fun"; or "error", down to 1e-8 on a log scale, which is the default if the optima
            are known. For maps of elites also "coverage", and "score", which is their default.
        reference: As for `Study.scores`: the optimum, or the value from which a score counts.

    Returns:
        The axes.
    """
    study = study._run if isinstance(study, Illumination) else study
    if not np.ndim(study.fun) and study._trials and study._trials.fidelity is not None:
        return _against_cost(study, canvas.axes(ax))
    study = canvas.as_cells(study)
    if metrics.has_fronts(study):
        raise ValueError("convergence needs a single objective; plot the front instead")
    parts, of_maps = study._problems, metrics.OF_MAPS * metrics.has_maps(study)
    is_known = all(part._optimum is not None for part in parts.values())
    metric = metric or (*of_maps, "error" if is_known or reference is not None else "fun")[0]
    one_of("metric", metric, (*of_maps, "fun", "error"))
    scorings = [metrics.Scoring(metric, reference=reference).of(name) for name in parts]
    name = "best value so far" if metric == "fun" else metric
    if splits := None in parts:
        if metric == "score":  # All panels count from one value, and the label says which.
            reference = metrics.score_reference(study, reference)[0]
            name = f"score from {reference:.4g}"
        parts = canvas.uncrowded(study, ax)
        scorings = [metrics.Scoring(metric, reference=reference)] * len(parts)
    drawn = canvas.panels(parts, ax, sharey=splits)
    for panel, scoring in zip(drawn, scorings, strict=True):
        _medians(panel.study, panel.ax, band, scoring)
        if len(drawn) > 1:
            panel.ax.locator_params("x", nbins=3)
    detail = f" (median, {band[0]:.0%} to {band[1]:.0%})" if len(study.seeds) > 1 else ""
    return canvas.labelled(drawn, "evaluations", name + detail)


def _times(study: Cells, scoring: metrics.Scoring, errors: np.ndarray | None) -> np.ndarray:
    """When each run reached each target, in the shape (cells, seeds, targets)."""
    if errors is None:
        times = metrics.hitting_times(study, scoring)[..., None]
    else:
        spent, gaps = metrics.errors(study, metrics.known_optimum(study, scoring.reference)[0])
        times = np.stack([np.where(gaps <= e, spent, np.inf).min(axis=-1) for e in errors], -1)
    budget = metrics.common_budget(study, metrics.Scoring())[0] or np.inf
    return np.where(times <= budget, times, np.inf)


def ecdf(
    study: Cells,
    *,
    ax: Axes | None = None,
    target: float | Mapping[Any, float] | None = None,
    errors: ArrayLike | None = None,
    reference: float | Mapping[Any, float] | None = None,
) -> Axes:
    """The share of each cell's runs that have reached a target, against evaluations.

    With several problems or targets, it is the mean share over them all.

    Args:
        study: A `Study` of one objective.
        ax: Axes to draw on.
        target: The value that counts as a success, or a dict by problem. For one problem, the
            default is the study's own. For maps of elites it is a score.
        errors: Targets as distances from each problem's optimum, or from the best value found if
            that is not known. For several problems, the default is 51 from 1e-8 to 100.
        reference: As for `Study.scores`: the optimum, or the value from which a score counts.

    Returns:
        The axes.
    """
    if metrics.has_fronts(study):
        raise ValueError("a target needs a single objective")
    if target is not None and errors is not None:
        raise ValueError("give either target or errors, not both")
    parts = study._problems
    gaps = _ERRORS if errors is None and target is None and None not in parts else errors
    gaps = None if gaps is None else np.ravel(np.asarray(gaps, float))
    if gaps is not None and not (gaps.size and (gaps >= 0).all()):
        raise ValueError("errors must list distances from the optimum, none negative")
    scoring, like = metrics.Scoring(target=target, reference=reference), next(iter(parts.values()))
    times = np.stack([_times(part, scoring.of(name), gaps) for name, part in parts.items()])
    done = np.stack([metrics.finished(part) for part in parts.values()])
    first, spent = (np.reshape(a, done.shape) for a in (study.history.nfev[..., 0], study.nfev))
    drawn = canvas.panels(canvas.uncrowded(like, ax), ax, sharex=True, sharey=True)
    lines = [(panel.ax, style) for panel in drawn for style in canvas.styles(panel.study)]
    for cell, (on, style) in enumerate(lines):
        if (own := done[:, cell]).any():
            # Each problem weighs the same, however many of its runs count.
            weights = own / own.sum(axis=1, keepdims=True).clip(1) / own.any(axis=1).sum()
            hit = own[..., None] & np.isfinite(times[:, cell])
            at, places = np.unique(times[:, cell][hit], return_inverse=True)
            gains = np.bincount(
                places, np.broadcast_to(weights[..., None], hit.shape)[hit], len(at)
            )
            share = np.r_[0, gains.cumsum() / hit.shape[-1]]
            edges = np.r_[max(first[:, cell][own].min(), 1), at, spent[:, cell].max()]
            on.step(edges, np.r_[share, share[-1]], where="post", **style)
    drawn[0].ax.set(xscale="log", ylim=(-0.02, 1.02))
    share_of = "runs at the target" if gaps is None else "targets reached"
    return canvas.labelled(drawn, "evaluations", f"share of {share_of}")
