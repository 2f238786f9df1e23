"""Telling an accelerator's program how high a traced rate of bit flips can be.

There a loop would wait for the host, so the number of random draws must be fixed when it compiles.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeGuard, TypeVar

import jax

from jaxga._arrays import backend
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.mutation._bits import BitFlip, BoundedBitFlip, bound_of

A = TypeVar("A", bound=AbstractAlgorithm)


def _flips_bits(part: object) -> TypeGuard[BitFlip]:
    """A subclass may draw in its own way."""
    return type(part) in (BitFlip, BoundedBitFlip)


def with_rate_bounds(algorithms: Sequence[A], space: Space) -> list[A]:
    """All get the same bound, so that the cells of a grid still share a program."""
    if backend.tuning().branches_freely:
        return list(algorithms)
    bounds = [
        bound_of(part, Genome(algorithm.coding, space).length)
        for algorithm in algorithms
        for part in jax.tree.leaves(algorithm, is_leaf=_flips_bits)
        if _flips_bits(part)
    ]

    def bounded(part: object) -> object:
        return BoundedBitFlip.of(part, highest) if _flips_bits(part) else part

    highest = max(bounds, default=1.0)
    return [jax.tree.map(bounded, algorithm, is_leaf=_flips_bits) for algorithm in algorithms]
