"""`study`: many runs in one call."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxga._core.lanes import under_transformation
from jaxga._core.tree import map_schedules
from jaxga._engine.ga import GA
from jaxga._engine.recipe import has_several_objectives
from jaxga._engine.result import Result
from jaxga._runner.execute import Execution
from jaxga._runner.memory import check_results
from jaxga._runner.options import Cell, Options
from jaxga._storage import archive
from jaxga._storage.describe import describe, sampled
from jaxga._studies.grid import as_axes, as_seeds, seed_count, settings_of_cells
from jaxga._studies.study import Study


def study(
    fun: Callable[..., Any],
    space: Any,
    *,
    seeds: int | Sequence[int] = 32,
    grid: Mapping[str, Any] | None = None,
    ga: GA | Mapping[str, GA] | None = None,
    maximize: bool | Iterable[bool] = False,
    devices: Sequence[jax.Device] | None = None,
    **options: Any,
) -> Study:
    """Run every cell of a grid from every seed.

    >>> import jaxga
    >>> problem = jaxga.problems.sphere(3)
    >>> grid = {"mutation.rate": [0.01, 0.1]}
    >>> jaxga.study(problem.fun, problem.space, ga=jaxga.presets.universal(), grid=grid).fun.shape
    (2, 32)

    Args:
        fun: As for `minimize`. For several objectives, pass `ga=presets.nsga2()`.
        space: As for `minimize`.
        seeds: A count (0 to n - 1) or a list. Seed s draws the same random stream in every cell,
            and as `minimize(seed=s)`.
        grid: For each axis, a list of values or a dict of named values. A key is a dotted path
            into the GA ("mutation.rate", "crossover"), "ga", "args" or a path into it ("args.0").
            Numbers share one compilation; each size or operator has its own.
        ga: The GA that the grid varies, or a dict of named GAs, which becomes the first axis.
        maximize: Look for high values; with several objectives, may be a list.
        devices: Where to run; by default on all local devices.
        **options: Those of `minimize`, but for `seed`. Give `max_evals` to compare cells at equal
            evaluations. `callback` is called a few times a second, and stops the whole study.
    """
    if under_transformation():
        raise ValueError(
            "study runs from outside JAX; under jit or vmap, use minimize with traced seeds"
        )
    if "seed" in options:
        raise TypeError("study takes seeds=, a count or a list, and not seed=")
    given = Options.of(fun, space, {**options, "maximize": maximize})
    axes = as_axes(ga, grid)
    shape = (*map(len, axes.values()), seed_count(seeds))
    cells: list[Cell] = []
    for cell_ga, args in settings_of_cells(None if "ga" in axes else ga, given.args, axes):
        cell = given.cell(cell_ga, args)
        if not cells or cell.evaluations != cells[-1].evaluations:
            check_results(math.prod(shape), cell.job, cell.generations)
        cells.append(cell)
    if len({has_several_objectives(cell.job.recipe) for cell in cells}) > 1:
        raise ValueError("some GAs rank by dominance and some do not; give all the same ranking")

    seed_values, first = as_seeds(seeds), cells[0].job
    as_described = {
        name: [
            sampled(v)
            if name[:4] != "args" and jax.tree_util.all_leaves([v]) and callable(v)
            else map_schedules(sampled, v)
            for v in axis.values()
        ]
        for name, axis in axes.items()
    }
    settings = given.described(first.recipe) | describe(
        {
            "grid": as_described,
            "axes": list(axes),
            "seeds": seed_values,
            "versions": archive.versions(),
        }
    )

    def package(results: Result) -> Study:
        results = jax.tree.map(lambda leaf: leaf.reshape(*shape, *leaf.shape[1:]), results)
        # Wide counts, so that sums over a study cannot wrap around.
        counts = {
            name: getattr(results, name).astype(np.int64) for name in ("nfev", "nit", "nonfinite")
        }
        fields = {field.name: getattr(results, field.name) for field in dataclasses.fields(Result)}
        fields |= {
            "_space": jax.tree.map(np.asarray, first.space),
            "_sign": first.sign,
            "settings": settings,
            **counts,
        }
        return Study(
            **fields,
            axes={name: list(axis) for name, axis in axes.items()},
            seeds=seed_values,
            _members=np.reshape([cell.job.members for cell in cells], shape[:-1]),
        )

    words = np.stack([seed_values >> np.uint64(32), seed_values], axis=1).astype(np.uint32)
    execution = Execution(given, cells, words, single=False)
    return execution.run(settings, list(devices or jax.local_devices()), package)
