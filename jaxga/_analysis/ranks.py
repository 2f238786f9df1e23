"""Mean ranks over problems, with Friedman's and Nemenyi's tests."""

from __future__ import annotations

import numpy as np

from jaxga._analysis import metrics, statistics
from jaxga._analysis.cells import Cells, cell_name
from jaxga._analysis.summary import caveats
from jaxga._tables.table import Table, figure


def rank_table(study: Cells, scoring: metrics.Scoring, alpha: float) -> Table:
    """The table of `Study.ranks`."""
    from scipy import stats

    scored = metrics.by_problem(study, scoring)
    contenders = next(iter(study._problems.values())).cells
    if None in scored or len(contenders) < 2:
        raise ValueError(
            "ranks needs a dict of problems, and two or more cells: give study a grid, or a dict "
            "of GAs. For one problem, use compare"
        )
    medians = np.array(
        [
            metrics.medians(metrics.costs(part, scores), scores.finished)
            for part, scores in scored.values()
        ]
    )
    is_whole = ~np.isnan(medians).any(axis=1)
    if not is_whole.any():
        raise ValueError("no problem has a finished run in every cell; finish the study first")
    ranks = stats.rankdata(medians[is_whole], axis=1)
    means, names = ranks.mean(axis=0), list(map(cell_name, contenders))
    overall = statistics.friedman(ranks)
    # A pair counts only once Friedman's test has found a difference, so no p-value is below that.
    p_values = np.maximum(statistics.nemenyi(ranks), overall)
    difference = statistics.critical_difference(len(ranks), len(contenders), alpha)
    beats = (p_values < alpha) & (means[:, None] < means)

    rows, shown = [], []
    for cell, labels in enumerate(contenders):
        own = {
            "mean_rank": float(means[cell]),
            "best_on": int((ranks[:, cell] == ranks.min(axis=1)).sum()),
            "p_against_best": float(p_values[cell, means.argmin()]),
            "beats": "; ".join(np.array(names)[beats[cell]]),
        }
        rows.append(
            study._with_paths(labels)
            | own
            | {"friedman_p": overall, "critical_difference": difference}
        )
        words = {name.replace("_", " "): figure(value) for name, value in own.items()}
        if len(contenders) > 8:
            words["beats"] = str(beats[cell].sum())
        shown.append({name: figure(str(label)) for name, label in labels.items()} | words)

    metric = next(iter(scored.values()))[1].name
    notes = [
        f"Friedman's test: p = {figure(overall)}, so "
        f"{'the cells differ' if overall < alpha else 'no difference is clear'} at {alpha:g}.",
        f"Ranks are by the median of {metric} on each of {len(ranks)} problems; 1 is best.",
    ]
    if overall < alpha:
        notes.append(
            f"By Nemenyi's test, which allows for all pairs, mean ranks must differ by "
            f"{difference:.3g}."
        )
    if not is_whole.all():
        notes.append(f"{(~is_whole).sum()} problems are left out: a cell has no finished run.")
    best = [(cell, "mean rank") for cell in np.flatnonzero(means == means.min()).tolist()]
    return Table(rows, "\n".join(notes + caveats(scored, scoring)), shown, frozenset(best))
