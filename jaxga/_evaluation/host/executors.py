"""Calls on an executor of the user's, such as a cluster's."""

from __future__ import annotations

import contextlib
import functools
import pickle
import uuid
from concurrent import futures
from typing import Any

import cloudpickle

from jaxga._core.types import UserFunction
from jaxga._evaluation.host import in_worker
from jaxga._evaluation.host.pickling import Reseeding
from jaxga._evaluation.host.pool import Outcome, Pool, Task, died, raising, timed_out


def size_of(executor: Any) -> int | None:
    """How many calls it makes at once. The protocol does not say, but the usual ones do."""
    with contextlib.suppress(AttributeError):
        return sum(executor._client.nthreads().values()) or None  # Dask's.
    sizes = (getattr(executor, name, 0) for name in ("_max_workers", "max_workers", "num_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


class _Call:
    """A thread calls it as it is. To a process it goes by cloudpickle, so a lambda will do."""

    def __init__(self, fun: UserFunction, task: Task, timeout: float | None) -> None:
        self.task, self._parts = task, (fun, *task.call, timeout)
        self.unsendable: Exception | None = None

    def __call__(self) -> tuple[str, object]:
        return in_worker.attempt(*self._parts)

    @functools.cached_property
    def _pickled(self) -> bytes:
        pickler = Reseeding(self.task.key.ravel()[:2])
        pickler.dump(self._parts)
        # Without a name of its own, Dask would take it for an equal call that it has made.
        whole = functools.partial(in_worker.attempt_pickled, pickler.file.getvalue(), uuid.uuid4())
        return cloudpickle.dumps(whole)

    def __reduce__(self) -> tuple[object, tuple[bytes]]:
        try:
            return pickle.loads, (self._pickled,)
        except Exception as error:
            self.unsendable = error
            raise


class OnExecutor(Pool):
    def __init__(
        self, fun: UserFunction, executor: futures.Executor, timeout: float | None
    ) -> None:
        super().__init__()
        self._fun, self._executor, self._timeout = fun, executor, timeout

    def submit(self, task: Task) -> None:
        call = _Call(self._fun, task, self._timeout)
        try:
            self._running[self._executor.submit(call)] = call
        except futures.BrokenExecutor as error:
            error.add_note(
                "This executor cannot replace a worker that has died. Those of Dask can, and so "
                "can jaxga's own: jaxga.host(fun, workers=4, asynchronous=True)."
            )
            raise

    def _outcome(self, future: futures.Future[Any], note: _Call) -> Outcome:
        number = note.task.number
        if error := futures.CancelledError() if future.cancelled() else future.exception():
            return number, raising(note.unsendable or died(error))
        answer = future.result()
        how, value = pickle.loads(answer) if isinstance(answer, bytes) else answer
        if how == "returned":
            return number, lambda: value
        return number, raising(value if how == "raised" else timed_out(self._timeout))
