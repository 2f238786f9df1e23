"""A whole run as pure functions: start, advance by a scan, finish."""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import backend, rng
from jaxga._arrays.dominance import non_dominated
from jaxga._arrays.lanes import as_one_kernel, blank, choose, join, take
from jaxga._core import guards
from jaxga._core.tree import ASIDE, STATIC, node
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import generation, records
from jaxga._engine.polish import Polish
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._engine.records import Records
from jaxga._engine.result import Result
from jaxga._engine.start import around
from jaxga._engine.state import Batch, State
from jaxga._engine.stopping import ALL_TRIED, RUNNING, SPENT, Status, StopRules
from jaxga._evaluation import traced
from jaxga._evaluation.batches import within_limit
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation, Request, request_for
from jaxga._evaluation.trials import Trials, after_earlier, in_one_axis
from jaxga._jax.batching import any_run
from jaxga._jax.derivatives import with_derivative_of, without_derivative
from jaxga._spaces.space import Space

_POLISH_ADDRESS = np.uint32(2**32 - 1)
_LIGHT_WORK = 10_000


@node
class Job:
    """All that defines a run but its seed."""

    algorithm: AbstractAlgorithm
    space: Space
    objective: Objective
    sign: Numbers
    x0: PyTree
    x0_spread: Numbers | None
    earlier: Trials | None
    """The first members, whose values are known."""
    stop: StopRules
    polish: Polish | None
    size: int
    """The rows of the first population."""
    horizon: Numbers
    """The generations that `max_evals` pays for; 0 if none was given."""
    max_evals: Numbers
    """`evaluations`, for the compiled code."""
    noisy: bool
    shares_keys: bool
    """Whether all points of a generation get the same key."""
    extras: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    generations: int = dataclasses.field(metadata=ASIDE)
    """At the most. It is no part of the pytree, so that runs of any length share a program."""
    evaluations: int = dataclasses.field(metadata=ASIDE)
    """The most that the algorithm makes in one run."""
    widest: int = dataclasses.field(metadata=ASIDE)
    """The most points in one generation."""

    @property
    def members(self) -> int:
        """The population at its largest."""
        return self.algorithm._profile.most_members(self.size)

    @property
    def is_light(self) -> bool:
        """Whether a few generations that are made for nothing do no harm."""
        return self.objective.cost.is_predictable and self.objective.cost.work <= _LIGHT_WORK

    @property
    def is_cheap(self) -> bool:
        """Whether the objective costs less than the algorithm around it."""
        objective = self.objective
        return backend.is_cheap(objective.cost.work / self.space.size, objective.cost.is_arithmetic)

    @property
    def stride(self) -> int:
        """Generations between a compiled loop's looks at whether to go on."""
        return backend.tuning().stride if self.is_light else 1

    def traced_part(self) -> Job:
        return dataclasses.replace(self, objective=self.objective.traced_part())

    def without_objective(self) -> Job:
        """All that `init`, `ask` and `tell` need, so that their programs serve any objective."""
        return dataclasses.replace(self, objective=None, polish=None)  # type: ignore[arg-type]


class Run(NamedTuple):
    seed: Array
    state: State
    status: Numbers


def _key(run: Run) -> Array:
    """The key of the generation being made: a function of the seed and its number alone."""
    return rng.run_key(run.seed, 0 if run.state._population is None else run.state.nit + 1)


def state_of(job: Job, run: Run) -> State:
    """A run keeps no limits of its own, since a longer call may have taken it over."""
    return dataclasses.replace(run.state, _horizon=job.horizon, _max_evals=job.max_evals)


def init(job: Job, seed: Numbers) -> tuple[Run, Batch]:
    """A new run, and its first population."""
    key, x0 = rng.run_key(seed, 0), job.x0
    if job.x0_spread is not None:
        count = job.size - (len(job.earlier.fun) if job.earlier else 0)
        x0 = around(rng.seed_words(key), job.space, x0, job.x0_spread, count)
    if job.earlier:
        x0 = job.earlier.x if x0 is None else join(job.earlier.x, x0)
    state = generation.new_state(job.space, job.sign, job.size, None, None)  # type: ignore[arg-type]
    run = Run(jnp.asarray(seed), state, jnp.int32(RUNNING))
    return run, generation.ask(job.algorithm, key, state_of(job, run), x0)


def ask(job: Job, run: Run) -> Batch:
    # The job's space is shared by a whole batch of runs, which is faster to read.
    state = dataclasses.replace(state_of(job, run), _space=job.space)
    batch = generation.ask(job.algorithm, _key(run), state)
    if (count := batch.pending.count) is None:
        return batch
    # A batch whose size varies is cut to what is left of the budget.
    count = jnp.minimum(count, job.max_evals - state.nfev).astype(count.dtype)
    return dataclasses.replace(batch, pending=dataclasses.replace(batch.pending, count=count))


def request(job: Job, run: Run, batch: Batch) -> Request:
    state = state_of(job, run)
    wanted = generation.request(job.algorithm, _key(run), state, batch, job.shares_keys)
    # Under vmap, a run that has stopped is carried along; it must not call a costly function.
    wanted = dataclasses.replace(wanted, skip=wanted.skip | (run.status != RUNNING))
    if job.earlier and run.state._population is None:
        rows = slice(len(job.earlier.fun), None)
        new = {name: take(getattr(wanted, name), rows) for name in ("points", "keys", "skip")}
        wanted = dataclasses.replace(wanted, **new)
    return wanted


def _told_with_earlier(
    job: Job, key: Array, state: State, batch: Batch, found: Evaluation
) -> tuple[State, Records]:
    """The first `tell`. Earlier trials join the population, but not the counts or the trials."""
    earlier = job.earlier
    assert earlier is not None
    count, asked = len(earlier.fun), take(batch.points, slice(-len(found.values), None))
    state = dataclasses.replace(
        state,
        nfev=state.nfev - count,
        nonfinite=state.nonfinite - (~jnp.isfinite(earlier.fun)).reshape(count, -1).any(1).sum(),
    )
    batch, found = Batch(batch.pending, join(earlier.x, asked)), after_earlier(earlier, found)
    state, made = records.tell_and_record(job.algorithm, key, state, batch, found, job.extras)
    return state, made._replace(trials=take(made.trials, slice(count, None)))


def tell(job: Job, run: Run, batch: Batch, found: Evaluation) -> tuple[Run, Records]:
    state, key, is_first = state_of(job, run), _key(run), run.state._population is None
    if job.earlier and is_first:
        state, made = _told_with_earlier(job, key, state, batch, found)
    else:
        state, made = records.tell_and_record(job.algorithm, key, state, batch, found, job.extras)
    status = job.stop.status(job.algorithm, state)
    after = Run(run.seed, dataclasses.replace(state, _horizon=None, _max_evals=None), status)  # type: ignore[arg-type]
    if is_first and "lineage" in job.extras:
        # No parents led to the first population, so its lineage is all -1.
        shapes = jax.eval_shape(lambda: records.lineage(job.algorithm, state, ask(job, after)))
        made = made._replace(history=dataclasses.replace(made.history, lineage=blank(shapes, -1)))
    return after, made


def _evaluate_and_tell(job: Job, run: Run, batch: Batch) -> tuple[Run, Records]:
    return tell(job, run, batch, evaluate(job.objective, job.space, request(job, run, batch)))


def _step(job: Job, one_kernel: bool, run: Run) -> tuple[Run, Records]:
    """One generation, of the algorithm and the objective together."""
    batch = as_one_kernel(run.state.nit >= 0, ask, job, run) if one_kernel else ask(job, run)
    return _evaluate_and_tell(job, run, batch)


def start(job: Job, seed: Numbers) -> tuple[Run, Records]:
    """The evaluated first population, and its records, laid out like those of `advance`."""
    run, made = _evaluate_and_tell(job, *init(job, seed))
    return run, made._replace(history=jax.tree.map(lambda leaf: leaf[None], made.history))


def check_memory(before: Run, after: Run) -> None:
    """Either may hold only shapes. For a GA's operators; `checked` sees to any other algorithm."""
    rule = "a memory must keep the structure, shapes and types that init gave it"
    old, new = (
        jax.tree.leaves(
            run.state._evaluated()[0].memory, is_leaf=lambda part: isinstance(part, dict)
        )
        for run in (before, after)
    )
    for was, now in zip(old, new, strict=True):
        for field in was if isinstance(was, dict) else ():
            guards.same_layout(f"adapt, in the GA's {field},", now[field], was[field], rule, True)


def only_if(due: Array, before: Run, after: Run, made: Records) -> tuple[Run, Records]:
    """A generation's outcome; a run that it was not `due` for stays as it was."""
    trials = made.trials and made.trials._replace(evaluated=made.trials.evaluated & due)
    return choose(due, after, before), made._replace(trials=trials)


def advance(
    job: Job, run: Run, count: int | Array, length: int, one_kernel: bool = False
) -> tuple[Run, Records]:
    """Up to `count` more generations, and records with room for `length`; the rest is padding.

    `count` may be traced, so that one compilation serves chunks of any size.
    """
    step = jax.jit(functools.partial(_step, job, one_kernel), inline=True)
    after, shapes = jax.eval_shape(step, run)
    check_memory(run, after)
    stride = max(1, min(job.stride, length))
    scan = functools.partial(jax.lax.scan, unroll=backend.tuning().unroll if job.is_light else 1)

    def is_due(run: Run, index: Array) -> Array:
        return (index < count) & (run.status == RUNNING) if job.stop.any else index < count

    def turn(run: Run, index: Array) -> tuple[Run, Records]:
        may_rest = job.stop.any or stride > 1
        return only_if(is_due(run, index), run, *step(run)) if may_rest else step(run)

    def take_stride(carry: tuple[Array, Run, Records]) -> tuple[Array, Run, Records]:
        index, run, made = carry
        run, new = scan(turn, run, index + np.arange(stride, dtype=np.int32))
        put = functools.partial(
            jax.lax.dynamic_update_slice_in_dim,
            start_index=index,
            axis=0,
            allow_negative_indices=False,
        )
        return index + stride, run, jax.tree.map(put, made, new)

    if isinstance(count, int) and count == length and not (job.stop.any and length):
        run, made = scan(lambda run, _: step(run), run, length=length)
    else:
        rows = length + -length % stride
        room = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape), leaf.dtype), shapes)
        _, run, made = jax.lax.while_loop(
            lambda carry: any_run(is_due(carry[1], carry[0])),
            take_stride,
            (jnp.int32(0), run, room),
        )
        made = take(made, slice(length))
    return run, made._replace(trials=made.trials and in_one_axis(made.trials))


def _answer(job: Job, state: State) -> tuple[PyTree, Array, Array, PyTree]:
    """The point, value, violation and aux to return; for several objectives, the front first."""
    if not job.algorithm.several_objectives:
        return state.x, state.fun, state.violation, state.aux
    members, points, count = records.population_of(job.algorithm, state)
    used = records.in_use(len(members.costs), count)
    usable = members.finite if used is None else members.finite & used
    violation = members.infeasibility
    violation = jnp.zeros_like(members.costs[:, 0]) if violation is None else violation
    least = jnp.where(usable, violation, jnp.inf).min()
    front = non_dominated(members.costs, usable & (violation == least))
    rows = jnp.lexsort((members.costs[:, 0], ~front))
    values = jnp.where(front[:, None], members.costs * state._sign, jnp.nan)
    return take((points, values, jnp.where(front, violation, jnp.nan), members.aux), rows)


def _error(job: Job, searched: State, polished: State, fun: Array) -> Array | None:
    """NaN for a value that is the best of several tries, and so no estimate."""
    if searched.fun_error is None:
        return jnp.full_like(fun, jnp.nan) if job.noisy else None
    return jnp.where(polished.fun == searched.fun, searched.fun_error, jnp.nan)


def wants_polish(status: Numbers) -> Numbers:
    return (status != Status.TARGET) & (status < Status.TIME_LIMIT)


def _polished(job: Job, run: Run) -> tuple[State, Trials | None]:
    if job.polish is None:
        return run.state, None
    wanted = jnp.isfinite(run.state.fun) & wants_polish(run.status)
    key = rng.run_key(run.seed, _POLISH_ADDRESS)
    polish = functools.partial(
        job.polish, job.algorithm._profile.repair, job.objective, run.state, key, wanted
    )
    return within_limit(polish, 1, job.objective.batch_size)


def finish(job: Job, run: Run) -> Result:
    """The result, without its history, and with the trials of polishing alone."""
    state, trials = _polished(job, run)
    x, fun, violation, aux = _answer(job, state)
    success = jnp.isfinite(fun).any() & (violation <= 0).any()
    # With keep_feasible, no evaluation at all means that no point was feasible.
    has_values = jnp.isfinite(fun).any() | (state.nfev == 0)
    failure = jnp.where(has_values, Status.INFEASIBLE, Status.NO_FINITE_VALUE)
    status = jnp.where(run.status == SPENT, np.int32(Status.BUDGET), run.status)
    status = jnp.where(success | (status >= Status.TIME_LIMIT), status, failure.astype(np.int32))
    status = jnp.where(status == ALL_TRIED, np.int32(Status.EXHAUSTED), status)
    success &= status != Status.DIVERGED
    if job.stop.target is not None:
        success = job.stop.on_target(state)
        status = jnp.where(success, np.int32(Status.TARGET), status)
    members, points, count = records.population_of(job.algorithm, run.state)
    return Result(
        x=x,
        fun=fun,
        fun_error=_error(job, run.state, state, fun),
        nfev=state.nfev,
        nit=state.nit,
        success=success,
        status=status,
        feasible=violation <= 0,
        violation=violation,
        nonfinite=state.nonfinite,
        population=points,
        population_fun=members.costs * state._sign,
        population_violation=members.infeasibility,
        history=None,  # type: ignore[arg-type]
        aux=aux,
        _members=jnp.asarray(len(members.costs) if count is None else count, np.int32),
        _trials=trials,
        _elites=job.algorithm._elites(run.state._evaluated()[0]),
        _unbounded=state._unbounded,
        _space=job.space,
        _sign=state._sign,
    )


def whole_run(job: Job, seed: Numbers, generations: int) -> Result:
    """For the caller's transformations. Only `fun` and `aux` have derivatives: those at `x`."""
    result = without_derivative(functools.partial(_search, job, seed, generations))
    if job.objective.fun_on_host:
        return result

    def at_answer() -> tuple[Array, PyTree]:
        points = result.x if result.fun.ndim else jax.tree.map(lambda leaf: leaf[None], result.x)
        keys = request_for(rng.run_key(seed, _POLISH_ADDRESS), points).keys
        values, aux = traced.call(job.objective, None, (points, keys))
        return values.reshape(result.fun.shape), aux if result.fun.ndim else take(aux, 0)

    fun, aux = with_derivative_of((result.fun, result.aux), at_answer)
    return dataclasses.replace(result, fun=fun, aux=aux)


def _search(job: Job, seed: Numbers, generations: int) -> Result:
    """The history repeats its last entry after an early stop."""
    run, first = start(job, seed)
    run, rest = advance(job, run, generations, generations)
    (history, trials), result = join(first, rest), finish(job, run)
    return dataclasses.replace(
        result,
        history=take(history, jnp.minimum(jnp.arange(generations + 1), run.state.nit)),
        _trials=trials if result._trials is None else join(trials, result._trials),
    )
