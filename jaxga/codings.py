"""Codings: how variables are stored as genes. A `Permutation` is always stored as itself."""

from __future__ import annotations

import math

from jaxga._core.checks import number, whole_number
from jaxga._core.tree import operator
from jaxga._spaces.variables import Bits, Variable

__all__ = ["Coding", "FixedPoint", "Native", "RealValued", "bits_for_precision"]


class Coding:
    """The base of all codings."""

    def _kind(self, variable: Variable) -> str:
        """The kind of chromosome that holds `variable`."""
        raise NotImplementedError


@operator
class FixedPoint(Coding):
    """One bit string: `x = low + g (high - low) / (2**bits - 1)` for the unsigned integer g.

    `bits` is 1 to 32: one number, or one for each variable other than `Bits`, which stand for
    themselves. With `gray=True`, neighbouring values differ in one bit.
    """

    bits: int | tuple[int, ...] = 32
    gray: bool = False

    def __post_init__(self) -> None:
        many = isinstance(self.bits, tuple | list)
        given = self.bits if isinstance(self.bits, tuple | list) else (self.bits,)
        widths = tuple(whole_number("FixedPoint.bits", width, 1) for width in given)
        for width in widths:
            number("FixedPoint.bits", width, 1, 32)
        object.__setattr__(self, "bits", widths if many else widths[0])

    def _kind(self, variable: Variable) -> str:
        return "bits"


@operator
class RealValued(Coding):
    """One vector of genes g in [0, 1]: `x = low + g (high - low)`, or equal bins if discrete."""

    def _kind(self, variable: Variable) -> str:
        return "real"


@operator
class Native(Coding):
    """A chromosome for each kind: "real" (`Real`, `Integer`), "bits" and "categorical"."""

    def _kind(self, variable: Variable) -> str:
        if variable._ordered:
            return "real"
        return "bits" if isinstance(variable, Bits) else "categorical"


def bits_for_precision(low: float, high: float, step: float) -> int:
    """The fewest bits whose grid on [low, high] is at least as fine as `step`."""
    if not (step > 0 and high >= low):
        raise ValueError(f"need step > 0 and high >= low; got {low=}, {high=}, {step=}")
    # The slack keeps a quotient such as 0.3 / 0.1 from rounding past a whole number.
    return max(1, math.ceil((high - low) / step * (1 - 1e-12)).bit_length())
