"""From a dict of problems to the arguments for each."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxga._analysis.labels import Label, label_of
from jaxga._core.instance import Instance
from jaxga._spaces.conditions import as_constraints
from jaxga._storage.describe import describe
from jaxga.problems import Problem

Arguments = dict[str, Any]


def _check(problems: Mapping[Any, Any], given: Arguments) -> None:
    if not problems:
        raise ValueError("the dict of problems is empty; give it at least one")
    for name, problem in problems.items():
        if not isinstance(problem, Problem):
            raise TypeError(
                f"problem {name!r} is {problem!r:.80}; make it a jaxga.problems.Problem(fun, space)"
            )
    if len(set(map(label_of, problems))) < len(problems):
        raise ValueError("two problems have names that read the same; rename one")
    if (
        given["space"] is not None
        or given["maximize"] is not False
        or as_constraints(given["constraints"])
    ):
        raise ValueError(
            "each Problem has its own space, maximize and constraints; leave those out"
        )
    if "problem" in (given["grid"] or {}):
        raise ValueError('the problems make the axis "problem"; take it out of grid')
    if len({problem.front is None for problem in problems.values()}) > 1:
        raise ValueError("some problems have a front and some have not; study the two kinds apart")


def _target(target: Any, name: object, problem: Problem) -> object:
    if isinstance(target, Mapping):
        if name not in target:
            raise ValueError(f"target has no entry for the problem {name!r}; add one, or None")
        return target[name]
    if not isinstance(target, str):
        return target
    if target != "optimum":
        raise ValueError(f'target must be a number, a dict by problem or "optimum", not {target!r}')
    if problem.optimum is None:
        raise ValueError(f"the problem {name!r} has no known optimum; give target as a dict")
    return problem.optimum


def families(problems: Mapping[Any, Problem], given: Arguments) -> list[dict[Label, Arguments]]:
    """Each problem's arguments for `study`. Instances of one formula stand together."""
    _check(problems, given)
    found: dict[object, dict[Label, Arguments]] = {}
    for name, problem in problems.items():
        own = {
            field: getattr(problem, field)
            for field in ("fun", "space", "maximize", "constraints", "optimum")
        }
        own["target"], kind = _target(given["target"], name, problem), object()
        if isinstance(problem.fun, Instance) and not problem.constraints:
            kind = (
                problem.fun.formula,
                repr(describe(problem.space)),
                np.shape(problem.x),
                problem.maximize,
            )
        family = found.setdefault(kind, {})
        family[label_of(name)] = given | own
        if given["checkpoint"] is not None:
            # By a digest, since a name may be no name for a folder.
            digest = hashlib.sha256(repr(next(iter(family))).encode()).hexdigest()[:16]
            family[label_of(name)]["checkpoint"] = Path(given["checkpoint"], f"problem-{digest}")
    return list(found.values())
