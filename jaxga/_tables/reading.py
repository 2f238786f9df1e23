"""Any form in which a user may give a table, as a `Sheet`."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxga._core.types import FilePath
from jaxga._tables.csv_files import read_csv
from jaxga._tables.sheet import ABSENT, MOST_ROWS, Sheet, check_size

if TYPE_CHECKING:
    import pandas

Rows: TypeAlias = "FilePath | Iterable[Mapping[str, object]] | pandas.DataFrame"


def _name(label: object) -> str:
    """pandas has a tuple for a column under several headings."""
    return (
        "_".join(str(part) for part in label if part != "") if type(label) is tuple else str(label)
    )


def as_sheet(what: str, given: Any, lacks: Callable[[list[str]], int]) -> Sheet:
    """`lacks` counts the needed columns that a header does not have, to find it in a file."""
    if isinstance(given, str | os.PathLike):
        return read_csv(what, given, lacks)
    if isinstance(given, Sized):
        check_size(what, len(given), 1)
    if hasattr(given, "itertuples"):
        check_size(what, *given.shape)
        header, rows = list(given.columns), list(given.itertuples(index=False, name=None))
    else:
        records = given.to_dict("records") if hasattr(given, "to_dict") else given
        is_list = isinstance(records, Iterable)
        records = list(itertools.islice(records, MOST_ROWS + 1)) if is_list else [records]
        if not all(isinstance(record, Mapping) for record in records):
            raise TypeError(
                f"{what} must be a jaxga.Table, the path of a CSV file, a DataFrame or a list of "
                f"dicts; got {type(given).__name__}"
            )
        header = list(dict.fromkeys(itertools.chain.from_iterable(records)))
        check_size(what, len(records), len(header))
        # A dict without a key is not one with None there, which may be a choice.
        rows = [[record.get(name, ABSENT) for name in header] for record in records]
    return Sheet(what, list(map(_name, header)), rows, range(len(rows)))
