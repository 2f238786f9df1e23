"""The trials of an earlier search, from which a new run goes on."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import jax
import numpy as np

from jaxga._arrays import rng
from jaxga._core.types import Numbers, PyTree
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.host.function import Host, host
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import prepared
from jaxga._evaluation.request import request_for
from jaxga._evaluation.trials import Trials
from jaxga._jax.tracing import under_transformation
from jaxga._spaces.conditions import Constraint
from jaxga._spaces.space import Space
from jaxga._spaces.variables import AbstractVariable, Categorical, float_type
from jaxga._tables.table import guarded, leaf_names

if TYPE_CHECKING:
    import pandas

Rows: TypeAlias = "Iterable[Mapping[str, object]] | pandas.DataFrame"

_FORMS = "an earlier result.trials, or a DataFrame or a list of dicts with its columns"
_ELEMENT = re.compile(r"(.*)\[(\d+(?:,\d+)*)\]")


def _as_rows(given: Rows) -> list[Mapping[str, object]]:
    rows = given.to_dict("records") if hasattr(given, "to_dict") else given
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError(f"trials must be {_FORMS}; got {type(given).__name__}")
    return rows


def _array(rows: list[Mapping[str, object]], stem: str, shape: tuple[int, ...]) -> np.ndarray:
    """The columns `stem[0]`, `stem[1]` and so on, as objects."""
    array = np.empty((len(rows), *shape), object)
    for element in np.ndindex(shape):
        name = stem + (f"[{','.join(map(str, element))}]" if element else "")
        for number, row in enumerate(rows):
            if name not in row:
                raise ValueError(f"row {number} of trials has no {name!r}; pass {_FORMS}")
            array[(number, *element)] = row[name]
    return array


def _numbers(stem: str, array: np.ndarray) -> np.ndarray:
    """None, as for an empty cell, is NaN."""
    numbers = np.array(np.where(np.equal(array, None), np.nan, array).tolist())  # type: ignore[call-overload]
    if numbers.dtype.kind not in "biuf":
        raise ValueError(f"the column {stem!r} of trials must hold numbers")
    return numbers


def _shapes(names: Iterable[object]) -> dict[str, tuple[int, ...]]:
    """The shape of each array, from the names of its elements' columns."""
    shapes: dict[str, tuple[int, ...]] = {}
    for name in map(str, names):
        stem, index = match.groups() if (match := _ELEMENT.fullmatch(name)) else (name, "")
        sizes = tuple(int(place) + 1 for place in index.split(",") if place)
        shapes[stem] = max(sizes, shapes.get(stem, sizes))
    return shapes


def _choices(variable: Categorical, array: np.ndarray) -> PyTree:
    """The choices themselves, also where a CSV file has made text or an empty cell of them."""
    by_text = {str(guarded(choice)): choice for choice in variable.choices}
    by_text |= {choice: choice for choice in variable.choices if isinstance(choice, str)}
    has_none = any(choice is None for choice in variable.choices)

    def choice(cell: object) -> object:
        if has_none and isinstance(cell, float) and np.isnan(cell):
            return None
        return by_text.get(cell, cell) if isinstance(cell, str) else cell

    return np.vectorize(choice, otypes=[object])(array).tolist()


def read(given: Rows, space: Space, several: bool, has_aux: bool, bound: bool) -> Trials | None:
    """`bound` says whether there are constraints. The leaves of aux come by name."""
    if not (rows := _as_rows(given)):
        return None
    shapes, stems = _shapes(rows[0]), leaf_names("x", space.outline(()))

    def numbers(stem: str, shape: tuple[int, ...] = ()) -> np.ndarray:
        return _numbers(stem, _array(rows, stem, shape))

    def values(stem: str, variable: AbstractVariable) -> Numbers:
        array = _array(rows, stem, variable.shape)
        own = (
            _choices(variable, array)
            if isinstance(variable, Categorical)
            else _numbers(stem, array)
        )
        try:
            return variable._point(f"trials: {stem}", own)
        except ValueError as error:
            raise ValueError(f"{error}; leave out the rows that this space lacks") from None

    points = list(map(values, stems, space.variables))
    if several != bool(shapes.get("fun", ())) and "fun" in shapes:
        raise ValueError(f"trials must have {'several objectives' if several else 'one objective'}")
    fun = numbers("fun", shapes.get("fun", ())).astype(float_type())
    violation = (
        numbers("violation").clip(0) if bound and "violation" in shapes else np.zeros(len(rows))
    )
    named = [stem for stem in shapes if has_aux and stem.split(".")[0] == "aux"]
    if has_aux and not named:
        raise ValueError("with has_aux=True, trials needs the aux columns of an earlier result")
    return Trials(
        jax.tree.unflatten(space._structure, points),
        fun,
        np.nan_to_num(violation, nan=np.inf, posinf=np.inf).astype(float_type()),
        {stem: numbers(stem, shapes[stem]) for stem in named},
        np.zeros(len(rows), np.int32),
        np.ones(len(rows), bool),
    )


def checked(
    trials: Trials, space: Space, constraints: tuple[Constraint, ...], args: PyTree
) -> Trials:
    """With the violations of these constraints, which the earlier search may not have had.

    Host functions may be costly, so with those, trials that show any violation are believed.
    """
    is_costly = any(isinstance(constraint.fun, Host) for constraint in constraints)
    if not constraints or under_transformation() or (is_costly and trials.violation.any()):
        return trials
    alone = Objective.of(host(lambda x, *args: 0.0), args, constraints, several=False)
    request = request_for(rng.as_key(0), trials.x)
    violation = evaluate(prepared(alone, space, len(trials.fun)), space, request).violation
    assert violation is not None
    return trials._replace(violation=np.asarray(violation.total, float_type()))


def best_of(trials: Trials, sign: Numbers, count: int) -> Trials:
    """Feasible ones first, and then by value; with several objectives, front by front."""
    costs = np.asarray(trials.fun) * np.asarray(sign)
    failed = ~np.isfinite(costs).reshape(len(costs), -1).all(axis=1)
    costs = np.where(failed, 0, costs.T).T
    if costs.ndim > 1:
        import moocore

        costs = moocore.pareto_rank(np.where(failed[:, None], costs.max() + 1, costs))
    rows = np.lexsort((costs, trials.violation, failed))[:count]
    return jax.tree.map(lambda leaf: leaf[rows], trials)
