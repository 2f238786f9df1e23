"""The host functions' part of one request."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.types import Numbers, PyTree
from jaxga._evaluation import returns
from jaxga._evaluation.host.function import Host, Watcher, call_each
from jaxga._evaluation.host.memo import Memo, NamedAux, Page, digests
from jaxga._evaluation.objective import Objective
from jaxga._evaluation.request import Evaluation, Request, side_by_side, summed
from jaxga._evaluation.trials import aux_like
from jaxga._spaces.conditions import Constraint, Violation
from jaxga._spaces.space import Space
from jaxga._tables.table import named_leaves

_UNWATCHED = Watcher()


class Answers(NamedTuple):
    """What one host function has returned for a request, with a row for each point."""

    known: np.ndarray
    values: np.ndarray | None = None
    """None until the first answer tells their shape."""
    aux: PyTree = None


def _outline(aux: PyTree) -> dict[str, tuple[int, ...]]:
    """Each leaf's name and shape. Names survive a checkpoint, where a user's class does not."""
    return {name: leaf.shape[1:] for name, leaf in named_leaves("aux", aux)}


def _with_rows(stored: PyTree, rows: np.ndarray, aux: PyTree) -> PyTree:
    if (new := _outline(aux)) != (old := _outline(stored)):
        raise ValueError(
            f"the objective's aux had the shapes {old} at one point and {new} at another; it must "
            "always have the same entries and shapes, so fill in NaN where there is no value"
        )
    leaves = []
    for leaf, found in zip(jax.tree.leaves(stored), jax.tree.leaves(aux), strict=True):
        # A whole number in one call must not cut the fractions of the next.
        leaves.append(leaf.astype(np.result_type(leaf, found), copy=False))
        leaves[-1][rows] = found
    return jax.tree.unflatten(jax.tree.structure(stored), leaves)


class HostBatch:
    """What has been answered survives an exception, and can be saved and put back."""

    def __init__(self, objective: Objective, space: Space, request: Request) -> None:
        self._objective, self.space = objective, space
        is_on_host = isinstance(request.keys, np.ndarray) and request.allowed is None
        self.request: Request = request if is_on_host else jax.tree.map(np.asarray, request)
        self._constraints = objective.constraints_where(on_host=True)
        self._functions: list[Constraint | None] = [
            *self._constraints,
            *[None] * objective.fun_on_host,
        ]
        self.answers = [Answers(np.zeros(len(request.keys), bool)) for _ in self._functions]
        """For each host constraint, and then for the objective if it is on the host."""
        self._recalled = np.zeros(len(request.keys), bool)
        """Marks the points that have the objective's answer from a `Memo`, without a call."""
        self._failed = [np.zeros(len(request.keys), bool) for _ in self._functions]
        """Marks those that got a bare NaN, and wait for another answer to tell its shape."""

    def _host(self, slot: int) -> Host:
        fun = (self._functions[slot] or self._objective).fun
        assert isinstance(fun, Host)
        return fun

    def run(
        self,
        watcher: Watcher = _UNWATCHED,
        functions: int | None = None,
        widen: bool = True,
        sift: Callable[[np.ndarray], np.ndarray] = lambda wanted: wanted,
    ) -> None:
        """Make the calls whose answers are still missing, of all or of the first `functions`."""
        objective, request = self._objective, self.request
        for slot, constraint in enumerate(self._functions[:functions]):
            wanted = ~request.skip if constraint else sift(self._wanted_of_objective())
            if len(missing := np.flatnonzero(wanted & ~self.answers[slot].known)):
                host = self._host(slot)
                points, keys = request.points, np.asarray(request.keys)
                if len(missing) < len(keys):
                    points, keys = jax.tree.map(operator.itemgetter(missing), (points, keys))
                points = self.space.label(points, boxed=not host.vectorized)
                call_each(
                    host,
                    "constraint" if constraint else "objective",
                    self.space.widened(points) if widen else points,
                    self.space,
                    keys,
                    objective.args_for(constraint),
                    objective.batch_size,
                    functools.partial(self._keep, slot, missing),
                    watcher,
                )
                self._fill_failed(slot, is_last=True)

    def run_once(self, memo: Memo, generation: int, watcher: Watcher) -> None:
        """`run`, but the objective is called only at points for which `memo` has no answer."""
        names = digests(self.request.points)
        repeats: list[np.intp] = []

        def sift(wanted: np.ndarray) -> np.ndarray:
            new = memo.new_among(names, wanted)
            if self.request.is_first and self._objective.has_aux and not new.any():
                # Only a call tells the structure of aux.
                new = wanted & (np.cumsum(wanted) == 1)
            repeats.extend(np.flatnonzero(wanted & ~new))
            return new

        try:
            self.run(watcher, sift=sift)
        finally:
            known, values, aux = self.answers[-1]
            if values is not None:
                named = {name: leaf[known] for name, leaf in named_leaves("aux", aux)}
                called = list(itertools.compress(names, known))
                memo.add(Page.of(called, values[known], named, generation))
            found = {row: answer for row in repeats if (answer := memo.answer(names[row]))}
            if found:
                self._recall(np.array(list(found)), *map(list, zip(*found.values(), strict=True)))

    def _recall(self, rows: np.ndarray, found: list[np.ndarray], named: list[NamedAux]) -> None:
        known, values, stored = self.answers[-1]
        if values is None:
            values, stored = np.full((len(known), *found[0].shape), np.nan), self._blank_aux()
        if stored is not None:
            aux = aux_like(stored, jax.tree.map(lambda *each: np.stack(each), *named))
            stored = _with_rows(stored, rows, aux)
        self._recalled[rows], values[rows] = True, found
        self.answers[-1] = Answers(known, values, stored)

    def _wanted_of_objective(self) -> np.ndarray:
        """The points that are neither skipped nor outside a constraint with `keep_feasible`."""
        request = self.request
        wanted = asked = ~np.asarray(request.skip)
        if request.allowed is not None:
            wanted = wanted & np.asarray(request.allowed)
        for constraint, answers in zip(self._constraints, self.answers, strict=False):
            if constraint._kept and answers.values is not None:
                wanted = wanted & constraint._allows(np, answers.values)
        needs_shapes = self._objective.several or self._objective.has_aux
        if request.is_first and needs_shapes and asked.any() and not wanted.any():
            entry.warn(
                "keep_feasible was broken once: no point of the first population is feasible, and "
                "the objective had to be called to learn its answer's shape; pass a feasible x0"
            )
            return np.arange(len(asked)) == asked.argmax()
        return wanted

    def _keep(self, slot: int, asked: np.ndarray, part: np.ndarray, returned: Any) -> None:
        objective, constraint, rows = self._objective, self._functions[slot], asked[part]
        role = "constraint" if constraint else "objective"
        has_aux = objective.has_aux and not constraint
        is_pair = has_aux and isinstance(returned, tuple | list) and len(returned) == 2
        value, aux = returned if is_pair else (returned, None)
        if self._host(slot).vectorized and not has_aux:
            returned = returns.in_rows(returned)
        is_shaped = constraint or objective.several or self._host(slot).vectorized
        # An infinite constraint may well be met.
        number = returns.lone_number(value)
        has_failed = math.isnan(number) if constraint else not math.isfinite(number)
        if has_failed and (is_shaped or (has_aux and aux is None)):
            self._failed[slot][rows] = True
            self._fill_failed(slot)
            return
        found, aux = returns.value_and_aux(np, role, returned, has_aux)
        if self._host(slot).vectorized:
            returns.check_rows(f"the vectorized {role}", len(rows), found, aux)
        else:
            found, aux = found[None], aux if aux is None else jax.tree.map(lambda a: a[None], aux)
        if constraint:
            found = found.reshape(len(found), -1)
        else:
            found = returns.objective_values(found, objective.several)
        known, values, stored = self.answers[slot]
        tells_shapes = values is None
        if values is None:
            values = np.full((len(known), *found.shape[1:]), np.nan)
            stored = None if constraint else self._blank_aux(aux)
        if values.shape[1:] != found.shape[1:]:
            raise ValueError(
                f"the {role} returned {values[0].size} values at one point and {found[0].size} at "
                "another; it must always return the same number"
            )
        if has_aux:
            stored = _with_rows(stored, rows, jax.tree.map(returns.narrowed, aux))
        known[rows], values[rows] = True, found
        self.answers[slot] = Answers(known, values, stored)
        if tells_shapes:
            self._fill_failed(slot)

    def _fill_failed(self, slot: int, is_last: bool = False) -> None:
        """Once the shapes are known: from another answer, or else from an earlier generation."""
        if not (failed := self._failed[slot]).any():
            return
        (known, values, aux), objective = self.answers[slot], self._objective
        if values is None and self._functions[slot]:
            values = np.full((len(known), 1), np.nan) if is_last else None
        elif values is None:
            shape = () if self.request.example is None else self.request.example[0].shape
            aux = self._blank_aux()
            if bool(shape) == objective.several and (aux is not None) == objective.has_aux:
                values = np.full((len(known), *shape), np.nan)
        if values is None and is_last:
            raise ValueError(
                "the objective failed at every point of the first population, so the shape of its "
                "answer is not known; pass an x0 at which it works, or return NaN in that shape"
            )
        if values is not None:
            for leaf in jax.tree.leaves(aux):
                leaf[failed] = np.nan if leaf.dtype.kind in "fc" else 0
            known[failed], failed[:] = True, False
            self.answers[slot] = Answers(known, values, aux)

    def _blank_aux(self, first: PyTree = None) -> PyTree:
        """Zeros for each point, like an earlier generation's aux or else like the `first` rows."""
        count, example = len(self.request.keys), self.request.example
        if example is not None and example[1] is not None:
            return jax.tree.map(lambda a: np.zeros((count, *a.shape), a.dtype), example[1])
        return jax.tree.map(
            lambda a: returns.narrowed(np.zeros((count, *a.shape[1:]), a.dtype)), first
        )

    @property
    def has_shapes(self) -> bool:
        """Whether `evaluation` can say what has been found, even if that is nothing."""
        needs_answer = self._objective.several or self._objective.has_aux
        is_open = self.request.is_first and self._objective.fun_on_host and needs_answer
        return not is_open or self.answers[-1].values is not None

    @property
    def evaluated(self) -> np.ndarray:
        """Marks the points for which every host function has answered."""
        return np.logical_and.reduce([answers.known for answers in self.answers])

    def evaluation(self, caller: entry.Entry) -> Evaluation:
        """All that is known so far; the rest is NaN."""
        evaluated, example = self.evaluated, self.request.example
        dtype = jax.dtypes.canonicalize_dtype(float) if example is None else example[0].dtype

        def filled(
            known: np.ndarray, found: np.ndarray | None, shape: tuple[int, ...] = ()
        ) -> np.ndarray:
            found = np.zeros((len(known), *shape)) if found is None else found
            with np.errstate(over="ignore"):
                return np.where(known, found.T, np.nan).T.astype(dtype)

        values = aux = None
        if self._objective.fun_on_host:
            _, found, aux = self.answers[-1]
            shape = () if example is None else example[0].shape
            values = filled(evaluated | self._recalled, found, shape)
            aux = self._blank_aux() if found is None else aux
            if found is not None and self.request.is_first and dtype == np.float32:
                returns.check_narrowing(caller, found)
        violations: list[Violation | None] = []
        margins: list[Numbers | None] = []
        for constraint, (known, found, _) in zip(self._constraints, self.answers, strict=False):
            found = filled(known, None) if found is None else found
            if self.request.wants_margins:
                margins.append(constraint._margins(np, found).astype(dtype))
            exact = constraint._violation(np, found)
            # However small, a violation must not round to none.
            least = np.finfo(dtype).tiny
            exact = jax.tree.map(
                lambda part, least=least: np.where(part > 0, np.maximum(part, least), part), exact
            )
            violations.append(jax.tree.map(functools.partial(filled, known), exact))
        return Evaluation(values, summed(violations), aux, evaluated, side_by_side(np, margins))
