"""SplitMix64 (Steele, Lea and Flood, 2014) as an implementation of JAX's keys.

It hashes a counter with two multiplications, so it vectorises well and compiles to a handful of
operations. The fallback is JAX's own Threefry, whose streams are as good, but other ones.
"""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._jax.lookup import find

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


def as_words(seed: Array) -> Array:
    high = seed >> 32 if seed.dtype.itemsize == 8 else jnp.zeros_like(seed)
    return jnp.stack([high.astype(np.uint32), seed.astype(np.uint32)])


def _implementation() -> object:
    define = find("jax.extend.random", "define_prng_impl")
    try:
        return define(
            key_shape=(2,),
            seed=as_words,
            split=lambda state, shape: jnp.stack(_outputs(state, shape), axis=-1),
            random_bits=_bits,
            fold_in=lambda state, data: jnp.stack(_outputs(state, (), jnp.asarray(data))),
            name="splitmix64",
            tag="smx",
        )
    except TypeError:  # It is gone, or takes other arguments.
        return "threefry2x32"


_IMPLEMENTATION = _implementation()


def as_key(words: Array) -> Array:
    """The key whose state is these two uint32."""
    return jax.random.wrap_key_data(words, impl=_IMPLEMENTATION)  # type: ignore[arg-type]
