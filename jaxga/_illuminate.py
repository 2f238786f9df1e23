"""`illuminate`: the best point of every kind."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import jax
from jax.typing import ArrayLike

from jaxga._algorithms.elites.cells import as_cells
from jaxga._analysis.illumination import Illumination
from jaxga._core.entry import entry_point
from jaxga._core.types import FilePath, PyTree, Seed, UserFunction
from jaxga._engine.algorithm import Algorithm
from jaxga._evaluation.objective import Constraints
from jaxga._optimize import solve
from jaxga._runner.options import mapping
from jaxga._runner.options.progress import Progress


@entry_point
def illuminate(
    fun: UserFunction,
    space: PyTree = None,
    *,
    features: Sequence[tuple[float, float]] | ArrayLike,
    cells: Sequence[int] | int,
    maximize: bool = False,
    ga: Algorithm | None = None,
    generations: int | None = None,
    max_evals: float | None = None,
    seed: Seed = 0,
    args: PyTree = (),
    x0: PyTree = None,
    x0_spread: ArrayLike | None = None,
    constraints: Constraints = (),
    record: str | Iterable[str] = (),
    time_limit: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    noisy: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> Illumination:
    """Find the best point in each cell of a map of features. Works inside `jit` and `vmap`.

    Arguments not listed here are as for `minimize`. See docs/quality-diversity.md.

    Example:
        >>> import jaxga
        >>> fun = lambda bits: (bits @ bits.cumsum(), bits.sum())
        >>> found = jaxga.illuminate(fun, jaxga.Bits(3), features=[(0, 3)], cells=[4], max_evals=99)
        >>> found.fun.tolist(), float(found.coverage)
        ([0.0, 1.0, 3.0, 6.0], 1.0)

    Args:
        fun: Returns `(value, features)`. The features are a number, or an array or a list of them.
            A point whose value or any feature is NaN or infinite never enters the map.
        features: A `(low, high)` for each. One beyond its range counts as on the edge.
        cells: The shape of a grid over those ranges; or a count of Voronoi cells, which suits many
            features.
        maximize: Look for high values.
        ga: `presets.map_elites()` or `presets.cma_mae()`. None mixes the ideas of both.
        has_aux: `fun` returns `(value, features, aux)`.

    Returns:
        An `Illumination`, whose `x`, `fun` and `features` have a row for each filled cell.
    """
    given = dict(locals())
    ga = mapping.on_cells(ga, as_cells(features, cells))
    return Illumination(solve(mapping.with_features(given), ga))
