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
    """Its value."""
    nit: Numbers
    """Rounds of breeding so far."""
    nfev: Numbers
    """Points evaluated so far."""
    elapsed: float
    """Seconds since the call began."""
    fraction: float
    """The share of the whole call's budget that is done."""
    aux: PyTree = None
    """With `has_aux`, what the objective returned at `x` beside its value."""
