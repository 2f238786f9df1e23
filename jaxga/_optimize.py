"""One run: `minimize`, `maximize` and `pareto`."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._arrays import rng
from jaxga._core.entry import entry_point
from jaxga._core.types import FilePath, Numbers, PyTree, Seed, UserFunction
from jaxga._engine import run
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.result import Result, without_padding
from jaxga._evaluation.objective import Constraints, as_devices
from jaxga._jax.settings import default_device
from jaxga._jax.tracing import under_transformation
from jaxga._runner.compile.memory import check_results
from jaxga._runner.options import precision
from jaxga._runner.options.choice import as_algorithm, ga_for_fronts, ranked_by_dominance
from jaxga._runner.options.jobs import JobBuilder
from jaxga._runner.options.options import Options, PolishOption
from jaxga._runner.options.progress import Progress
from jaxga._runner.schedule import result_warnings
from jaxga._runner.schedule.collect import Collector
from jaxga._runner.schedule.execute import Execution, salvaged
from jaxga._runner.schedule.monitor import ProgressMonitor
from jaxga._storage import archive
from jaxga._storage.atomic import anchored
from jaxga._storage.describe import Description, describe
from jaxga._tables.reading import Rows
from jaxga._tuning import loop

_whole_run = jax.jit(run.whole_run, static_argnames="generations")


def solve(given: dict[str, Any], ga: Algorithm) -> Result:
    """`given` holds a public function's arguments."""
    devices, words = as_devices(given["devices"]), rng.seed_words(given["seed"])
    given = given | {"checkpoint": anchored(given["checkpoint"])}

    def plan() -> tuple[tuple[Options, JobBuilder], list[run.Job]]:
        options, builder = Options.of(given), JobBuilder()
        return (options, builder), [builder.job(options, ga, options.args, devices)]

    with precision.best_for(given["fun"], given["checkpoint"], plan) as (planned, (job,)):
        options, builder = planned
        if not under_transformation():
            return _run_now(options, builder.described(options, ga), job, words, devices)
    for name in ("time_limit", "callback", "checkpoint"):
        if getattr(options, name) is not None:
            raise ValueError(
                f"{name} acts from outside the compiled loop; it cannot be used under jit or vmap"
            )
    result = _whole_run(job, words, job.generations)
    return dataclasses.replace(result, x=job.space.as_answer(result.x))


def _run_now(
    options: Options,
    described: Description,
    job: run.Job,
    words: Numbers,
    devices: Sequence[jax.Device],
) -> Result:
    check_results(1, job)
    high, low = map(int, words)
    settings = described | describe({"seed": high << 32 | low, "versions": archive.versions()})

    monitor, collector = ProgressMonitor(options, job.evaluations, single=True), Collector(1)

    def so_far() -> Result | None:
        if collector.is_empty:
            return None
        result = without_padding(jax.tree.map(lambda leaf: leaf[0], collector.result()))
        result = dataclasses.replace(result, _space=job.space, _sign=job.sign)
        if job.objective.fun_on_host:
            return dataclasses.replace(result, x=result.labelled, settings=settings)
        on_device = jax.device_put(dataclasses.replace(result, _trials=None))
        x = job.space.as_answer(on_device.x)
        return dataclasses.replace(on_device, x=x, _trials=result._trials, settings=settings)

    def work() -> None:
        seeds, rows = np.asarray(words)[None], np.arange(1)
        execution = Execution(options, [job], seeds, monitor, collector, rows)
        # A longer call may continue a shorter one, with the GA that the first was given.
        any_length = {**settings, "generations": None, "max_evals": options.first_call.max_evals}
        execution.run(any_length, devices[:1] or [default_device()], options.checkpoint)
        result_warnings.warn(job, collector.result())

    return salvaged(monitor, work, so_far)


def _search(given: dict[str, Any], ga: Algorithm) -> Result:
    if ga._profile.cells:
        raise ValueError("this algorithm fills a map; use jaxga.illuminate")
    return loop.solve(given, ga.several_objectives) if loop.is_wanted(given) else solve(given, ga)


def _for_one_objective(ga: Algorithm | None) -> Algorithm:
    ga = as_algorithm(ga)
    if ga.several_objectives:
        raise ValueError(
            "this algorithm ranks by dominance, which needs several objectives; use jaxga.pareto"
        )
    return ga


@entry_point
def minimize(
    fun: UserFunction,
    space: PyTree = None,
    *,
    ga: Algorithm | None = None,
    generations: int | None = None,
    max_evals: float | None = None,
    target: ArrayLike | None = None,
    target_tol: ArrayLike = 0.0,
    stall: ArrayLike | None = None,
    min_diversity: ArrayLike | None = None,
    seed: Seed = 0,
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
    trials: Rows | None = None,
    noisy: bool | None = None,
    shared_keys: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    fidelity: tuple[float, float] | None = None,
    max_cost: float | None = None,
) -> Result:
    """Search `space` for the lowest value of `fun`. Works inside `jit`, `vmap` and `scan`.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> result = jaxga.minimize(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5)] * 3)
        >>> bool(result.fun < 1e-8)
        True

    Args:
        fun: `fun(x, *args)`: one point in, one number out. If it requires a parameter named `key`,
            each evaluation gets a fresh one. Wrap code that JAX cannot trace in `jaxga.host`.
        space: (low, high) pairs, SciPy's `Bounds`, or any pytree of `Real`, `Integer`,
            `Categorical`, `Bits`, `Subset`, `Permutation`, `Simplex` and `When`. `fun` and
            `result.x` see the same structure. A real variable's bound may be None or infinite. With
            no space, each float in the pytree `x0` is an unbounded variable, and the rest stays.
        ga: The algorithm; None means `presets.auto()`.
        generations: Rounds of breeding after the first population.
        max_evals: A limit on evaluations, never exceeded. With no budget, the classical presets
            run 100 generations, and `auto` 10,000 evaluations per variable (500 for a host
            objective), up to a million.
        target: Stop at a feasible point whose value is this good, within `target_tol`.
        target_tol: See `target`.
        stall: Stop when the best has not improved for this many generations.
        min_diversity: Stop when the population's diversity, from 0 to 1, is down to this.
        seed: An int or a JAX key.
        args: Further arguments for `fun`. They are traced, so new values do not compile anew.
        x0: One point or many, to put in the first population.
        constraints: `Inequality`, `Equality`, SciPy's `LinearConstraint` or
            `NonlinearConstraint`, or a list of them.
        polish: True to finish with L-BFGS on the real variables, or an optax optimiser.
        polish_evals: Evaluations set aside for that; by default 500, or a tenth of `max_evals`.
        record: Costly records to keep: "x", "diversity", "population", "lineage" and "memory" go
            into `result.history`, and "trials" into `result.trials`.
        time_limit: Stop after about this many seconds, compilation included.
        callback: Gets a `Progress` after each generation; returning True stops the run.
        progress: Show a progress bar. None shows one for long runs, on a terminal or in a notebook.
        checkpoint: A folder for saving progress. The same call resumes from it, and a call with
            more `generations` or `max_evals` continues.
        x0_spread: Start around `x0`, within this share of each range, not all over the space.
            For an unbounded variable it is a standard deviation in that variable's units, and by
            default the root mean square of its array in `x0`.
        trials: Evaluations to go on from, which are not made again: an earlier `result.trials`, the
            path of a CSV file, a DataFrame or a list of dicts. Its columns are those of
            `result.trials`, or of Optuna's `trials_dataframe()`. They count toward no budget.
        noisy: Whether equal points may give different values; by default, whether `fun` or a
            constraint takes a `key`. If so, `auto` averages, and `result.fun` is an unbiased
            estimate at `result.x`. If not, a `host` objective is called once for each point.
        shared_keys: Whether all points of a generation get the same key, and so the same minibatch
            or episode. None leaves it to the algorithm: `presets.es` shares, and so does `auto`
            with many variables. `result.fun` is then measured apart, with a fresh key each time.
        has_aux: `fun` returns `(value, aux)`, where `aux` is any pytree of arrays or numbers.
            `result.aux` is the one that belongs to `result.x`.
        vectorized: `fun` takes a batch of points, each array with a leading axis, and returns a
            value for each. Its `key` is then an array of keys. Constraints still take one point.
        batch_size: Evaluate at most this many points at once, over all runs and devices, to bound
            the memory that a heavy objective takes.
        devices: Spread each generation's evaluations over these, such as `jax.local_devices()`.
        fidelity: `(low, high)`, if `fun` can be run cheaply, as for fewer epochs. It then gets the
            keyword `fidelity`, a plain number that is whole if both ends are. Most points are tried
            at a low one, and `result.fun` is measured at `high`. See docs/tuning.md.
        max_cost: A limit on the sum of the fidelities, never exceeded; by default 100 times `high`.

    Returns:
        A `Result`, with the best point as `x` and its value as `fun`.
    """
    return _search(locals(), _for_one_objective(ga))


@entry_point
def maximize(
    fun: UserFunction,
    space: PyTree = None,
    *,
    ga: Algorithm | None = None,
    generations: int | None = None,
    max_evals: float | None = None,
    target: ArrayLike | None = None,
    target_tol: ArrayLike = 0.0,
    stall: ArrayLike | None = None,
    min_diversity: ArrayLike | None = None,
    seed: Seed = 0,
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
    trials: Rows | None = None,
    noisy: bool | None = None,
    shared_keys: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    fidelity: tuple[float, float] | None = None,
    max_cost: float | None = None,
) -> Result:
    """Search `space` for the highest value of `fun`. The arguments are those of `minimize`.

    Example:
        >>> import jaxga
        >>> ga = jaxga.presets.universal()
        >>> float(jaxga.maximize(lambda bits: bits.sum(), jaxga.Bits(10), ga=ga).fun)
        10.0

    Returns:
        A `Result`, whose values are those of `fun` itself, not negated.
    """
    return _search(locals() | {"maximize": True}, _for_one_objective(ga))


@entry_point
def pareto(
    fun: UserFunction,
    space: PyTree = None,
    *,
    ga: Algorithm | None = None,
    maximize: bool | Iterable[bool] = False,
    generations: int | None = None,
    max_evals: float | None = None,
    target: ArrayLike | None = None,
    target_tol: ArrayLike = 0.0,
    stall: ArrayLike | None = None,
    min_diversity: ArrayLike | None = None,
    seed: Seed = 0,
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
    trials: Rows | None = None,
    noisy: bool | None = None,
    has_aux: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    fidelity: tuple[float, float] | None = None,
    max_cost: float | None = None,
) -> Result:
    """Search for the best trade-offs among the several values that `fun` returns.

    Arguments not listed here are as for `minimize`. `target` and `polish` need a single objective,
    and must stay at their defaults.

    Example:
        >>> import jaxga
        >>> jaxga.pareto(lambda x: [x, 3 - x], jaxga.Integer(0, 3), generations=1).x.tolist()
        [0, 1, 2, 3]

    Args:
        fun: One point in, a vector of objectives out.
        ga: None means `presets.nsga2()`, or with four or more objectives `presets.nsga3()`. A GA
            that ranks by value is made to rank by dominance, without restarts.
        maximize: One direction for all objectives, or a list with one for each.

    Returns:
        A `Result` whose `x`, `fun` and `aux` hold the last population's non-dominated set. Under
        `jit` or `vmap` they have a row for each member: the front, then rows whose `fun` is NaN.
    """
    return _search(
        locals(), ranked_by_dominance(ga_for_fronts() if ga is None else as_algorithm(ga))
    )
