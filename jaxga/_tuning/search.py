"""A search between its trials: what `Optimizer` and the loop of `minimize` both drive."""

from __future__ import annotations

import collections
import contextlib
import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxga._algorithms.bayesian.candidates import MOST_COORDINATES, can_model
from jaxga._arrays import rng
from jaxga._arrays.lanes import row_count
from jaxga._core import entry
from jaxga._core.checks import number, whole_number
from jaxga._core.tree import map_schedules
from jaxga._core.types import PyTree
from jaxga._engine import start
from jaxga._runner.options.choice import as_algorithm, ga_for_fronts, ranked_by_dominance
from jaxga._runner.trials import reading, warm_start
from jaxga._spaces.conditions import as_constraints
from jaxga._spaces.variables import Constant, float_type
from jaxga._storage.atomic import anchored
from jaxga._storage.describe import Description, describe, sampled
from jaxga._tuning import answers
from jaxga._tuning.fidelity import Rungs
from jaxga._tuning.generations import GenerationSampler
from jaxga._tuning.journal import Journal
from jaxga._tuning.log import Answer, Point, Suggestion, TrialLog, name_of, points_of
from jaxga._tuning.model import ModelSampler
from jaxga._tuning.sampler import Sampler

# With a larger budget, a GA ends lower than a model of a hundred points.
_MOST_MODELLED_TRIALS = 1000
_RANDOM_BATCHES = 1000
# What rounding may take from a sum of fidelities must not let it pass `max_cost`.
_SLACK = 1e-12


class Search:
    def __init__(self, given: dict[str, Any], several: bool, settings: Description) -> None:
        """`given` holds the caller's arguments, and `settings` what else decides the values."""
        space, x0 = start.space_and_x0(given["space"], given["x0"], given["x0_spread"])
        self.log = TrialLog(space, start.signs(given["maximize"]), several)
        self._seed = rng.seed_words(given["seed"]).tolist()
        self._set_budget(given["fidelity"], given["max_cost"], given["max_evals"])
        self.sampler = self._sampler(given["ga"], given["x0_spread"] is not None)
        self._queue = self._first_points(start.points(space, x0), given["x0_spread"])
        self._size = space.count
        self.settings = settings | describe(
            {name: given[name] for name in ("maximize", "fidelity")}
            | {"space": space, "trials": self._inherit(given), "precision": str(float_type())}
        )
        self._lock, self._journal = threading.RLock(), None
        if (folder := anchored(given["checkpoint"])) is not None:
            self._journal = Journal(folder, self.settings)
            with self.turn():
                pass
        # These may change on the way, so they are no part of a checkpoint's settings.
        budget = {"max_evals": given["max_evals"], "max_cost": given["max_cost"]}
        ga = given["ga"] and map_schedules(sampled, given["ga"])
        self.settings |= describe(
            {"ga": ga, "budget": budget, "seed": self._seed[0] << 32 | self._seed[1]}
        )

    def _set_budget(self, fidelity: Any, max_cost: Any, max_evals: Any) -> None:
        self.has_fidelities = fidelity is not None
        self.rungs = Rungs((1, 1) if fidelity is None else fidelity)
        self.max_evals = math.inf if max_evals is None else whole_number("max_evals", max_evals, 1)
        self.max_cost = math.inf
        if max_cost is not None:
            if fidelity is None:
                raise ValueError(
                    "max_cost is a sum of fidelities; pass fidelity=, or use max_evals"
                )
            number(
                "max_cost, which must pay for one trial at the high fidelity,",
                max_cost,
                self.rungs.high,
            )
            self.max_cost = float(max_cost)

    def _sampler(self, ga: Any, is_local: bool) -> Sampler:
        log = self.log
        if self.has_fidelities and (ga is not None or not can_model(log.space)):
            raise ValueError(
                f"with fidelity=, a model chooses the points: leave ga out, and keep to "
                f"{MOST_COORDINATES} bounded variables and no Permutation; or leave fidelity out"
            )
        is_small = self.max_evals == math.inf or self.max_evals <= _MOST_MODELLED_TRIALS
        if ga is None and can_model(log.space) and (is_small or self.has_fidelities):
            trials = min(self.max_evals, self.max_cost / self.rungs.values[0])
            return ModelSampler(log, self._seed, self.rungs, trials)
        if log.several:
            ga = ranked_by_dominance(ga_for_fronts() if ga is None else as_algorithm(ga))
        elif (ga := as_algorithm(ga)).several_objectives:
            raise ValueError(
                "this algorithm ranks by dominance, which needs several objectives; give maximize "
                "as a list, with False or True for each"
            )
        max_evals = None if self.max_evals == math.inf else int(self.max_evals)
        return GenerationSampler(log, ga, max_evals, is_local)

    def _first_points(self, x0: PyTree, x0_spread: Any) -> list[Suggestion]:
        space = self.log.space
        spread, given = start.spread(space, x0, x0_spread), [] if x0 is None else points_of(x0)
        first = [Suggestion(point, self.rungs.high) for point in given]
        if spread is not None:
            count = max(self.sampler.first_trials, row_count(x0))
            near = start.around(np.array(self._seed, np.uint32), space, x0, spread, count)
            first += [
                Suggestion(point, self.rungs.values[0]) for point in points_of(near)[len(given) :]
            ]
        return first

    def _inherit(self, given: dict[str, Any]) -> object:
        """Take in the earlier trials, and return what tells them from others."""
        log, constraints = self.log, as_constraints(given.get("constraints"))
        form = (
            log.several,
            bool(given["has_aux"]) if "has_aux" in given else None,
            bool(constraints) or "constraints" not in given,
        )
        trials = given["trials"] is not None and reading.read(
            given["trials"], log.space, *form, self.has_fidelities
        )
        if not trials:
            return None
        trials = warm_start.with_violations(trials, log.space, constraints, given.get("args", ()))
        is_constrained = bool(constraints) or trials.violation.any()
        fidelity = (
            np.full(len(trials.fun), self.rungs.high)
            if trials.fidelity is None
            else trials.fidelity
        )
        if above := (fidelity > self.rungs.high).sum():
            entry.warn(
                f"{above} of the earlier trials are left out, since their fidelity is above "
                f"today's high one, {self.rungs.high:g}"
            )
        for row, point in enumerate(points_of(trials.x)):
            if fidelity[row] <= self.rungs.high:
                violation = trials.violation[row] if is_constrained else None
                answer = answers.checked(log, trials.fun[row], violation, None)
                log.inherited_aux.append({name: rows[row] for name, rows in trials.aux.items()})
                log.close(log.open(point, float(fidelity[row])), answer)
        log.inherited = len(log)
        return trials.x, trials.fun

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Keep other threads and processes out, and first take in what they have done."""
        with self._lock, contextlib.ExitStack() as stack:
            if self._journal is not None:
                stack.enter_context(self._journal.locked(self._apply))
            yield

    def _apply(self, event: dict[str, Any]) -> int:
        log = self.log
        if "x" in event:
            self.sampler.memory = event.get("memory", self.sampler.memory)
        number = log.open(event["x"], event["fidelity"]) if "x" in event else event["id"]
        if "answer" in event:
            log.close(number, Answer(*event["answer"]))
        return number

    def _record(self, **event: Any) -> int:
        if self._journal is not None:
            self._journal.append(event)
        return self._apply(event)

    @property
    def made(self) -> int:
        """Trials so far, with those that are out."""
        return len(self.log) - self.log.inherited

    @property
    def cost(self) -> float:
        return (
            math.fsum(self.log.fidelity[self.log.inherited :].tolist())
            if self.has_fidelities
            else self.made
        )

    @property
    def left(self) -> float:
        """Of `max_cost`. Before the last of `max_evals`, only enough for a trial at the top."""
        slack = 0 if self.rungs.is_whole or not self.made else _SLACK
        left = self.max_cost * (1 - slack) - self.cost
        return min(left, self.rungs.high) if self.made + 1 >= self.max_evals else left

    def _candidates(self, generator: np.random.Generator) -> Iterator[Suggestion]:
        log, left, high = self.log, self.left, self.rungs.high
        yield from (
            own
            for own in self._queue
            if own.fidelity + high * (own.fidelity < high) <= max(left, high)
        )
        self._queue = []
        is_full = len(log.highest) >= self._size
        if is_full and not self.has_fidelities:
            return
        yield from self.sampler.suggestions(generator, left)
        for _ in range(0 if is_full else _RANDOM_BATCHES):
            for point in self.sampler.random_points(generator):
                yield Suggestion(point, self.sampler.usual_fidelity)
        yield from (Suggestion(log.point(number), high) for number in log.best_first(log.told))

    def ask(self) -> int | None:
        """The number of a new trial; None if there is no point left to try."""
        log = self.log
        for point, fidelity in self._candidates(np.random.default_rng([*self._seed, len(log)])):
            if fidelity > log.reached(name_of(point)):
                return self._record(x=point, fidelity=float(fidelity), memory=self.sampler.memory)
        return None

    def ask_again(self) -> int:
        """Of the points that are not out, if there are any, the best of those tried least often."""
        log = self.log
        counts = collections.Counter(log.names)
        out = {log.names[number] for number in log.pending}
        numbers = [*log.best_first(log.told), *log.pending]
        number = min(numbers, key=lambda n: (log.names[n] in out, counts[log.names[n]]))
        return self._record(x=log.point(number), fidelity=self.rungs.high)

    def tell(self, number: int, answer: Answer) -> None:
        self._record(id=number, answer=tuple(answer))

    def add(self, point: Point, fidelity: float, answer: Answer) -> int:
        return self._record(x=point, fidelity=fidelity, answer=tuple(answer))

    def x(self, number: int) -> PyTree:
        """That trial's point, as host code gets it."""
        space = self.log.space
        labelled = space.widened(space.label(self.log.points(np.array([number])), boxed=True))
        one = space.map(lambda v, rows: rows if isinstance(v, Constant) else rows[0], labelled)
        return space.without_inactive(space.in_order(one))
