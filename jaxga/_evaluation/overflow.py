"""Noticing that a traced function's whole numbers outgrow 32 bits, which JAX never reports."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxga._arrays import rng
from jaxga._core.checks import is_traced
from jaxga._core.types import PyTree
from jaxga._jax import digest
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Native

Span = tuple[float, float] | None
"""The least and the greatest in an array of whole numbers; None if not whole, or unknown."""

EXACT_IN_FLOAT32 = 2**24
_PROBES = 64
_VERDICTS_KEPT = 256
_HUGE = 2.0**99
_CARRYING = {
    *("max", "min", "convert_element_type", "copy", "slice", "squeeze", "reshape", "transpose"),
    *("rev", "broadcast_in_dim", "concatenate", "pad", "reduce_max", "reduce_min", "split"),
    *("stack", "unstack", "stop_gradient", "round", "floor", "sort", "select_n", "clamp"),
}
_verdicts: dict[Hashable, bool] = {}


class _Known(NamedTuple):
    span: Span
    varies: bool = False
    """Whether it depends on the point."""


def span_of(value: PyTree) -> Span:
    dtype = getattr(value, "dtype", np.dtype(float))
    if is_traced(value) or getattr(dtype, "kind", "V") not in "bif" or not np.size(value):
        return None
    array = np.asarray(value)
    # A look at the first few spares most arrays of floats a full pass.
    parts = (array.flat[:8], array) if array.dtype.kind == "f" else ()
    if not all(((part == np.round(part)) & np.isfinite(part)).all() for part in parts):
        return None
    return float(array.min()), float(array.max())


def _result(step: core.JaxprEqn, inputs: list[Span]) -> Span:
    name, out = step.primitive.name, step.outvars[0].aval
    is_integer = str(getattr(out, "dtype", "")).startswith("int")
    if getattr(out, "dtype", None) == np.bool_:
        return 0, 1
    if name == "iota":
        return 0, out.size  # type: ignore[attr-defined]
    if name in ("gather", "dynamic_slice"):
        return inputs[0]
    known = [span for span in inputs if span is not None]
    if not known or len(known) < len(inputs):
        return None
    (low, high), (other_low, other_high) = known[0], known[-1]
    shape, largest = step.invars[0].aval.shape, max(-low, high)  # type: ignore[attr-defined]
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


def has_callbacks(traced: core.ClosedJaxpr | core.Jaxpr) -> bool:
    return any(
        "callback" in step.primitive.name or any(map(has_callbacks, digest.inner_jaxprs(step)))
        for step in getattr(traced, "jaxpr", traced).eqns
    )


def may_outgrow(
    traced: core.ClosedJaxpr, point: Sequence[Span], others: Sequence[Span], floats_too: bool
) -> bool:
    """A quick guess, on the safe side, for the numbers that depend on the point.

    `point` and `others` have a span for each input. `floats_too` counts rounding in float32.
    """
    limits = {"int32": 2**31 - 1, "float32": EXACT_IN_FLOAT32 if floats_too else math.inf}
    risks: list[bool] = []

    def walk(traced: core.ClosedJaxpr | core.Jaxpr, inputs: Sequence[_Known]) -> list[_Known]:
        jaxpr = getattr(traced, "jaxpr", traced)
        constants = (_Known(span_of(constant)) for constant in getattr(traced, "consts", ()))
        known = dict(zip(jaxpr.constvars, constants, strict=False))
        # From the end, since a branch or a loop takes only the last of its step's inputs.
        known.update(zip(jaxpr.invars[::-1], inputs[::-1], strict=False))

        def read(atom: core.Var | core.Literal) -> _Known:
            if isinstance(atom, core.Literal):
                return _Known(span_of(atom.val))
            return known.get(atom, _Known(None))

        for step in jaxpr.eqns:
            given = list(map(read, step.invars))
            if inner := [walk(part, given) for part in digest.inner_jaxprs(step)]:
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


def is_confirmed(
    case: Hashable, evaluate: Callable[[PyTree], jax.Array], space: Space, exactly: bool
) -> bool:
    """Whether the guess holds. Finding out takes three compilations, so each case is kept."""
    if case not in _verdicts:
        if len(_verdicts) >= _VERDICTS_KEPT:
            _verdicts.clear()
        try:
            with jax.core.eval_context():
                _verdicts[case] = _differs_in_64_bits(evaluate, space, exactly)
        except (TypeError, ValueError):
            _verdicts[case] = True
    return _verdicts.get(case, True)


def _differs_in_64_bits(
    evaluate: Callable[[PyTree], jax.Array], space: Space, exactly: bool
) -> bool:
    """Whether `evaluate` gives other values in 64 bits, at the corners or at random points."""
    genome = Genome(Native(), space)

    def probes() -> PyTree:
        def with_corners(genes: jax.Array) -> jax.Array:
            return genes.at[0].set(0).at[1].set(1) if genes.dtype.kind == "f" else genes

        return genome.decode(tuple(map(with_corners, genome.sample(rng.stream(0, 0), _PROBES))))

    def widened(leaf: np.ndarray) -> np.ndarray:
        return leaf.astype({"f": np.float64, "i": np.int64}.get(leaf.dtype.kind, leaf.dtype))

    points = jax.device_get(jax.jit(probes)())
    narrow = np.asarray(jax.jit(lambda x: evaluate(x))(points), np.float64)
    with jax.enable_x64(True):
        wide = np.asarray(jax.jit(lambda x: evaluate(x))(jax.tree.map(widened, points)))
    finite = np.isfinite(wide)
    slack = 0.5 if exactly else 0.5 + 0.01 * np.median(abs(wide[finite]) if finite.any() else 0)
    return not np.isclose(narrow, wide, rtol=0 if exactly else 0.01, atol=slack)[finite].all()
