"""Results as text, JSON and files."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxga import plot
from jaxga._analysis import ioh
from jaxga._core.checks import one_of
from jaxga._engine.result import Result
from jaxga._storage.atomic import anchored, replacing
from jaxga._studies.study import PLOTS, Study
from jaxga._tables.table import Table, optional

_RUN_FIELDS = (
    "fun",
    "nfev",
    "nit",
    "success",
    "status",
    "message",
    "feasible",
    "violation",
    "nonfinite",
)


def _plain(value: object) -> object:
    """What strict JSON can hold: NaN and infinity become null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def say(text: object) -> None:
    """Print. If the reader has gone, as `head` does, the files are still written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_json(content: object) -> None:
    say(json.dumps(_plain(content), indent=2, default=str))


@contextlib.contextmanager
def reserved_for_json(flags: argparse.Namespace) -> Iterator[None]:
    """With --json, send what the objective or a native library prints to standard error."""
    if not flags.json:
        yield
        return
    sys.stdout.flush()
    standard_output = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(standard_output, 1)
        os.close(standard_output)


def _figure_format(path: str) -> str:
    return Path(path).suffix.lstrip(".").lower() or "png"


def check_destinations(flags: argparse.Namespace) -> None:
    """Refuse now what would otherwise fail after all the work."""
    for name in ("save", "plot", "csv", "trials", "latex"):
        path = getattr(flags, name, None)
        if path is not None and (
            Path(path).is_dir() or not Path(path).expanduser().parent.is_dir()
        ):
            raise ValueError(f"--{name} {path}: give a file in a folder that exists")
    if getattr(flags, "ioh", None):
        ioh.check_folder(flags.ioh)
    for name in ("save", "plot", "csv", "trials", "latex", "ioh"):
        if getattr(flags, name, None):
            setattr(flags, name, str(anchored(getattr(flags, name))))
    if flags.plot:
        optional("matplotlib", "plot").use("agg")
        formats = optional("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
        one_of("format for --plot", _figure_format(flags.plot), formats)
        one_of("--plot-kind", getattr(flags, "plot_kind", None) or PLOTS[0], PLOTS)


def _write_figure(ax: Any, path: str) -> None:
    with replacing(path) as file:
        ax.figure.savefig(file, format=_figure_format(path), dpi=150)


def _write_trials(result: Result, flags: argparse.Namespace) -> None:
    if flags.trials:
        if result.trials is None:
            raise ValueError("--trials: this file has none; give --trials to the run or study too")
        result.trials.to_csv(flags.trials)


def show_run(result: Result, flags: argparse.Namespace) -> None:
    if flags.json:
        names = [*_RUN_FIELDS, *(n for n in ("fun_error", "aux") if getattr(result, n) is not None)]
        print_json({"x": result.labelled, **{name: getattr(result, name) for name in names}})
    else:
        say(result)
    if flags.save:
        result.save(flags.save)
    _write_trials(result, flags)
    if flags.plot:
        _write_figure((plot.front if np.ndim(result.fun) else plot.convergence)(result), flags.plot)


def show_study(study: Study, flags: argparse.Namespace, **scoring: Any) -> None:
    # Saved first, so that no mistake in the other flags can lose the runs.
    if flags.save:
        study.save(flags.save)
    if flags.csv:
        study.to_csv(flags.csv)
    _write_trials(study, flags)
    if flags.ioh:
        optima = [part._optimum for part in study._problems.values()]
        study.to_ioh(flags.ioh, from_optimum=None not in optima)
    scoring["metric"] = flags.metric
    wanted = {
        "summary": study.summary,
        "comparison": flags.compare and study.compare,
        "ranks": flags.ranks and study.ranks,
    }
    tables: dict[str, Table] = {}
    for name, make in wanted.items():
        if make:
            tables[name] = make(**scoring)
            if not flags.json:
                say("\n" * (len(tables) > 1) + str(tables[name]))
    if flags.json:
        content = {name: table.rows for name, table in tables.items()}
        notes = {name: table.note for name, table in tables.items()}
        print_json({"axes": study.axes, "seeds": len(study.seeds), **content, "notes": notes})
    if flags.latex:
        with replacing(flags.latex) as file:
            file.write("\n".join(table.to_latex() for table in tables.values()).encode())
    if flags.plot:
        by_kind = dict.fromkeys(("heatmap", "distribution", "ranks"), scoring) | {
            "ecdf": {"target": flags.target}
        }
        _write_figure(study.plot(flags.plot_kind, **by_kind.get(flags.plot_kind, {})), flags.plot)
