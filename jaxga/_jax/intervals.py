"""Interval arithmetic over a jaxpr, to bound the whole numbers that it computes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxga._jax.jaxprs import Equation, Jaxpr, bare, inner_jaxprs, is_literal, or_else
from jaxga._jax.tracing import is_traced

Span = tuple[float, float] | None
"""The least and the greatest in an array of whole numbers; None if not whole, or unknown."""

EXACT_IN_FLOAT32 = 2**24
_HUGE = 2.0**99
_CARRYING = {
    *("max", "min", "convert_element_type", "copy", "slice", "squeeze", "reshape", "transpose"),
    *("rev", "broadcast_in_dim", "concatenate", "pad", "reduce_max", "reduce_min", "split"),
    *("stack", "unstack", "stop_gradient", "round", "floor", "sort", "select_n", "clamp"),
}


class _Known(NamedTuple):
    span: Span
    varies: bool = False
    """Whether it depends on the point."""


def span_of(value: Any) -> Span:
    dtype = getattr(value, "dtype", np.dtype(float))
    if is_traced(value) or getattr(dtype, "kind", "V") not in "bif" or not np.size(value):
        return None
    array = np.asarray(value)
    # A look at the first few spares most arrays of floats a full pass.
    parts = (array.flat[:8], array) if array.dtype.kind == "f" else ()
    if not all(((part == np.round(part)) & np.isfinite(part)).all() for part in parts):
        return None
    return float(array.min()), float(array.max())


def _result(step: Equation, inputs: list[Span]) -> Span:
    name, out = step.primitive.name, step.outvars[0].aval
    is_integer = str(getattr(out, "dtype", "")).startswith("int")
    if getattr(out, "dtype", None) == np.bool_:
        return 0, 1
    if name == "iota":
        return 0, out.size
    if name in ("gather", "dynamic_slice"):
        return inputs[0]
    known = [span for span in inputs if span is not None]
    if not known or len(known) < len(inputs):
        return None
    (low, high), (other_low, other_high) = known[0], known[-1]
    shape, largest = step.invars[0].aval.shape, max(-low, high)
    reduced = math.prod(shape[axis] for axis in step.params.get("axes", ()))
    products = [a * b for a in known[0] for b in known[-1]]
    ends: list[float]
    match name:
        case "add" | "add_any":
            ends = [low + other_low, high + other_high]
        case "sub":
            ends = [low - other_high, high - other_low]
        case "mul":
            ends = products
        case "neg":
            ends = [-high, -low]
        case "abs":
            ends = [0, largest]
        case "sign":
            ends = [-1, 1]
        case "div" if is_integer:
            ends = (
                [low // other_low, high // other_low + 1, 0]
                if other_low > 0
                else [-largest, largest]
            )
        case "rem":
            ends = [-max(-other_low, other_high) * (low < 0), max(-other_low, other_high)]
        case "square" | "integer_pow" | "reduce_prod" if step.params.get("y", 2) >= 0:
            exponent = reduced if name == "reduce_prod" else step.params.get("y", 2)
            power = 2 ** min(exponent * math.log2(largest or 1), 99)
            ends = [-power * (low < 0 and (exponent % 2 or name == "reduce_prod")), power]
        case "reduce_sum":
            ends = [low * reduced, high * reduced]
        case "cumsum":
            ends = [end * times for end in known[0] for times in (1, shape[step.params["axis"]])]
        case "dot_general":
            terms = math.prod(shape[axis] for axis in step.params["dimension_numbers"][0][0])
            ends = [product * terms for product in products]
        case _ if name in _CARRYING:
            ends = [end for span in known[name == "select_n" :] for end in span]
        case _:
            return None
    return max(min(ends), -_HUGE), min(max(ends), _HUGE)


@or_else(lambda: True)
def may_outgrow(
    traced: Jaxpr, point: Sequence[Span], others: Sequence[Span], floats_too: bool
) -> bool:
    """A quick guess, on the safe side, for the numbers that depend on the point.

    `point` and `others` have a span for each input. `floats_too` counts rounding in float32.
    """
    limits = {"int32": 2**31 - 1, "float32": EXACT_IN_FLOAT32 if floats_too else math.inf}
    risks: list[bool] = []

    def walk(traced: Jaxpr, inputs: Sequence[_Known]) -> list[_Known]:
        jaxpr = bare(traced)
        constants = (_Known(span_of(constant)) for constant in getattr(traced, "consts", ()))
        known = dict(zip(jaxpr.constvars, constants, strict=False))
        # From the end, since a branch or a loop takes only the last of its step's inputs.
        known.update(zip(jaxpr.invars[::-1], inputs[::-1], strict=False))

        def read(atom: Any) -> _Known:
            if is_literal(atom):
                return _Known(span_of(atom.val))
            return known.get(atom, _Known(None))

        for step in jaxpr.eqns:
            given = list(map(read, step.invars))
            if inner := [walk(part, given) for part in inner_jaxprs(step)]:
                known.update(zip(step.outvars, inner[0], strict=False))
            elif step.outvars:
                span = _result(step, [part.span for part in given])
                varies = any(part.varies for part in given)
                known.update(dict.fromkeys(step.outvars, _Known(span, varies)))
                limit = limits.get(str(getattr(step.outvars[0].aval, "dtype", "")), math.inf)
                risks.append(varies and span is not None and max(-span[0], span[1]) > limit)
        return list(map(read, jaxpr.outvars))

    walk(traced, [*(_Known(span, True) for span in point), *map(_Known, others)])
    return any(risks)
