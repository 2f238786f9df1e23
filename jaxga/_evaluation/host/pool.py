"""What all ways of making host calls side by side share."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from typing import Any, NamedTuple, Self

import numpy as np

from jaxga._core.waiting import first_done
from jaxga._evaluation.calls import Call

Outcome = tuple[int, Callable[[], object]]
"""A call's number, and a function that returns or raises as the call did."""


class Lost(Exception):
    """The call will never answer. Its text is a warning for the user."""


def timed_out(seconds: float | None) -> Lost:
    return Lost(f"a call took more than its timeout of {seconds:g} s, and counts as failed")


def died(error: BaseException) -> Lost:
    return Lost(
        f"a call was lost with its worker ({type(error).__name__}), and counts as failed; "
        "check whether the worker crashed, or ran out of memory"
    )


def raising(error: BaseException) -> Callable[[], object]:
    def fetch() -> object:
        raise error

    return fetch


class Task(NamedTuple):
    number: int
    call: Call
    key: np.ndarray


class Pool:
    """Use it in a `with` block. Calls that are still under way at its end are given up."""

    def __init__(self) -> None:
        self._running: dict[futures.Future[Any], Any] = {}

    def __len__(self) -> int:
        return len(self._running)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for future in self._running:
            future.cancel()

    @property
    def has_ended_calls(self) -> bool:
        return any(future.done() for future in self._running)

    def submit(self, task: Task) -> None:
        raise NotImplementedError

    def _outcome(self, future: futures.Future[Any], note: Any) -> Outcome | None:
        """Of a future that is done, with its entry in `_running`. None if the call goes on."""
        raise NotImplementedError

    def ended(self, meanwhile: Callable[[], None]) -> Iterator[Outcome]:
        """Wait for some calls to end. `meanwhile` is called a few times a second, and may raise."""
        for future in first_done(self._running, meanwhile):
            if outcome := self._outcome(future, self._running.pop(future)):
                yield outcome

    def outcomes(
        self, tasks: Iterator[Task], at_a_time: int, meanwhile: Callable[[], None] = lambda: None
    ) -> Generator[Outcome, None, None]:
        """For each task, as it ends. None waits in a queue from which it cannot be taken back."""
        with self:
            while True:
                while len(self) < at_a_time and (task := next(tasks, None)):
                    self.submit(task)
                if not len(self):
                    return
                yield from self.ended(meanwhile)


class InProcess(Pool):
    """Each call is made when its outcome is fetched."""

    def __init__(self, fun: Callable[..., object]) -> None:
        super().__init__()
        self._fun, self._tasks = fun, list[Task]()

    def __len__(self) -> int:
        return len(self._tasks)

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def ended(self, meanwhile: Callable[[], None]) -> Iterator[Outcome]:
        number, (positional, named), _ = self._tasks.pop(0)
        yield number, lambda: self._fun(*positional, **named)
