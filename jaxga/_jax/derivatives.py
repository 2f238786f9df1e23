"""Control over derivatives, for functions that close over the values being differentiated."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

T = TypeVar("T")
Flat = Callable[..., list[Array]]


def opened(compute: Callable[[], T]) -> tuple[Flat, list[Array], Callable[[list[Array]], T]]:
    """`compute` as a function of all that it closes over, those values, and the way back to T."""
    traced, shapes = jax.make_jaxpr(compute, return_shape=True)()
    jaxpr, structure = traced.jaxpr, jax.tree.structure(shapes)
    if jaxpr is traced:
        # From 0.12 on it holds its constants, and so would keep the caller's tracers alive.
        jaxpr = jaxpr.with_consts([])  # type: ignore[attr-defined]

    def flat(*constants: Array) -> list[Array]:
        return jaxpr_as_fun(ClosedJaxpr(jaxpr, constants))()

    return flat, list(traced.consts), lambda leaves: jax.tree.unflatten(structure, leaves)


def without_derivative(compute: Callable[[], T]) -> T:
    flat, constants, rebuilt = opened(compute)
    return rebuilt(flat(*jax.lax.stop_gradient(constants)))


def with_derivative_of(value: T, compute: Callable[[], T]) -> T:
    """`value`, whose derivative is that of `compute()`. Only differentiation runs `compute`."""
    flat, constants, rebuilt = opened(compute)

    @jax.custom_jvp
    def held(leaves: list[Array], constants: list[Array]) -> list[Array]:
        return leaves

    held.defjvp(lambda at, tangents: (at[0], jax.jvp(flat, at[1], tangents[1])[1]))
    return rebuilt(held(jax.tree.leaves(value), constants))
