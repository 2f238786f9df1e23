"""A call that fills a map of elites, as an ordinary run whose aux holds the features."""

from __future__ import annotations

import dataclasses
import functools
from typing import Any

from jaxga._algorithms.elites.archive import QualityDiversity
from jaxga._algorithms.elites.cells import Cells
from jaxga._algorithms.elites.mixed import Mixed
from jaxga._core import entry
from jaxga._core.types import UserFunction
from jaxga._engine.algorithm import Algorithm
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import Host
from jaxga._runner.options.choice import as_algorithm

_FOR_ONE_POINT = ("target", "stall", "min_diversity", "polish", "shared_keys")


def on_cells(ga: Any, cells: Cells) -> Algorithm:
    if not isinstance(ga := Mixed() if ga is None else as_algorithm(ga), QualityDiversity):
        raise TypeError(
            f"{type(ga).__name__} keeps no map; use ga=None, presets.map_elites or cma_mae"
        )
    return dataclasses.replace(ga, cells=cells)


def _with_features_as_aux(fun: UserFunction, has_aux: bool) -> UserFunction:
    form = "(value, features, aux)" if has_aux else "(value, features)"

    @functools.wraps(fun, updated=())
    def wrapped(*positional: object, **named: object) -> object:
        returned = fun(*positional, **named)
        if isinstance(returned, float) and returned != returned:
            return returned
        if not isinstance(returned, tuple | list) or len(returned) != 2 + has_aux:
            raise TypeError(f"the objective must return {form}, but it returned {returned!r:.200}")
        value, features, *aux = returned
        features = tuple(features) if isinstance(features, list) else features
        return value, {"features": features} | ({"aux": aux[0]} if has_aux else {})

    return wrapped


def with_features(given: dict[str, Any]) -> dict[str, Any]:
    """A public function's arguments, with an objective that the engine can run."""
    fun, has_aux = given["fun"], bool(given["has_aux"])
    if not callable(fun):
        raise TypeError(f"the objective must be a function of one point, not {fun!r}")
    for name in _FOR_ONE_POINT:
        if given.get(name) is not None and given[name] is not False:
            raise ValueError(f"{name} is about one best point, not a map of elites; leave it out")
    if calls.is_noisy([fun], given["noisy"]):
        entry.warn(
            "under noise each cell keeps its luckiest evaluation, so the elites' values look "
            "better than they are, and their features may be off; evaluate them again, or average "
            "in the objective. If it is exact, pass noisy=False"
        )
    if isinstance(fun, Host):
        fun = dataclasses.replace(fun, fun=_with_features_as_aux(fun.fun, has_aux))
    else:
        fun = _with_features_as_aux(fun, has_aux)
    unused = dict.fromkeys((*_FOR_ONE_POINT, "polish_evals")) | {"target_tol": 0.0}
    return unused | given | {"fun": fun, "has_aux": True}
