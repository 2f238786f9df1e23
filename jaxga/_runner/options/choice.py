"""The algorithm that a call runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from jaxga import presets
from jaxga._algorithms.ga import GA
from jaxga._algorithms.wrappers.measuring import Measured
from jaxga._core.types import UserFunction
from jaxga._engine.algorithm import Algorithm, check_algorithm_class
from jaxga._evaluation import calls
from jaxga.ranking import ByValue, Dominance


def ga_for_fronts() -> GA:
    """`nsga2`, or `nsga3` if there are many objectives."""
    return dataclasses.replace(presets.nsga2(), _for_many=presets.nsga3())


def ranked_by_dominance(ga: Algorithm) -> Algorithm:
    if not isinstance(ga, GA):
        if not ga.several_objectives:
            raise ValueError(
                f"{type(ga).__name__} is for one objective; use presets.nsga2(), or, if it can "
                "rank several, set its several_objectives to True"
            )
    elif isinstance(ga.ranking, ByValue):
        return ga.replace(ranking=Dominance(), restart=None)
    elif not ga.several_objectives:
        raise ValueError(
            f"GA.ranking is {ga.ranking!r}, which needs one objective; use Dominance()"
        )
    return ga


def as_algorithm(ga: Any) -> Algorithm:
    if ga is None:
        return presets.auto()
    if isinstance(name := getattr(ga, "__name__", ga), str) and name in presets.__all__:
        raise TypeError(f"ga must be a jaxga.GA, such as jaxga.presets.{name}(), not {ga!r}")
    check_algorithm_class("ga", ga)
    return ga


def for_shared_keys(ga: Algorithm, functions: Iterable[UserFunction]) -> Algorithm:
    """A key that all points share can flatter them all, so the answer is measured apart."""
    if ga.several_objectives:
        raise ValueError(
            "shared_keys needs one objective, whose answer can be measured again; leave it out"
        )
    if not any(map(calls.takes_key, functions)):
        raise ValueError(
            "shared_keys=True, but the objective takes no key; give it a parameter `key` "
            "without a default, or leave shared_keys out"
        )
    return ga if ga._profile.estimates_every else Measured(ga)
