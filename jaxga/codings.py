"""Codings: how variables are stored as genes.

Pass one as `GA(coding=...)`. It decides the kinds of chromosome, and so which crossovers and
mutations can be used. A `Permutation` is always stored as itself, in a chromosome of its own.
"""

from __future__ import annotations

import math

from jaxga._core.checks import number, whole_number
from jaxga._core.tree import operator

__all__ = ["Coding", "FixedPoint", "Native", "RealValued", "bits_for_precision"]


class Coding:
    """The base of `FixedPoint`, `RealValued` and `Native`. It has no public methods to override.

    Example:
        >>> import jaxga
        >>> isinstance(jaxga.GA().coding, jaxga.codings.Coding)
        True
    """


@operator
class FixedPoint(Coding):
    """Binary coding: the variables form one bit string, a chromosome of the kind `"bits"`.

    A variable's bits, most significant first, are an unsigned integer g, and
    `x = low + g (high - low) / (2**bits - 1)`. Discrete variables cut that range into equal bins,
    and `Bits` stand for themselves, as a `Subset` does with a bit for each item. Choose it to study
    the classical binary GA.

    Args:
        bits: From 1 to 32. One number for all, or one for each element of each `Real`, `Integer`
            and `Categorical`. See `bits_for_precision`.
        gray: Whether to use Gray code, in which neighbouring values of g differ in one bit.

    References:
        Goldberg (1989), *Genetic Algorithms in Search, Optimization, and Machine Learning*.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(coding=jaxga.codings.FixedPoint(bits=(18, 15), gray=True))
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


@operator
class RealValued(Coding):
    """Real coding: the variables form one chromosome of `"real"` genes in [0, 1].

    A gene g stands for `x = low + g (high - low)`, and discrete variables cut [0, 1] into equal
    bins. Choose it to use operators for real genes on bits and categories too.

    Example:
        >>> import jaxga
        >>> ga = jaxga.GA(coding=jaxga.codings.RealValued(), crossover=jaxga.crossover.Blend())
    """


@operator
class Native(Coding):
    """Each kind of variable gets the genes that suit it. It is the default.

    `Real` and `Integer` variables share a `"real"` chromosome, `Bits` and `Subset` a `"bits"` one,
    and `Categorical` variables a `"categorical"` one. Each kind can have its own operators.

    Example:
        >>> from jaxga import GA, codings, mutation
        >>> by_kind = {"real": mutation.Gaussian(), "bits": mutation.BitFlip()}
        >>> ga = GA(coding=codings.Native(), mutation=by_kind)
    """


def bits_for_precision(low: float, high: float, step: float) -> int:
    """Find how many bits `FixedPoint` needs to resolve a given step.

    Args:
        low: The variable's lower bound.
        high: Its upper bound.
        step: The widest acceptable gap between neighbouring values.

    Returns:
        The least b, at least 1, with `(high - low) / (2**b - 1) <= step`. It may exceed the 32 bits
        that `FixedPoint` allows.

    Example:
        >>> import jaxga
        >>> jaxga.codings.bits_for_precision(-3, 12.1, step=1e-4)
        18
    """
    if not (step > 0 and high >= low):
        raise ValueError(f"need step > 0 and high >= low; got {low=}, {high=}, {step=}")
    # Shrunk a little, so that rounding error cannot lift a whole quotient to the next number.
    return max(1, math.ceil((high - low) / step * (1 - 1e-12)).bit_length())
