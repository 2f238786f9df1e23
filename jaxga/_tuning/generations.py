"""Choosing trials by any `Algorithm`, with as many of its batches out as the asks need."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._arrays.lanes import choose, cycled, row_count
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import ask_tell, generation, start
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.pinning import Flattened, pinned
from jaxga._engine.state import Batch, State
from jaxga._engine.task import ProblemTraits
from jaxga._evaluation.request import Evaluation
from jaxga._evaluation.trials import violation_of
from jaxga._spaces.genome import Genome
from jaxga._tuning.log import Point, Suggestion, TrialLog, name_of, points_of
from jaxga._tuning.sampler import Sampler
from jaxga.operators import Members

# An algorithm that makes only known points for so many batches has converged.
_PATIENCE = 10


@jax.jit
def _with_migrant(flat: Flattened, state: State, point: PyTree, found: Evaluation) -> State:
    """One point in place of the worst member, if it is better."""
    (algorithm, task), population = generation.bind(flat.algorithm, state), state._evaluated()[0]
    members, count = population.members, algorithm._count(population, task)
    migrant = Members(task._genome.encode(point), found.values * state._sign, found.violation)
    fitness, rows = task.fitness(members, migrant), jnp.arange(len(members.costs))
    worst = jnp.where(True if count is None else rows < count, fitness[:-1], jnp.inf).argmin()
    leaves = (rows == worst) & (fitness[-1] > fitness[worst])
    members = choose(leaves, cycled(migrant, len(rows)), members)
    return dataclasses.replace(state, _population=dataclasses.replace(population, members=members))


def _words(generator: np.random.Generator) -> np.ndarray:
    return generator.integers(2**32, size=2, dtype=np.uint32)


class GenerationSampler(Sampler):
    """The first trials to be told become the first population, whoever chose them."""

    def __init__(self, log: TrialLog, ga: Algorithm, max_evals: int | None, is_local: bool) -> None:
        self._log, space, self._traits = log, log.space, None
        if ga._profile.is_self_configuring:
            self._traits = ProblemTraits(local=is_local)
        configured, genome = ga._configured(space, self._traits, None), Genome(ga.coding, space)
        if configured._profile.estimates_every or configured._profile.reevaluates:
            raise ValueError(
                "this algorithm evaluates points again, and so needs whole generations; leave "
                "resampling and reevaluate out, or use minimize without asynchronous=True"
            )
        self.first_trials, self._limits = start.size_and_limits(configured, genome, max_evals)
        self._pinned, self._flat = pinned(ga, space), Flattened.of(ga, space)
        self._state: State | None = None
        self._queue: list[Point] = []
        self._out: list[tuple[Batch, list[bytes]]] = []
        self._own: set[bytes] = set()
        self._read = 0
        """How many of the told trials it has looked at."""

    def _new_state(self, generator: np.random.Generator, x0: PyTree) -> State:
        log, rest = self._log, (self.first_trials, x0, self._limits, self._traits)
        return ask_tell.init(self._pinned, _words(generator), log.space, log.sign, *rest)

    def random_points(self, generator: np.random.Generator) -> list[Point]:
        return points_of(self._new_state(generator, None)._waiting[0].points)

    def _evaluation(self, numbers: np.ndarray) -> Evaluation:
        log = self._log
        values, total = log.costs[numbers] * log.sign, log.violation[numbers]
        violation = violation_of(total) if log.is_constrained else None
        return Evaluation(values if log.several else values[:, 0], violation)

    def _tell(self, state: State, key: Numbers, batch: Batch, numbers: np.ndarray) -> None:
        found = self._evaluation(np.resize(numbers, row_count(batch.points)))
        self._state = ask_tell.told(self._flat, key, state, batch, found)

    def _begin(self, generator: np.random.Generator) -> None:
        log = self._log
        numbers = log.best_first(log.told)[: self.first_trials]
        state = self._new_state(generator, log.points(numbers))
        self._tell(state, _words(generator), state._waiting[0], numbers)
        self._queue, self._read = [], len(log.told)

    def _catch_up(self, generator: np.random.Generator) -> None:
        log, still_out = self._log, []
        for batch, names in self._out:
            if all(log.highest.get(name) in log.answers for name in names):
                assert self._state is not None
                numbers = np.array([log.highest[name] for name in names])
                self._tell(self._state, _words(generator), batch, numbers)
            else:
                still_out.append((batch, names))
        for number in log.told[self._read :, None]:
            if log.names[number[0]] not in self._own:
                found = log.points(number), self._evaluation(number)
                self._state = _with_migrant(self._flat, self._state, *found)
        self._out, self._read = still_out, len(log.told)

    def _another_batch(self, generator: np.random.Generator) -> list[Point]:
        log = self._log
        if self._state is not None and log.is_constrained != (
            self._state._evaluated()[1].violation is not None
        ):
            self._state, self._out = None, []
        has_shapes = not log.several or log.costs.shape[1] > 1
        if self._state is None and len(log.told) >= self.first_trials and has_shapes:
            self._begin(generator)
        if self._state is None:
            return self.random_points(generator)
        self._catch_up(generator)
        batch = ask_tell.asked(self._flat, _words(generator), self._state)
        batch = dataclasses.replace(batch, epoch=ask_tell.epoch(self._pinned, self._state))
        count = batch.pending.count
        points = points_of(batch.points)[: None if count is None else int(count)]
        self._out.append((batch, names := list(map(name_of, points))))
        self._own.update(names)
        return points

    def suggestions(self, generator: np.random.Generator, left: float) -> Iterator[Suggestion]:
        if self._state is None and len(self._log.told) >= self.first_trials:
            self._queue = []
        for _ in range(_PATIENCE):
            self._queue = self._queue or self._another_batch(generator)[::-1]
            while self._queue:
                yield Suggestion(self._queue.pop())
