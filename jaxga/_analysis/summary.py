"""A table with a row for each cell."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxga._analysis import metrics, statistics
from jaxga._analysis.cells import Cells
from jaxga._tables.table import Table, digits_for, figure


def _mean(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(values.mean()) if len(values) else math.nan


def _has_luck_and_estimates(study: Cells, scores: metrics.Scores) -> bool:
    if study.fun_error is None or scores.name in ("online", "offline") or metrics.has_fronts(study):
        return False
    measures = np.isfinite(metrics.by_cell(study, study.fun_error)).any(axis=1)
    return len(set(measures[scores.finished.any(axis=1)])) > 1


def _idle_axes(studies: list[Cells]) -> Iterator[str]:
    """Those along which every run is the same, to the last member."""

    def is_idle(study: Cells, axis: int) -> bool:
        records = map(np.asarray, (study.history.mean, study.population_fun))
        return all(
            np.isfinite(own).any() and np.allclose(own, own.take([0], axis), 0, 0, equal_nan=True)
            for own in records
        )

    for axis, (name, labels) in enumerate(studies[0].axes.items()):
        if len(labels) > 1 and all(is_idle(study, axis) for study in studies):
            yield name


def caveats(scored: metrics.Scored, scoring: metrics.Scoring) -> list[str]:
    """Sentences for the foot of a table, on what its figures leave out or assume."""
    notes, pairs = [], scored.values()
    if failed := sum(int((np.isinf(s.values) & s.finished).sum()) for _, s in pairs):
        missed = scoring.metric == "runtime"
        why = "missed the target" if missed else "found no finite, feasible point"
        notes.append(f"{failed} runs failed: they {why}. They rank last and are left out of means.")
    if unfinished := sum(int((~s.finished & metrics.made(part)).sum()) for part, s in pairs):
        notes.append(f"{unfinished} runs are unfinished, and are left out.")
    if dropped := sum(int(metrics.beaten(part).any(axis=1).sum()) for part, _ in pairs):
        notes.append(
            f"The race dropped {dropped} of the cells. A dropped cell has only the runs that it "
            "lost by,\nso its figures may look worse than they are."
        )
    if any(_has_luck_and_estimates(part, scores) for part, scores in pairs):
        notes.append(
            "Under noise, some cells report estimates and others their luckiest values, which "
            "flatter them.\nFor a fair comparison, evaluate study.x afresh."
        )
    for name in _idle_axes([part for part, _ in pairs]):
        notes.append(
            f"Cells that differ only in {figure(name)} made identical runs, so it played no part. "
            "Check that it\napplies to this space and this algorithm."
        )
    return notes + list(dict.fromkeys(line for _, own in pairs for line in own.note.splitlines()))


def _display(
    row: dict[str, object], study: Cells, columns: set[str], level: str, digits: int
) -> dict[str, str]:
    """A row as it is printed, with related figures joined in one column."""

    def span(low: str, high: str) -> str:
        return f"[{figure(row[low], digits)}, {figure(row[high], digits)}]"

    shown = {name: figure(str(row[name])) for name in study.axes}
    shown |= {path: figure(row[path]) for path in study._places.get("sample", ((), ()))[1]}
    shown |= {
        name: figure(row[name]) for name in ("runs", "failed", "unfinished") if name in columns
    }
    shown |= {"median": figure(row["median"], digits), "quartiles": span("q25", "q75")}
    shown |= {"mean": figure(row["mean"], digits), f"{level} CI": span("mean_low", "mean_high")}
    if "ert" in row:
        rates = [f"{row[f'success_{part}']:.0%}" for part in ("rate", "low", "high")]
        shown |= {"success": "{} [{}, {}]".format(*rates), "ERT": figure(row["ert"])}
    if "online" in row:
        shown |= {"on-line": figure(row["online"]), "off-line": figure(row["offline"])}
    return shown | {"evals": figure(row["nfev"])}


def _rows(
    study: Cells, scores: metrics.Scores, scoring: metrics.Scoring, confidence: float
) -> list[dict[str, Any]]:
    """For one problem."""
    max_evals, made = scores.max_evals, metrics.made(study)
    spent = np.minimum(metrics.by_cell(study, study.nfev), max_evals or np.inf)
    target = metrics.own_target(study) if scoring.target is None else scoring.target
    times = None
    if target is not None:
        times = metrics.hitting_times(study, scoring)
        times = np.where(times <= (max_evals or np.inf), times, np.inf)
    history, performance = study.history, {}
    has_records = not (metrics.has_fronts(study) or metrics.is_foreign(study))
    if has_records and not metrics.has_maps(study) and scores.name != "error":
        records = {"online": history.mean, "offline": history.generation_best}
        performance = {
            name: metrics.running_mean(study, r, max_evals) for name, r in records.items()
        }

    rows = []
    for cell, labels in enumerate(study.cells):
        done = scores.finished[cell]
        values = scores.values[cell, done]
        row: dict[str, object] = {
            **study._with_paths(labels),
            "runs": int(made[cell].sum()),
            "failed": int(np.isinf(values).sum()),
        }
        row["unfinished"] = int((made[cell] & ~done).sum())
        quartiles = statistics.quantiles(values, [0.5, 0.25, 0.75]).tolist()
        row |= zip(("median", "q25", "q75"), quartiles, strict=True)
        interval = statistics.mean_interval(values[np.isfinite(values)], confidence)
        row |= zip(("mean", "mean_low", "mean_high"), interval, strict=True)
        if times is not None:
            hits = int(np.isfinite(times[cell, done]).sum())
            rates = statistics.rate_interval(hits, len(values), confidence)
            row |= zip(("success_rate", "success_low", "success_high"), rates, strict=True)
            row["ert"] = (
                float(np.minimum(times, spent)[cell, done].sum() / hits) if hits else math.inf
            )
        row |= {name: _mean(values[cell, done]) for name, values in performance.items()}
        rows.append(row | {"nfev": _mean(spent[cell, done])})
    return rows


def summarise(study: Cells, scoring: metrics.Scoring, confidence: float) -> Table:
    """The table of `Study.summary`."""
    scored, best = metrics.by_problem(study, scoring), set()
    rows: list[dict[str, Any]] = []
    digits: list[int] = []
    for name, (part, scores) in scored.items():
        own = _rows(part, scores, scoring.of(name), confidence)
        costs = metrics.medians(metrics.costs(part, scores), scores.finished)
        if len(own) > 1 and np.isfinite(costs).any():
            best |= {
                (len(rows) + i, "median")
                for i in np.flatnonzero(costs == np.nanmin(costs)).tolist()
            }
        digits += [digits_for(costs.tolist())] * len(own)
        rows += [row if name is None else {"problem": name, **row} for row in own]
    # Some problems may have no target.
    fullest = max(rows, key=len)
    blank = dict.fromkeys(fullest, math.nan)
    rows = [blank | row for row in rows]

    columns = {"runs", "failed"} | (
        {"unfinished"} if any(row["unfinished"] for row in rows) else set()
    )
    what = "the best value found" if scores.name == "fun" else scores.name
    higher = [str(name) for name, (_, own_scores) in scored.items() if own_scores.sign < 0]
    way = "higher is better" if len(higher) == len(scored) else "lower is better"
    way += f", but higher on {figure(', '.join(higher))}" if 0 < len(higher) < len(scored) else ""
    notes = [f"Median and mean are of {what}; {way}.", *caveats(scored, scoring)]
    shown = [
        _display(row, study, columns, f"{100 * confidence:g}%", own_digits)
        for row, own_digits in zip(rows, digits, strict=True)
    ]
    return Table(rows, "\n".join(notes), shown, frozenset(best))
