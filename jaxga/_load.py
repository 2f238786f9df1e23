"""Opening what was saved."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import itertools
import operator
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxga._analysis.illumination import Illumination
from jaxga._core.types import FilePath, PyTree
from jaxga._engine.population import Best, Population
from jaxga._engine.result import Result
from jaxga._engine.state import Batch, State
from jaxga._engine.task import ProblemTraits
from jaxga._spaces.forms import as_space
from jaxga._spaces.space import is_variable
from jaxga._spaces.variables import Constant, Integer, Real, Variable, float_type
from jaxga._spaces.when import unwrapped
from jaxga._storage import archive
from jaxga._studies.study import Problems, Study, Suite

Saved = TypeVar("Saved", bound=Result | State)


def _check_shapes(content: Result | State) -> None:
    """A file with right checksums may still have been put together wrongly."""

    def require(name: str, tree: PyTree, leading: tuple[int, ...]) -> None:
        for array in jax.tree.leaves(tree) or [None]:
            if (
                not isinstance(array, np.ndarray)
                or array.shape[: len(leading)] != leading
                or array.dtype.kind not in "biufc"
            ):
                raise ValueError(f"its {name} does not fit the rest")

    def require_exactly(shape: tuple[int, ...], *names: str) -> None:
        for name in names:
            require(name, array := operator.attrgetter(name)(content), shape)
            if array.shape != shape:
                raise ValueError(f"its {name} does not fit the rest")

    def require_points(name: str, points: PyTree, leading: tuple[int, ...]) -> None:
        shapes = jax.tree.leaves(
            content._space.map(lambda v, x: x.shape == (*leading, *v.shape), points)
        )
        if not all(shapes):
            raise ValueError(f"its {name} does not fit its space")

    for variable in content._space.variables:
        # Made anew, it goes through its class's checks. Under vmap, bounds have gained axes.
        bounds = {"low": 0, "high": 0} if isinstance(variable, Real | Integer) else {}
        bounds |= {} if getattr(variable, "step", None) is None else {"step": 1}
        if dataclasses.replace(variable, **bounds).shape != variable.shape:  # type: ignore[type-var]
            raise ValueError("its space is not one")
        for end in bounds:
            require("space", getattr(variable, end), ())
    content._space.in_order(content._space.tree)
    content._space.activity(content._space.map(lambda v: np.zeros(v.shape, int)))
    runs = content.nit.shape
    require_exactly(runs, "nit", "nfev", "nonfinite", "_unbounded")
    require("sign", content._sign, ())
    values = content.fun.shape[len(runs) :] if isinstance(content, Result) else None
    if values is not None and (
        len(values) not in (0, 2) or content._sign.shape[-1:] not in ((), values[-1:], runs[-1:])
    ):
        raise ValueError("its values do not fit the rest")
    if isinstance(content, State):
        is_ready = isinstance(content._population, Population) and isinstance(content._best, Best)
        is_first = content._population is content._best is None and len(content._waiting) == 1
        if not (is_ready or is_first) or not all(isinstance(b, Batch) for b in content._waiting):
            raise ValueError("its phase does not fit the rest")
        traits = ProblemTraits() if content._traits is None else content._traits
        if not (
            isinstance(traits, ProblemTraits)
            and list(map(type, (*traits, content._size))) == [*map(type, ProblemTraits()), int]
            and min(traits.workers, content._size) > 0
        ):
            raise ValueError("what it says of its job makes no sense")
        require("parts", (content._population, content._best, content._waiting), runs)
        return
    if not isinstance(content.settings, dict | None):
        raise ValueError("its settings make no sense")
    require("fun", content.fun, runs)
    require_exactly(runs, "status", "success", "_members")
    # A front has a row for each of its points.
    require_exactly(content.fun.shape[: len(runs) + 1], "feasible", "violation")
    content.message, content.labelled  # noqa: B018
    # A user may have dropped the bulky parts before saving.
    for name in (
        "population_fun",
        "population_violation",
        "fun_error",
        "aux",
        "_trials",
        "history",
    ):
        if jax.tree.leaves(getattr(content, name)):
            require(name, getattr(content, name), runs)
    if content.history is not None:
        records = content.history.nfev.shape + content.fun.shape[len(runs) + 1 :]
        require_exactly(records, "history.best", "history.mean", "history.generation_best")
    if content._elites is not None:
        require("map", content._elites[:2], content.population_fun.shape)
    if content.population is not None:
        members = jax.tree.leaves(content.population)[0].shape[: len(runs) + 1]
        require_points("population", content.population, members)
    if isinstance(content, Study) and runs != (
        *map(len, content.axes.values()),
        len(content.seeds),
    ):
        raise ValueError("its axes do not fit its arrays")


def _as_suite(stored: Problems) -> Suite:
    parts = dict(zip(stored.names, stored.studies, strict=True))
    if len(parts) < max(len(stored.names), 1) or not all(type(p) is Study for p in stored.studies):
        raise ValueError("its problems do not fit their names")
    for part in parts.values():
        _check_shapes(part)
    if len({(repr(p.axes), p.seeds.tobytes(), p.fun.ndim) for p in parts.values()}) > 1:
        raise ValueError("its problems do not fit each other")
    return Suite(parts)


def _in_structure_of(like: PyTree, content: Saved) -> Saved:
    """`content`, with the user's classes wherever it holds points."""
    old, like = content._space, unwrapped(like)
    with contextlib.suppress(TypeError, ValueError):  # A point may lack its inactive entries.
        like = old._structure.unflatten(old._parts(like))
    # A space may be written with (low, high) pairs.
    with contextlib.suppress(TypeError, ValueError):
        if len(jax.tree.leaves(like, is_leaf=is_variable)) > len(old.variables):
            like = as_space(like).tree
    named, structure = jax.tree.flatten_with_path(like, is_leaf=is_variable)
    stored = jax.tree.leaves_with_path(old.tree, is_leaf=is_variable)

    def outline(leaves: list[tuple[jax.tree_util.KeyPath, PyTree]]) -> list[str]:
        names = (jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in leaves)
        shapes = (getattr(leaf, "shape", ()) for _, leaf in leaves)
        return [
            f"{name or 'x'} of shape {shape}" for name, shape in zip(names, shapes, strict=True)
        ]

    # What was not searched is taken from `like`, since a file holds no functions.
    for index, ((path, leaf), own) in enumerate(zip(named, old.variables, strict=False)):
        if isinstance(own, Constant):
            named[index] = path, own if own.array is not None else Constant.of(leaf)

    for given, saved in itertools.zip_longest(outline(named), outline(stored), fillvalue="nothing"):
        if given != saved:
            raise ValueError(
                f"like has {given} where the file has {saved}; pass the space that was searched, "
                "or one of its points"
            )

    def recast(holder: Any, *fields: str) -> Any:
        points = {name: getattr(holder, name, None) for name in fields}
        changes = {
            name: jax.tree.unflatten(structure, old._parts(tree))
            for name, tree in points.items()
            if tree is not None
        }
        if isinstance(holder, tuple):
            return holder._replace(**changes)  # type: ignore[attr-defined]
        # Without the class's own checks, which would meet two structures at once.
        holder = copy.copy(holder)
        if changes:
            vars(holder).update(changes)
        return holder

    if isinstance(content, State):
        waiting = tuple(recast(batch, "points") for batch in content._waiting)
        parts = {"_best": recast(content._best, "x"), "_waiting": waiting}
    else:
        history = recast(content.history, "x", "population")
        parts = {"history": history, "_trials": recast(content._trials, "x")}
        content = recast(content, "x", "population")
    pairs = zip(old.variables, (leaf for _, leaf in named), strict=True)
    variables = [
        new._checked("like") if isinstance(new, Variable | Constant) else own for own, new in pairs
    ]
    space = dataclasses.replace(old, tree=jax.tree.unflatten(structure, variables))
    if type(content) is Result:
        parts["x"] = space.as_answer(content.x)
    return dataclasses.replace(content, _space=space, **parts)


def load(path: FilePath, *, like: PyTree = None) -> Any:
    """Open a file that `save` wrote, with this or any earlier release. Loading never runs code.

    Example:
        >>> import pathlib, tempfile, jaxga
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "state.npz")
        ...     jaxga.GA().init(0, jaxga.Bits(8)).save(path)
        ...     print(type(jaxga.load(path)).__name__)
        State

    Args:
        path: The .npz file.
        like: The space that was searched, or one of its points. Points then come back in its
            classes, such as an Equinox module, which a file cannot hold. Only its structure, its
            shapes and any `Variable` of your own are used. For several problems, a dict by problem.

    Returns:
        The `Study`, `Result`, `Illumination` or `State` in it.
    """
    if Path(path).expanduser().is_dir():
        raise ValueError(
            f"{path} is a folder. If it is a checkpoint, repeat the call that made it, which "
            "returns at once if the work is done, and save() what it returns"
        )
    content = archive.load(path)
    if isinstance(content, Illumination):
        if type(content._run) is not Result or content._run._elites is None:
            raise archive.damaged(path, "it has no map")
        return Illumination(_checked(content._run, path, like))
    return _checked(content, path, like)


def _checked(content: Any, path: FilePath, like: PyTree) -> Any:
    if not isinstance(content, Result | State | Problems):
        raise ValueError(f"{path} is part of a checkpoint, not a saved study, result or state")
    try:
        if isinstance(content, Problems):
            content = _as_suite(content)
        else:
            _check_shapes(content)
    except (ValueError, TypeError, AttributeError, LookupError) as error:
        raise archive.damaged(path, error) from error
    if isinstance(content, State) and content._sign.dtype != float_type():
        raise ValueError(
            f"{path} holds a {content._sign.dtype} state, but JAX now computes in {float_type()}; "
            "set jax_enable_x64 as it was when the state was saved"
        )
    if type(content) is Result and content._is_on_host:
        # A file keeps no masks, and holds a number as an array.
        x = jax.tree.map(lambda a: a[()] if type(a) is np.ndarray else a, content.x)
        content = dataclasses.replace(content, x=content._space.without_inactive(x, True))
    if like is not None and isinstance(content, Suite):
        parts = content._parts.items()
        if not (isinstance(like, Mapping) and like.keys() <= content._parts.keys()):
            raise ValueError(f"{path} has several problems; give like as a dict by problem")
        return Suite({n: _in_structure_of(like[n], p) if n in like else p for n, p in parts})
    return content if like is None else _in_structure_of(like, content)
