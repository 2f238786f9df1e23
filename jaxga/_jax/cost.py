"""What a traced function's operations say of its cost, and of how it may be compiled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from jaxga._jax.jaxprs import Equation, Jaxpr, equations, inner_jaxprs, or_else

_PRODUCTS_AT_ONCE = 16
_FACTORISATIONS = (
    *("cholesky", "lu", "qr", "geqrf", "geqp3", "householder_product", "ormqr", "svd", "eig"),
    *("eigh", "schur", "hessenberg", "tridiagonal", "tridiagonal_solve", "triangular_solve"),
)
_TRANSCENDENTAL = frozenset(
    {"sin", "cos", "tan", "tanh", "atan2", "exp", "expm1", "log", "log1p", "logistic", "pow", "erf"}
)


class Cost(NamedTuple):
    work: int = 0
    """Roughly how many numbers it computes."""
    longest_sum: int = 1
    """The most terms that one of its reductions combines."""
    is_arithmetic: bool = True
    """Whether it does without sines, exponentials and the like."""
    is_predictable: bool = False
    """Whether `work` is all that a call costs, so that one made for nothing does no harm."""
    has_factorisations: bool = False
    """Whether it calls LAPACK on a CPU."""
    may_call_back: bool = True
    """Whether it may run Python code in each call, and so be random without a key."""

    def plus(self, other: Cost) -> Cost:
        """Of calling both."""
        return Cost(
            self.work + other.work,
            max(self.longest_sum, other.longest_sum),
            self.is_arithmetic and other.is_arithmetic,
            self.is_predictable and other.is_predictable,
            self.has_factorisations or other.has_factorisations,
            self.may_call_back or other.may_call_back,
        )


def _all_equations(traced: Jaxpr) -> Iterator[Equation]:
    for step in equations(traced):
        yield step
        for inner in inner_jaxprs(step):
            yield from _all_equations(inner)


def _products(step: Equation) -> int:
    """For each number that the step gives, roughly the time it takes, in plain operations."""
    if step.primitive.name != "dot_general":
        return 1
    shape, summed = step.invars[0].aval.shape, step.params["dimension_numbers"][0][0]
    return 1 + math.prod(shape[axis] for axis in summed) // _PRODUCTS_AT_ONCE


def _work(traced: Jaxpr) -> int:
    return sum(
        _products(step) * sum(getattr(out.aval, "size", 0) for out in step.outvars)
        + step.params.get("length", 1) * sum(map(_work, inner_jaxprs(step)))
        for step in equations(traced)
    )


def _terms(reduction: Equation) -> int:
    ends = (reduction.invars[0], reduction.outvars[0])
    before, after = (getattr(end.aval, "size", 1) for end in ends)
    return before // max(after, 1)


# Of a function that cannot be read, the worst is assumed.
@or_else(lambda: Cost(work=2**14, longest_sum=2**31, is_arithmetic=False, has_factorisations=True))
def cost_of(traced: Jaxpr) -> Cost:
    steps = list(_all_equations(traced))
    names = {step.primitive.name for step in steps}
    calls_back = bool(traced.effects) or any("callback" in name for name in names)
    return Cost(
        work=_work(traced),
        longest_sum=max([1, *(_terms(s) for s in steps if s.primitive.name.startswith("reduce"))]),
        is_arithmetic=names.isdisjoint(_TRANSCENDENTAL),
        is_predictable=not calls_back and names.isdisjoint(("while", "ffi_call")),
        has_factorisations=not names.isdisjoint(_FACTORISATIONS),
        may_call_back=calls_back,
    )
