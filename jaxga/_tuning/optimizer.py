"""`Optimizer`: ask at any time, and tell in any order."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._core import entry
from jaxga._core.checks import number
from jaxga._core.entry import entry_point
from jaxga._core.types import FilePath, PyTree, Seed
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.result import Result
from jaxga._engine.state import warn_of_unbounded
from jaxga._engine.stopping import Status
from jaxga._evaluation import calls
from jaxga._jax.settings import is_x64
from jaxga._jax.tracing import under_transformation
from jaxga._runner.options import precision
from jaxga._tables.reading import Rows
from jaxga._tuning import answers
from jaxga._tuning.log import Answer, points_of
from jaxga._tuning.report import result_of
from jaxga._tuning.search import Search

_ADD = "for a point of your own, use add"


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """A point to evaluate, from `Optimizer.ask`."""

    id: int
    x: PyTree
    fidelity: int | float | None = None
    _name: bytes | None = dataclasses.field(default=None, repr=False)
    """Of its point, to tell it from another optimizer's trial with the same id."""


class Optimizer:
    """A search that you drive from plain Python: ask at any time, and tell in any order.

    A Gaussian process chooses the points, and allows for those that are still out. With `ga`, a
    `max_evals` over 1,000, over 64 variables, a `Permutation` or no bounds, a GA does. Threads may
    share an optimizer, and processes may share its checkpoint. See docs/tuning.md.

    Example:
        >>> import jaxga
        >>> optimizer = jaxga.Optimizer({"rate": jaxga.Real(0, 1)})
        >>> for _ in range(20):
        ...     trial = optimizer.ask()
        ...     optimizer.tell(trial, (trial.x["rate"] - 0.3) ** 2)
        >>> round(float(optimizer.result().x["rate"]), 2)
        0.3

    Args:
        space: As for `minimize`, and so are `seed`, `x0`, `x0_spread` and `trials`.
        ga: Any algorithm that does not evaluate points again.
        max_evals: How many trials you plan. It ends nothing.
        maximize: Look for high values. For several objectives, a list with one entry for each.
        checkpoint: A folder. Each call is on the disk before it returns, and a new optimizer with
            the same folder, `space`, `maximize`, `fidelity` and `trials` goes on from there.
        fidelity: `(low, high)`. Each trial then has a `fidelity` to evaluate it at.
        max_cost: The sum of fidelities that you plan. It ends nothing.
        noisy: Whether equal points may give different values. `result().fun` is then the luckiest
            one, and `fun_error` is NaN to say so.
    """

    @entry_point
    def __init__(
        self,
        space: PyTree = None,
        *,
        ga: Algorithm | None = None,
        seed: Seed = 0,
        max_evals: float | None = None,
        maximize: bool | Iterable[bool] = False,
        checkpoint: FilePath | None = None,
        x0: PyTree = None,
        x0_spread: ArrayLike | None = None,
        trials: Rows | None = None,
        fidelity: tuple[float, float] | None = None,
        max_cost: float | None = None,
        noisy: bool = False,
    ) -> None:
        given = dict(locals())
        if under_transformation():
            raise ValueError("an Optimizer is for plain Python; under jit or vmap, use GA.ask")
        if np.ndim(flags := np.asarray(maximize)) and flags.size < 2:
            raise ValueError("for one objective, maximize is True or False, not a list")
        self._noisy, self._is_wide = calls.is_noisy((), noisy), is_x64() or precision.may_widen(ga)
        with jax.enable_x64(self._is_wide):
            self._search = Search(given, flags.ndim > 0, {"on_host": [True]})

    @contextlib.contextmanager
    def _turn(self) -> Iterator[Search]:
        with jax.enable_x64(self._is_wide), self._search.turn():
            yield self._search

    def _trial(self, number: int) -> Trial:
        search = self._search
        fidelity = (
            search.rungs.shown(search.log.fidelity[number]) if search.has_fidelities else None
        )
        return Trial(number, search.x(number), fidelity, search.log.names[number])

    def _answer(self, value: object, violation: object, aux: PyTree) -> Answer:
        value = math.nan if value is None else value
        if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Mapping):
            raise TypeError("the value holds a dict too; pass that apart, as aux=")
        answer = answers.checked(self._search.log, value, violation, aux)
        if np.any(answer.value * self._search.log.sign == -math.inf):
            warn_of_unbounded()
        return answer

    @entry_point
    def ask(self) -> Trial:
        """A trial at a point that has not been tried, unless at a lower fidelity, and is not out.

        Returns:
            The trial. Its `x` is as a `host` objective gets it, and its `id` is an int.
        """
        with self._turn() as search:
            if (number := search.ask()) is None:
                if not self._noisy:
                    entry.warn("every point of the space has been tried, so ask repeats one")
                number = search.ask_again()
            return self._trial(number)

    @entry_point
    def tell(
        self,
        trial: Trial | int,
        value: ArrayLike | Iterable[float] | None,
        *,
        violation: ArrayLike | Iterable[float] | None = None,
        aux: PyTree = None,
    ) -> None:
        """Report a trial's value.

        Args:
            trial: One from `ask`, or its `id`.
            value: A number, or one for each objective. NaN or None marks a failure.
            violation: With constraints: a number or several, zero or less if the point is feasible.
            aux: Other numbers to keep with the trial, such as a dict of metrics.
        """
        number = trial.id if isinstance(trial, Trial) else trial
        if not isinstance(number, numbers.Integral) or isinstance(number, bool):
            raise TypeError(f"tell needs a trial from ask, or its id, not {trial!r:.80}; {_ADD}")
        with self._turn() as search:
            log = search.log
            is_known = log.inherited <= number < len(log)
            if not is_known or getattr(trial, "_name", None) not in (None, log.names[number]):
                raise ValueError(
                    f"trial {number} is unknown: it is not from this optimizer's ask; {_ADD}"
                )
            if number in log.answers:
                raise ValueError(
                    f"trial {number} has already been told, as {log.answers[number].value}; "
                    "for a second value at its point, use add"
                )
            search.tell(int(number), self._answer(value, violation, aux))

    @entry_point
    def add(
        self,
        x: PyTree,
        value: ArrayLike | Iterable[float],
        *,
        violation: ArrayLike | Iterable[float] | None = None,
        aux: PyTree = None,
        fidelity: float | None = None,
    ) -> None:
        """Report the value at a point of your own. The other arguments are as for `tell`.

        Args:
            x: One point of the space.
            fidelity: That of the value; by default the high one.
        """
        with self._turn() as search:
            try:
                points = points_of(search.log.space.starting_points(x))
            except ValueError as error:
                raise ValueError(str(error).replace("x0", "x")) from None
            if len(points) > 1:
                raise ValueError(f"add takes one point, not {len(points)}; call it for each")
            if fidelity is not None and not search.has_fidelities:
                raise ValueError("this optimizer has no fidelities; give it fidelity=(low, high)")
            fidelity = search.rungs.high if fidelity is None else fidelity
            number("fidelity", fidelity, search.rungs.values[0], search.rungs.high)
            search.add(points[0], float(fidelity), self._answer(value, violation, aux))

    @property
    @entry_point
    def pending(self) -> list[Trial]:
        """The trials that are out, the oldest first. After a restart, evaluate and tell these."""
        with self._turn() as search:
            return list(map(self._trial, search.log.pending))

    @entry_point
    def result(self) -> Result:
        """All that has been told so far. The search can go on afterwards.

        Returns:
            A `Result`, whose `trials` and `history` have an entry for each, in the order told.
        """
        with self._turn() as search:
            if not search.log.answers:
                raise ValueError("no trial has been told yet; call ask and tell first")
            return result_of(search, Status.OPEN, self._noisy)
