"""Rows of named values, for a terminal, a notebook, a spreadsheet or a script."""

from __future__ import annotations

import dataclasses
import html
import importlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxga._core.checks import one_of
from jaxga._core.dict_order import leaves_in_order
from jaxga._core.types import FilePath, PyTree
from jaxga._storage.atomic import replacing
from jaxga._tables.csv_files import write_csv
from jaxga._tables.latex import escaped

if TYPE_CHECKING:
    import pandas

_ROWS_SHOWN = 60
_DIGITS, _MOST_DIGITS = 4, 9
_FIGURE = re.compile(r"[-+\d.e%]+|-?inf")


def optional(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}; install it, or run "
            f'pip install ".[{extra}]" in a clone of jaxga'
        ) from error


def figure(value: object, digits: int = _DIGITS) -> str:
    if not isinstance(value, float):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def digits_for(values: Iterable[float]) -> int:
    """As many as tell the lowest of `values` from the next, and the highest too."""
    known = sorted({value for value in values if math.isfinite(value)})
    pairs = [known[:2], known[-2:]] * (len(known) > 1)
    enough = (
        digits
        for digits in range(_DIGITS, _MOST_DIGITS)
        if all(figure(low, digits) != figure(high, digits) for low, high in pairs)
    )
    return next(enough, _MOST_DIGITS)


def _dotted(name: str, path: jax.tree_util.KeyPath) -> str:
    return f"{name}.{jax.tree_util.keystr(path, simple=True, separator='.')}" if path else name


def leaf_names(name: str, tree: PyTree) -> list[str]:
    """As in `x.rate`, in the order of `jax.tree.leaves`."""
    return [_dotted(name, path) for path, _ in jax.tree.leaves_with_path(tree)]


def named_leaves(name: str, tree: PyTree) -> Iterator[tuple[str, np.ndarray]]:
    for path, leaf in leaves_in_order(tree):
        yield _dotted(name, path), np.asanyarray(leaf)


def columns(name: str, tree: PyTree) -> dict[str, np.ndarray]:
    """A column for each element of a pytree with rows, named as in `x.rate` or `x[2]`."""
    found = {}
    for stem, rows in named_leaves(name, tree):
        for element in np.ndindex(rows.shape[1:]):
            label = stem + (f"[{','.join(map(str, element))}]" if element else "")
            # The keys "a.b" and "a" then "b" read the same.
            while label in found:
                label += "_"
            found[label] = rows[(slice(None), *element)]
    return found


def table_of(columns: Mapping[str, np.ndarray], note: str = "") -> Table:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return Table(
        [dict(zip(columns, row, strict=True)) for row in rows], note, _header=tuple(columns)
    )


@dataclasses.dataclass(frozen=True, repr=False)
class Table:
    """Rows of named values, which print well in a terminal and in a notebook.

    `Result.trials`, and `summary`, `compare` and `ranks` of a `Study` give one. `table["fun"]` is a
    column, as a list, `len(table)` counts the rows, and iterating gives each row as a dict.

    Attributes:
        rows: A dict for each row.
        note: The conclusion, and what to keep in mind when reading the rows.
    """

    rows: list[dict[str, Any]]
    note: str
    _shown: list[dict[str, str]] | None = None
    """The rows as they print, if that differs."""
    _best: frozenset[tuple[int, str]] = frozenset()
    """The row and the printed column of each figure that is the best of its kind."""
    _header: tuple[str, ...] = dataclasses.field(default=(), compare=False)
    """The columns, for a table without rows."""

    @property
    def _columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row) or self._header)

    def __getitem__(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def to_pandas(self) -> pandas.DataFrame:
        """The rows as a DataFrame. It needs the `export` extra."""
        return optional("pandas", "export").DataFrame(self.rows, columns=self._columns)

    def to_csv(self, path: FilePath) -> None:
        """Write the rows to the file `path`, with a header.

        Text that a reader could take for a formula, a number, a date or a missing value gets an
        apostrophe in front. None is an empty cell.
        """
        header = self._columns
        write_csv(path, header, (list(map(row.get, header)) for row in self.rows))

    def to_latex(
        self, path: FilePath | None = None, *, columns: Iterable[str] | None = None
    ) -> str:
        """The table as it prints, as a `tabular` that needs no package, with the best in bold.

        Labels stay text; a character that plain LaTeX lacks appears as its code point. The note
        follows as a comment.

        Args:
            path: A file to write it to as well.
            columns: Only these, in this order, by the names that they print with.

        Returns:
            The LaTeX source.
        """
        shown = self._texts(None)
        header = list(shown[0]) if shown else [""]
        if columns is not None and shown:
            for name in (wanted := [columns] if isinstance(columns, str) else list(columns)):
                one_of("column", name, header)
            header = wanted

        def entry(row: int, column: str) -> str:
            text = escaped(shown[row][column])
            return f"\\textbf{{{text}}}" if (row, column) in self._best else text

        sides = (
            "r" if all(_FIGURE.fullmatch(row[name]) for row in shown) else "l" for name in header
        )
        body = (
            " & ".join(entry(row, name) for name in header) + r" \\" for row in range(len(shown))
        )
        lines = [f"\\begin{{tabular}}{{{''.join(sides)}}}", r"\hline"]
        lines += [" & ".join(map(escaped, header)) + r" \\", r"\hline", *body, r"\hline"]
        lines += [r"\end{tabular}", *(f"% {escaped(line)}" for line in self.note.splitlines()), ""]
        if path is not None:
            with replacing(path) as file:
                file.write("\n".join(lines).encode())
        return "\n".join(lines)

    def _texts(self, limit: int | None) -> list[dict[str, str]]:
        return (self._shown or [])[:limit] or [
            {figure(name): figure(value) for name, value in row.items()}
            for row in self.rows[:limit]
        ]

    def _render(self, style: str, limit: int | None, whole: str = "print()") -> str:
        from tabulate import tabulate

        body = tabulate(self._texts(limit), "keys", style, disable_numparse=True)
        hidden = max(len(self.rows) - limit, 0) if limit else 0
        note = f"... and {hidden} more rows; {whole} shows all.\n" * bool(hidden) + self.note
        if style == "html":
            return f"{body}<p>{html.escape(note).replace(chr(10), '<br>')}</p>"
        return f"{body}\n\n{note}".rstrip()

    def __str__(self) -> str:
        return self._render("simple", None)

    def __repr__(self) -> str:
        return self._render("simple", _ROWS_SHOWN)

    def _repr_html_(self) -> str:
        return self._render("html", _ROWS_SHOWN)
