"""`study`: many runs in one call."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._algorithms.elites.archive import QualityDiversity
from jaxga._algorithms.elites.cells import as_cells
from jaxga._algorithms.elites.mixed import Mixed
from jaxga._analysis.cells import TOGETHER
from jaxga._analysis.labels import Label, label_of
from jaxga._core.entry import entry_point
from jaxga._core.tree import map_schedules
from jaxga._core.types import FilePath, PyTree, Seed, UserFunction
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.rate_bounds import with_rate_bounds
from jaxga._engine.run import Job
from jaxga._evaluation.objective import Constraints, as_devices
from jaxga._jax.tracing import under_transformation
from jaxga._runner.compile.memory import check_results
from jaxga._runner.options import mapping, precision
from jaxga._runner.options.choice import ga_for_fronts
from jaxga._runner.options.jobs import JobBuilder
from jaxga._runner.options.options import Options, PolishOption
from jaxga._runner.options.progress import Progress
from jaxga._runner.schedule.execute import salvaged
from jaxga._runner.schedule.monitor import ProgressMonitor
from jaxga._storage import archive
from jaxga._storage.atomic import anchored
from jaxga._storage.describe import Description, describe, sampled
from jaxga._studies.family import Family, Part
from jaxga._studies.grid import Together, as_axes, as_seeds, seed_count, settings_of_cells
from jaxga._studies.problem_sets import Arguments, families
from jaxga._studies.study import Study, Suite
from jaxga.problems import Problem

Axes = dict[str, dict[Label, object]]


@entry_point
def study(
    fun: UserFunction | Mapping[Any, Problem],
    space: PyTree = None,
    *,
    seeds: int | Sequence[Seed] | ArrayLike = 32,
    grid: Mapping[Any, Iterable[object]] | None = None,
    race: bool = False,
    ga: Algorithm | Mapping[str, Algorithm] | Sequence[Algorithm] | None = None,
    maximize: bool | Iterable[bool] = False,
    generations: int | None = None,
    max_evals: float | None = None,
    target: ArrayLike | Mapping[Any, float | None] | Literal["optimum"] | None = None,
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
    shared_keys: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    features: Sequence[tuple[float, float]] | ArrayLike | None = None,
    cells: Sequence[int] | int | None = None,
    sample: Mapping[str, object] | None = None,
    samples: int | range | None = None,
) -> Study:
    """Run every cell of a grid from every seed. Arguments not listed here are as for `minimize`.

    Example:
        >>> import jaxga
        >>> problem, ga = jaxga.problems.sphere(3), jaxga.presets.universal()
        >>> grid = {"mutation.rate": [0.01, 0.1]}
        >>> jaxga.study(problem.fun, problem.space, ga=ga, grid=grid).fun.shape
        (2, 32)

    Args:
        fun: The objective; for several objectives, pass `ga=presets.nsga2()` too. Or a dict of
            `problems.Problem`, which becomes the first axis, "problem".
        space: With a dict of problems, leave it out, and `maximize` and `constraints` too.
        seeds: A count (0 to n - 1) or a list. Seed s draws the same random stream in every cell,
            and as `minimize(seed=s)`.
        grid: For each axis, a list of values or a dict of named values. A key is a dotted path
            into the GA ("mutation.rate", "crossover"), "ga", "args" or a path into it ("args.0").
            Numbers share one compilation; each size or operator has its own. A tuple of paths
            varies them together, on one axis, and takes a list of tuples.
        sample: By path, a variable to draw that setting from, such as `Real(1e-3, 0.1, log=True)`.
            A scrambled Sobol sequence gives the last axis, "sample".
        samples: How many to draw, best a power of two. A range takes those places of the sequence.
        race: Run the seeds in rounds, and give none to cells that are clearly beaten on their
            problem. The chance that the best cell is dropped is under 5%.
        ga: The algorithm that the grid varies, or a dict of named ones, which makes an axis, "ga".
        target: With a dict of problems, it may be a dict too, or "optimum" for each one's own.
        checkpoint: A folder for saving progress. The same call resumes from it, and a call with
            further `seeds` runs only those.
        maximize: Look for high values; with several objectives, may be a list.
        max_evals: Give it in place of `generations` to compare cells at equal evaluations.
        callback: Is called a few times a second, and stops the whole study by returning True.
        devices: The runs are spread over these; by default over all local devices.
        features: With `cells`, each run fills a map, as in `illuminate`. The metrics are then
            "score" and "coverage", and `run` gives one run's map.
        cells: See `features`.

    Returns:
        A `Study`: the fields of a `Result` with the leading axes `(*grid, seeds)`, and statistics.
    """
    arguments = dict(locals(), checkpoint=anchored(checkpoint))
    if under_transformation():
        raise ValueError(
            "study runs from outside JAX; under jit or vmap, use minimize with traced seeds"
        )
    if not isinstance(race, bool | np.bool_):
        raise TypeError(f"race must be True or False, not {race!r}")
    axes, chosen = as_axes(ga, grid, sample, samples), as_devices(devices) or jax.local_devices()
    if isinstance(fun, Mapping):
        sets: Sequence[Mapping[Any, Arguments]] = families(fun, arguments)
        if ga is None and "ga" not in axes and next(iter(fun.values())).front is not None:
            ga = ga_for_fronts()
    elif (space is None and x0 is None) or isinstance(fun, Problem):
        raise TypeError(
            "study needs an objective and its space, or a dict such as {'name': problem}"
        )
    else:
        sets = [{None: arguments}]
    if features is not None or cells is not None:
        sets = [{name: mapping.with_features(a) for name, a in own.items()} for own in sets]
        ga = Mixed() if ga is None else ga
        if "ga" in axes:
            axes["ga"] = {name: Mixed() if own is None else own for name, own in axes["ga"].items()}
    problems = sum(map(len, sets))
    planned = [_planned(own, None if "ga" in axes else ga, axes, problems) for own in sets]

    def so_far() -> Study | None:
        if all(family.is_empty for family in planned):
            return None
        parts = {name: part for family in planned for name, part in family.studies().items()}
        if not isinstance(fun, Mapping):
            return parts[None]
        return Suite({name: parts[name] for name in map(label_of, fun)})

    first = next(iter(planned[0].parts.values())).options
    monitor = ProgressMonitor(first, sum(family.evaluations for family in planned), single=False)

    def work() -> None:
        all(family.run(monitor, chosen) for family in planned)
        for family in planned:
            family.finish()

    return salvaged(monitor, work, so_far)


def _described(axes: Axes) -> dict[str, object]:
    def described(name: str, value: PyTree) -> object:
        if isinstance(value, Together):
            labels = {path: label_of(own) for path, own in value.items()}
            return {TOGETHER: labels, "values": [described(*pair) for pair in value.items()]}
        is_schedule = name[:4] != "args" and jax.tree_util.all_leaves([value]) and callable(value)
        return sampled(value) if is_schedule else map_schedules(sampled, value)

    grid = {name: [described(name, v) for v in axis.values()] for name, axis in axes.items()}
    return {"grid": grid, "axes": list(axes), "versions": archive.versions()}


def _alike_under_noise(jobs: list[Job], race: bool) -> list[Job]:
    """If some cells measure their answers, all get a `fun_error`."""
    if len({job.algorithm._profile.estimates_every is None for job in jobs}) == 1:
        return jobs
    if race and jobs[0].noisy:
        raise ValueError(
            "under noise, a GA without resampling reports its luckiest value, and would win a race "
            "by that; give all GAs resampling=jaxga.Resampling(), or set race=False"
        )
    return [dataclasses.replace(job, noisy=True) for job in jobs]


def _with_one_bound(jobs: list[Job]) -> list[Job]:
    algorithms = with_rate_bounds([job.algorithm for job in jobs], jobs[0].space)
    return [dataclasses.replace(job, algorithm=a) for job, a in zip(jobs, algorithms, strict=True)]


def _planned(problems: Mapping[Any, Arguments], ga: object, axes: Axes, count: int) -> Family:
    """The jobs for problems of one family, among `count` in all, with every mistake refused."""
    first, name = next(iter(problems.values())), None
    race = bool(first["race"])
    runs = count * math.prod(map(len, axes.values())) * seed_count(first["seeds"])
    cells = list(settings_of_cells(ga, first["args"], axes))
    if first["features"] is not None or first["cells"] is not None:
        layout = as_cells(first["features"], first["cells"])
        cells = [(mapping.on_cells(own, layout), args) for own, args in cells]
    elif any(isinstance(own, QualityDiversity) for own, _ in cells):
        raise ValueError("this algorithm fills a map; give study features= and cells=")

    def plan() -> tuple[dict[Any, Part], list[Job]]:
        nonlocal name
        shared, builder, parts, jobs = Options.of(first), JobBuilder(), {}, []
        for name, own in problems.items():
            options = dataclasses.replace(shared, fun=own["fun"], target=own["target"])
            for cell in cells:
                jobs.append(builder.job(options, *cell))
                if len(jobs) == 1 or jobs[-1].evaluations != jobs[-2].evaluations:
                    check_results(runs, jobs[-1])
            own_jobs = _alike_under_noise(_with_one_bound(jobs[-len(cells) :]), race)
            settings = builder.described(options, cells[0][0]) | _of_problem(own, cells[0][0])
            parts[name] = Part(options, own_jobs, settings)
        if len({job.algorithm.several_objectives for job in jobs}) > 1:
            raise ValueError(
                "some GAs rank by dominance and some do not; give all the same ranking"
            )
        return parts, jobs

    try:
        with precision.best_for(first["fun"], first["checkpoint"], plan) as (parts, _):
            seeds = as_seeds(first["seeds"])
            common = describe(
                _described(axes) | {"seeds": seeds} | ({"race": True} if race else {})
            )
            parts = {
                own: part._replace(settings=part.settings | common) for own, part in parts.items()
            }
            return Family(parts, {axis: list(labels) for axis, labels in axes.items()}, seeds, race)
    except (TypeError, ValueError) as error:
        if name is not None:
            error.add_note(f"This is about the problem {name!r}.")
        raise


def _of_problem(arguments: Arguments, ga: Algorithm) -> Description:
    """For one of a dict of problems. `auto` differs among them, but not as it was given."""
    if "optimum" not in arguments:
        return {}
    optimum = None if arguments["optimum"] is None else float(arguments["optimum"])
    return {"optimum": optimum, "ga_as_given": describe(map_schedules(sampled, ga))}
