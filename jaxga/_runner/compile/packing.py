"""Pytrees as plain lists of arrays, the way they go into and out of compiled programs.

Each array that a program returns costs a few microseconds. That matters if it makes only one
generation, so such programs lay their small leaves end to end, in one array for each type.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._core.types import Numbers, PyTree
from jaxga._jax.tracing import is_tracer

_SMALL = 1024


@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """Made by `of`, which gives the same object for equal ones, so that they compare at once."""

    structure: jax.tree_util.PyTreeDef
    leaves: tuple[jax.ShapeDtypeStruct, ...]
    groups: tuple[tuple[int, ...], ...]
    """For each array, the numbers of the leaves in it. A leaf alone keeps its shape."""

    @staticmethod
    def of(tree: PyTree, dense: bool = False) -> Layout:
        leaves, structure = jax.tree.flatten(tree)
        return _layout(structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), dense)

    @property
    def shapes(self) -> PyTree:
        return self.structure.unflatten(self.leaves)

    @property
    def arrays(self) -> list[jax.ShapeDtypeStruct]:
        def joined(parts: list[jax.ShapeDtypeStruct]) -> jax.ShapeDtypeStruct:
            size = sum(part.size for part in parts)
            return jax.ShapeDtypeStruct((size,), parts[0].dtype) if parts[1:] else parts[0]

        return [joined([self.leaves[number] for number in group]) for group in self.groups]

    def pack(self, tree: PyTree) -> Packed:
        leaves = jax.tree.leaves(tree)

        def joined(parts: list[Numbers]) -> Numbers:
            xp = np if isinstance(parts[0], np.ndarray) else jnp
            return xp.concatenate([part.ravel() for part in parts]) if parts[1:] else parts[0]

        return Packed(self, [joined([leaves[number] for number in group]) for group in self.groups])

    @functools.cached_property
    def places(self) -> list[tuple[int, slice | None]]:
        """For each leaf, the number of its array, and its part of that unless it is alone."""
        places: dict[int, tuple[int, slice | None]] = {}
        for array, group in enumerate(self.groups):
            ends = [0, *itertools.accumulate(self.leaves[number].size for number in group)]
            for number, *span in zip(group, ends, ends[1:], strict=False):
                places[number] = array, slice(*span) if group[1:] else None
        return [places[number] for number in sorted(places)]

    def leaves_in(self, arrays: Sequence[Numbers]) -> list[Numbers]:
        """The arrays may have leading axes. Outside a trace, shared ones come to the host."""
        arrays = [
            np.asarray(array) if group[1:] and not is_tracer(array) else array
            for group, array in zip(self.groups, arrays, strict=True)
        ]
        return [
            arrays[at][..., span].reshape(arrays[at].shape[:-1] + leaf.shape)
            if span
            else arrays[at]
            for leaf, (at, span) in zip(self.leaves, self.places, strict=True)
        ]

    def unpack(self, arrays: Sequence[Numbers]) -> PyTree:
        return self.structure.unflatten(self.leaves_in(arrays))


@functools.lru_cache(maxsize=2048)
def _layout(
    structure: jax.tree_util.PyTreeDef,
    types: tuple[tuple[tuple[int, ...], np.dtype], ...],
    dense: bool,
) -> Layout:
    groups: dict[object, list[int]] = {}
    for number, (shape, dtype) in enumerate(types):
        shares = dense and isinstance(dtype, np.dtype) and math.prod(shape) <= _SMALL
        groups.setdefault(str(dtype) if shares else number, []).append(number)
    leaves = tuple(jax.ShapeDtypeStruct(*both) for both in types)
    return Layout(structure, leaves, tuple(map(tuple, groups.values())))


class Packed(NamedTuple):
    layout: Layout
    arrays: list[Numbers]

    @staticmethod
    def of(tree: PyTree) -> Packed:
        return Packed(Layout.of(tree), jax.tree.leaves(tree))

    def tree(self) -> PyTree:
        return self.layout.unpack(self.arrays)

    def on_host(self) -> PyTree:
        return self.layout.unpack(list(map(np.asarray, self.arrays)))

    def only_lane(self) -> PyTree:
        """Of a batch of one run, on the host."""
        leaves = self.layout.leaves_in(list(map(np.asarray, self.arrays)))
        return self.layout.structure.unflatten([leaf[0] for leaf in leaves])

    def leaf(self, number: int) -> np.ndarray:
        """Its elements, on the host."""
        at, span = self.layout.places[number]
        return np.asarray(self.arrays[at])[span or ...]
