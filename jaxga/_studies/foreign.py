"""Runs that were made elsewhere, as the fields of a `Study` that has values but no points."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxga._analysis import metrics
from jaxga._analysis.cells import Cells
from jaxga._analysis.labels import Label, label_of
from jaxga._core.checks import number, whole_number
from jaxga._engine.result import Result
from jaxga._engine.start import signs
from jaxga._engine.state import History
from jaxga._engine.stopping import Status
from jaxga._runner.trials.columns import listed, words
from jaxga._spaces.space import Space
from jaxga._tables.reading import Rows, as_sheet
from jaxga._tables.sheet import MOST_CELLS, Sheet, is_blank, tidied

Fields = dict[str, Any]
_NEEDED = ("seed", "nfev", "fun")
_OF_THE_PROBLEM = ("optimum", "target", "target_tol")


def _fields(
    history: History, fun: np.ndarray, nfev: np.ndarray, nit: np.ndarray, status: np.ndarray
) -> Fields:
    zeros = np.zeros_like(nit)
    return dict.fromkeys(field.name for field in dataclasses.fields(Result)) | {
        "fun": fun,
        "nfev": nfev,
        "nit": nit,
        "success": np.isfinite(fun),
        "status": status.astype(np.int32),
        "feasible": np.ones(fun.shape, bool),
        "violation": np.zeros(fun.shape),
        "nonfinite": zeros,
        "population_fun": fun[..., None],
        "history": history,
        "_members": np.ones(fun.shape, np.int32),
        "_unbounded": zeros,
        "_space": Space(None),
    }


def _labels(sheet: Sheet, column: int) -> list[Label]:
    """In a file, cells are read as numbers, unless two, as 3.1 and 3.10, would become one."""
    cells = sheet.cells(column, range(len(sheet.rows)))
    for row, cell in enumerate(cells):
        if is_blank(cell) and not (isinstance(cell, str) and cell.strip()):
            raise sheet.error(row, column, "is empty, and each other column is an axis; fill it in")
    if sheet.delimiter is None:
        return list(map(label_of, cells))

    def label(row: int, text: str) -> Label:
        value = sheet.number(row, column, str(cells[row]))
        is_word = type(value) is bool and text not in ("True", "False")
        return text if value is None or value != value or is_word else value

    texts = [tidied(str(cell)) for cell in cells]
    labels = list(itertools.starmap(label, enumerate(texts)))
    return labels if len(set(labels)) == len(set(texts)) else list(texts)


def _seed_places(seeds: np.ndarray, groups: list[tuple[object, ...]]) -> tuple[np.ndarray, ...]:
    """The seeds, and each row's. If the cells have none in common, each counts its own from 0."""
    own: dict[object, dict[int, int]] = {}
    for group, seed in zip(groups, seeds.tolist(), strict=True):
        numbers = own.setdefault(group, {})
        numbers.setdefault(seed, len(numbers))
    if not set.intersection(*map(set, own.values())):
        seeds = np.array(
            [own[group][seed] for group, seed in zip(groups, seeds.tolist(), strict=True)]
        )
    return np.unique(seeds, return_inverse=True)


def _whole_numbers(sheet: Sheet, column: int, least: int) -> np.ndarray:
    values = sheet.numbers(column, range(len(sheet.rows)))
    with np.errstate(invalid="ignore"):
        is_bad = ~((values >= least) & (values % 1 == 0) & (values < 2.0**63))
    if is_bad.any():
        raise sheet.error(
            int(is_bad.argmax()), column, f"must be a whole number of at least {least}"
        )
    return values.astype(np.int64)


def _columns(header: list[str]) -> dict[str, list[int]]:
    return {
        name: [at for at, own in enumerate(header) if words(own) == (name,)] for name in _NEEDED
    }


def _of_problem(name: str, given: Any, problem: object) -> Any:
    if isinstance(given, Mapping) and problem not in given:
        raise ValueError(
            f"a dict as {name} goes by problem, and has no entry for {problem!r}; for a value for "
            "each algorithm, read each one's rows apart, and merge them"
        )
    return given[problem] if isinstance(given, Mapping) else given


def _curves(
    runs: np.ndarray, count: int, nfev: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, ...]:
    """For each run: the evaluations and the least cost so far at each row, and its rows."""
    order, lengths = np.lexsort((nfev, runs)), np.bincount(runs, minlength=count)
    if count * lengths.max() > MOST_CELLS:
        raise ValueError(
            f"the table makes {count:,} runs of up to {lengths.max():,} rows, which is too many; "
            "each column but seed, nfev and fun is an axis, so remove any other"
        )
    steps = np.minimum(np.arange(lengths.max()), lengths[:, None] - 1)
    rows, is_there = order[(np.cumsum(lengths) - lengths)[:, None] + steps], lengths[:, None] > 0
    best = np.fmin.accumulate(np.where(np.isfinite(costs), costs, np.nan)[rows], axis=1)
    return np.where(is_there, nfev[rows], 0), np.where(is_there, best, np.nan), lengths


def read(table: Rows, maximize: Any, optimum: Any, max_evals: Any) -> dict[Any, Fields]:
    """By problem; None is the name of a lone one."""
    sheet = as_sheet("the table", table, lambda header: list(_columns(header).values()).count([]))
    places = _columns(sheet.header)
    if not sheet.rows or any(len(own) != 1 for own in places.values()):
        raise ValueError(
            f"{sheet.name} needs rows, and one column each for seed, nfev and fun; it has "
            f"{listed(sheet.header) or 'no columns'}"
        )
    (seed,), (spent,), (value,) = places.values()
    nfev, fun = (
        _whole_numbers(sheet, spent, 1),
        sheet.numbers(value, range(len(sheet.rows))).astype(float),
    )
    # pandas writes its index under no name.
    others = (
        at
        for at, name in enumerate(sheet.header)
        if at not in (seed, spent, value) and words(name)[:1] not in ((), ("unnamed",))
    )
    labels = {tidied(sheet.header[at]): _labels(sheet, at) for at in others}
    problems: Sequence[Any] = labels.pop("problem", [None] * len(fun))
    groups = list(zip(problems, *labels.values(), strict=True))
    seeds, seed_places = _seed_places(_whole_numbers(sheet, seed, 0), groups)
    axes = {name: list(dict.fromkeys(own)) for name, own in labels.items()}
    shape = (*map(len, axes.values()), len(seeds))
    if np.prod(shape, dtype=float) > MOST_CELLS:
        raise ValueError(
            f"the axes {listed(list(axes))} make too many cells; remove any column that is no axis"
        )
    index = [
        list(map({label: at for at, label in enumerate(axes[name])}.get, own))
        for name, own in labels.items()
    ]
    runs, found = np.asarray(np.ravel_multi_index((*index, seed_places), shape)), {}  # type: ignore[arg-type]
    for problem in dict.fromkeys(problems):
        rows = np.array([own == problem for own in problems])
        sign = signs(_of_problem("maximize", maximize, problem)).astype(float)
        counts, costs, lengths = (
            part.reshape(*shape, *part.shape[1:])
            for part in _curves(runs[rows], int(np.prod(shape)), nfev[rows], fun[rows] * sign)
        )
        ends = np.where(lengths > 0, counts[..., -1].max(axis=-1, keepdims=True), 0)
        if (budget := _of_problem("max_evals", max_evals, problem)) is not None:
            ends = np.where(lengths > 0, whole_number("max_evals", budget, int(ends.max())), 0)
        if (best := _of_problem("optimum", optimum, problem)) is not None:
            number("optimum", best)
        blank, status = (
            np.full(costs.shape, np.nan),
            np.where(lengths > 0, Status.BUDGET, Status.NOT_STARTED),
        )
        history = History(costs * sign, blank, blank, counts)
        found[problem] = _fields(
            history, costs[..., -1] * sign, ends, (lengths - 1).clip(0), status
        ) | {
            "_sign": sign,
            "settings": {"foreign": True, "optimum": None if best is None else float(best)},
            "axes": axes,
            "seeds": seeds.astype(np.uint64),
        }
    return found


def _shared_settings(alike: Sequence[Cells]) -> dict[str, Any]:
    if len({float(part._sign) for part in alike}) > 1:
        raise ValueError("some of these runs maximise and some minimise; see from_table's maximize")
    shared: dict[str, Any] = {"foreign": True}
    for name, part in itertools.product(_OF_THE_PROBLEM, alike):
        if (value := (part.settings or {}).get(name)) is not None and shared.setdefault(
            name, value
        ) != value:
            raise ValueError(
                f"the studies differ in their {name}, {shared[name]} and {value}; make them one"
            )
    return shared


def values_only(part: Cells, alike: Sequence[Cells], seeds: np.ndarray | None) -> Fields:
    """One of the studies `alike` of a problem. Runs for any further `seeds` are missing."""
    if any(metrics.has_fronts(own) or metrics.has_maps(own) for own in alike):
        raise ValueError(
            "runs from a table have one best value each; they cannot join fronts or maps"
        )
    shape, records = part.status.shape, part.history
    best = metrics.best_so_far(part).reshape(records.best.shape)
    history = History(best, records.mean, records.generation_best, records.nfev)
    runs = history, metrics.final(part).reshape(shape), part.nfev, part.nit
    seeds = part.seeds if seeds is None else seeds

    def padded(array: np.ndarray, fill: int = 0) -> np.ndarray:
        is_float = array.dtype.kind == "f"
        ends = [
            (0, (len(seeds) - shape[-1]) * (axis == len(shape) - 1)) for axis in range(array.ndim)
        ]
        return np.pad(
            array.astype(float if is_float else np.int64),
            ends,
            constant_values=np.nan if is_float else fill,
        )

    fields = _fields(
        *jax.tree.map(padded, runs), padded(np.asarray(part.status), Status.NOT_STARTED)
    )  # type: ignore[call-arg]
    own = {"_sign": np.asarray(part._sign, float), "axes": part.axes, "seeds": seeds}
    return fields | own | {"settings": _shared_settings(alike)}
