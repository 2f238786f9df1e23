"""Candidates for a model to choose among. Their genes are coordinates in the unit cube."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.genes import GeneKind
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import RealValued

MOST_COORDINATES = 64
_CANDIDATES = 192
_LEAST_STEP, _LARGEST_STEP = 1e-3, 0.5
_FROM_NOWHERE = 0.15
_ELITE = 12


def can_model(space: Space) -> bool:
    if space.size > MOST_COORDINATES:
        return False
    return [c._genes for c in Genome(RealValued(), space).chromosomes] == [GeneKind()]


def decoded(space: Space, genes: Array) -> PyTree:
    return Genome(RealValued(), space).decode((genes,))


class Breeder:
    def __init__(self, space: Space, points: PyTree, usable: Numbers) -> None:
        """`points` come best first."""
        self._space, self._count = space, jnp.sum(usable)
        self._units = space.coordinates(points)
        self._active = space.active_coordinates(points) & usable[:, None]
        self._best_active = self._units[self._active.argmax(axis=0), np.arange(space.size)]
        """For each coordinate, its value in the best point that has one."""

    def __call__(self, key: Array, promising: Array, is_first: Array) -> Array:
        """At first, children of the known points, of the better ones more; then of `promising`."""
        size, ordered, (normal_key, uniform_key) = (
            self._space.size,
            self._space.ordered,
            rng.split(key),
        )
        normals = jax.random.normal(normal_key, (_CANDIDATES, size + _ELITE))
        uniforms = jax.random.uniform(uniform_key, (_CANDIDATES, 2 * size + 7))
        lots, anew = uniforms[:, :size], uniforms[:, size : 2 * size]
        rank, origin, recall, length, share, way, jump = uniforms[:, 2 * size :, None].swapaxes(
            0, 1
        )

        rows = ((self._count + 1) ** (rank[:, 0] ** 2)).astype(int) - 1
        idle = jnp.where((recall < 0.5) & self._active.any(axis=0), self._best_active, anew)
        known = jnp.where(self._active[rows], self._units[rows], idle)
        parents = jnp.where(
            is_first, known, promising[(rank[:, 0] ** 2 * len(promising)).astype(int)]
        )

        # Steps of every size: in all genes, in some, or in the shape of the best points.
        scale = _LEAST_STEP * (_LARGEST_STEP / _LEAST_STEP) ** jnp.sqrt(length)
        elite = self._units[:_ELITE] - self._units[:_ELITE].mean(axis=0)
        shaped = jnp.sqrt(8 * scale / _ELITE) * jnp.matmul(normals[:, size:], elite)
        plain = jnp.where((way < 1 / 3) | (lots < share), scale * normals[:, :size], 0)
        moved = jnp.clip(parents + jnp.where(way < 0.75, plain, shaped), 0, 1)
        # Choices change in some children only, and in those each with a chance of its own.
        resets = (jump < 0.5) & (lots * max((~ordered).sum(), 1) ** (2 * jump) < 1)
        children = jnp.where(ordered, moved, jnp.where(resets, anew, parents))
        return jnp.where(is_first & (origin < _FROM_NOWHERE), anew, children)
