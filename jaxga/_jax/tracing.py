"""Telling whether values, or the calling code, are being traced."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxga._jax.lookup import find

_Tracer = find("jax.core", "Tracer")
_eval_context = find("jax.core", "eval_context")
_take_current_trace = find("jax.extend.core", "take_current_trace")
_has_traced_arguments = contextvars.ContextVar("has_traced_arguments", default=False)


def is_tracer(value: object) -> bool:
    if _Tracer is None:
        return any(base.__name__ == "Tracer" for base in type(value).__mro__)
    return isinstance(value, _Tracer)


def is_traced(*trees: object) -> bool:
    return any(map(is_tracer, jax.tree.leaves(trees)))


def under_transformation() -> bool:
    """Whether the caller is inside `jit`, `vmap`, `scan` or the like."""
    if _eval_context is None or _take_current_trace is None:
        # Under jit even a constant is traced. Under vmap or grad, only the arguments tell.
        return _has_traced_arguments.get() or is_tracer(jnp.zeros(()) + 0)
    with _take_current_trace() as current:
        pass
    with _eval_context(), _take_current_trace() as plain:
        return type(current) is not type(plain)


@contextlib.contextmanager
def noting(arguments: object) -> Iterator[None]:
    """Let the fallback of `under_transformation` see the arguments of a public call."""
    token = _has_traced_arguments.set(
        not (_eval_context and _take_current_trace) and is_traced(arguments)
    )
    try:
        yield
    finally:
        _has_traced_arguments.reset(token)


def eagerly() -> contextlib.AbstractContextManager[object]:
    """Compute at once, even inside a transformation."""
    return (_eval_context or jax.ensure_compile_time_eval)()
