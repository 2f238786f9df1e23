"""A user's table before it is understood: its cells, where each stands, and the numbers in them."""

from __future__ import annotations

import functools
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

MOST_ROWS, MOST_CELLS = 1_000_000, 30_000_000

NO_VALUE = frozenset(["", "-", "--", "nan", "-nan", "na", "<na>", "n/a", "none", "null", "nat"])
"""Ways to write that there is no value, in lower case."""
TRUTHS = {
    **dict.fromkeys(["true", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"], True),
    **dict.fromkeys(["false", "no", "n", "falsch", "faux", "falso", "onwaar"], False),
}
"""As people type them, and as spreadsheets write them in several languages."""

# A spreadsheet's error value, in any language: #DIV/0!, #N/A, #WERT!, #NAME?, #NV, Err:502.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/. ]*[!?]?|err:\d+")
_PLAIN = re.compile(r"-?(?:0|[1-9]\d*)(?:\.(?:\d{1,2}|\d{4,}))?(?:e[-+]?\d+)?", re.ASCII)
_NEGATIVE = re.compile(r"-(.+)|(.+)-|\((.+)\)")  # The last two are accountants' ways.
_WITH_MARK = {
    mark: re.compile(
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?P<gap>[ '{other}])(?:\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(?:[{mark}](?P<part>\d*))?(?P<power>e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-", "\u2019": "'"}
)
_ROWS_NAMED = 5

Number = int | float
ABSENT = np.ma.masked
"""In place of a cell that a row does not have at all."""


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise ValueError(
            f"{name} is over the limit of {MOST_ROWS:,} rows and {MOST_CELLS:,} cells; keep only "
            "the best rows"
        )


def tidied(text: str) -> str:
    """Without what a reader cannot see, or what a spreadsheet adds to keep text as text."""
    text = unicodedata.normalize("NFKC", text).translate({0x200B: None, 0xFEFF: None})
    text = " ".join(text.split())
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text.removeprefix("'")


def is_blank(cell: object) -> bool:
    """Whether it holds no value: it is empty, NaN, a word for that or a spreadsheet's error."""
    if isinstance(cell, str):
        if cell[-1:].isdigit() and cell[0] not in "#Ee":  # The usual case, and quickly told.
            return False
        text = tidied(cell).translate(_SIGNS).casefold()
        return text in NO_VALUE or bool(_ERROR.fullmatch(text))
    if isinstance(cell, numbers.Real | Decimal):
        return cell != cell
    return cell is None or cell is ABSENT or type(cell).__name__ in ("NAType", "NaTType")


def readings(text: str) -> dict[str, Number]:
    """The number in `text` with "." as its decimal mark, and with ",", where there is one."""
    if not text.isascii() and any(unicodedata.category(sign) == "No" for sign in text):
        return {}  # A superscript or a fraction, which `tidied` would make digits of.
    text = tidied(text).translate(_SIGNS).casefold()
    negative = _NEGATIVE.fullmatch(text)
    sign, text = (-1, "".join(negative.groups(""))) if negative else (1, text.removeprefix("+"))
    text = text.strip()
    if text in ("inf", "infinity", "∞"):
        return dict.fromkeys(_WITH_MARK, sign * math.inf)
    is_share, found = text.endswith("%"), {}
    for mark, pattern in _WITH_MARK.items():
        match = pattern.fullmatch(text.removesuffix("%").strip())
        if match and (match["whole"] or match["part"]) and len(text) < 400:
            whole = re.sub(r"\D", "", match["whole"])
            exponent = int((match["power"] or "e0")[1:]) - 2 * is_share
            is_whole = not (match["part"] or exponent)
            size = int(whole) if is_whole else float(f"{whole}.{match['part'] or 0}e{exponent}")
            found[mark] = sign * size
    return found


def _marks_in(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some of the cells need, to be numbers."""
    marked = (c for c in cells if isinstance(c, str) and ("," in c or "." in c) and c[0] != "'")
    return {next(iter(found)) for found in map(readings, marked) if len(found) == 1}


class Sheet:
    """`places` are the rows' numbers as their user knows them. A file has a `delimiter`."""

    def __init__(
        self,
        name: str,
        header: list[str],
        rows: Sequence[Sequence[object]],
        places: Sequence[int],
        delimiter: str | None = None,
    ) -> None:
        self.name, self.header, self.rows, self.places = name, header, rows, places
        self.delimiter = delimiter
        self._marks: dict[int, set[str]] = {}

    def cells(self, column: int, rows: Iterable[int]) -> list[object]:
        each = map(self.rows.__getitem__, rows)
        return [row[column] if column < len(row) else ABSENT for row in each]

    def rows_named(self, rows: Sequence[int]) -> str:
        shown = ", ".join(str(self.places[row]) for row in rows[:_ROWS_NAMED])
        more = f" and {len(rows) - _ROWS_NAMED:,} more" * (len(rows) > _ROWS_NAMED)
        return f"row{'s' * (len(rows) > 1)} {shown}{more}"

    def error(self, row: int, column: int, cause: str) -> ValueError:
        place = f"{self.rows_named([row])}, column {self.header[column]!r}"
        return ValueError(f"{self.name}, {place}: {self.cells(column, [row])[0]!r:.80} {cause}")

    @functools.cached_property
    def _all_marks(self) -> set[str]:
        return _marks_in(cell for row in self.rows for cell in row)

    def _decimal_mark(self, row: int, column: int, found: dict[str, Number]) -> str:
        """For a cell such as 1,234: the one that its column uses, or else the whole sheet."""
        if column not in self._marks:
            self._marks[column] = _marks_in(self.cells(column, range(len(self.rows))))
        is_usual = isinstance(found["."], float) and self.delimiter != ";"
        marks = self._marks[column]
        if not marks and not (is_usual and self.delimiter in (",", None)):
            marks = self._all_marks
        if len(marks) == 1 or is_usual:
            return next(iter(marks)) if len(marks) == 1 else "."
        cause = "could be {} or {}; write it without a thousands mark, or with a fourth decimal"
        raise self.error(row, column, cause.format(*sorted(found.values())))

    def number(self, row: int, column: int, cell: object) -> Number | None:
        """The number in a cell; NaN if it is blank, and None if it holds something else."""
        if isinstance(cell, str):
            if _PLAIN.fullmatch(cell) and len(cell) < 400:
                return float(cell) if "." in cell or "e" in cell else int(cell)
            if len(set((found := readings(cell)).values())) > 1:
                return found[self._decimal_mark(row, column, found)]
            if found:
                return next(iter(found.values()))
            return math.nan if is_blank(cell) else TRUTHS.get(tidied(cell).casefold())
        if is_blank(cell):
            return math.nan
        if getattr(cell, "shape", None) == ():
            cell = np.asarray(cell).item()
        if isinstance(cell, numbers.Integral):
            return cell if isinstance(cell, bool) else int(cell)
        return float(cell) if isinstance(cell, numbers.Real | Decimal) else None

    def numbers(self, column: int, rows: Sequence[int], truths: bool = False) -> np.ndarray:
        """Whole numbers keep all their digits. With `truths`, a word such as "yes" is one too."""
        cells = self.cells(column, rows)
        found = [self.number(row, column, cell) for row, cell in zip(rows, cells, strict=True)]
        if not truths:
            pairs = zip(found, cells, strict=True)
            found = [None if type(n) is bool and isinstance(cell, str) else n for n, cell in pairs]
        if None in found:
            cause = "is not a number, and the column must hold numbers; correct it, or empty it"
            raise self.error(rows[found.index(None)], column, cause)
        array = np.array(found)
        return array if array.dtype.kind in "bif" else np.array(list(map(str, found)), float)
