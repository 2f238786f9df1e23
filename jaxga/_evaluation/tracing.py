"""Tracing the user's functions at each call, so that a program serves what they compute now."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._core.types import PyTree, UserFunction
from jaxga._jax import digest, jaxprs
from jaxga._jax.cost import Cost


def _types(inputs: PyTree) -> Hashable:
    leaves, structure = jax.tree.flatten(inputs)
    return structure, *((leaf.shape, leaf.dtype) for leaf in leaves)


class Recording(NamedTuple):
    """A function's trace, which spares running its Python code again for inputs of these types."""

    traced: jaxprs.Jaxpr
    inputs: Hashable
    outputs: jax.tree_util.PyTreeDef

    def suits(self, *inputs: PyTree) -> bool:
        are_arrays = all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(inputs))
        return jaxprs.CAN_RUN and are_arrays and _types(inputs) == self.inputs

    def __call__(self, *inputs: PyTree) -> PyTree:
        return self.outputs.unflatten(jaxprs.run(self.traced, *jax.tree.leaves(inputs)))


@dataclasses.dataclass(frozen=True, eq=False)
class TracedFunction:
    """A function that is equal to another if the two computed the same when they were pinned."""

    fun: UserFunction
    view: Callable[[PyTree], PyTree] = lambda x: x
    """From points as the engine holds them to points as `fun` gets them."""
    key: Hashable = dataclasses.field(default_factory=object)
    cost: Cost = Cost()
    """For one point."""
    whole: bool = False
    """Whether it returns integers."""
    recording: Recording | None = None

    def __call__(self, *args: object, **named: object) -> Any:
        return self.fun(*args, **named)

    @property
    def __wrapped__(self) -> UserFunction:
        return self.fun

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedFunction) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def trace(compute: Callable[..., PyTree], *inputs: PyTree) -> tuple[Recording, Hashable]:
    """`compute` traced afresh on the shapes of `inputs`, and the key to what it computes."""

    def abstract(leaf: PyTree) -> PyTree:
        if isinstance(leaf, jax.ShapeDtypeStruct | jax.Array):
            return leaf
        is_python = isinstance(leaf, int | float | complex) and not isinstance(
            leaf, np.generic | bool
        )
        dtype = jnp.result_type(type(leaf) if is_python else leaf)
        return jax.ShapeDtypeStruct(np.shape(leaf), dtype, weak_type=is_python)

    # A new function each time, since JAX would answer from its cache for a known one.
    fresh = jax.make_jaxpr(lambda *given: compute(*given), return_shape=True)
    inputs = jax.tree.map(abstract, inputs)
    traced, shapes = fresh(*inputs)
    outputs = jax.tree.structure(shapes)
    return Recording(traced, _types(inputs), outputs), (digest.of_jaxpr(traced), outputs)
