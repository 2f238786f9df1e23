"""Which column of a table of trials holds what: jaxga's names, Optuna's, or ones typed by hand."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxga._core import entry
from jaxga._spaces.space import Space
from jaxga._tables.sheet import Sheet, tidied
from jaxga._tables.table import columns

Words = tuple[str, ...]

# Columns that jaxga or Optuna write. A variable of such a name needs its prefix.
_TAKEN = {"fun", "value", "violation", "generation", "aux", "seed", "run", "number", "state"}
_TAKEN |= {"duration", "problem"}
_COUNTERS = {"id", "no", "nr", "trial", "index", "unnamed", "row"}
_NAMES_SHOWN = 20


@functools.lru_cache(2**16)
def words(name: str) -> Words:
    """`X.Heat `, `x_heat` and `x heat` are one name, and so are `x[0]` and `x0`."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", tidied(name).casefold()))


def listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_NAMES_SHOWN])) + ", ..." * (len(names) > _NAMES_SHOWN)


class Columns(NamedTuple):
    """Places in the header."""

    x: list[int]
    """For each element of each variable, in the order of the space's leaves."""
    fun: list[int]
    violation: int | None
    fidelity: int | None
    state: int | None
    """Optuna's."""
    aux: dict[str, int]
    unknown: list[int]
    """Those that look like variables, but are none of the space's."""
    conditions: list[int]
    """A study's axes along which the objective itself differs."""
    unnamed: list[int]
    """Where the variables have no prefix: the other columns, any of which may be one."""


class Finder:
    def __init__(self, space: Space) -> None:
        sizes = [math.prod(variable.shape) for variable in space.variables]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        leaves = [part.reshape(1, *v.shape) for part, v in zip(parts, space.variables, strict=True)]
        named = columns("x", space.in_order(jax.tree.unflatten(space._structure, leaves)))
        self.names = sorted(named, key=lambda name: named[name][0])
        self._exact = set(self.names)
        self.optional = {self.names[at] for index in space.dependent for at in parts[index]}
        """Those of variables that may be inactive. If one always was, Optuna has no column."""

    def _variables(self, header: list[str]) -> list[list[int]]:
        """For each name, the columns with its most exact spelling."""
        places: dict[str | Words, list[int]] = {}
        for place, name in enumerate(header):
            # What is one variable's very name cannot be another's loosely.
            loosely: list[str | Words] = [tidied(name), words(name)]
            for key in [name] if name in self._exact else loosely:
                places.setdefault(key, []).append(place)

        def found(name: str) -> list[int]:
            own, bare = words(name), name.removeprefix("x.")
            spellings = [name, f"params_{bare}", own, ("params", *own[1:]), ("params", *own)]
            if name != bare and " ".join(own[1:]) not in _TAKEN and not bare.isdigit():
                spellings += [bare, own[1:]]
            return next((places[key] for key in spellings if key in places), [])

        return list(map(found, self.names))

    def _values(self, header: list[str]) -> list[int]:
        each = list(map(words, header))

        def where(holds: Callable[[Words], object]) -> list[int]:
            return [place for place, own in enumerate(each) if own and holds(own)]

        found = (
            [place for place, name in enumerate(header) if name == "fun"]
            or where(lambda own: own == ("fun",))
            or where(lambda own: own[0] == "fun" and len(own) == 2 and own[1].isdigit())
            or where(lambda own: own == ("value",))
            or where(lambda own: own[0] in ("value", "values"))
        )
        are_numbered = all(each[place][-1].isdigit() for place in found)
        return sorted(found, key=lambda place: int(each[place][-1])) if are_numbered else found

    def lacks(self, header: list[str]) -> int:
        return len(self.lacking(header) - self.optional) + (not self._values(header))

    def lacking(self, header: list[str]) -> set[str]:
        pairs = zip(self.names, self._variables(header), strict=True)
        return {name for name, found in pairs if not found}

    def __call__(self, sheet: Sheet) -> Columns:
        header, each = sheet.header, list(map(words, sheet.header))
        variables = self._variables(header)
        x = [found[0] for found in variables if found]
        fun = [place for place in self._values(header) if place not in x]
        lacking = [name for name, found in zip(self.names, variables, strict=True) if not found]
        if lacking := lacking + ["fun"] * (not fun):
            raise ValueError(
                f"{sheet.name} has no {listed(lacking)} among its columns, which are "
                f"{listed(header) or 'none'}; name a column for each variable, and 'fun' for the "
                "value, in a header above the rows"
            )
        alike = [found for found in variables if len(found) > 1]
        alike += [fun] * (len({each[place] for place in fun}) < len(fun))
        if alike or len(set(x)) < len(x):
            unclear = alike[0] if alike else [place for place in x if x.count(place) > 1][:1]
            raise ValueError(
                f"{sheet.name}: the columns {listed([header[place] for place in unclear])} do not "
                f"tell which is which; name each once, as in {listed([*self.names, 'fun'])}"
            )
        if len(fun) > 1 and not all(each[place][-1].isdigit() for place in fun):
            entry.warn(
                f"{sheet.name}: the objectives are taken to be {listed([header[p] for p in fun])}, "
                "in that order; name them fun[0], fun[1] and so on to say which is which"
            )
        used = {*x, *fun}
        rest = {place: own for place, own in enumerate(each) if own and place not in used}

        def first(name: str) -> int | None:
            return next((place for place, own in rest.items() if own == (name,)), None)

        aux = {
            "aux" + re.sub(r"^aux|^user_attrs(?=_)", "", tidied(header[place]), flags=re.I): place
            for place, own in rest.items()
            if own[0] == "aux" or own[:2] == ("user", "attrs")
        }
        # Beside `x.heat`, a column `x_note` is no variable.
        is_exact = all(header[place] in self._exact for place in x)
        prefix = r"x([.\[]|$)" if is_exact else r"(x|params)([\W_\d]|$)"
        unknown = [place for place in rest if re.match(prefix, tidied(header[place]), re.I)]
        is_bare = any(each[place][0] not in ("x", "params") for place in x if each[place])
        others = [
            p
            for p, own in rest.items()
            if own[0] not in _TAKEN | _COUNTERS | {"fidelity"} and p not in unknown
        ]
        return Columns(
            x,
            fun,
            first("violation"),
            first("fidelity"),
            first("state") if each[fun[0]][0] != "fun" else None,
            {re.sub("^aux_", "aux.", name): place for name, place in aux.items()},
            unknown,
            [place for place, own in rest.items() if own[0] in ("problem", "args")],
            others if is_bare else [],
        )
