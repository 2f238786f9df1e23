"""Paired tests between cells, and a verdict."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jaxga._analysis import metrics, racing, statistics
from jaxga._analysis.cells import Cells, cell_name
from jaxga._analysis.summary import caveats
from jaxga._tables.table import Table, digits_for, figure

_UNCLEAR = "no clear difference"


def _pairs(study: Cells, baseline: object) -> list[tuple[int, int]]:
    """The indices of the cells to compare: all pairs, or each other cell with the baseline."""
    cells = study.cells
    if len(cells) < 2:
        raise ValueError("compare needs two or more cells; give study a grid, or a dict of GAs")
    if baseline is None:
        return list(itertools.combinations(range(len(cells)), 2))
    if not isinstance(baseline, Mapping):
        baseline = {next(iter(study.axes)): baseline}
    chosen = study.sel({name: [label] for name, label in baseline.items()}).cells
    if len(chosen) > 1:
        raise ValueError(
            f"baseline must name one cell: give a label for each of {list(study.axes)}"
        )
    base = cells.index(chosen[0])
    return [(cell, base) for cell in range(len(cells)) if cell != base]


def _conclusion(names: list[str], rows: Sequence[Mapping[str, object]], all_pairs: bool) -> str:
    clear = [row for row in rows if row["better"] is not None]
    if not clear:
        return f"{_UNCLEAR}."
    if not all_pairs and len(names) > 2:
        wins = sum(row["better"] == row["a"] for row in clear)
        losses = len(clear) - wins
        return f"of {len(rows)} cells, {wins} beat the baseline and {losses} lose to it."
    for name in names:
        if sum(row["better"] == name for row in clear) == len(names) - 1:
            return f"{name} is better than every other cell."
    beaten = {row["b"] if row["better"] == row["a"] else row["a"] for row in clear}
    unbeaten = "; ".join(name for name in names if name not in beaten) or "none"
    return f"no single best. Not beaten by any other cell: {unbeaten}."


def _tests(
    study: Cells, scores: metrics.Scores, pairs: list[tuple[int, int]]
) -> list[dict[str, Any]]:
    costs, names, rows = metrics.costs(study, scores), list(map(cell_name, study.cells)), []
    for a, b in pairs:
        shared = scores.finished[a] & scores.finished[b]
        p_value, effect = statistics.signed_rank(costs[a, shared], costs[b, shared])
        row: dict[str, Any] = {"a": names[a], "b": names[b], "seeds": int(shared.sum())}
        medians = metrics.medians(scores.values[[a, b]], np.array([shared] * 2)).tolist()
        rows.append(
            row | {"median_a": medians[0], "median_b": medians[1], "effect": effect, "p": p_value}
        )
    return rows


def _warnings(study: Cells, scores: metrics.Scores) -> Iterator[str]:
    if scores.name == "fun" and metrics.own_target(study) is not None:
        yield 'Runs that reached the target tie; metric="runtime" compares their speed.'
    spent, settings = metrics.by_cell(study, study.nfev).max(axis=1), study.settings or {}
    equalised = (
        scores.max_evals
        or metrics.is_foreign(study)
        or settings.get("max_evals")
        or settings.get("target") is not None
    )
    if scores.name != "runtime" and not equalised and spent.max() > 1.05 * spent.min():
        yield (
            f"The cells used {spent.min():.0f} to {spent.max():.0f} evaluations; "
            "pass max_evals to compare at equal cost."
        )


def _display(row: dict[str, Any], columns: list[str]) -> dict[str, str]:
    medians = {name: row[name] for name in ("median_a", "median_b")}
    shown = {name: figure(row[name]) for name in columns} | {"effect": f"{row['effect']:+.2f}"}
    return shown | {
        name: figure(own, digits_for(medians.values())) for name, own in medians.items()
    }


def compare(study: Cells, baseline: object, scoring: metrics.Scoring, alpha: float) -> Table:
    """The table of `Study.compare`."""
    first = next(iter(study._problems.values()))
    pairs, names = _pairs(first, baseline), list(map(cell_name, first.cells))
    scored = metrics.by_problem(study, scoring)
    tests = {name: _tests(part, scores, pairs) for name, (part, scores) in scored.items()}
    rows = [row for own in tests.values() for row in own]
    notes = caveats(scored, scoring)
    notes += dict.fromkeys(n for pair in scored.values() for n in _warnings(*pair))
    # A race stops a cell when it looks bad, so each look was a chance of a false difference.
    looks = 1 + racing.looks_before(len(study.seeds)) * bool((first.settings or {}).get("race"))
    if looks > 1:
        notes.append(f"p_holm allows for the race's {looks} looks at the runs.")
    # With n seeds, no p-value can be below 2**(1 - n), and Holm's correction multiplies that.
    if len(rows) * 2.0 ** (1 - len(study.seeds)) >= alpha:
        notes.append(f"{len(study.seeds)} seeds are too few to show any difference; run more.")
    for row, adjusted in zip(
        rows, statistics.holm([looks * row["p"] for row in rows]), strict=True
    ):
        side = "a" if row["effect"] > 0 else "b"
        row |= {"p_holm": float(adjusted), "better": row[side] if adjusted < alpha else None}
        row["verdict"] = f"{side} is better" if adjusted < alpha else _UNCLEAR

    titles = {name: "Verdict" if name is None else f"Verdict on {name}" for name in tests}
    verdicts = [
        figure(f"{titles[name]}: {_conclusion(names, own, baseline is None)}")
        for name, own in tests.items()
    ]
    method = (
        f"Wilcoxon signed-rank tests of {next(iter(scored.values()))[1].name} over shared seeds, "
        f"with Holm's correction at {alpha:g}.\n"
        "The effect runs from -1 (b always better) to 1 (a always better)."
    )
    columns = ["a", "b", "median_a", "median_b", "effect", "p_holm", "verdict"]
    if None not in scored:
        rows = [{"problem": name, **row} for name, own in tests.items() for row in own]
        columns.insert(0, "problem")
    shown = [_display(row, columns) for row in rows]
    best = (
        (i, f"median_{row['verdict'][0]}")
        for i, row in enumerate(rows)
        if row["better"] is not None
    )
    return Table(rows, "\n".join([*verdicts, method, *notes]), shown, frozenset(best))
