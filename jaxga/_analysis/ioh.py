"""A study in the files of IOHprofiler, which `iohinspector` and IOHanalyzer read."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxga._analysis import metrics
from jaxga._analysis.cells import Cells, cell_name
from jaxga._core.types import FilePath
from jaxga._storage.atomic import replacing

_FORMAT = "0.3.18"
_COLUMNS = ["evaluations", "raw_y"]
_BBOB = re.compile(r"bbob\((\d+), \d+, (\d+)\)")
# So that other problems are not taken for BBOB's.
_FIRST_OTHER = 1001


def _gains(study: Cells, cell: int, seed: int, best: np.ndarray) -> list[tuple[int, float]]:
    """The evaluations spent and the best value, after each generation that changed it."""
    spent, values = metrics.by_cell(study, study.history.nfev)[cell, seed], best[cell, seed]
    # Polishing comes after the history ends.
    curve = dict(zip(spent.tolist(), values.tolist(), strict=True))
    curve[int(metrics.by_cell(study, study.nfev)[cell, seed])] = metrics.final(study)[
        cell, seed
    ].item()
    rows = [(at, value) for at, value in curve.items() if at > 0 and np.isfinite(value)]
    sign = float(study._sign)
    if not rows or rows[0][0] > 1:
        # A reader knows a new run by its row for evaluation 1, whose value is not on record.
        mean = float(metrics.by_cell(study, study.history.mean)[cell, seed, 0])
        is_usable = rows and rows[0][0] == spent[0] and sign * mean >= sign * rows[0][1]
        rows.insert(0, (1, mean if is_usable else sign * np.inf))
    return [
        row for i, row in enumerate(rows) if i in (0, len(rows) - 1) or row[1] != rows[i - 1][1]
    ]


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(text.encode())


def check_folder(path: FilePath) -> Path:
    folder = Path(path).expanduser()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ValueError(
            f"{path} is in use, and a reader would mix up its files; choose a new folder"
        )
    return folder


def write(study: Cells, path: FilePath, from_optimum: bool) -> None:
    """Names go into the JSON alone, never into paths."""
    folder = check_folder(path)
    for name, part in study._problems.items():
        if metrics.has_fronts(part):
            raise ValueError("to_ioh needs a single objective; use to_csv or to_xarray for fronts")
        if from_optimum and part._optimum is None:
            raise ValueError(
                f"the optimum of {name or 'this problem'} is not known; leave from_optimum out"
            )
    for place, (name, part) in enumerate(study._problems.items()):
        settings, best = part.settings or {}, metrics.best_so_far(part)
        objective, zero = str(settings.get("objective")), settings["optimum"] if from_optimum else 0
        bbob = _BBOB.fullmatch(objective)
        function, instance = map(int, bbob.groups()) if bbob else (_FIRST_OTHER + place, 1)
        for cell, (labels, done) in enumerate(zip(part.cells, metrics.finished(part), strict=True)):
            lines, runs = [], []
            for seed in np.flatnonzero(done).tolist():
                rows = [(at, value - zero) for at, value in _gains(part, cell, seed, best)]
                lines += [" ".join(_COLUMNS), *(f"{at} {value!r}" for at, value in rows)]
                found = next(row for row in rows if row[1] == rows[-1][1])
                # JSON has no infinity, and the readers need a number.
                record = {"evals": found[0], "y": float(np.nan_to_num(found[1])), "x": []}
                spent = int(metrics.by_cell(part, part.nfev)[cell, seed])
                runs.append({"instance": instance, "evals": spent, "best": record})
            data = f"data_f{function}/IOHprofiler_f{function}_DIM{part._space.size}.dat"
            header: dict[str, Any] = {
                "version": _FORMAT,
                "suite": "BBOB" if bbob and from_optimum else "jaxga",
                "function_id": function,
                "function_name": f"f{function}"
                if bbob
                else str(objective if name is None else name),
                "maximization": bool(part._sign < 0),
                "algorithm": {"name": cell_name(labels) if labels else "jaxga", "info": "jaxga"},
                "attributes": _COLUMNS,
                "scenarios": [{"dimension": part._space.size, "path": data, "runs": runs}],
            }
            if runs:
                own = folder / f"cell-{cell}" / f"problem-{place}"
                _write(own / data, "\n".join([*lines, ""]))
                _write(own / f"IOHprofiler_f{function}.json", json.dumps(header, allow_nan=False))
