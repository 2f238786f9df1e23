"""One batch of cases, in this process: a line of JSON in for each, and a line of JSON out.

The two compilations may round differently, and a GA amplifies that. So they must agree run by run
only in the first generations, and later in distribution. Each must be right in itself throughout.
"""

from __future__ import annotations

import dataclasses
import functools
import json
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from jax.stages import Lowered
from scipy import stats

import jaxga
from jaxga._arrays import backend
from sweeping import cases
from sweeping.cases import Case

_EARLY_GENERATIONS = 2
_FALSE_ALARM = 1e-6
_USUAL = backend.CPU


def _close(a: Any, b: Any, slack: float = 0) -> Any:
    return np.isclose(a, b, rtol=2e-4, atol=2e-3 + slack)


def _same_bits(a: jaxga.Study, b: jaxga.Study) -> bool:
    equal = functools.partial(np.array_equal, equal_nan=True)
    return all(map(equal, jax.tree.leaves(a), jax.tree.leaves(b)))


def own_faults(case: Case, study: jaxga.Study) -> Iterator[str]:
    """What is wrong with a study, by NumPy's account in float64."""

    def recomputed(points: Any) -> Any:
        return cases.value(case, np, jax.tree.map(np.float64, points))

    step = cases.FRONT_STEP * (case.preset in cases.FOR_FRONTS)
    if not cases.is_inside(case.kind, study.population):
        yield "a member is outside the space"
    if not _close(study.population_fun, recomputed(study.population), step).all():
        yield "a member's value is not the objective's"
    is_padding = np.isnan(study.fun) & (case.preset in cases.FOR_FRONTS)
    if not (_close(study.fun, recomputed(study.x), step) | is_padding).all():
        yield "fun is not the objective at x"
    if case.preset == "resampling":
        return  # Its best is the last one measured, and its last generation measures that.
    if not (study.history.best[:, -1] <= study.population_fun.min(axis=1)).all():
        yield "a member is better than the best"
    if not _close(study.history.mean[:, -1], study.population_fun.mean(axis=1)).all():
        yield "the recorded mean is not the population's"


def disagreements(early: list[jaxga.Study], late: list[jaxga.Study]) -> Iterator[str]:
    tuned, plain = (study.history.mean.reshape(len(study.seeds), -1) for study in early)
    if (apart := (~_close(tuned, plain)).any(axis=1).sum()) > 0.2 * len(tuned) + 0.8:
        yield f"{apart} of {len(tuned)} runs differ within {_EARLY_GENERATIONS} generations"
    tuned, plain = (study.history.best[:, -1].ravel() for study in late)
    gaps = (tuned - plain)[~_close(tuned, plain)]
    if len(gaps) and stats.binomtest(int((gaps > 0).sum()), len(gaps)).pvalue < _FALSE_ALARM:
        yield "the final values differ in distribution"


def check(case: Case, tricks: frozenset[str]) -> dict[str, Any]:
    fun, ga = functools.partial(cases.value, case, jnp), cases.ga_of(case)

    def study(tricks: frozenset[str], **budget: int) -> jaxga.Study:
        calls_apart = 0 if case.together else _USUAL.calls_apart
        backend.CPU = dataclasses.replace(_USUAL, tricks=tricks, calls_apart=calls_apart)
        with jax.enable_x64(case.x64):
            options = {"ga": ga, "seeds": case.seeds, "max_evals": case.max_evals}
            return jaxga.study(fun, cases.space_of(case), **options, **budget)

    with mock.patch.object(Lowered, "compile", autospec=True, side_effect=Lowered.compile) as spy:
        late = [study(tricks), study(frozenset())]
    is_tuned = any(any(call.args[1:]) for call in spy.call_args_list)
    early = [study(used, generations=_EARLY_GENERATIONS) for used in (tricks, frozenset())]
    faults = [*own_faults(case, late[0]), *disagreements(early, late)]
    faults += [f"with XLA's defaults, {fault}" for fault in own_faults(case, late[1])]
    if not _same_bits(late[0], study(tricks)):
        faults.append("the same call gave different bits")
    return {"faults": faults, "same_bits": _same_bits(*late), "is_tuned": is_tuned}


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(check(Case(*json.loads(line)), frozenset(sys.argv[1:]))), flush=True)
