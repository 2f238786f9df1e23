"""One generation at a time, from Python. The GA's programs know nothing of the objective.

Host functions are called from plain Python, so their exceptions stay their own.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxga._arrays import backend
from jaxga._core.types import Numbers, PyTree
from jaxga._engine import generation, run
from jaxga._engine.population import Pending
from jaxga._engine.records import Records
from jaxga._engine.run import Job, Run
from jaxga._engine.state import Batch
from jaxga._engine.stopping import RUNNING
from jaxga._evaluation import traced
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.host_batch import HostBatch
from jaxga._evaluation.request import Evaluation, Request
from jaxga._jax.compiler import needs_of
from jaxga._runner.compile.blocks import Varying, chunk_length
from jaxga._runner.compile.packing import Layout, Packed
from jaxga._runner.compile.programs import Phase
from jaxga._runner.compile.stepper import BlockContext, Runs, Stepper, joined
from jaxga._runner.compile.tiering import Generation, Loop, loop_around
from jaxga._spaces.genome import Genome


def _only(*fields: str) -> Callable[[Job], Job]:
    blank = {field.name: None for field in dataclasses.fields(Job) if field.name not in fields}
    return lambda job: dataclasses.replace(job, **blank)  # type: ignore[arg-type]


_LIGHT_STRIDE = 8
_ALWAYS = ("algorithm", "space", "horizon", "max_evals", "shares_keys")
_TO_INIT = _only(*_ALWAYS, "sign", "x0", "x0_spread", "earlier", "size")
_TO_ASK = _only(*_ALWAYS)
_TO_EVALUATE = _only("objective")
_TO_TELL = _only(*_ALWAYS, "stop", "extras", "earlier")


def _requested(job: Job, before: Run, batch: Batch) -> tuple[Pending, Request]:
    request = run.request(job, before, batch)
    # Without these, the first request is like the later ones, and needs no program of its own.
    return batch.pending, dataclasses.replace(request, example=None, is_first=False)


def _ask(job: Job, ready: Run) -> tuple[Pending, Request]:
    return _requested(job, ready, run.ask(job, ready))


def _init(job: Job, seed: Numbers) -> tuple[Run, Pending, Request]:
    first, batch = run.init(job, seed)
    return first, *_requested(job, first, batch)


def _with_mask(found: Evaluation, everything: Numbers) -> Evaluation:
    """Always with a mask, so that host and traced objectives share the GA's program."""
    return found._replace(evaluated=everything) if found.evaluated is None else found


def _evaluate(job: Job, request: Request) -> tuple[Evaluation]:
    found = traced.on_one_device(job.objective, request)
    return (_with_mask(found, jnp.ones(len(request.keys), bool)),)


def _tell(
    job: Job, before: Run, pending: Pending, request: Request, found: Evaluation
) -> tuple[Run, tuple[Records, Numbers]]:
    after, made = run.tell(job, before, Batch(pending, request.points), found)
    if job.stop.any and before.state._population is not None:
        after, made = run.only_if(jnp.equal(before.status, RUNNING), before, after, made)
    return after, (made, after.status)


def _stacked(generations: Sequence[Packed]) -> list[Packed]:
    """With a row for each generation. A host objective's aux may change its types on the way."""
    parts = []
    for layout, alike in itertools.groupby(generations, lambda made: made.layout):
        columns = zip(*(made.arrays for made in alike), strict=True)
        parts.append(Packed(layout, [np.array(list(map(np.asarray, each))) for each in columns]))
    return parts


def _records(stacked: Sequence[Packed]) -> Records:
    """One batch's."""
    parts = (part.tree()[0] for part in stacked)
    history, trials = jax.tree.map(lambda *leaves: np.concatenate(leaves).swapaxes(0, 1), *parts)

    def in_rows(leaf: np.ndarray) -> np.ndarray:
        return leaf.reshape(len(leaf), leaf.shape[1] * leaf.shape[2], *leaf.shape[3:])

    return Records(history, jax.tree.map(in_rows, trials))


def _one_run(runs: Layout) -> Run:
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), runs.shapes)


def _is_running(made: Packed) -> bool:
    return bool((made.leaf(-1) == RUNNING).any())


class SplitStepper(Stepper):
    dense = True

    @property
    def _may_loop(self) -> bool:
        """Whether calls from Python take most of the time, and one set of options suits all."""
        job, cost = self.job, self.job.objective.cost
        work = self.lanes * job.widest * cost.work
        return (
            job.is_light
            and not job.objective.apart
            and backend.is_short_sum(cost.longest_sum)
            and backend.tuning().suits_the_ga(work, self._is_tiny, job.is_cheap)
        )

    @property
    def _is_lazy(self) -> bool:
        job = self.job
        most = job.algorithm._most_members(Genome(job.algorithm.coding, job.space))
        return most is not None and most < job.widest

    @property
    def _repeated(self) -> tuple[Phase, ...]:
        return self._ask, *[self._evaluate] * (not self._in_python), self._tell

    def _job_leaves(self, varying: Varying) -> list[list[Numbers]]:
        return [self.programs.job_leaves(phase, varying) for phase in self._repeated]

    def prepare(self, each_generation: bool) -> None:
        phase = functools.partial(Phase, dense=True, options=self._options, is_tiny=self._is_tiny)
        self._init, self._ask = phase(_init, _TO_INIT, options=self._once), phase(_ask, _TO_ASK)
        self._tell = phase(_tell, _TO_TELL)
        self._loop: Loop | None = None
        self._evaluate = Phase(_evaluate, _TO_EVALUATE, options=self._options * self._may_loop)
        self._examples: dict[Layout, tuple[Numbers, PyTree]] = {}
        self._objective = objective = self.job.objective
        self._in_python = objective.apart
        if not objective.calls_host:
            self._objective = traced.placed(objective)
        self._first = self.programs.prepare(self._init, self._seeds).outputs
        if not objective.apart:
            self._prepare_rest(self._evaluated(self._first[2]))

    def _evaluated(self, request: Layout) -> Layout:
        return self.programs.prepare(self._evaluate, request).outputs[0]

    def _prepare_rest(self, found: Layout) -> None:
        """All that follows the first evaluation, whose shapes a host objective tells only late."""
        prepare = self.programs.prepare
        ready = prepare(self._tell, *self._first, found).outputs[0]
        if self.job.generations:
            ask = prepare(self._ask, ready)
            if not self._objective.apart:
                evaluate = prepare(self._evaluate, ask.outputs[1])
                tell = prepare(self._tell, ready, *ask.outputs, *evaluate.outputs)
                if tell.outputs[0] is not ready:
                    run.check_memory(*map(_one_run, (ready, tell.outputs[0])))
                elif self._may_loop:
                    length = chunk_length(self.job, self.lanes)
                    self._loop = loop_around(Generation(ask, evaluate, tell), length)
        self._prepare_finish(ready)

    def needs(self) -> int:
        """Spread over devices or beside host functions, the traced ones have their own program."""
        job, own = self.job, super().needs()
        objective, at_most = job.objective, 8 * job.widest * job.objective.cost.work
        if not objective.apart or objective.as_is or self.programs.budget.excess(at_most) <= 1:
            return own
        # The CPU's devices share one memory.
        sharing = max(1, sum(device.platform == "cpu" for device in objective.devices))
        compiled = traced.compiled_for(
            self._objective,
            job.space,
            min(job.widest, job.members) if self._is_lazy else job.widest,
        )
        return max(own, sharing * needs_of(compiled))

    def _example(self, runs: Layout) -> tuple[Numbers, PyTree]:
        if runs not in self._examples:
            state = dataclasses.replace(_one_run(runs).state, _population=None)
            blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), state)
            self._examples[runs] = generation.example(blank)
        return self._examples[runs]

    def _from_python(
        self, runs: Layout, requests: Packed, make_calls: Callable[[HostBatch], None]
    ) -> Packed:
        request = dataclasses.replace(
            requests.only_lane(), example=self._example(runs), is_first=runs is self._first[0]
        )
        found = evaluate(self._objective, self.job.space, request, make_calls)
        leaves, structure = jax.tree.flatten(_with_mask(found, np.ones(len(request.keys), bool)))
        return Packed.of(jax.tree.unflatten(structure, [np.asarray(leaf)[None] for leaf in leaves]))

    def _generation(
        self, context: BlockContext, number: int, varying: Varying, start: Packed
    ) -> list[Packed]:
        """From a batch's seeds or runs to its next runs, and their records with their status."""
        asked = self.programs(self._ask if number else self._init, varying, start)
        before, pending, request = [start, *asked] if number else asked
        if self._in_python:
            make_calls = functools.partial(context.make_calls, number)
            found = self._from_python(before.layout, request, make_calls)
            if not number:
                self._prepare_rest(found.layout)
        else:
            (found,) = self.programs(self._evaluate, varying, request)
        return self.programs(self._tell, varying, before, pending, request, found)

    def _chunk(
        self, context: BlockContext, batches: list[Packed], numbers: range
    ) -> tuple[list[Packed], list[list[Packed]]]:
        """The batches afterwards, and each one's stacked records."""
        varying = jax.device_put(self._varying(context), self.programs.budget.device)
        for phase in self._repeated if numbers[0] else ():
            self.programs.place(phase)
        # A look waits for the programs, which otherwise run while Python prepares the next.
        stride = _LIGHT_STRIDE if self.job.is_light and self._is_tiny and not self._in_python else 1
        looks = self.job.stop.any or not self._in_python
        made: list[list[Packed]] = []
        # One assignment, so that Ctrl-C cannot part the runs from the count of their records.
        latest = batches, 0
        try:
            for number in numbers:
                step = functools.partial(self._generation, context, number)
                batches, records = map(list, zip(*map(step, varying, batches), strict=True))
                made.append(records)
                latest = batches, len(made)
                has_stopped = looks and not number % stride and not any(map(_is_running, records))
                if has_stopped or not context.goes_on():
                    break
        except BaseException as failure:
            if not latest[1]:
                raise
            context.failures.append(failure)
        batches, count = latest
        return batches, [_stacked(each) for each in zip(*made[:count], strict=True)]

    def _by_loop(
        self, loop: Loop, context: BlockContext, before: Packed, numbers: range
    ) -> tuple[list[Packed], list[list[Packed]]]:
        """`_chunk` for one batch, by the loop once that is trusted."""
        jobs = self._job_leaves(self._varying(context)[0])
        if loop.is_trusted:
            after, made = loop(jobs, before, len(numbers))
            return [after], [[made]]
        is_on_trial = loop.is_ready
        numbers = numbers[: loop.length] if is_on_trial else numbers
        [after], [[made]] = outcome = self._chunk(context, [before], numbers)
        loop.made_apart += len(made.arrays[0])
        if is_on_trial and not context.failures:
            loop.compare(jobs, before, after, made)
        return outcome

    def _outcome(
        self, context: BlockContext, batches: list[Packed], made: list[list[Packed]]
    ) -> tuple[Runs, Records]:
        size = len(context.seeds)
        return Runs(batches, size, self), joined(list(map(_records, made)), size)

    def start(self, context: BlockContext) -> tuple[Runs, Records]:
        # Not in the middle of a run, which might be the program's last.
        if self._loop:
            self._loop.compile_if_due(self._job_leaves(self._varying(context)[0]), self._options)
        return self._outcome(context, *self._chunk(context, self._first_inputs(context), range(1)))

    def advance(
        self, context: BlockContext, runs: Runs, done: int, wish: int
    ) -> tuple[Runs, Records]:
        batches, loop = self._batches(runs), self._loop
        numbers = range(done + 1, min(done + wish, self.job.generations) + 1)
        if loop and len(batches) == 1:
            return self._outcome(context, *self._by_loop(loop, context, batches[0], numbers))
        return self._outcome(context, *self._chunk(context, batches, numbers))
