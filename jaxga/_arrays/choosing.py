"""Drawing indices by weight."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxga._arrays import backend
from jaxga._arrays.lanes import fusion_barrier


def search(wheel: Array, pointers: Array) -> Array:
    """For each pointer, the first place on the rising `wheel` that is no lower."""
    wheel, pointers = fusion_barrier((wheel, pointers))
    if (method := backend.tuning().search_method(len(wheel))) is not None:
        return jnp.searchsorted(wheel, pointers, method=method)
    return fusion_barrier((wheel[None, :] < pointers[:, None]).sum(axis=1, dtype=np.int32))


def choice(key: Array, count: int, weights: Array) -> Array:
    """`jax.random.choice`, with its search done without a loop, which XLA could not fuse.

    The function offers no option for that, so the method is changed in its trace.
    """

    def draw(key: Array, weights: Array) -> Array:
        return jax.random.choice(key, len(weights), (count,), p=weights)

    weights = fusion_barrier(weights)
    traced = jax.make_jaxpr(draw)(key, weights)
    steps = list(traced.jaxpr.eqns)
    while steps and steps[-1].primitive.name == "convert_element_type":
        steps.pop()
    ends_with_search = steps and steps[-1].params.get("name") == "searchsorted"
    if not (ends_with_search and backend.knows_the_search_in_choice()):
        return jaxpr_as_fun(traced)(key, weights)[0]
    up_to_search = traced.jaxpr.replace(eqns=steps[:-1], outvars=steps[-1].invars)
    return search(*jaxpr_as_fun(ClosedJaxpr(up_to_search, traced.consts))(key, weights)).astype(int)
