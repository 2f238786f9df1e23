"""A map of elites."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxga._analysis.illumination import Illumination
from jaxga._tables.table import optional
from jaxga.plot import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _voronoi_cells(centroids: np.ndarray) -> list[np.ndarray]:
    """Their corners in the unit square. Mirrored centroids end them at its sides."""
    from scipy.spatial import Voronoi

    inside = centroids.astype(float).clip(1e-6, 1 - 1e-6)
    mirrored = [
        np.where(np.arange(2) == axis, edge - inside, inside) for axis in (0, 1) for edge in (0, 2)
    ]
    diagram = Voronoi(np.concatenate([inside, *mirrored]))
    return [diagram.vertices[diagram.regions[own]] for own in diagram.point_region[: len(inside)]]


def elites(found: Illumination, *, ax: Axes | None = None, **colours: Any) -> Axes:
    """A heat map of the elites' values, over one or two features. Brighter is better.

    Args:
        found: One run's map, from `illuminate` or `Study.run`. Empty cells stay blank.
        ax: Axes to draw on.
        **colours: Such as `cmap` and `norm`, for matplotlib.

    Returns:
        The axes.
    """
    if not isinstance(found, Illumination) or np.ndim(found.status):
        raise ValueError("this needs one run's map: from illuminate, or study.run(seed)")
    values = np.ma.masked_invalid(np.asarray(found._run.population_fun))
    _, _, _, ranges, grid, centroids = jax.device_get(found._elites)
    if (count := len(ranges)) > 2:
        raise ValueError(f"a heat map shows one or two features, not {count}; plot to_table()")
    colours = {"cmap": "viridis_r" if found._run._sign > 0 else "viridis"} | colours
    (low, high), ax = np.transpose([*ranges, (0, 1)][:2]), canvas.axes(ax, (6, 1.8 * count + 0.9))
    if grid is not None:
        sizes = [*grid, 1][:2]
        edges = (np.linspace(a, b, size + 1) for a, b, size in zip(low, high, sizes, strict=True))
        image = ax.pcolormesh(*edges, values.reshape(sizes).T, **colours)
    elif count == 1:
        order = np.argsort(centroids[:, 0])
        middles = np.r_[0, (centroids[order[1:], 0] + centroids[order[:-1], 0]) / 2, 1]
        image = ax.pcolormesh(
            low[0] + middles * (high - low)[0], [0, 1], values[None, order], **colours
        )
    else:
        corners = [low + own * (high - low) for own in _voronoi_cells(centroids)]
        polygons = optional("matplotlib.collections", "plot").PolyCollection
        image = ax.add_collection(polygons(corners, array=values, edgecolors="face", **colours))
    ax.figure.colorbar(image, ax=ax, label="value")
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="features[0]")
    ax.set_ylabel("features[1]")
    ax.yaxis.set_visible(count == 2)
    return ax
