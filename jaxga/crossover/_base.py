"""The crossover protocol, and what all crossovers share."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._arrays.lanes import blank, choose, fusion_barrier, if_any, when
from jaxga._core import guards
from jaxga._core.checks import check_number
from jaxga._core.tree import operator
from jaxga._core.types import PyTree, Rate
from jaxga._variation import Variation, as_offspring
from jaxga.operators import Context, Offspring, Outcome

Cross = Callable[[Array, Array, Context], Array | Offspring]


@operator
class Crossover(Variation):
    """The base of all crossovers. Subclass it and define `__call__` to write your own.

    Set the class attributes `kinds`, `parents` and `children` where the defaults do not fit. To
    learn during a run, define `init` and `adapt` too.

    Args:
        rate: The probability that a family is crossed rather than copied.

    Example:
        >>> import jax.numpy as jnp, jaxga
        >>> @jaxga.operator
        ... class Centroid(jaxga.crossover.Crossover):
        ...     kinds, parents, children = ("real",), 3, 1
        ...     def __call__(self, key, parents, context):
        ...         return jnp.mean(parents, axis=1, keepdims=True)
        >>> ga = jaxga.GA(crossover=Centroid(rate=0.9))
    """

    rate: Rate = dataclasses.field(default=1.0, kw_only=True)

    parents: ClassVar[int] = 2
    """The number of parents in a family."""
    children: ClassVar[int] = 2
    """The number of children that a family has."""
    keeps: ClassVar[int | None] = None
    """If set, only this many of a family's children, the best, go on to replacement."""

    def __post_init__(self) -> None:
        check_number(self, "rate", 0, 1)

    def __call__(self, key: Array, parents: Array, context: Context) -> Array | Offspring:
        """Cross every family. The engine applies `rate` afterwards, and clips real genes.

        Args:
            key: A JAX random key.
            parents: Genes of shape (families, parents, columns).
            context: The chromosome's layout, the population and the operator's memory.

        Returns:
            Genes of shape (families, children, columns), or an `Offspring` that holds them.
        """
        raise NotImplementedError

    def gives_up(self, context: Context) -> bool | Array:
        """Say whether a `Relay` should move on to its next option. By default it never should.

        Args:
            context: The population and this operator's memory.

        Returns:
            One truth value, which may be traced.
        """
        return False

    def _can_serve(self, context: Context) -> bool:
        """False if it always gives up on this genome, whatever the population's size."""
        return True

    def _cross(
        self, key: Array, parents: Array, context: Context, cross: Cross | None = None
    ) -> Offspring:
        """Cross each family with probability `rate`; the note "crossed" says which were."""
        rate_key, key = rng.split(key)
        genes, notes, valid = as_offspring((cross or self)(key, parents, context))
        expected = (len(parents), self.children, parents.shape[2])
        rule = "that is (families, children, columns); is its `children` attribute right?"
        genes = guards.shaped(type(self).__name__, genes, expected, rule)
        crossed = fusion_barrier(rng.chance(rate_key, (len(parents),), self.rate))
        slots = np.arange(self.children)
        copies = parents[:, : self.children]
        if self.children > self.parents:
            copies = parents[:, slots % self.parents]
        if valid is not None or self.keeps is not None:
            made = True if valid is None else valid
            valid = jnp.where(crossed[:, None], made, slots[None] < (self.keeps or self.children))
        genes = choose(crossed, genes.astype(parents.dtype), copies)
        return Offspring(genes, {**notes, "crossed": crossed}, valid)

    def _cross_if(self, wanted: Array, key: Array, parents: Array, context: Context) -> Offspring:
        """`_cross`; where it is not `wanted`, what it returns means nothing."""
        # jit caches the trace, so finding the shapes and crossing share one.
        cross = jax.jit(functools.partial(self._cross, key, parents, context), inline=True)
        return if_any(wanted, cross, blank(jax.eval_shape(cross)), is_light=True)

    def _adapt_if(self, wanted: Array, key: Array, outcome: Outcome, context: Context) -> PyTree:
        adapt = functools.partial(self.adapt, key, outcome, context)
        return when(wanted, adapt, context.memory, is_light=True)


def mates(parents: Array) -> Array:
    """For each of two parents, the other one."""
    return parents[:, ::-1]
