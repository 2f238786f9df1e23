"""A population on the contours of its objective."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._core.entry import entry_point
from jaxga._core.types import PyTree, UserFunction
from jaxga._engine.result import Result
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import prepared
from jaxga._evaluation.request import request_for
from jaxga._spaces.variables import AbstractVariable, Unbounded
from jaxga._tables.table import optional
from jaxga.plot._canvas import axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _across(variable: AbstractVariable, unit: Array, shown: np.ndarray) -> Array:
    """From one side of the plot to the other: the range, or else the start and what is `shown`."""
    if not isinstance(variable, Unbounded):
        return variable._from_unit(unit)
    (low, high, spread), shown = variable._layout(), np.vstack([shown, variable._flat("centre")])
    margin = jnp.maximum(spread, np.ptp(shown, axis=0) / 4)
    low, high = jnp.maximum(low, shown.min(0) - margin), jnp.minimum(high, shown.max(0) + margin)
    return low + unit * (high - low)


@entry_point
def landscape(
    fun: UserFunction,
    result: Result,
    *,
    ax: Axes | None = None,
    args: PyTree = (),
    generation: int | None = None,
    resolution: int = 150,
    batch_size: int | None = None,
) -> Axes:
    """A run's population on the contours of a function of two variables.

    Args:
        fun: The run's objective. It is called as the run called it: with aux, or on batches.
        result: The run.
        ax: Axes to draw on.
        args: Further arguments for `fun`.
        generation: Show this population, if the run had `record="population"`; by default the last.
        resolution: `fun` is evaluated on a square grid with this many points along each side.
        batch_size: Evaluate at most this many points at once.

    Returns:
        The axes.
    """
    space, population = result._space, result.population
    if space.size != 2 or not space.ordered.all() or np.ndim(result.fun):
        raise ValueError(
            "a landscape needs one run, one objective and two real or integer variables"
        )
    if generation is not None:
        if result.history.population is None:
            raise ValueError('showing a past generation needs a run with record="population"')
        population = jax.tree.map(
            lambda leaf: np.asarray(leaf)[generation], result.history.population
        )
    mesh = np.stack(np.meshgrid(*[np.linspace(0, 1, resolution, dtype=result.fun.dtype)] * 2), -1)
    ends = np.cumsum([variable.size for variable in space.variables])
    parts = jnp.split(mesh.reshape(-1, 2), ends[:-1], axis=1)
    best = space.map(lambda v, x: np.asarray(x)[None] if v.size else np.zeros((1, 0)), result.x)
    shown = zip(space.columns(population), space.columns(best), strict=True)
    points = space.assemble(list(map(_across, space.variables, parts, map(np.vstack, shown))))
    request = request_for(rng.as_key(0), points)
    has_aux, vectorized = result.aux is not None, "vectorized" in (result.settings or {})
    objective = Objective.of(fun, args, (), False, has_aux, vectorized, batch_size)
    heights = evaluate(prepared(objective, space, resolution**2), space, request).values
    heights = np.ma.masked_invalid(np.asarray(heights).reshape(resolution, resolution))

    def plane(points: PyTree) -> np.ndarray:
        return np.concatenate(space.columns(points), axis=1).T

    ax = axes(ax)
    # Levels at quantiles show the shape of the valleys, however high the walls are.
    levels = np.unique(np.quantile(heights.compressed(), np.linspace(0, 1, 16)))
    norm = (
        optional("matplotlib.colors", "plot").BoundaryNorm(levels, 256) if len(levels) > 2 else None
    )
    contours = ax.contourf(
        *plane(points).reshape(2, resolution, resolution),
        heights,
        levels=levels if norm else None,
        norm=norm,
        cmap="viridis_r" if result._sign > 0 else "viridis",
    )
    ax.figure.colorbar(contours, ax=ax, label="value", format="%.3g")
    ax.scatter(*plane(population), s=18, color="white", edgecolor="black", linewidth=0.6)
    ax.scatter(*plane(best), s=140, marker="*", color="red", edgecolor="white", linewidth=0.6)
    scales = ["log" if getattr(v, "log", False) else "linear" for v in space.variables if v.size]
    paths = [jax.tree_util.keystr(path) for path, x in jax.tree.leaves_with_path(best) if x.size]
    paths = paths if len(paths) == 2 else [f"{paths[0]}[{i}]" for i in range(2)]
    ax.set(
        xscale=scales[0],
        yscale=scales[-1],
        xlabel=text(f"x{paths[0]}"),
        ylabel=text(f"x{paths[1]}"),
    )
    return ax
