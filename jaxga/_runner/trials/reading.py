"""A table of earlier trials, as points of today's space with their values."""

from __future__ import annotations

import re

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.types import Numbers
from jaxga._evaluation.trials import Trials
from jaxga._runner.trials import choices
from jaxga._runner.trials.columns import Columns, Finder, listed, words
from jaxga._spaces.space import Space
from jaxga._spaces.variables import AbstractVariable, Categorical, float_type, int_type
from jaxga._spaces.variables._base import Refused
from jaxga._tables.reading import Rows, as_sheet
from jaxga._tables.sheet import ABSENT, Sheet, is_blank, tidied

_ELEMENT = re.compile(r"(.*)\[(\d+(?:,\d+)*)\]")
# Optuna's states. An unfinished trial has no value, or only that of a run which was cut short.
_FINISHED, _UNFINISHED = ["COMPLETE", "FAIL", ""], ["PRUNED", "RUNNING", "WAITING"]


class _Selection:
    """The rows that are still believed."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.rows = sheet, list(range(len(sheet.rows)))

    def drop(self, bad: np.ndarray, column: int | None = None, cause: str = "") -> None:
        """`bad` has a mark for each row that is left."""
        sheet, dropped = self.sheet, [self.rows[place] for place in np.flatnonzero(bad)]
        self.rows = [self.rows[place] for place in np.flatnonzero(~bad)]
        if dropped and column is not None:
            entry.warn(
                f"{sheet.name}: {sheet.rows_named(dropped)} left out. In "
                f"{sheet.rows_named(dropped[:1])}, column {sheet.header[column]!r}, {cause}"
            )

    def holds_numbers(self, column: int) -> bool:
        pairs = zip(self.rows, self.sheet.cells(column, self.rows), strict=True)
        try:
            return all(self.sheet.number(row, column, cell) is not None for row, cell in pairs)
        except ValueError:
            return True  # It is only unclear which.

    def varies(self, column: int) -> bool:
        return len(set(map(str, self.sheet.cells(column, self.rows)))) > 1

    def blank(self, column: int) -> np.ndarray:
        return np.array(list(map(is_blank, self.sheet.cells(column, self.rows))), bool)


def _states(kept: _Selection, column: int) -> np.ndarray:
    cells = kept.sheet.cells(column, kept.rows)
    return np.array(
        ["" if is_blank(cell) else tidied(str(cell)).split(".")[-1].upper() for cell in cells],
        object,
    )


def _drop_unfinished(kept: _Selection, column: int, variables: list[int]) -> int | None:
    """Returns the `column`, unless it turns out not to be Optuna's."""
    is_known = np.isin(_states(kept, column), _FINISHED + _UNFINISHED)
    if not is_known.any():
        return None
    kept.drop(~is_known, column, "the state is none of Optuna's; write COMPLETE or FAIL")
    states = _states(kept, column)
    # A trial that failed before it had drawn all its settings tells nothing.
    is_early = (states == "FAIL") & np.any(list(map(kept.blank, variables)), axis=0)
    kept.drop(np.isin(states, _UNFINISHED) | is_early)
    return column


def _check_other_columns(kept: _Selection, columns: Columns) -> None:
    """A value holds only for the settings under which it was found."""
    for column in columns.unknown:
        cause = "there is a variable that the space lacks; if it has no effect, remove the column"
        kept.drop(~kept.blank(column), column, cause)
    suspects = [*columns.conditions, *filter(kept.holds_numbers, columns.unnamed)]
    if varying := [kept.sheet.header[column] for column in filter(kept.varies, suspects)]:
        entry.warn(
            f"{kept.sheet.name}: the rows differ in {listed(varying)}, which the space lacks. If "
            "the value depends on that, keep only the rows for today's setting; if not, remove it"
        )


def _values(kept: _Selection, variable: AbstractVariable, own: list[int]) -> Numbers:
    """One variable's part of each row that fits it. `own` has a column for each element."""
    sheet, fix = kept.sheet, "so the trial is outside today's space"
    if isinstance(variable, Categorical):
        found = np.array([choices.indices(variable.choices, sheet, c, kept.rows) for c in own]).T
        if (bad := found == choices.NO_CHOICE).any():
            row, element = np.argwhere(bad)[0]
            (cell,) = sheet.cells(own[element], [kept.rows[row]])
            cause = f"{cell!r:.80} is not one of {list(variable.choices)!r:.200}, {fix}"
            kept.drop(bad.any(axis=1), own[element], cause)
        found, table = found[~bad.any(axis=1)].reshape(-1, *variable.shape), variable._table()
        return found.astype(int_type()) if table is None else table[found]
    if not variable.size:
        return np.zeros((len(kept.rows), 0), variable._dtype)
    truths = variable._whole_span() == (0, 1)
    values = np.stack([sheet.numbers(column, kept.rows, truths) for column in own], axis=1)
    while len(values):
        try:
            with np.errstate(invalid="ignore"):
                return variable._point("", values.reshape(-1, *variable.shape))
        except Refused as error:
            marks = error.bad.reshape(len(values), -1)
            column = own[marks[error.first[0]].argmax()]
            kept.drop(np.asarray(marks.any(axis=1)), column, f"{error.cause}, {fix}")
            values = values[~marks.any(axis=1)]
    return values


def _active_values(
    kept: _Selection, variable: AbstractVariable, own: list[int], active: np.ndarray, fixed: Numbers
) -> Numbers:
    """`_values` of the rows in which the variable is `active`; the other cells are not read."""
    before, idle = np.array(kept.rows, int), np.array(kept.rows, int)[~active].tolist()
    kept.rows = before[active].tolist()
    for column in () if isinstance(variable, Categorical) else own:
        kept.drop(kept.blank(column), column, "there is no value")
    values, read = _values(kept, variable, own), kept.rows
    kept.rows = sorted(read + idle)
    whole = np.repeat(np.asarray(fixed)[None], len(kept.rows), axis=0)
    whole[np.isin(kept.rows, read)] = np.reshape(values, (-1, *variable.shape))
    return whole


def _points(kept: _Selection, space: Space, columns: Columns) -> list[Numbers]:
    """A leaf for each variable."""
    starts = np.cumsum([0, *(variable.size for variable in space.variables)])
    parts = [(v, columns.x[a : a + v.size]) for v, a in zip(space.variables, starts, strict=False)]
    # First, so that a remark in one cell under the table is not read as a number.
    always = [index for index in range(len(parts)) if index not in space.dependent]
    for variable, own in map(parts.__getitem__, always):
        for column in () if isinstance(variable, Categorical) else own:
            kept.drop(kept.blank(column), column, "there is no value")
    found = {index: (_values(kept, *parts[index]), kept.rows) for index in always}

    def so_far() -> list[Numbers]:
        return [
            found[index][0][np.isin(found[index][1], kept.rows)]
            if index in found
            else np.repeat(np.asarray(space.fixed(index))[None], len(kept.rows), axis=0)
            for index in range(len(parts))
        ]

    for index in space.dependent:
        active = np.asarray(space.activity(space._structure.unflatten(so_far()))[index])
        if columns.state is not None:  # As in `_drop_unfinished`.
            is_blank = np.any(list(map(kept.blank, parts[index][1])), axis=0)
            is_early = active & is_blank & (_states(kept, columns.state) == "FAIL")
            kept.drop(is_early)
            active = active[~is_early]
        found[index] = _active_values(kept, *parts[index], active, space.fixed(index)), kept.rows
    return so_far()


def _numbers(kept: _Selection, column: int) -> np.ndarray:
    sheet = kept.sheet
    cells = zip(kept.rows, sheet.cells(column, kept.rows), strict=True)
    if short := [row for row, cell in cells if cell is ABSENT]:
        entry.warn(
            f"{sheet.name}: there is no cell for {sheet.header[column]!r} in "
            f"{sheet.rows_named(short)}, which counts as a failed evaluation; if so, write nan"
        )
    return sheet.numbers(column, kept.rows)


def _aux(kept: _Selection, columns: dict[str, int]) -> dict[str, np.ndarray]:
    """An array for each name, from the columns of its elements."""
    elements: dict[str, dict[tuple[int, ...], int]] = {}
    for name, column in columns.items():
        # Optuna's attributes may be anything, and aux only numbers.
        if words(kept.sheet.header[column])[0] == "user" and not kept.holds_numbers(column):
            continue
        stem, index = match.groups() if (match := _ELEMENT.fullmatch(name)) else (name, "")
        elements.setdefault(stem, {})[tuple(map(int, filter(None, index.split(","))))] = column

    def numbers(column: int) -> np.ndarray:
        cells = kept.sheet.cells(column, kept.rows)
        if all(re.fullmatch(r"'?\(?[-+\d.einfa]+j\)?", str(cell)) for cell in cells):
            return np.array([complex(str(cell).lstrip("'")) for cell in cells])
        return kept.sheet.numbers(column, kept.rows, truths=True)

    found = {}
    for stem, own in elements.items():
        shape = tuple(size + 1 for size in max(own))
        if np.prod(shape, dtype=object) != len(own) or sorted(own) != list(np.ndindex(shape)):
            raise ValueError(f"{kept.sheet.name} lacks some columns of {stem!r}; give all of them")
        found[stem] = np.stack([numbers(own[at]) for at in sorted(own)], 1).reshape(-1, *shape)
    return found


def _wanted_aux(
    kept: _Selection, columns: dict[str, int], has_aux: bool | None
) -> dict[str, np.ndarray]:
    if has_aux is not None:
        return _aux(kept, columns) if has_aux else {}
    # None was asked for, so columns that are no aux are no mistake.
    try:
        return _aux(kept, {name: at for name, at in columns.items() if kept.holds_numbers(at)})
    except ValueError:
        return {}


def read(
    given: Rows,
    space: Space,
    several: bool,
    has_aux: bool | None,
    bound: bool,
    has_fidelities: bool = False,
) -> Trials | None:
    """`bound` says whether there are constraints. With `has_aux` None, the table decides.

    The leaves of aux come by name.
    """
    finder = Finder(space)
    sheet = as_sheet("trials", given, finder.lacks)
    if not sheet.rows and sheet.delimiter is None:
        return None
    sheet.header = [*sheet.header, *sorted(finder.lacking(sheet.header) & finder.optional)]
    columns, kept = finder(sheet), _Selection(sheet)
    if several and len(columns.fun) == 1 and kept.blank(columns.fun[0]).all():
        return None  # All failed, so that search never learnt how many objectives there are.
    if several != (len(columns.fun) > 1):
        raise ValueError(
            f"{sheet.name} must have {'several objectives' if several else 'one objective'}, but "
            f"its values are in {listed([sheet.header[column] for column in columns.fun])}"
        )
    if has_aux and not columns.aux:
        raise ValueError("with has_aux=True, trials needs the aux columns of an earlier result")
    if columns.state is not None:
        always = [
            c
            for c, name in zip(columns.x, finder.names, strict=True)
            if name not in finder.optional
        ]
        columns = columns._replace(state=_drop_unfinished(kept, columns.state, always))
    _check_other_columns(kept, columns)
    if columns.fidelity is not None:
        fidelity = sheet.numbers(columns.fidelity, kept.rows)
        kept.drop(~(fidelity > 0), columns.fidelity, "there is no fidelity above zero")
        # Values at lower fidelities are those of another function.
        fidelity = fidelity[fidelity > 0]
        if not has_fidelities and len(fidelity):
            entry.warn(
                f"{sheet.name} has fidelities and this search has none, so only the rows at "
                f"{fidelity.max():g} are taken, as values of this objective; if they are, remove "
                "the other rows and the column"
            )
            kept.drop(fidelity < fidelity.max())
    points = _points(kept, space, columns)
    if not (count := len(kept.rows)):
        return None
    with np.errstate(over="ignore"):
        fun = np.stack([_numbers(kept, column) for column in columns.fun], 1).astype(float_type())
        violation = np.zeros(count, float_type())
        if bound and columns.violation is not None:
            violation = sheet.numbers(columns.violation, kept.rows).astype(float_type()).clip(0)
    if columns.state is not None:
        fun[_states(kept, columns.state) == "FAIL"] = np.nan
    return Trials(
        jax.tree.unflatten(space._structure, points),
        fun if several else fun[:, 0],
        np.nan_to_num(violation, nan=np.inf, posinf=np.inf),
        _wanted_aux(kept, columns.aux, has_aux),
        np.zeros(count, np.int32),
        np.ones(count, bool),
        sheet.numbers(columns.fidelity, kept.rows)
        if columns.fidelity is not None and has_fidelities
        else None,
    )
