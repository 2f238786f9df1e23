"""Calling the user's functions: which arguments they get, and why JAX could not trace them."""

from __future__ import annotations

import contextlib
import dis
import inspect
import itertools
from collections.abc import Iterable, Iterator

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.advice import Remedy, advise, advised
from jaxga._core.types import Numbers, PyTree, UserFunction

Call = tuple[list[object], dict[str, object]]
"""Positional and named arguments."""

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def _required(fun: UserFunction) -> list[inspect.Parameter]:
    try:
        parameters = inspect.signature(fun).parameters.values()
    except (TypeError, ValueError):
        return []
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [p for p in parameters if p.default is p.empty and p.kind not in variadic]


def takes_key(fun: UserFunction) -> bool:
    return any(parameter.name == "key" for parameter in _required(fun))


def has_idle_key(fun: UserFunction) -> bool:
    """Whether it has a parameter named key that gets no keys, since it has a default."""
    with contextlib.suppress(TypeError, ValueError):
        return "key" in inspect.signature(fun).parameters and not takes_key(fun)
    return False


def is_noisy(functions: Iterable[UserFunction | None], noisy: object) -> bool:
    """The option `noisy`, checked, or its default for this objective and these constraints."""
    if noisy is None:
        return any(callable(fun) and takes_key(fun) for fun in functions)
    if not isinstance(noisy, bool | np.bool_):
        raise TypeError(f"noisy must be True, False or None, not {noisy!r}")
    return bool(noisy)


def takes_args(fun: UserFunction) -> bool:
    return sum(parameter.name != "key" for parameter in _required(fun)) > 1


def check_parameters(fun: UserFunction, args: tuple[object, ...]) -> None:
    """Explain a parameter that nothing would fill, unless a wrapper may be filling it."""
    fun = getattr(fun, "fun", fun) if hasattr(fun, "workers") else fun
    others = [parameter for parameter in _required(fun) if parameter.name != "key"]
    if len(others) > 1 + len(args) and not hasattr(fun, "__wrapped__"):
        name = others[1 + len(args)].name
        raise TypeError(
            f"the objective requires a parameter `{name}`, which gets no value. All variables "
            "arrive together in the first parameter, as in x['rate']. For a fresh random key in "
            "each evaluation, name it `key`, and for anything else, pass args="
        )


def hint_at_batches(error: Exception, fix: str, remedy: Remedy) -> None:
    error.add_note(f"The objective got one point. If it takes a batch of points, {fix}.")
    advise(error, str(error), remedy)


class Signature:
    """Where a function wants its key: in the place of a required parameter named key."""

    def __init__(self, fun: UserFunction) -> None:
        found = [pair for pair in enumerate(_required(fun)) if pair[1].name == "key"]
        self._key = found[0] if found else None

    def call(self, x: PyTree, key: Numbers, args: tuple[object, ...]) -> Call:
        positional = [x, *args]
        if self._key is not None:
            place, parameter = self._key
            if parameter.kind is parameter.KEYWORD_ONLY:
                return positional, {"key": key}
            positional.insert(place, key)
        return positional, {}


def name_of(fun: UserFunction) -> str:
    return getattr(inspect.unwrap(fun), "__name__", type(fun).__name__)


def warn_of_label_comparisons(fun: UserFunction, labels: set[str]) -> None:
    """A traced index is never equal to a string, and neither Python nor JAX would say so."""
    code = getattr(inspect.unwrap(fun), "__code__", None)
    for load, use in itertools.pairwise(dis.get_instructions(code) if code and labels else ()):
        is_label = (
            load.opname == "LOAD_CONST" and isinstance(load.argval, str) and load.argval in labels
        )
        if is_label and use.opname == "COMPARE_OP":
            entry.warn(
                f"{name_of(fun)} compares with {load.argval!r}, but a traced function receives a "
                "Categorical's index, which never equals a string; compare with the index, or "
                "wrap the function in jaxga.host"
            )


@contextlib.contextmanager
def tracing(role: str, hostable: UserFunction | None, hint: str = "") -> Iterator[None]:
    """Explain errors that come from tracing a function. `hint` replaces the usual guess."""
    fix = "write it with jax.numpy"
    if hostable is not None:
        name = name_of(hostable).replace("<lambda>", "fun")
        fix += f", or pass jaxga.host({name}) in its place"
    try:
        yield
    except _UNTRACEABLE as error:
        cause = (
            f"JAX cannot trace the {role}: it uses numpy, math, or a Python `if` or `float` on a "
            "traced value"
        )
        if isinstance(error, jax.errors.TracerArrayConversionError):
            cause += " (a NumPy array can be indexed by one only as jnp.asarray(array)[x])"
        raise advised(TypeError, cause, fix, "host" if role == "objective" else None) from error
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        hint = hint or f"Is it not JAX code? If so, {fix}."
        error.add_note(f"This arose while JAX traced the {role}. {hint}")
        raise
