"""Rows of named values, for a terminal, a notebook, a spreadsheet or a script."""

from __future__ import annotations

import csv
import dataclasses
import html
import importlib
import io
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from jaxga._storage.atomic import replacing

_ROWS_SHOWN = 60
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_PLAIN_TEXT = re.compile(r"\s*[=+\-@\d.]|[\t\r\n]|(true|false)$", re.IGNORECASE)


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}; install it, or run "
            f'pip install ".[{extra}]" in a clone of jaxga'
        ) from error


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _NOT_PLAIN_TEXT.match(value) else value

    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(guarded, header))
        writer.writerows(map(guarded, row) for row in rows)
        text.detach()


def figure(value: Any) -> str:
    if not isinstance(value, float):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """`table["median"]` is a column, and iterating gives each row as a dict."""

    rows: list[dict[str, Any]]
    note: str
    """The conclusion, and what to keep in mind when reading the rows."""
    _shown: list[dict[str, str]]

    def __getitem__(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_pandas(self) -> Any:
        return optional("pandas", "export").DataFrame(self.rows)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Text that a spreadsheet would reinterpret gets a leading apostrophe."""
        write_csv(path, list(self.rows[0]), (list(row.values()) for row in self.rows))

    def _render(self, style: str, limit: int | None) -> str:
        from tabulate import tabulate

        body = tabulate(self._shown[:limit], "keys", style, disable_numparse=True)
        hidden = len(self._shown[limit:]) if limit else 0
        note = f"... and {hidden} more rows; print() shows all.\n" * bool(hidden) + self.note
        if style == "html":
            return f"{body}<p>{html.escape(note).replace(chr(10), '<br>')}</p>"
        return f"{body}\n\n{note}".rstrip()

    def __str__(self) -> str:
        return self._render("simple", None)

    def __repr__(self) -> str:
        return self._render("simple", _ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self._render("html", _ROWS_SHOWN)
