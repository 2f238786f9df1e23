"""Calls in worker processes, which see the function as the caller's process has it now."""

from __future__ import annotations

import atexit
import contextlib
import hashlib
import io
import itertools
import os
import random
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Any

import cloudpickle
import numpy as np

from jaxga._core import entry
from jaxga._core.types import UserFunction
from jaxga._core.waiting import first_done
from jaxga._evaluation.calls import Call
from jaxga._evaluation.host import in_worker, module_state

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_Outcome = tuple[list[module_state.Address], object]

_IDLE_SECONDS = 60
_idle: dict[tuple[object, ...], list[Any]] = {}
"""Pools by their size and environment. Starting one takes about a second."""
atexit.register(_idle.clear)  # While loky's clean-up can still run.

_LARGE_BYTES = 2**20
_large: weakref.WeakKeyDictionary[entry.Entry, dict[int, tuple[object, bytes, bool]]]
_large = weakref.WeakKeyDictionary()
"""Data sets are read once in a call, and small settings in each generation."""


class _Reseeding(cloudpickle.Pickler):
    """Gives each random generator a new stream. Copies of one would all draw the same numbers."""

    def __init__(self, key: Iterable[int]) -> None:
        self.file, self._key, self.generators = io.BytesIO(), list(map(int, key)), 0
        super().__init__(self.file)

    def reducer_override(self, value: object) -> object:
        if type(value) not in _GENERATORS:
            return super().reducer_override(value)
        self.generators += 1
        own = int.from_bytes(in_worker.digest(value) or b"")
        seed = np.random.SeedSequence([*self._key, self.generators, own])
        if isinstance(value, np.random.Generator):
            return np.random.Generator, (type(value.bit_generator)(seed),)
        if isinstance(value, np.random.RandomState):
            return np.random.RandomState, (seed.generate_state(4),)
        return random.Random, (seed.generate_state(4).tobytes(),)


def _surveyed(value: object) -> tuple[bytes | None, bool]:
    """Its digest, if it can be pickled, and whether it holds a random generator."""
    large = _large.setdefault(entry.current(), {})
    if id(value) in large:
        return large[id(value)][1:]
    pickler = _Reseeding(())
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


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[futures.Executor]:
    """Workers for this caller alone. If it leaves early, they are ended, and their children too."""
    import loky

    cloudpickle.register_pickle_by_value(in_worker)
    environment = _environment()
    idle = _idle.setdefault((workers, *environment.values()), [])
    try:
        pool = idle.pop()
        pool.submit(int)  # It refuses if a worker has died.
    except (IndexError, futures.BrokenExecutor):
        # loky starts fresh interpreters, because JAX is not safe to fork.
        start = {"initializer": in_worker.end_with, "initargs": (os.getpid(),), "env": environment}
        pool = loky.ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, **start)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    idle.append(pool)


def outcomes(
    fun: UserFunction,
    args: object,
    calls: Iterator[tuple[Call, np.ndarray]],
    workers: int,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[tuple[int, Callable[[], object]], None, None]:
    """For each call as it ends, its number and a function that returns or raises as it did.

    `calls` come with their keys, and all have `args` among their arguments. While none ends,
    `meanwhile` is called a few times a second, and may raise.
    """
    state = module_state.reachable(fun, args)
    surveys = {address: _surveyed(value) for address, value in state.items()}
    digests = {address: digest for address, (digest, _) in surveys.items() if digest}
    always = [address for address, (_, is_random) in surveys.items() if is_random]
    running: dict[
        futures.Future[_Outcome], tuple[int, Call, np.ndarray, list[module_state.Address]]
    ] = {}

    def submit(number: int, call: Call, key: np.ndarray, sent: list[module_state.Address]) -> None:
        pickler = _Reseeding(key.ravel()[:2])
        pickler.dump((fun, *call, {address: state[address] for address in sent}))
        future = pool.submit(in_worker.call, pickler.file.getvalue(), digests, os.getcwd())
        running[future] = number, call, key, sent

    numbered = enumerate(calls)
    with _pool(workers) as pool:
        while True:
            # No call waits in loky's queue, from which it could not be taken back.
            for number, (call, key) in itertools.islice(numbered, workers - len(running)):
                submit(number, call, key, always)
            if not running:
                return
            for future in first_done(running, meanwhile):
                number, call, key, sent = running.pop(future)
                if future.exception() is None and (stale := future.result()[0]):
                    submit(number, call, key, [*sent, *stale])
                else:
                    yield number, lambda future=future: future.result()[1]  # type: ignore[misc]
