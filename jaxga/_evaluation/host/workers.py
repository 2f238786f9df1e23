"""Calls in worker processes, which see the function as the caller's process has it now."""

from __future__ import annotations

import atexit
import hashlib
import os
import sys
import time
import weakref
from concurrent import futures
from typing import Any, NamedTuple

from jaxga._core import entry
from jaxga._core.types import UserFunction
from jaxga._evaluation.host import in_worker, module_state
from jaxga._evaluation.host.pickling import Reseeding
from jaxga._evaluation.host.pool import Outcome, Pool, Task, died, raising, timed_out

_IDLE_SECONDS = 60
_idle: dict[tuple[str, ...], list[Any]] = {}
"""Workers, and since when, by their environment. Starting one takes about a second."""
atexit.register(_idle.clear)  # While loky's clean-up can still run.

_LARGE_BYTES = 2**20
_large: weakref.WeakKeyDictionary[entry.Entry, dict[int, tuple[object, bytes, bool]]]
_large = weakref.WeakKeyDictionary()
"""Data sets are read once in a call, and small settings in each generation."""


def _surveyed(value: object) -> tuple[bytes | None, bool]:
    """Its digest, if it can be pickled, and whether it holds a random generator."""
    large = _large.setdefault(entry.current(), {})
    if id(value) in large:
        return large[id(value)][1:]
    pickler = Reseeding(())
    try:
        pickler.dump(value)
    except Exception:
        # Pickling can fail in any way; a lock or a connection is left to each process.
        return None, False
    found = hashlib.sha256(pickler.file.getbuffer()).digest(), pickler.generators > 0
    if pickler.file.tell() > _LARGE_BYTES:
        large[id(value)] = (value, *found)
    return found


def _environment() -> dict[str, str]:
    """Workers keep off the accelerators, whose memory this process may have taken, unless asked."""
    platforms = os.environ.get("JAXGA_WORKER_PLATFORMS", "cpu")
    return {"JAX_PLATFORMS": platforms, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"}


class _Running(NamedTuple):
    task: Task
    worker: Any
    sent: list[module_state.Address]
    began: float


class Workers(Pool):
    """Each worker is an executor of its own, so that one that dies takes no other call with it."""

    def __init__(
        self, fun: UserFunction, args: object, timeout: float | None = None, survives: bool = False
    ) -> None:
        """All calls have `args` among their arguments. Unless it `survives`, a death ends all."""
        super().__init__()
        self._fun, self._timeout, self._survives = fun, timeout, survives
        self._state = module_state.reachable(fun, args)
        surveys = {address: _surveyed(value) for address, value in self._state.items()}
        self._digests = {address: digest for address, (digest, _) in surveys.items() if digest}
        self._always = [address for address, (_, is_random) in surveys.items() if is_random]
        self._death: BaseException | None = None
        self._environment = _environment()
        self._idle = _idle.setdefault(tuple(self._environment.values()), [])

    def __exit__(self, *error: object) -> None:
        self._end_busy_workers()

    def _end_busy_workers(self) -> None:
        for running in self._running.values():
            running.worker.shutdown(kill_workers=True)  # And its children.

    def _new_worker(self) -> futures.Executor:
        import loky

        # loky starts fresh interpreters, because JAX is not safe to fork.
        start = {"initializer": in_worker.end_with, "initargs": (os.getpid(),)}
        return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env=self._environment, **start)

    def _idle_worker(self) -> futures.Executor:
        """Not one that may have ended: loky would start another, and then miss its death."""
        worker, since = self._idle.pop()
        if time.monotonic() - since > 0.8 * _IDLE_SECONDS:
            self._idle.clear()  # The others have been idle for longer.
            raise IndexError
        return worker

    def submit(self, task: Task) -> None:
        self._send(task, self._always)

    def _send(self, task: Task, sent: list[module_state.Address]) -> None:
        pickler = Reseeding(task.key.ravel()[:2])
        pickler.dump((self._fun, *task.call, {address: self._state[address] for address in sent}))
        message = pickler.file.getvalue(), self._digests, (os.getcwd(), sys.path), self._timeout
        try:
            worker = self._idle_worker()
            future = worker.submit(in_worker.call, *message)
        except (IndexError, futures.BrokenExecutor):
            worker = self._new_worker()
            future = worker.submit(in_worker.call, *message)
        self._running[future] = _Running(task, worker, sent, time.monotonic())

    def _outcome(self, future: futures.Future[Any], note: _Running) -> Outcome | None:
        error, number = future.exception(), note.task.number
        if error is not None and self._death is not None:
            return number, raising(self._death)
        if error is None or type(error).__name__ != "TerminatedWorkerError":
            self._idle.append((note.worker, time.monotonic()))
        elif self._survives:
            is_late = self._timeout is not None and time.monotonic() - note.began > self._timeout
            return number, raising(timed_out(self._timeout) if is_late else died(error))
        else:
            self._death = error
            self._end_busy_workers()
        if error is None and (stale := future.result()[0]):
            self._send(note.task, [*note.sent, *stale])
            return None
        return number, lambda: future.result()[1]
