"""SplitMix64 as a JAX key implementation, and exact draws on top of it.

SplitMix64 (Steele, Lea and Flood, 2014) hashes a counter with two multiplications, so it
vectorises well and compiles to a handful of operations. Its keys work with `jax.random`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import define_prng_impl
from jax.typing import ArrayLike

from jaxga._arrays import backend
from jaxga._arrays.lanes import fusion_barrier, if_any
from jaxga._core.types import Numbers, Seed

Shape = tuple[int, ...]

_GAMMA = 0x9E3779B97F4A7C15
_TABLE = 4096
_STAGES = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def _outputs(state: Array, shape: Shape, skip: Array | None = None) -> tuple[Array, Array]:
    """High and low words of the stream's next outputs, after skipping `skip` of them."""
    wide = np.uint64
    # JAX calls this while lowering, so no 64-bit value enters the caller's program.
    with jax.enable_x64(True):
        size = math.prod(shape)
        # A short table of steps is a constant, which spares XLA a kernel.
        count = np.arange(size, dtype=wide) if size <= _TABLE else lax.iota(wide, size)
        if skip is not None:
            count = count + skip.astype(wide)
        steps = ((count + wide(1)) * wide(_GAMMA)).reshape(shape)
        z = (state[0].astype(wide) << wide(32) | state[1].astype(wide)) + steps
        for shift, factor in _STAGES:
            z = (z ^ z >> wide(shift)) * wide(factor)
        z ^= z >> wide(31)
        return (z >> wide(32)).astype(np.uint32), z.astype(np.uint32)


def _bits(state: Array, width: int, shape: Shape) -> Array:
    high, low = _outputs(state, shape)
    if width == 64:
        return high.astype(np.uint64) << np.uint64(32) | low.astype(np.uint64)
    return high.astype(f"uint{width}")


def _words(seed: Array) -> Array:
    high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
    return jnp.stack([high.astype(np.uint32), seed.astype(np.uint32)])


SPLITMIX = define_prng_impl(
    key_shape=(2,),
    seed=_words,
    split=lambda state, shape: jnp.stack(_outputs(state, shape), axis=-1),
    random_bits=_bits,
    fold_in=lambda state, data: jnp.stack(_outputs(state, (), jnp.asarray(data))),
    name="splitmix64",
    tag="smx",
)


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
        if seed.ndim == 0 and seed.dtype.kind in "iu":
            return _words(seed) if isinstance(seed, jax.core.Tracer) else seed_words(int(seed))
    raise TypeError(f"a seed must be an int or a JAX key, not {seed!r}")


def as_key(seed: Seed) -> Array:
    """A seed, or a JAX key of any kind, as a SplitMix64 key."""
    return jax.random.wrap_key_data(jnp.asarray(seed_words(seed)), impl=SPLITMIX)


def stream(seed: Seed, address: ArrayLike) -> Array:
    """The independent key numbered `address` under a seed, or under a key of any kind."""
    return jax.random.fold_in(as_key(seed), address)


def run_key(seed: Seed, generation: ArrayLike) -> Array:
    """The key for one generation of a run."""
    # The seed is hashed first. Otherwise two seeds that differ by a multiple of `_GAMMA` would get
    # the same keys, a few generations apart.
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
