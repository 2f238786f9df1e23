"""Arithmetic in forms that XLA vectorises."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxga._arrays import backend


def power(base: Array, exponent: ArrayLike) -> Array:
    """`base ** exponent` for a positive exponent. XLA vectorises exp and log, but not pow."""
    return jnp.exp(exponent * jnp.log(base))


def clipped(values: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """`jnp.clip` for bounds that are not NaN, in half the instructions."""
    values = jnp.where(values < low, low, values)
    return jnp.where(values > high, high, values)


def halves(values: Array) -> tuple[Array, Array]:
    """Two parts of a float32, of 12 bits each, so that the product of any two parts is exact."""
    high = lax.reduce_precision(values, exponent_bits=8, mantissa_bits=11)
    return high, values - high


def quotient(a: Array, b: Array) -> Array:
    """`a / b` to the nearest float, where a GPU's own float32 may be two steps off."""
    rough = lax.div(a, b)
    if rough.dtype != np.float32:
        return rough
    (q_high, q_low), (b_high, b_low) = halves(rough), halves(b)
    rest = a - q_high * b_high - q_high * b_low - q_low * b_high - q_low * b_low
    mended = rough + lax.div(rest, b)
    return jnp.where(jnp.isfinite(mended), mended, rough)


def short_of_one(genes: Array) -> Array:
    """Clip to [0, 1). A density that ends at a bound should not reach it by rounding."""
    return jnp.clip(genes, 0, 1 - jnp.finfo(genes.dtype).epsneg)


@jax.custom_jvp
def least(values: Array) -> Array:
    """`values.min()` for floats that are not NaN. A CPU's care for NaN would take each in turn."""
    if not backend.tuning().is_cpu or values.dtype not in (np.float32, np.float64):
        return values.min()
    whole = np.dtype(f"int{8 * values.dtype.itemsize}")

    def in_order(bits: Array) -> Array:
        """Floats sort like their bits, once those of negative ones are turned round."""
        return jnp.where(bits < 0, bits ^ np.iinfo(whole).max, bits)

    lowest = in_order(lax.bitcast_convert_type(values, whole)).min()
    return lax.bitcast_convert_type(in_order(lowest), values.dtype)


least.defjvp(lambda values, tangents: jax.jvp(jnp.min, values, tangents))


def most(values: Array) -> Array:
    """`values.max()` for floats that are not NaN."""
    return -least(-values)
