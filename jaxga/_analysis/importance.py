"""Which settings matter: a functional analysis of variance, by an additive model of the cells."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxga._analysis import metrics
from jaxga._analysis.cells import Cells
from jaxga._analysis.summary import caveats
from jaxga._tables.table import Table, figure

_MOST_TERMS, _CELLS_FOR_A_TERM = 11, 4


class Effect(NamedTuple):
    """Of one setting, with an entry for each cell."""

    labels: list[Any]
    is_curve: bool
    fitted: np.ndarray
    share: float


class Analysis(NamedTuple):
    effects: dict[str, Effect]
    mean: float
    residuals: np.ndarray
    noise: float
    """Its share."""
    what: str
    notes: list[str]


def _settings(study: Cells) -> dict[str, tuple[list[Any], bool]]:
    """Each one's label in each cell, and whether it is sampled. Paths of one grid axis are one."""
    rows = [study._with_paths(cell) for cell in study.cells]
    sampled = list(study._paths_on("sample")) if "sample" in study.axes else []
    names = [axis for axis in study.axes if not (sampled and axis == "sample")] + sampled
    found = {name: ([row[name] for row in rows], name in sampled) for name in names}
    return {name: own for name, own in found.items() if len(set(own[0])) > 1}


def _basis(labels: list[Any], terms: int | None) -> tuple[np.ndarray, bool]:
    """Centred columns: one for each value, or for many numbers a spline of their ranks."""
    from scipy import interpolate, stats

    active = np.array([label is not None for label in labels])
    own = [label for label in labels if label is not None]
    places = {label: place for place, label in enumerate(dict.fromkeys(own))}
    is_curve = (
        terms is not None
        and len(places) > terms
        and not any(isinstance(label, str) for label in own)
    )
    if terms is not None and is_curve:
        degree = min(terms - 1, 3)
        knots = np.r_[np.zeros(degree), np.linspace(0, 1, terms - degree + 1), np.ones(degree)]
        columns = interpolate.BSpline.design_matrix(
            (stats.rankdata(own) - 0.5) / len(own), knots, degree
        ).toarray()
    else:
        columns = np.eye(len(places))[[places[label] for label in own]]
    basis = np.zeros((len(labels), columns.shape[1] - 1))
    basis[active] = (columns - columns.mean(axis=0))[:, 1:]
    return basis, is_curve


def _values(scores: metrics.Scores) -> np.ndarray:
    """(cells, seeds), NaN for an unfinished run. A failed one counts as the worst of the others."""
    costs = np.where(scores.finished, scores.values * scores.sign, np.nan)
    if not np.isfinite(costs).any() or np.isnan(costs).all(axis=1).any():
        raise ValueError(
            "importance needs a finished run in every cell, and some that did not fail"
        )
    values = costs.clip(max=costs[np.isfinite(costs)].max()) * scores.sign
    return (
        np.log10(values.clip(values[values > 0].min(initial=1)))
        if scores.name == "error"
        else values
    )


def _pooled(scored: metrics.Scored) -> np.ndarray:
    """Problems count alike: each in units of its cells' standard deviation, lower being better."""
    each = [(_values(scores), scores.sign) for _, scores in scored.values()]
    if len(each) == 1:
        return each[0][0]
    means = [np.nanmean(values, axis=1) for values, _ in each]
    units = (
        (v - m.mean()) * sign / (m.std() or 1) for (v, sign), m in zip(each, means, strict=True)
    )
    return np.mean(list(units), axis=0)


def _noise_variance(values: np.ndarray) -> float:
    """Of a cell's mean. What a seed does to all cells alike makes no difference between them."""
    counts = np.isfinite(values).sum(axis=1)
    shared = values[:, np.isfinite(values).all(axis=0)]
    if shared.shape[1] < 2:
        return np.nan
    centred = shared - shared.mean(axis=0) - shared.mean(axis=1, keepdims=True) + shared.mean()
    return float(
        (centred**2).sum() / ((len(shared) - 1) * (shared.shape[1] - 1)) * np.mean(1 / counts)
    )


def analysed(study: Cells, scoring: metrics.Scoring) -> Analysis:
    first, scored = next(iter(study._problems.values())), metrics.by_problem(study, scoring)
    if not (settings := _settings(first)):
        raise ValueError("importance needs settings that vary; give study a grid or a sample")
    # Samples with equal settings are the same runs again, and average no noise away.
    distinct = len(set(zip(*(labels for labels, _ in settings.values()), strict=True)))
    values = _pooled(scored)
    means, noise = np.nanmean(values, axis=1), _noise_variance(values)
    if not (total := means.var(ddof=1)):
        raise ValueError("all cells have the same mean, so no setting matters by this metric")
    sampled = sum(is_sampled for _, is_sampled in settings.values())
    terms = min(
        len(first.axes.get("sample", ())) // (_CELLS_FOR_A_TERM * max(sampled, 1)), _MOST_TERMS
    )
    if sampled and terms < 2:
        raise ValueError(
            f"{sampled} sampled settings need at least {2 * _CELLS_FOR_A_TERM * sampled} samples"
        )
    bases = [
        _basis(labels, terms if is_sampled else None) for labels, is_sampled in settings.values()
    ]
    design = np.hstack([basis for basis, _ in bases])
    weights = np.linalg.lstsq(design, means - means.mean())[0]
    residuals, noise = means - means.mean() - design @ weights, min(noise, total)
    unexplained = (residuals**2).sum() / max(len(means) - 1 - design.shape[1], 1)
    parts, start = {}, 0
    for (name, (_, is_sampled)), (basis, _) in zip(settings.items(), bases, strict=True):
        fitted = basis @ weights[start : (start := start + basis.shape[1])]
        # Each term also fits some noise; off a grid, some of the interactions too.
        by_chance = np.fmax(noise, unexplained * is_sampled) * basis.shape[1] / (distinct - 1)
        parts[name] = fitted, max(float(fitted.var(ddof=1) - by_chance), 0)
    total = max(total, sum(variance for _, variance in parts.values()) + np.nan_to_num(noise))
    effects = {
        name: Effect(settings[name][0], is_curve, fitted, variance / total)
        for (name, (fitted, variance)), (_, is_curve) in zip(parts.items(), bases, strict=True)
    }
    name = next(iter(scored.values()))[1].name
    what = {"fun": "best value", "error": "log10 of the error"}.get(
        name, name
    ) + ", standardised" * (len(scored) > 1)
    notes = [note for note in caveats(scored, scoring) if "runs failed" not in note]
    if any((np.isinf(scores.values) & scores.finished).any() for _, scores in scored.values()):
        notes.append("A failed run counts as the worst of the others.")
    return Analysis(effects, means.mean(), residuals, noise / total, what, notes)


def importance_table(study: Cells, scoring: metrics.Scoring) -> Table:
    """The table of `Study.importance`."""
    found = analysed(study, scoring)
    shares = dict(
        sorted(((n, e.share) for n, e in found.effects.items()), key=lambda pair: -pair[1])
    )
    rest = max(1 - sum(shares.values()) - np.nan_to_num(found.noise), 0)
    rows = [
        {"setting": n, "share": float(s)}
        for n, s in (*shares.items(), ("interactions", rest), ("noise", found.noise))
    ]
    shown = [
        {"setting": figure(row["setting"]), "share": f"{row['share']:.1%}".replace("nan%", "-")}
        for row in rows
    ]
    notes = [f"Shares of the variance between the cells' means of the {found.what}."]
    notes += ["With one seed, noise cannot be told from the rest."] * bool(np.isnan(found.noise))
    return Table(rows, "\n".join(notes + found.notes), shown)
