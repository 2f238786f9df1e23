"""Keys addressed by seed and generation, and exact draws from them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxga._arrays import backend
from jaxga._arrays.lanes import fusion_barrier, if_any
from jaxga._core.types import Numbers, Seed
from jaxga._jax import prng
from jaxga._jax.tracing import is_tracer

Shape = tuple[int, ...]


def seed_words(seed: Seed) -> Numbers:
    """A seed or a JAX key as two uint32 words. Seed s and `jax.random.key(s)` give the same."""
    if isinstance(seed, numbers.Integral):
        if not 0 <= int(seed) < 2**64:
            raise ValueError(f"a seed must lie between 0 and 2**64 - 1, not {seed}")
        return np.array(divmod(int(seed), 2**32), np.uint32)
    if isinstance(seed, jax.Array) and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
        if seed.ndim:
            raise ValueError(f"expected one key, not {seed.shape} of them; use jax.vmap or study")
        words = jax.random.key_data(seed)
        return words if words.shape == (2,) else jax.random.bits(seed, (2,), np.uint32)
    if isinstance(seed, jax.Array | np.ndarray):
        if seed.shape == (2,) and seed.dtype == np.uint32:
            return seed
        if seed.shape == (4,) and seed.dtype == np.uint32:  # A raw key of the "rbg" kinds.
            is_default = "rbg" in str(jax.random.key_impl(jax.random.key(0)))
            return seed_words(
                jax.random.wrap_key_data(jnp.asarray(seed), impl=None if is_default else "rbg")
            )
        if seed.ndim == 0 and seed.dtype.kind in "iu":
            return prng.as_words(jnp.asarray(seed)) if is_tracer(seed) else seed_words(int(seed))
    raise TypeError(f"a seed must be an int or a JAX key, not {seed!r}")


def as_key(seed: Seed) -> Array:
    """A seed, or a JAX key of any kind, as a SplitMix64 key."""
    return prng.as_key(jnp.asarray(seed_words(seed)))


def stream(seed: Seed, address: ArrayLike) -> Array:
    """The independent key numbered `address` under a seed, or under a key of any kind."""
    return jax.random.fold_in(as_key(seed), address)


def run_key(seed: Seed, generation: ArrayLike) -> Array:
    """The key for one generation of a run."""
    # The seed is hashed first. Otherwise two seeds that differ by a multiple of SplitMix's step
    # would get the same keys, a few generations apart.
    return jax.random.fold_in(stream(seed, 0), generation)


def split(key: Array, count: int = 2) -> list[Array]:
    """Like `jax.random.split`, but XLA can fuse each key's few operations into its use."""
    return [jax.random.fold_in(key, np.uint32(number)) for number in range(count)]


def words(key: Array, shape: Shape) -> Array:
    """Uniform random uint32."""
    return jax.random.bits(key, shape, np.uint32)


def many_words(key: Array, count: int, shape: Shape) -> list[Array]:
    """`count` arrays of `words`, two from each hash."""
    pairs = jax.random.key_data(jax.random.split(as_key(key), (-(-count // 2), *shape)))
    return [pairs[number // 2, ..., number % 2] for number in range(count)]


def in_bulk(draw: Callable[..., Array], key: Array, shape: Shape) -> Array:
    """`draw(key, shape)`, made as one long row, which vectorises where short rows do not."""
    return fusion_barrier(draw(key, (math.prod(shape),))).reshape(shape)


def normals(key: Array, shape: Shape) -> Array:
    """`in_bulk(jax.random.normal, ...)`, for draws that have several readers."""
    if not backend.drops_barriers():
        return in_bulk(jax.random.normal, key, shape)
    # Fused with the hash before it and the readers after, erf_inv would not be vectorised.
    lowest = jnp.finfo(jax.dtypes.canonicalize_dtype(float)).epsneg - 1
    uniform = jax.random.uniform(key, (math.prod(shape),), minval=lowest)
    always = uniform[0] < 2
    return if_any(always, lambda: math.sqrt(2) * lax.erf_inv(uniform), uniform).reshape(shape)


def _high_word(a: Array, b: Array) -> Array:
    """Of the 64-bit product. XLA cannot compile `lax.mulhi` in a program for several devices."""
    half, mask = np.uint32(16), np.uint32(0xFFFF)
    a_high, a_low, b_high, b_low = a >> half, a & mask, b >> half, b & mask
    middle = a_high * b_low + (a_low * b_low >> half)
    carried = a_low * b_high + (middle & mask)
    return a_high * b_high + (middle >> half) + (carried >> half)


def below(key: Array, shape: Shape, bound: ArrayLike) -> Array:
    """Uniform int32 in [0, bound), from one word each; the bias is under bound / 2**32."""
    limit = jnp.broadcast_to(jnp.asarray(bound).astype(np.uint32), shape)
    return _high_word(words(key, shape), limit).astype(np.int32)


def threshold(probability: float | Numbers) -> Array:
    """A random word is below this with that probability, unless it is 1."""
    floats = jnp.asarray(probability, float)
    return jnp.clip(floats * 2.0**32, 0, 2.0**32 * (1 - jnp.finfo(floats.dtype).epsneg)).astype(
        np.uint32
    )


def chance(key: Array, shape: Shape, probability: float | Numbers) -> Array:
    """Bernoulli draws in steps of 2**-32; `jax.random.bernoulli` has steps of 2**-23."""
    return (words(key, shape) < threshold(probability)) | (probability >= 1)
