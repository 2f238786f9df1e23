"""From flags to a problem and its GAs."""

from __future__ import annotations

import argparse
import dataclasses
import functools
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from jaxga import presets, problems
from jaxga._algorithms.ga import MANY_OBJECTIVES
from jaxga._cli.values import assignment
from jaxga._core.checks import one_of, whole_number
from jaxga._engine.algorithm import Algorithm
from jaxga._evaluation.host.function import Host, host
from jaxga._runner.checkpoint.header import CheckpointHeader
from jaxga._runner.options.choice import as_algorithm, ranked_by_dominance
from jaxga._spaces.variables import Bits, Integer, Permutation, Real, Subset
from jaxga.codings import FixedPoint
from jaxga.problems import Problem

PROBLEMS = {name: getattr(problems, name) for name in problems.__all__ if name != "Problem"}
_BBOB = re.compile(r"bbob(\d*)")


@functools.cache
def _module(source: str) -> ModuleType:
    if not source.endswith(".py"):
        sys.path.insert(0, str(Path.cwd()))
        return importlib.import_module(source)
    path = Path(source).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"there is no file {source}")
    sys.path.insert(0, str(path.parent))
    # Under its own name where that is free, so that worker processes can import it too.
    name = path.stem if path.stem.isidentifier() and path.stem not in sys.modules else None
    spec: Any = importlib.util.spec_from_file_location(name or f"_jaxga_{path.stem}", path)
    module = importlib.util.module_from_spec(spec)
    if name:
        sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def user_object(reference: str) -> Any:
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(f"expected file.py:name or module:name, not {reference!r}")
    module = _module(source)
    if not hasattr(module, name):
        one_of(f"name (in {source})", name, [n for n in dir(module) if not n.startswith("_")])
    return getattr(module, name)


def _box(bounds: list[str], dim: int | None) -> list[tuple[float, float]]:
    try:
        ends = [float(part) for part in re.split(r"[\s,:]+", " ".join(bounds).strip())]
    except ValueError:
        ends = []
    if not ends or len(ends) % 2:
        raise ValueError(
            f"--bounds takes LOW HIGH pairs, as in --bounds -5 5; got {' '.join(bounds)!r}"
        )
    pairs = list(zip(ends[::2], ends[1::2], strict=True))
    if dim is None and len(pairs) == 1:
        raise ValueError("one pair of --bounds needs --dim, the number of variables")
    if dim is not None and len(pairs) not in (1, dim):
        raise ValueError(f"--bounds has {len(pairs)} pairs, but there are {dim} variables")
    return pairs * whole_number("--dim", dim, 1) if dim is not None and len(pairs) == 1 else pairs


def _ranges(pairs: list[tuple[float, float]], flags: argparse.Namespace) -> object:
    if not (flags.integer or flags.log or flags.step is not None):
        return pairs
    lows, highs = zip(*pairs, strict=True)
    return (Integer if flags.integer else Real)(lows, highs, log=flags.log, step=flags.step)


def _named_problems(name: str, flags: argparse.Namespace) -> Mapping[Any, Problem]:
    if ":" in name or name.endswith(".py"):
        found = user_object(name)
        named = found if isinstance(found, Mapping) else {name.rpartition(":")[2]: found}
        return {
            k: own if isinstance(own, Problem) else Problem(own, None) for k, own in named.items()
        }
    if bbob := _BBOB.fullmatch(name):
        instances = range(
            1, whole_number("--instances", 1 if flags.instances is None else flags.instances, 1) + 1
        )
        return {
            f"f{function}" + f" i{instance}" * (len(instances) > 1): problems.bbob(
                function, 10 if flags.dim is None else flags.dim, instance
            )
            for function in ([int(bbob[1])] if bbob[1] else range(1, 25))
            for instance in instances
        }
    one_of("problem", name, PROBLEMS)
    make = PROBLEMS[name]
    if flags.dim is not None and not inspect.signature(make).parameters:
        raise ValueError(f"{name} has a fixed number of variables; leave --dim out")
    options = (
        {"objectives": flags.objectives}
        if name.startswith("dtlz") and flags.objectives is not None
        else {}
    )
    return {name: make(**options) if flags.dim is None else make(flags.dim, **options)}


def problems_from(flags: argparse.Namespace) -> dict[Any, Problem]:
    # A file's name may hold a comma.
    source, _, last = flags.objective.rpartition(":")
    is_one_file = "," not in last and Path(source).expanduser().is_file()
    names = [flags.objective] if is_one_file else [n.strip() for n in flags.objective.split(",")]
    for flag, stem in (("instances", "bbob"), ("objectives", "dtlz")):
        if getattr(flags, flag) is not None and not any(name.startswith(stem) for name in names):
            raise ValueError(f"--{flag} is for the {stem} problems; leave it out")
    found = [pair for name in names for pair in _named_problems(name, flags).items()]
    if not 0 < len(dict(found)) == len(found):
        raise ValueError(f"{flags.objective} must name at least one problem, and no two alike")
    return {name: _as_flagged(problem, flags) for name, problem in found}


def _as_flagged(problem: Problem, flags: argparse.Namespace) -> Problem:
    dim = len(problem.space) if isinstance(problem.space, list) else flags.dim
    spaces: dict[str, Any] = {
        "bounds": lambda bounds: _ranges(_box(bounds, dim), flags),
        "bits": Bits,
        "permutation": Permutation,
        "subset": lambda sizes: Subset(*sizes),
        "space": user_object,
    }
    given = [name for name in spaces if getattr(flags, name) is not None]
    if len(given) > 1 or (not given and problem.space is None):
        raise ValueError(
            "give one space: --bounds LOW HIGH with --dim N, --bits, --permutation, --subset or "
            "--space"
        )
    if given != ["bounds"] and (flags.integer or flags.log or flags.step is not None):
        raise ValueError("--integer, --log and --step describe --bounds; give those too")
    changes = {"space": spaces[given[0]](getattr(flags, given[0]))} if given else {}
    if flags.maximize:
        changes["maximize"] = True
    if flags.constraints:
        changes["constraints"] = user_object(flags.constraints)
    if flags.host or flags.vectorized or flags.workers is not None:
        own = problem.fun if isinstance(problem.fun, Host) else host(problem.fun)
        workers = own.workers if flags.workers is None else flags.workers
        changes["fun"] = host(
            own.fun, vectorized=flags.vectorized or own.vectorized, workers=workers
        )
    if changes.keys() - {"fun"}:
        changes |= {"optimum": None, "x": None}
    return dataclasses.replace(problem, **changes)


def gas_from(flags: argparse.Namespace, problems: Collection[Problem]) -> dict[str, Algorithm]:
    objectives = max(0 if p.front is None else p.front.shape[1] for p in problems)
    several, codings = objectives > 0, {problem.bits for problem in problems}
    is_many = objectives >= MANY_OBJECTIVES and CheckpointHeader.at(flags.checkpoint).configures
    default = "nsga3" if is_many else "nsga2" if several else "auto"
    names = [name.strip() for text in flags.ga or [default] for name in text.split(",")]
    changes = {}
    for text in flags.set:
        path, values = assignment("--set", text)
        changes[path] = values[0] if len(values) == 1 else tuple(values)

    def build(name: str) -> Algorithm:
        if ":" in name:
            ga = as_algorithm(user_object(name))
        else:
            one_of("preset", name, presets.__all__)
            ga = getattr(presets, name)()
            if len(codings) == 1 and None not in codings and isinstance(ga.coding, FixedPoint):
                ga = ga.replace({"coding.bits": next(iter(codings))})
        return (ranked_by_dominance(ga) if several else ga).replace(changes)

    return {name: build(name) for name in names}
