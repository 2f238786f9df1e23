"""Writing CSV files in which text stays text, and reading them as people save or type them."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import numbers
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxga._core.types import FilePath
from jaxga._storage.atomic import replacing
from jaxga._tables.sheet import MOST_ROWS, NO_VALUE, Sheet, check_size

MOST_BYTES = 500_000_000
_LINES_ABOVE_HEADER = 50
_DELIMITERS = ",;\t| "
# What a reader would take for a formula, a number, a date, a truth value or another object.
_NOT_PLAIN_TEXT = re.compile(r"\s*[=+\-@\d.'#(\[{]|[\t\r\n]|(true|false|inf|infinity)$", re.I)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or an archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"SQLite format": "a database",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_cell(value: object) -> object:
    """A value as it goes into a CSV file. Text that could pass for else gets an apostrophe."""
    if value is None or isinstance(value, numbers.Real):
        return value
    text = str(value)
    if isinstance(value, str):
        is_plain = not (_NOT_PLAIN_TEXT.match(text) or text.strip().casefold() in NO_VALUE)
    else:
        is_plain = text.startswith(tuple("([{<")) or not _NOT_PLAIN_TEXT.match(text)
    return value if is_plain else f"'{text}"


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(as_cell, header))
        writer.writerows(map(as_cell, row) for row in rows)
        text.detach()


def _content(name: str, path: FilePath) -> bytes:
    file = Path(path).expanduser()
    try:
        is_too_large = file.stat().st_size > MOST_BYTES
        with file.open("rb") as opened:
            content = b"" if is_too_large else opened.read(MOST_BYTES + 1)  # A pipe has no size.
    except OSError as error:
        cause = f"cannot read {name}: {error.strerror}; give the path of a CSV file"
        raise type(error)(error.errno, cause) from None
    if is_too_large or len(content) > MOST_BYTES:
        raise ValueError(f"{name} is over the limit of {MOST_BYTES // 10**6} MB; keep fewer rows")
    return content


def _decoded(name: str, content: bytes) -> str:
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise ValueError(f"{name} is {kind}; save it as CSV, or pass it as a DataFrame")
    marked = [encoding for mark, encoding in _MARKS.items() if content.startswith(mark)]
    if not marked and 0 in content[:2]:
        marked = ["utf-16-le" if content[0] else "utf-16-be"]
    # Excel's plain "CSV" is in Windows' code page.
    for encoding in marked[:1] or ("utf-8", "cp1252", "latin-1"):
        with contextlib.suppress(UnicodeError):
            return content.removeprefix(codecs.BOM_UTF8).decode(encoding).lstrip("\ufeff")
    raise ValueError(f"{name} is damaged, or is not text; save it again as CSV in UTF-8")


def _records(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


class _Layout(NamedTuple):
    """One reading of a line as the header. Of several, the least is the likeliest."""

    lacking: int
    is_one_cell: bool
    is_spaced: bool
    line: int
    delimiter: str
    header: list[str]


def _layout(lines: list[str], lacks: Callable[[list[str]], int]) -> _Layout:
    best = _Layout(sys.maxsize, True, True, 0, ",", [])
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        if not best.lacking or not line.strip() or re.match(r'"?sep=', line, re.I):
            continue
        # NumPy's savetxt writes its header as a comment.
        rest = [line.removeprefix("#").lstrip(" "), *lines[number + 1 : number + 10]]
        for mark in _DELIMITERS:
            with contextlib.suppress(csv.Error):
                header = next(_records(rest, mark), [])
                own = _Layout(lacks(header), len(header) < 2, mark == " ", number, mark, header)
                best = min(best, own)
    return best


def read_csv(what: str, path: FilePath, lacks: Callable[[list[str]], int]) -> Sheet:
    """`lacks` counts the needed columns that a header does not have."""
    name = f"{what} ({path})"
    text = _decoded(name, _content(name, path)).rstrip("\x1a\0")
    if (count := max(text.count("\n"), text.count("\r"))) > MOST_ROWS + _LINES_ABOVE_HEADER:
        check_size(name, count, 1)
    lines = io.StringIO(text, newline="").readlines()
    *_, start, delimiter, header = _layout(lines, lacks)
    check_size(name, min(len(lines), MOST_ROWS), len(header))
    rows, places, place, is_between = [], [], start + 1, True

    def body() -> Iterator[str]:
        """The lines under the header, whose names may have line breaks, with comments emptied."""
        nonlocal is_between
        for line in lines[start + 1 + sum(cell.count("\n") for cell in header) :]:
            is_comment = is_between and line[:2] == "# " and line.count(delimiter) < len(header) - 1
            is_between = False
            yield (
                "" if is_comment else re.sub(r" +(?=\r?$)", "", line) if delimiter == " " else line
            )

    try:
        for place, row in enumerate(_records(body(), delimiter, strict=True), start + 2):
            is_between = True
            if any(cell.strip() for cell in row[len(header) :]):
                raise ValueError(
                    f"{name}, row {place}: it has {len(row)} cells, but the header {len(header)}; "
                    f"put quotes round any text or number with {delimiter!r} in it"
                )
            # Files that were joined repeat their header.
            if any(cell.strip() for cell in row) and row != header:
                rows.append(row)
                places.append(place)
    except csv.Error as error:
        raise ValueError(
            f"{name}, row {place + 1}: {error}; close each quote right before the {delimiter!r}, "
            'and write a quote inside one as ""'
        ) from None
    return Sheet(name, header, rows, places, delimiter)
