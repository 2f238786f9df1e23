"""What goes into an evaluation, and what comes out."""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import row_count
from jaxga._core.tree import node
from jaxga._core.types import Numbers, PyTree
from jaxga._spaces.conditions import Violation


@node
class Request:
    """Points to evaluate."""

    points: PyTree
    keys: Numbers
    """Two random words for each point, for noisy functions."""
    skip: Numbers
    """Marks points whose value is known or not wanted. Host functions are not called there."""
    example: tuple[Numbers, PyTree] | None = None
    """An earlier value and aux, as far as known, which tell the shapes to expect of host code."""
    in_use: Array | None = None
    """If set, only this many points count, and the rest is padding."""
    least_in_use: int | None = None
    is_first: bool = False
    """Whether these are a first population, spread all over the space."""
    allowed: Numbers | None = None
    """If set, a host objective may be called only at these points."""
    wants_margins: bool = False


def request_for(key: Array, points: PyTree) -> Request:
    count = row_count(points)
    return Request(points, rng.words(key, (count, 2)), jnp.zeros(count, bool))


class Evaluation(NamedTuple):
    """What the objective and the constraints gave, with a row for each point."""

    values: PyTree
    """In the caller's sign; None from the side, traced or host, that lacks the objective."""
    violation: Violation | None = None
    aux: PyTree = None
    evaluated: Numbers | None = None
    """Marks the points that were evaluated; None if all were."""
    margins: Numbers | None = None
    """On request: signed violations, with two columns for each constraint."""


def side_by_side(xp: ModuleType, margins: list[Numbers | None]) -> Numbers | None:
    present = [part for part in margins if part is not None]
    return xp.concatenate(present, axis=1) if present else None


def summed(violations: list[Violation | None]) -> Violation | None:
    present = [violation for violation in violations if violation is not None]
    return jax.tree.map(lambda *parts: sum(parts), *present) if present else None
