"""How the range of the features is cut into cells: as a grid, or around centroids."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._core.checks import whole_number
from jaxga._core.tree import STATIC, node
from jaxga._core.types import Numbers
from jaxga._jax.tracing import is_traced

MOST_CENTROIDS = 100_000
_SAMPLES_EACH, _MOST_SAMPLES, _ROUNDS = 50, 400_000, 10
# With more features, a k-d tree is too slow for Lloyd's algorithm, which also gains little there.
_MOST_RELAXED = 6


@node
class Cells:
    ranges: Numbers
    """(features, 2)"""
    shape: tuple[int, ...] | int = dataclasses.field(metadata=STATIC)
    """That of a grid, or a count of Voronoi cells."""

    @property
    def count(self) -> int:
        return self.shape if isinstance(self.shape, int) else math.prod(self.shape)

    @property
    def centroids(self) -> np.ndarray | None:
        """In the unit cube. None for a grid."""
        is_voronoi = isinstance(self.shape, int)
        return _centroids(self.count, len(self.ranges)) if is_voronoi else None

    def locate(self, features: Array) -> tuple[Array, Array]:
        """For rows of features: the number of each one's cell, and whether it is out of range."""
        low, high = jnp.asarray(self.ranges, features.dtype).T
        strays = ((features < low) | (features > high)).any(axis=1)
        unit = jnp.nan_to_num((features - low) / (high - low)).clip(0, 1)
        if (centroids := self.centroids) is None:
            sizes = np.array(self.shape, np.int32)
            # Rounding must not drop a feature that is on a cell's lower edge, as whole numbers are.
            scaled = unit * (sizes * (1 + 4 * float(jnp.finfo(unit.dtype).eps))).astype(unit.dtype)
            places = jnp.minimum(scaled.astype(np.int32), sizes - 1)
            strides = self.count // sizes.cumprod(dtype=np.int32)
            return (places * strides).sum(axis=1, dtype=np.int32), strays
        # Not by a matrix product, whose rounding differs between devices.
        gaps = (unit[:, axis, None] - column for axis, column in enumerate(centroids.T))
        return functools.reduce(jnp.add, map(jnp.square, gaps)).argmin(axis=1).astype(
            np.int32
        ), strays


def _even_points(count: int, size: int) -> np.ndarray:
    """Roberts's additive sequence, which is the same in every version of every library."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (size + 1))
    return (0.5 + np.arange(count)[:, None] / root ** np.arange(1, size + 1)) % 1


@functools.lru_cache(maxsize=8)
def _centroids(count: int, size: int) -> np.ndarray:
    """Even points, each moved some times to the middle of its cell (Lloyd's algorithm)."""
    from scipy.spatial import KDTree

    centroids = _even_points(count, size)
    samples = _even_points(min(_SAMPLES_EACH * count + 10_000, _MOST_SAMPLES), size)
    for _ in range(_ROUNDS * (size <= _MOST_RELAXED)):
        nearest = KDTree(centroids).query(samples)[1]
        sums = np.transpose([np.bincount(nearest, column, count) for column in samples.T])
        centroids = (sums + centroids) / (np.bincount(nearest, minlength=count)[:, None] + 1)
    return centroids.astype(np.float32)


def as_cells(features: Any, cells: Any) -> Cells:
    """From the caller's options, checked."""
    form = "a (low, high) pair for each feature, as in [(0, 1), (-5, 5)]"
    if features is None or cells is None:
        raise TypeError(f"give both features, {form}, and cells, a grid's shape or a count")
    try:
        ranges = (
            jnp.asarray(features, float) if is_traced(features) else np.asarray(features, float)
        )
    except (TypeError, ValueError):
        raise TypeError(f"features must list {form}, not {features!r}") from None
    if ranges.shape[1:] != (2,) or not len(ranges):
        raise ValueError(f"features must list {form}, not {features!r}")
    if not is_traced(ranges) and not (
        np.isfinite(np.asarray(ranges)).all() and (np.diff(ranges) > 0).all()
    ):
        raise ValueError(f"each feature needs a finite low below a finite high, not {features!r}")
    if not np.ndim(cells):
        if (count := whole_number("cells", cells, 1)) > MOST_CENTROIDS:
            raise ValueError(
                f"{count:,} Voronoi cells are over the limit of {MOST_CENTROIDS:,}; "
                "use fewer, or a grid"
            )
        return Cells(ranges, count)
    shape = tuple(whole_number("each size in cells", size, 1) for size in cells)
    if len(shape) != len(ranges):
        raise ValueError(
            f"cells has {len(shape)} sizes, but there are {len(ranges)} features; give a size for "
            "each, or one count of Voronoi cells"
        )
    if math.prod(shape) >= 2**31:
        raise ValueError(
            f"{math.prod(shape):,} cells are too many for memory; use fewer, or Voronoi cells"
        )
    return Cells(ranges, shape)
