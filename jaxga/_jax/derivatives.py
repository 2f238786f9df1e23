"""Control over derivatives, for functions that close over the values being differentiated."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import jax

from jaxga._jax import jaxprs

T = TypeVar("T")


def without_derivative(compute: Callable[[], T]) -> T:
    if not jaxprs.CAN_RUN:
        converted, closed_over = jax.closure_convert(lambda: compute())
        return converted(*jax.lax.stop_gradient(closed_over))
    flat, constants, rebuilt = jaxprs.opened(compute)
    return rebuilt(flat(*jax.lax.stop_gradient(constants)))


def with_derivative_of(value: T, compute: Callable[[], T]) -> T:
    """`value`, whose derivative is that of `compute()`.

    Only differentiation runs `compute`, but in the fallback it always runs.
    """
    held = jax.custom_jvp(lambda value, inputs: value)
    if not jaxprs.CAN_RUN:
        held.defjvp(lambda at, tangents: (at[0], tangents[1]))
        return held(value, compute())
    flat, constants, rebuilt = jaxprs.opened(compute)
    held.defjvp(lambda at, tangents: (at[0], jax.jvp(flat, at[1], tangents[1])[1]))
    return rebuilt(held(jax.tree.leaves(value), constants))
