"""Evaluating a search's trials: here or on workers, traced or on the host."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxga._core.types import UserFunction
from jaxga._evaluation import calls, returns
from jaxga._evaluation.evaluate import evaluate
from jaxga._evaluation.host.function import Host, answer_of, blame
from jaxga._evaluation.host.pool import InProcess, Task
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.preparing import prepared
from jaxga._evaluation.request import Evaluation, Request
from jaxga._runner.options.options import Options
from jaxga._runner.trials.warm_start import only_constraints
from jaxga._tuning import answers
from jaxga._tuning.log import Answer
from jaxga._tuning.search import Search


class _Fidelity:
    """Where a function wants its fidelity."""

    def __init__(self, fun: UserFunction) -> None:
        signature = inspect.signature(fun)
        others = [p for p in signature.parameters.values() if p.name != "fidelity"]
        own, self._place = signature.parameters.get("fidelity"), math.inf
        if own is None and not any(p.kind is p.VAR_KEYWORD for p in others):
            raise TypeError(
                "with fidelity=, the objective needs a parameter of that name: fun(x, fidelity)"
            )
        if own is not None and own.kind is not own.KEYWORD_ONLY:
            self._place = list(signature.parameters).index("fidelity")
        self._fun, self._signature = fun, signature.replace(parameters=others)

    def in_call(self, call: calls.Call, fidelity: float) -> calls.Call:
        positional, named = call
        if self._place >= len(positional):
            return positional, named | {"fidelity": fidelity}
        place = int(self._place)
        return [*positional[:place], fidelity, *positional[place:]], named

    def at(self, fidelity: float) -> UserFunction:
        """The function without that parameter."""

        @functools.wraps(self._fun, updated=())
        def fixed(*positional: object, **named: object) -> object:
            call = self.in_call((list(positional), named), fidelity)
            return self._fun(*call[0], **call[1])

        fixed.__signature__ = self._signature  # type: ignore[attr-defined]
        return fixed


class TrialCalls:
    def __init__(self, search: Search, options: Options, seed: list[int]) -> None:
        self._search, self._options, self._seed = search, options, seed
        fun = options.fun
        self._host = fun if isinstance(fun, Host) else None
        if (options.vectorized and self._host) or getattr(self._host, "vectorized", False):
            raise ValueError("here each call gets one point; leave vectorized=True out")
        plain = self._host.fun if self._host else fun
        self._args = options.args if isinstance(options.args, tuple) else (options.args,)
        self._fidelity = _Fidelity(plain) if search.has_fidelities else None
        self._signature = calls.Signature(self._fidelity.at(1) if self._fidelity else plain)
        self._traced: dict[float, Objective] = {}
        self.pool = self._host.pool(self._args) if self._host else InProcess(self._call_traced)
        self._violations: dict[int, float | None] = {}
        self._constraints = None
        if options.constraints:
            self._constraints = only_constraints(
                options.constraints, self._args, search.log.space, 1
            )

    def _evaluated(self, objective: Objective, number: int) -> Evaluation:
        log = self._search.log
        request = Request(
            log.points(np.array([number])), self._key(number)[None], np.zeros(1, bool)
        )
        return jax.device_get(evaluate(objective, log.space, request))

    def _key(self, number: int) -> np.ndarray:
        return np.random.SeedSequence(self._seed, spawn_key=(number,)).generate_state(2)

    def _call_traced(self, number: int, fidelity: float) -> object:
        """Each fidelity is a plain number to the function, and has a program of its own."""
        options, log = self._options, self._search.log
        if fidelity not in self._traced:
            assert self._fidelity is not None
            calling = (), log.several, options.has_aux, options.vectorized
            objective = Objective.of(self._fidelity.at(fidelity), self._args, *calling)
            self._traced[fidelity] = prepared(objective, log.space, 1)
        found = self._evaluated(self._traced[fidelity], number)
        value, aux = jax.tree.map(lambda rows: rows[0], (found.values, found.aux))
        return (value, aux) if options.has_aux else value

    def begin(self, number: int) -> Answer | None:
        """Start that trial. If `keep_feasible` bars the call, this is its answer."""
        search, key, violation = self._search, self._key(number), None
        if self._constraints is not None:
            found = self._evaluated(self._constraints, number)
            assert found.violation is not None
            violation = float(found.violation.total[0])
            if self._host and not np.all(found.evaluated):
                return answers.checked(search.log, math.nan, violation, None)
        fidelity = search.rungs.shown(search.log.fidelity[number])
        call: calls.Call = [number, fidelity], {}
        if self._host:
            call = self._signature.call(search.x(number), key, self._args)
            call = self._fidelity.in_call(call, fidelity) if self._fidelity else call
        self._violations[number] = violation
        self.pool.submit(Task(number, call, key))
        return None

    def ended(self, meanwhile: Callable[[], None]) -> Iterator[tuple[int, Answer | Exception]]:
        for number, fetch in self.pool.ended(meanwhile):
            try:
                outcome: Answer | Exception = self._answer(number, answer_of(fetch))
            except Exception as error:
                blame(outcome := error, "objective", self._search.x(number))
            yield number, outcome

    def _answer(self, number: int, returned: object) -> Answer:
        has_aux = self._options.has_aux and math.isfinite(returns.lone_number(returned))
        value, aux = returns.value_and_aux(np, "objective", returned, has_aux)
        return answers.checked(self._search.log, value, self._violations.pop(number), aux)
