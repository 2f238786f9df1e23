"""Reading and running jaxprs. The fallbacks read nothing, and trace the function again."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
from jax import Array

from jaxga._jax.lookup import find

P = ParamSpec("P")
T = TypeVar("T")
Jaxpr: TypeAlias = Any
"""What `jax.make_jaxpr` returns, or one inside it."""
Equation: TypeAlias = Any
Flat = Callable[..., list[Array]]

_Closed, _Open, _Literal, _as_function = (
    find("jax.extend.core", name) for name in ("ClosedJaxpr", "Jaxpr", "Literal", "jaxpr_as_fun")
)
CAN_RUN = all((_Closed, _Open, _Literal, _as_function))


def or_else(fallback: Callable[[], Any]) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a function that reads jaxprs: `fallback()` where they are not as it expects."""

    def decorate(read: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(read)
        def guarded(*args: P.args, **named: P.kwargs) -> T:
            try:
                return read(*args, **named) if CAN_RUN else fallback()
            except (AttributeError, LookupError):
                return fallback()

        return guarded

    return decorate


def is_jaxpr(value: object) -> bool:
    return isinstance(value, (_Closed, _Open))


def is_literal(atom: object) -> bool:
    return isinstance(atom, _Literal)


def bare(traced: Jaxpr) -> Jaxpr:
    """Without its constants."""
    return traced.jaxpr if hasattr(traced, "jaxpr") else traced


def equations(traced: Jaxpr) -> list[Equation]:
    return bare(traced).eqns


def inner_jaxprs(step: Equation) -> Iterator[Jaxpr]:
    for value in step.params.values():
        yield from filter(is_jaxpr, value if isinstance(value, tuple) else [value])


def constants(traced: Jaxpr) -> list[Array]:
    return list(getattr(traced, "consts", ()))


def run(traced: Jaxpr, *inputs: Array) -> list[Array]:
    """Only if `CAN_RUN`."""
    return _as_function(traced)(*inputs)


def opened(compute: Callable[[], T]) -> tuple[Flat, list[Array], Callable[[list[Array]], T]]:
    """`compute` as a function of all that it closes over, those values, and the way back to T.

    Only if `CAN_RUN`.
    """
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    jaxpr, structure = traced.jaxpr, jax.tree.structure(shapes)
    if jaxpr is traced:
        # From 0.12 on it holds its constants, and so would keep the caller's tracers alive.
        jaxpr = jaxpr.with_consts([])  # type: ignore[attr-defined]

    def flat(*closed_over: Array) -> list[Array]:
        return run(_Closed(jaxpr, closed_over))

    return flat, constants(traced), lambda leaves: jax.tree.unflatten(structure, leaves)


@or_else(list)
def arguments_of_last_call(name: str, traced: Jaxpr, *inputs: Array) -> list[Array]:
    """What `traced` passes to its last call, casts aside; none unless that call has this name."""
    steps = list(equations(traced))
    while steps and steps[-1].primitive.name == "convert_element_type":
        steps.pop()
    if not steps or steps[-1].params.get("name") != name:
        return []
    before = traced.jaxpr.replace(eqns=steps[:-1], outvars=steps[-1].invars)
    return run(_Closed(before, traced.consts), *inputs)
