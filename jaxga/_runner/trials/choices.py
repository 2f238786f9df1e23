"""Which choice of a `Categorical` a cell means. A cell never holds an index."""

from __future__ import annotations

import contextlib
import numbers
import re
from collections.abc import Callable, Sequence

import numpy as np

from jaxga._core import entry
from jaxga._tables.csv_files import as_cell
from jaxga._tables.sheet import ABSENT, NO_VALUE, TRUTHS, Sheet, is_blank, tidied

NO_CHOICE = -1
# A spreadsheet may show a number with fewer digits, and float32 has about seven.
_ROUNDING = 2e-7


def _written(value: object) -> str:
    return "" if value is None else str(as_cell(value))


def _loosely(value: object) -> str:
    """A function's address differs in each process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", tidied(str(value)))


def _is_same(choice: object, cell: object) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # Arrays have no one truth value.
        return choice is cell or (type(choice) is type(cell) and bool(choice == cell))
    return False


def _folded(value: object) -> str:
    return _loosely(value).casefold()


Spelling = Callable[[object], object]
# How to spell a cell and a choice to compare them, from the most exact way to the loosest.
_SPELLINGS: list[tuple[Spelling, Spelling]] = [
    (str, _written),
    (str, lambda choice: choice if isinstance(choice, str) else None),
    (_loosely, _loosely),
    (_folded, _folded),
]


class _Reader:
    def __init__(self, choices: Sequence[object], sheet: Sheet, column: int) -> None:
        self._choices, self._sheet, self._column = choices, sheet, column
        self._spelt = [(of_cell, list(map(own, choices))) for of_cell, own in _SPELLINGS]

    def _where(self, holds: Callable[[object], object]) -> list[int]:
        return [index for index, choice in enumerate(self._choices) if holds(choice)]

    def _by_value(self, row: int, cell: object) -> list[int]:
        if is_blank(cell) and not (isinstance(cell, str) and _folded(cell) not in NO_VALUE):
            nones = self._where(lambda choice: choice is None)
            return nones or self._where(lambda c: isinstance(c, float) and c != c)
        number = self._sheet.number(row, self._column, cell)
        if number is None or number != number:
            return []
        if isinstance(number, bool) and (truths := self._where(lambda choice: choice is number)):
            return truths

        if isinstance(number, bool) and isinstance(cell, str):
            is_binary = len(self._where(lambda c: _is_same(c, 0) or _is_same(c, 1))) == len(
                self._choices
            )
            return self._where(
                lambda c: c == number if is_binary else TRUTHS.get(_folded(c)) is number
            )

        def value(choice: object) -> object:
            # pandas and spreadsheets make 10 of the text "010", but never 1.10 of "1.1".
            with contextlib.suppress(ValueError):
                if isinstance(choice, str) and str(cell) == str(number):
                    return TRUTHS[word] if (word := choice.casefold()) in TRUTHS else float(choice)
            return choice

        def is_near(choice: object) -> bool:
            return isinstance(choice, float) and abs(choice - number) <= _ROUNDING * abs(number)

        return (
            self._where(lambda c: type(c) in (int, float) and c == number)
            or self._where(lambda c: isinstance(v := value(c), numbers.Real) and v == number)
            or self._where(lambda c: np.isfinite(float(number)) and is_near(c))
        )

    def index(self, row: int, cell: object) -> int:
        if cell is ABSENT:
            return NO_CHOICE
        cell = np.asarray(cell).item() if getattr(cell, "shape", None) == () else cell
        # In a file, the text "1" may be a number, and an apostrophe marks the text.
        is_object = self._sheet.delimiter is None
        found = self._where(lambda choice: _is_same(choice, cell)) if is_object else []
        if isinstance(cell, str) or not (is_blank(cell) or isinstance(cell, numbers.Real)):
            text = str(tuple(cell) if type(cell) is list else cell)
            for spell, spelt in self._spelt:
                own = spell(text)
                found = found or [index for index, choice in enumerate(spelt) if choice == own]
        found = found or self._by_value(row, cell)
        alike = [self._choices[index] for index in found]
        if not all(_is_same(alike[0], choice) for choice in alike):
            cause = f"could be any of {alike!r:.200}; give the choices names that differ"
            raise self._sheet.error(row, self._column, cause)
        return found[0] if found else NO_CHOICE


def indices(choices: Sequence[object], sheet: Sheet, column: int, rows: list[int]) -> np.ndarray:
    """For each of the `rows`, the index of its choice, or `NO_CHOICE`."""
    reader, cells = _Reader(choices, sheet, column), sheet.cells(column, rows)
    known: dict[object, int] = {}
    found = np.empty(len(rows), int)
    for place, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        key = (type(cell), str(cell)) if isinstance(cell, str | int | float) else id(cell)
        found[place] = (
            known[key] if key in known else known.setdefault(key, reader.index(row, cell))
        )
    lost = [
        choice
        for index, choice in enumerate(choices)
        if isinstance(choice, str) and choice.casefold() in NO_VALUE and index not in known.values()
    ]
    if lost and (float, "nan") in known:
        entry.warn(
            f"{sheet.name}: the column {sheet.header[column]!r} has NaN, which pandas.read_csv "
            f"also makes of the choice {lost[0]!r}; if the table came from a file, pass its path"
        )
    return found
