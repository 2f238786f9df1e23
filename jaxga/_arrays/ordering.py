"""Ranking by fitness: best first, ties to the lower index. Fitness is never NaN here."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxga._arrays import backend
from jaxga._arrays.lanes import fusion_barrier
from jaxga._jax.rows import put


def inverse(permutation: Array) -> Array:
    """For each item of a permutation, the place where it stands."""
    places = jnp.arange(len(permutation), dtype=permutation.dtype)
    return put(jnp.zeros_like(permutation), permutation, places)


def pairwise(size: int) -> bool:
    """Whether comparing all pairs is faster than sorting, at this size on this backend."""
    return size <= backend.tuning().pairwise_limit


def as_integers(floats: Array) -> Array:
    """In the same order, with the two zeros equal."""
    whole = np.dtype(f"int{8 * floats.dtype.itemsize}")
    bits = lax.bitcast_convert_type(floats, whole)
    return jnp.where(bits < 0, -(bits & np.iinfo(whole).max), bits)


def ranks(fitness: Array) -> Array:
    """Each member's place, 0 for the best."""
    if not pairwise(len(fitness)):
        return inverse(order(fitness))
    if backend.tuning().is_cpu and fitness.dtype in (np.float32, np.float64):
        # One comparison of integers vectorises far better than two of floats.
        keys = fusion_barrier(as_integers(fitness))
        is_earlier = np.tri(len(keys), k=-1, dtype=keys.dtype)
        return fusion_barrier(
            (keys[None, :] + is_earlier > keys[:, None]).sum(axis=1, dtype=np.int32)
        )
    index = jnp.arange(len(fitness), dtype=np.int32)
    fitness = fusion_barrier(fitness)
    member, rival = fitness[:, None], fitness[None, :]
    ahead = (rival > member) | ((rival == member) & (index[None, :] < index[:, None]))
    return ahead.sum(axis=1, dtype=np.int32)


def order(fitness: Array, known_ranks: Array | None = None) -> Array:
    """The members' indices, best first."""
    if pairwise(len(fitness)):
        # No scatter, which takes several kernels and keeps a CPU's loop from becoming one.
        index = jnp.arange(len(fitness), dtype=np.int32)
        places = ranks(fitness) if known_ranks is None else known_ranks
        stands_there = fusion_barrier(places)[None, :] == index[:, None]
        return fusion_barrier(
            jnp.where(stands_there, index[None, :], 0).sum(axis=1, dtype=np.int32)
        )
    return jnp.argsort(fitness, descending=True, stable=True).astype(np.int32)
