"""Drawing indices by weight."""

from __future__ import annotations

from functools import reduce
from operator import add

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend
from jaxga._arrays.lanes import fusion_barrier
from jaxga._jax import jaxprs


def search(wheel: Array, pointers: Array) -> Array:
    """For each pointer, the first place on the rising `wheel` that is no lower."""
    wheel, pointers = fusion_barrier((wheel, pointers))
    if (method := backend.tuning().search_method(len(wheel))) is not None:
        return jnp.searchsorted(wheel, pointers, method=method)
    step = backend.tuning().terms_in_one_kernel(len(wheel))
    parts = (wheel[None, at : at + step] < pointers[:, None] for at in range(0, len(wheel), step))
    return fusion_barrier(reduce(add, (part.sum(axis=1, dtype=np.int32) for part in parts)))


def choice(key: Array, count: int, weights: Array) -> Array:
    """`jax.random.choice`, with its search done without a loop, which XLA could not fuse.

    The function offers no option for that, so the method is changed in its trace.
    """

    def draw(key: Array, weights: Array) -> Array:
        return jax.random.choice(key, len(weights), (count,), p=weights)

    weights = fusion_barrier(weights)
    if backend.knows_the_search_in_choice():
        traced = jax.make_jaxpr(draw)(key, weights)
        if found := jaxprs.arguments_of_last_call("searchsorted", traced, key, weights):
            return search(*found).astype(int)
    return draw(key, weights)
