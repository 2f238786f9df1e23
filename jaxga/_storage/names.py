"""The names that saved files use, so that the classes and functions behind them may be renamed."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_RESULT = (
    "x fun nfev nit success status feasible violation nonfinite population population_fun "
    "population_violation history aux fun_error members trials unbounded space sign settings "
    "elites"
)
FIELDS = {
    "Real": "low high shape log step",
    "Integer": "low high shape log step",
    "Unbounded": "low high centre spread shape is_free dtype",
    "Constant": "array other",
    "Categorical": "choices shape",
    "Bits": "n",
    "Subset": "n k",
    "Permutation": "n",
    "SavedVariable": "name shape genes",
    "Simplex": "n",
    "Space": "tree orders",
    "ConditionalSpace": "tree orders conditions",
    "Condition": "variable parent values",
    "Violation": "inequality equality squared",
    "Members": "genes costs violation aux",
    "Trials": "x fun violation aux generation evaluated fidelity",
    "History": (
        "best mean generation_best nfev violation x diversity population population_fun lineage "
        "trials coverage memory"
    ),
    "Result": _RESULT,
    "Study": f"{_RESULT} axes seeds",
    "Elites": "features aux strays ranges grid centroids",
    "Illumination": "run",
    "Problems": "names studies",
    "State": (
        "space sign population best waiting nit nfev nonfinite unbounded horizon max_evals size "
        "traits"
    ),
    "ProblemTraits": "noisy few local workers version",
    "Best": "x cost violation generation aux error",
    "Population": "members memory count",
    "Batch": "pending points epoch",
    "Pending": "genes notes count known evaluated",
    "Ancestry": "own_parent families valid crossover mutation changes",
    "RestartState": "inner restarts stalled exhausted",
    "RunningMean": "costs violation values seen",
    "ResamplingState": (
        "inner key began rounds effort credit genes children parents candidates champion restarts"
    ),
}
"""All that a file can hold beside plain data. Any change here needs a new format version."""

_classes: dict[str, type] = {}
_names: dict[object, str] = {}


def field_names(cls: type) -> list[str]:
    return list(getattr(cls, "_fields", None) or (f.name for f in dataclasses.fields(cls)))


def described_as(name: str) -> Callable[[T], T]:
    """Fix the name of a private class or function in `settings`, by which checkpoints match."""

    def register(thing: T) -> T:
        _names[thing] = name
        return thing

    return register


def stored_as(name: str) -> Callable[[type[T]], type[T]]:
    """Let files hold this dataclass or named tuple, under a name from `FIELDS`."""

    def register(cls: type[T]) -> type[T]:
        if [field.lstrip("_") for field in field_names(cls)] != FIELDS[name].split():
            raise TypeError(
                f"the fields of {cls.__name__} are not those that files hold for {name}"
            )
        _classes[name] = cls
        return described_as(name)(cls)

    return register


def name_of(thing: object, default: str) -> str:
    return next((name for known, name in _names.items() if known is thing), default)


def stored_name(cls: type) -> str | None:
    return name if (name := _names.get(cls)) in FIELDS else None


def build(name: str, /, **fields: Any) -> Any:
    """Without the class's own checks, so that loading runs no code."""
    cls = _classes[name]
    values = {key: fields[key.lstrip("_")] for key in field_names(cls)}
    if issubclass(cls, tuple):
        return cls(**values)
    built: object = object.__new__(cls)
    vars(built).update(values)
    return built
