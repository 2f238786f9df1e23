"""`study`: many runs in one call."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._core.entry import entry_point
from jaxga._core.lanes import under_transformation
from jaxga._core.tree import map_schedules
from jaxga._core.types import FilePath, PyTree, Seed, UserFunction
from jaxga._engine.ga import GA
from jaxga._engine.plan import has_several_objectives
from jaxga._engine.result import Result
from jaxga._engine.run import Job
from jaxga._evaluation.objective import Constraints, as_devices
from jaxga._runner import precision
from jaxga._runner.execute import Execution
from jaxga._runner.memory import check_results
from jaxga._runner.options import Options, PolishOption
from jaxga._runner.watch import Progress
from jaxga._storage import archive
from jaxga._storage.describe import describe, sampled
from jaxga._studies.grid import Label, as_axes, as_seeds, seed_count, settings_of_cells
from jaxga._studies.study import Study


@entry_point
def study(
    fun: UserFunction,
    space: PyTree,
    *,
    seeds: int | Sequence[Seed] | ArrayLike = 32,
    grid: Mapping[str, Iterable[object]] | None = None,
    ga: GA | Mapping[str, GA] | Sequence[GA] | None = None,
    maximize: bool | Iterable[bool] = False,
    generations: int | None = None,
    max_evals: float | None = None,
    target: ArrayLike | None = None,
    target_tol: ArrayLike = 0.0,
    stall: ArrayLike | None = None,
    min_diversity: ArrayLike | None = None,
    args: PyTree = (),
    x0: PyTree = None,
    constraints: Constraints = (),
    polish: PolishOption = False,
    polish_evals: int | None = None,
    record: str | Iterable[str] = (),
    time_limit: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    x0_spread: ArrayLike | None = None,
    noisy: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
) -> Study:
    """Run every cell of a grid from every seed. Arguments not listed here are as for `minimize`.

    Example:
        >>> import jaxga
        >>> problem, ga = jaxga.problems.sphere(3), jaxga.presets.universal()
        >>> grid = {"mutation.rate": [0.01, 0.1]}
        >>> jaxga.study(problem.fun, problem.space, ga=ga, grid=grid).fun.shape
        (2, 32)

    Args:
        fun: The objective. For several objectives, pass `ga=presets.nsga2()`.
        seeds: A count (0 to n - 1) or a list. Seed s draws the same random stream in every cell,
            and as `minimize(seed=s)`.
        grid: For each axis, a list of values or a dict of named values. A key is a dotted path
            into the GA ("mutation.rate", "crossover"), "ga", "args" or a path into it ("args.0").
            Numbers share one compilation; each size or operator has its own.
        ga: The GA that the grid varies, or a dict of named GAs, which becomes the first axis.
        maximize: Look for high values; with several objectives, may be a list.
        max_evals: Give it in place of `generations` to compare cells at equal evaluations.
        callback: Is called a few times a second, and stops the whole study by returning True.
        devices: The runs are spread over these; by default over all local devices.

    Returns:
        A `Study`: the fields of a `Result` with the leading axes `(*grid, seeds)`, and statistics.
    """
    arguments = dict(locals())
    if under_transformation():
        raise ValueError(
            "study runs from outside JAX; under jit or vmap, use minimize with traced seeds"
        )
    axes = as_axes(ga, grid)
    shape = (*map(len, axes.values()), seed_count(seeds))
    cells = functools.partial(settings_of_cells, None if "ga" in axes else ga, args, axes)

    def plan() -> tuple[Options, list[Job]]:
        given = Options.of(arguments)
        jobs: list[Job] = []
        for cell_ga, cell_args in cells():
            job = given.job(cell_ga, cell_args)
            if not jobs or job.evaluations != jobs[-1].evaluations:
                check_results(math.prod(shape), job)
            jobs.append(job)
        if len({has_several_objectives(job.ga) for job in jobs}) > 1:
            raise ValueError(
                "some GAs rank by dominance and some do not; give all the same ranking"
            )
        return given, jobs

    with precision.best_for(fun, checkpoint, plan) as (given, jobs):
        return _run(given, jobs, next(cells())[0], axes, as_seeds(seeds), as_devices(devices))


def _run(
    given: Options,
    jobs: Sequence[Job],
    first_ga: GA,
    axes: Mapping[str, Mapping[Label, PyTree]],
    seed_values: np.ndarray,
    devices: Sequence[jax.Device],
) -> Study:
    first, shape = jobs[0], (*map(len, axes.values()), len(seed_values))
    as_described = {
        name: [
            sampled(v)
            if name[:4] != "args" and jax.tree_util.all_leaves([v]) and callable(v)
            else map_schedules(sampled, v)
            for v in axis.values()
        ]
        for name, axis in axes.items()
    }
    settings = given.described(first_ga) | describe(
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
        )

    words = np.stack([seed_values >> np.uint64(32), seed_values], axis=1).astype(np.uint32)
    execution = Execution(given, jobs, words, single=False)
    return execution.run(settings, devices or jax.local_devices(), package)
