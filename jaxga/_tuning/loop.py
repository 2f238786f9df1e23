"""`minimize` one trial at a time: with asynchronous workers, or with fidelities."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxga._arrays import rng
from jaxga._core.types import PyTree
from jaxga._engine.result import Result
from jaxga._engine.state import warn_of_unbounded
from jaxga._engine.stopping import Status, StopRules
from jaxga._evaluation import calls
from jaxga._evaluation.host.function import Host, OutOfTime, workers_of
from jaxga._jax.settings import is_x64
from jaxga._jax.tracing import under_transformation
from jaxga._runner.options import precision, settings
from jaxga._runner.options.budget import default_max_evals
from jaxga._runner.options.options import Options
from jaxga._runner.schedule.execute import salvaged
from jaxga._runner.schedule.monitor import SECONDS_FOR_FIRST_ANSWER, ProgressMonitor
from jaxga._storage.describe import describe
from jaxga._tuning.log import Answer
from jaxga._tuning.report import best_point, result_of, standing
from jaxga._tuning.search import Search
from jaxga._tuning.trial_calls import TrialCalls

_NEED_GENERATIONS = (
    *("generations", "stall", "min_diversity", "polish", "polish_evals", "shared_keys", "devices"),
)
_DEFAULT_FULL_RUNS = 100


def is_wanted(given: dict[str, Any]) -> bool:
    """`given` holds a public function's arguments."""
    fun, has_fidelities = given["fun"], not (given["fidelity"] is given["max_cost"] is None)
    return has_fidelities or (isinstance(fun, Host) and fun.asynchronous)


def _check(given: dict[str, Any], options: Options, several: bool) -> None:
    how = "asynchronous=True" if given["fidelity"] is given["max_cost"] is None else "fidelity="
    if under_transformation():
        raise ValueError(
            f"with {how}, Python chooses each trial; it cannot be used under jit or vmap"
        )
    names = [n for n in _NEED_GENERATIONS if given.get(n) is not None and given[n] is not False]
    if names := names + [f"record={name!r}" for name in options.record if name != "trials"]:
        raise ValueError(
            f"with {how} there are only single trials, and {names[0]} needs generations; leave it "
            "out, and end the search by max_evals, max_cost, time_limit, target or a callback"
        )
    if several and options.target is not None:
        raise ValueError("target needs a single objective; leave it out")
    if not callable(options.fun):
        raise TypeError(f"the objective must be a function of one point, not {options.fun!r}")


class _Loop:
    def __init__(self, given: dict[str, Any], several: bool) -> None:
        self._options = options = Options.of(given)
        _check(given, options, several)
        fun, self._noisy = options.fun, calls.is_noisy(options.functions, options.noisy)
        self._stop = StopRules.of(options.target, options.target_tol, None, None)
        described = describe(settings.of_objective(options) | {"has_aux": bool(options.has_aux)})
        self._search = search = Search({"maximize": False} | given, several, described)
        self._is_asynchronous = isinstance(fun, Host) and fun.asynchronous
        if not self._is_asynchronous:
            search.log.order_as_asked()
        if search.max_evals == search.max_cost == math.inf and options.time_limit is None:
            if search.has_fidelities:
                search.max_cost = _DEFAULT_FULL_RUNS * search.rungs.high
            else:
                search.max_evals = default_max_evals(options.space, on_host=True)
        self._calls = TrialCalls(search, options, rng.seed_words(given["seed"]).tolist())
        self._workers = min(workers_of(fun), options.batch_size or math.inf)
        self._counts_cost = search.max_cost < math.inf
        total = search.max_cost if self._counts_cost else search.max_evals
        self.monitor = ProgressMonitor(
            options, total, single=True, unit="cost" if self._counts_cost else "evals"
        )
        self._resumed = list(search.log.pending)
        self._failures: list[Exception] = []
        self._status = Status.BUDGET
        self._patience = (options.time_limit or 0) + SECONDS_FOR_FIRST_ANSWER

    def _next_trial(self) -> int | None:
        search = self._search
        with search.turn():
            while self._resumed:
                if (number := self._resumed.pop(0)) in search.log.pending:
                    return number
            if search.made >= search.max_evals or search.left < search.rungs.high:
                return None
            if (new := search.ask()) is None and self._noisy:
                return search.ask_again()
            self._status = Status.EXHAUSTED if new is None else self._status
            return new

    def _fill(self) -> None:
        pool, monitor = self._calls.pool, self.monitor
        while len(pool) < self._workers and not (self._failures or monitor.halt):
            if (number := self._next_trial()) is None:
                return
            if (barred := self._calls.begin(number)) and self._keep(number, barred):
                self._report([number])

    def _standing(self) -> dict[str, PyTree]:
        search, best = self._search, standing(self._search)
        told = len(search.log.told) - search.log.inherited
        x = best_point(search, best["number"], isinstance(self._options.fun, Host))
        return {"x": x, "fun": best["fun"], "aux": best["aux"], "nit": told - 1, "nfev": told}

    def _count(self, numbers: np.ndarray) -> None:
        """Take note of trials that have been told."""
        search, log, stop = self._search, self._search.log, self._stop
        own = numbers[numbers >= log.inherited]
        self.monitor.count(log.fidelity[own].sum() if self._counts_cost else len(own))
        valid = (log.fidelity[numbers] >= search.rungs.high) & (log.violation[numbers] <= 0)
        costs = log.costs[numbers[valid]]
        if not log.several and len(costs := costs[np.isfinite(costs)]):
            self.monitor.show_best(costs.min(), float(log.sign))
            if stop.target is not None and costs.min() <= stop.target * log.sign + stop.target_tol:
                self.monitor.halt = Status.TARGET

    def _keep(self, number: int, outcome: Answer | Exception) -> bool:
        if isinstance(outcome, Exception):
            self._failures.append(outcome)
            return False
        with self._search.turn():
            if number in self._search.log.pending:  # Another process may have taken it over.
                self._search.tell(number, outcome)
        return True

    def _keep_next(self, meanwhile: Callable[[], None]) -> list[int]:
        """Wait for some calls to end, and return the trials that got an answer."""
        return [n for n, outcome in self._calls.ended(meanwhile) if self._keep(n, outcome)]

    def _report(self, numbers: list[int]) -> None:
        self._count(np.array(numbers, int))
        self.monitor.look(self._standing)

    def _while_waiting(self) -> None:
        is_early = not self._search.log.answers and self.monitor.elapsed < self._patience
        if self.monitor.seconds_left <= 0 and not is_early:
            raise OutOfTime

    def _collect(self) -> None:
        """Each answer is kept as it comes. Without asynchrony, it waits for the whole round."""
        kept: list[int] = []
        while len(self._calls.pool):
            kept += self._keep_next(self._while_waiting)
            if self._is_asynchronous:
                break
        if kept:
            self._report(kept)

    def _keep_what_has_ended(self) -> None:
        while self._calls.pool.has_ended_calls:
            self._count(np.array(self._keep_next(lambda: None), int))

    def work(self) -> None:
        """After an exception no call is begun, but those under way are still kept."""
        self._count(self._search.log.told)
        try:
            with self._calls.pool as pool:
                self._fill()
                if self._is_asynchronous and self._workers > 1:
                    self._search.sampler.compile_meanwhile(bool(self._options.constraints))
                while len(pool) and not self.monitor.halt:
                    self._collect()
                    self._fill()
                self._keep_what_has_ended()
        except OutOfTime:
            self.monitor.halt = Status.TIME_LIMIT
            if not self._search.log.answers:
                raise TimeoutError(
                    "no call had ended when the time_limit passed; raise it"
                ) from None
        except BaseException:
            self.monitor.halt = Status.INTERRUPTED
            raise
        if self._failures:
            self.monitor.halt = Status.INTERRUPTED
            raise self._failures[0]

    def so_far(self) -> Result | None:
        if not self._search.log.answers:
            return None
        status = self.monitor.halt or self._status
        return result_of(self._search, status, self._noisy, self._stop.target is not None)


def solve(given: dict[str, Any], several: bool) -> Result:
    widens = isinstance(given["fun"], Host) and precision.may_widen(given["ga"])
    with jax.enable_x64(is_x64() or widens):
        loop = _Loop(given, several)
        result = salvaged(loop.monitor, loop.work, loop.so_far)
    if result._unbounded:
        warn_of_unbounded()
    return result
