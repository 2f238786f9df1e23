"""A matrix times a float32 vector, to nearly the precision of float64."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays.numerics import halves
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced

_LARGEST_MATRIX = 2**16


def lost_in_rounding(values: Numbers, dtype: np.dtype) -> Numbers:
    """What must be added to `values` as `dtype` to give `values`."""
    if is_traced(values):
        return np.zeros(values.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.nan_to_num(values - values.astype(dtype), posinf=0, neginf=0)


def product(matrix: Numbers, matrix_rest: Numbers, x: Array) -> Array:
    """`(matrix + matrix_rest) @ x` as two rows, a rounded sum and what it lacks."""
    matrix, matrix_rest, near = (jnp.asarray(a).astype(float) for a in (matrix, matrix_rest, x))
    if near.dtype != np.float32 or matrix.size > _LARGEST_MATRIX:
        plain = jnp.matmul(matrix, near, precision="highest")
        return jnp.stack([plain, jnp.zeros_like(plain)])
    x_rest = (
        (x - near.astype(x.dtype)).astype(float) if x.dtype.kind == "i" else jnp.zeros_like(near)
    )
    (a_high, a_low), (x_high, x_low) = halves(matrix), halves(near[None])
    terms = jnp.concatenate([a_high * x_high, a_high * x_low, a_low * x_high], axis=1)
    small = (a_low * x_low + matrix_rest * near[None] + matrix * x_rest[None]).sum(axis=1)
    # Multiples of this step add up without rounding, in any order.
    exponent = jnp.frexp(abs(terms).sum(axis=1, keepdims=True))[1]
    step = lax.bitcast_convert_type(jnp.clip(exponent + (127 - 22), 1, 254) << 23, np.float32)
    coarse = jnp.round(terms / step) * step
    return jnp.stack([coarse.sum(axis=1), (terms - coarse).sum(axis=1) + small])
