"""One call of a public function: the caller's place and JAX settings, and its warnings."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import FrameType
from typing import ParamSpec, TypeVar

from jaxga._core.checks import one_of
from jaxga._jax import settings, tracing

P = ParamSpec("P")
T = TypeVar("T")


class JaxgaWarning(UserWarning):
    """The category of all of jaxga's warnings, which mean that an answer may not be what it seems.

    Each names its cause and the fix, and comes once for a call.

    Example:
        >>> import warnings, jaxga
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", jaxga.JaxgaWarning)  # Or "ignore".
    """


def _is_in_between(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).split(".")[0]
    return package in ("jaxga", "jax", "contextlib", "functools")


class Entry:
    def __init__(self) -> None:
        frame = sys._getframe(1)
        while frame.f_back is not None and _is_in_between(frame):
            frame = frame.f_back
        self._place = frame.f_code.co_filename, frame.f_lineno
        self._module = frame.f_globals
        self._warned: set[str] = set()
        self.users = settings.current()

    def warn(self, message: str) -> None:
        """Point at the caller's line, even from another thread or long after the call."""
        if message not in self._warned:
            self._warned.add(message)
            name = self._module.get("__name__", "<string>")
            registry = self._module.setdefault("__warningregistry__", {})
            warnings.warn_explicit(message, JaxgaWarning, *self._place, name, registry)


_entry: contextvars.ContextVar[Entry | None] = contextvars.ContextVar("entry", default=None)


@contextlib.contextmanager
def _within(entry: Entry | None, applied: settings.Settings) -> Iterator[None]:
    token = _entry.set(entry)
    try:
        with settings.applied(applied):
            yield
    finally:
        _entry.reset(token)


def current() -> Entry:
    return _entry.get() or Entry()


def warn(message: str) -> None:
    current().warn(message)


def resumed(entry: Entry, carried: settings.Settings) -> contextlib.AbstractContextManager[None]:
    """Go on with a call in another thread, which inherits only JAX's global settings."""
    return _within(entry, {**settings.own(settings.current()), **carried})


def as_user(names: Iterable[str] | None = None) -> contextlib.AbstractContextManager[None]:
    """For the user's own code: put back all of the caller's settings, or those named."""
    entry = _entry.get()
    if entry is None:
        return contextlib.nullcontext()
    chosen = (
        entry.users if names is None else {n: entry.users[n] for n in names if n in entry.users}
    )
    return _within(None, chosen)


_BELONGS_TO = {
    "workers": "host: pass jaxga.host(fun, workers=4)",
    "population_size": "the algorithm: pass ga=jaxga.presets.auto(population_size=50)",
    "optimizer": "presets.es: pass ga=jaxga.presets.es(optimizer=optax.adam(0.01))",
    "learning_rate": "presets.es: pass ga=jaxga.presets.es(learning_rate=0.5)",
}


def entry_point(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in jaxga's own settings, and answer a misspelt keyword with the nearest."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def entered(*args: P.args, **named: P.kwargs) -> T:
        for name in named:
            if name in _BELONGS_TO and name not in known:
                raise TypeError(f"{name} is an option of {_BELONGS_TO[name]}")
            one_of("option", name, known, TypeError)
        if _entry.get() is not None:
            return function(*args, **named)
        with tracing.noting((args, named)):
            entry = Entry()
            place = settings.on_platform_of(named.get("devices"))
            with _within(entry, {**settings.own(entry.users), **place}):
                return function(*args, **named)

    return entered
