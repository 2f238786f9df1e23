"""The argument of the option `callback`."""

from __future__ import annotations

import dataclasses

from jaxga._core.types import Numbers, PyTree


@dataclasses.dataclass(frozen=True)
class Progress:
    """What a `callback` receives. In a study, arrays have a row for each run of one block."""

    x: PyTree
    """The best point so far."""
    fun: Numbers
    """Its value. Under noise, see `fun_error`."""
    nit: Numbers
    """Generations so far, after the first population."""
    nfev: Numbers
    """Points evaluated so far."""
    elapsed: float
    """Seconds since the call began."""
    fraction: float
    """The share of the whole call's budget that is done."""
    aux: PyTree = None
    """With `has_aux`, what the objective returned at `x` beside its value."""
    fun_error: Numbers | None = None
    """If the algorithm estimates `fun`, its standard error. While that is NaN there is no estimate
    yet, and `fun` is only the luckiest value."""
