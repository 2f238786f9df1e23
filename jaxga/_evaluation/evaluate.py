"""The one way from a request to its values, whatever the objective is and wherever it runs."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._arrays.lanes import materialised
from jaxga._core import entry
from jaxga._evaluation import traced
from jaxga._evaluation.host_batch import HostBatch
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation, Request, side_by_side, summed
from jaxga._jax.tracing import is_traced
from jaxga._spaces.conditions import Violation
from jaxga._spaces.space import Space


def evaluate(
    objective: Objective,
    space: Space,
    request: Request,
    make_calls: Callable[[HostBatch], None] | None = None,
) -> Evaluation:
    """Called from Python, it runs the objective's own program; under a trace, it joins the trace.

    Host functions are reached through `make_calls` if given, and under a trace by a callback.
    """
    if objective.calls_host or objective.as_is:
        points = materialised(request.points)
        if points is not request.points:
            request = dataclasses.replace(
                request, points=points if is_traced(points) else jax.device_get(points)
            )
    if not objective.calls_host:
        return traced.evaluate(objective, request)
    own = traced.evaluate(objective, request)
    if own.evaluated is not None:
        request = dataclasses.replace(request, allowed=own.evaluated)
    if make_calls is None and is_traced(objective, space, request):
        hosted = _by_callback(objective, space, request)
    else:
        batch = HostBatch(objective, space, request)
        (make_calls or HostBatch.run)(batch)
        hosted = batch.evaluation(entry.current())
    answer = hosted if objective.fun_on_host else own
    violation = summed([hosted.violation, own.violation])
    parts = [hosted.margins, own.margins]
    margins = side_by_side(jnp if is_traced(parts) else np, parts)
    return Evaluation(answer.values, violation, answer.aux, hosted.evaluated, margins)


def _by_callback(objective: Objective, space: Space, request: Request) -> Evaluation:
    assert request.example is not None
    (value, aux), count = request.example, len(request.keys)
    if objective.fun_on_host and objective.several and not value.shape:
        raise ValueError(
            "under jit or vmap, a host objective's length must be known: "
            "pass maximize=[False, False, ...], with one entry for each objective"
        )
    if objective.fun_on_host and objective.has_aux and aux is None:
        raise ValueError(
            "under jit or vmap, the shapes of a host objective's aux must be known; call this "
            "outside them, or call GA.init with the objective outside and GA.step inside"
        )
    floats = jax.ShapeDtypeStruct((count,), value.dtype)
    values, aux = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct((count, *leaf.shape), leaf.dtype),
        (value, aux) if objective.fun_on_host else (None, None),
    )
    constrained = objective.constraints_where(on_host=True)
    violation = jax.tree.map(lambda _: floats, Violation(*np.zeros(3))) if constrained else None
    shapes = Evaluation(values, violation, aux, jax.ShapeDtypeStruct((count,), bool))  # type: ignore[arg-type]
    if constrained and request.wants_margins:
        margins = jax.ShapeDtypeStruct((count, 2 * len(constrained)), value.dtype)
        shapes = shapes._replace(margins=margins)  # type: ignore[arg-type]
    callback = functools.partial(_on_host, entry.current(), shapes)
    return jax.pure_callback(callback, shapes, objective, space, request, vmap_method="sequential")


def _on_host(
    caller: entry.Entry, shapes: Evaluation, objective: Objective, space: Space, request: Request
) -> Evaluation:
    batch = HostBatch(jax.device_get(objective), jax.device_get(space), request)
    batch.run()
    found = batch.evaluation(caller)
    return jax.tree.map(lambda a, like: a.astype(like.dtype, casting="same_kind"), found, shapes)
