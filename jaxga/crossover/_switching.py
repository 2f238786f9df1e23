"""Crossovers that switch among others."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays.lanes import take
from jaxga._core.tree import STATIC, operator
from jaxga._core.types import PyTree
from jaxga._variation import Portfolio, notes_of
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome


@operator
class _Switch(Portfolio, Crossover):
    """A crossover that uses one of its options at a time. Each option has its own memory."""

    options: tuple[Crossover, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_options(Crossover)
        for option in self.options:
            if option.keeps is not None:
                raise TypeError(
                    f"{type(self).__name__}.options must keep all their children; "
                    f"{option!r} does not"
                )

    @property
    def parents(self) -> int:  # type: ignore[override]
        """The number of parents in a family, which is the most that any option needs."""
        return max(option.parents for option in self.options)

    @property
    def children(self) -> int:  # type: ignore[override]
        """The number of children of a family, which is the fewest that any option makes."""
        return min(option.children for option in self.options)

    def init(self, context: Context) -> PyTree:
        return tuple(option.init(context) for option in self.options)

    def _turns(self, contexts: list[Context]) -> dict[int, Array | bool]:
        """For each option that can ever be in use, whether it is now. Others are not compiled."""
        raise NotImplementedError

    def _each(self, context: Context) -> Iterator[tuple[int, Crossover, Context, Array | bool]]:
        """Each of those options, with its index, its context, and whether it is its turn."""
        contexts = [dataclasses.replace(context, memory=memory) for memory in context.memory]
        for index, its_turn in self._turns(contexts).items():
            yield index, self.options[index], contexts[index], its_turn

    def _switch(
        self, wanted: Array | bool, key: Array, parents: Array, context: Context
    ) -> Offspring:
        genes = parents[:, :1]
        notes: dict[str, Array] = {}
        valid = None
        for index, option, own, its_turn in self._each(context):
            # Only one option's draws are used, so all may have the same key.
            shared = jax.random.clone(key)
            is_due = jnp.asarray(wanted & its_turn)
            made = option._cross_if(is_due, shared, parents[:, : option.parents], own)
            genes = jnp.where(its_turn, made.genes[:, : self.children], genes)
            notes |= {f"{index}/{name}": note for name, note in made.notes.items()}
            if made.valid is not None:
                valid = jnp.where(
                    its_turn, made.valid[:, : self.children], True if valid is None else valid
                )
        return Offspring(genes, notes, valid)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        return self._switch(True, key, parents, context)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        return self._adapt_options(True, key, outcome, context)

    def _adapt_options(
        self, wanted: Array | bool, key: Array, outcome: Outcome, context: Context
    ) -> PyTree:
        memories = list(context.memory)
        for index, option, own, its_turn in self._each(context):
            notes = notes_of(index, outcome)
            # A family that this operator's own rate copied is none of the option's work.
            notes["crossed"] &= outcome.notes.get("crossed", True)
            its_own = outcome._replace(notes=notes)
            is_due = jnp.asarray(wanted & its_turn)
            memories[index] = option._adapt_if(is_due, jax.random.clone(key), its_own, own)
        return tuple(memories)

    # Inside another switch, it needs no branch of its own, unless a subclass does more.

    def _cross_if(self, wanted: Array, key: Array, parents: Array, context: Context) -> Offspring:
        if type(self).__call__ is not _Switch.__call__:
            return super()._cross_if(wanted, key, parents, context)
        return self._cross(key, parents, context, functools.partial(self._switch, wanted))

    def _adapt_if(self, wanted: Array, key: Array, outcome: Outcome, context: Context) -> PyTree:
        if type(self).adapt is not _Switch.adapt:
            return super()._adapt_if(wanted, key, outcome, context)
        return self._adapt_options(wanted, key, outcome, context)


@operator
class Alternate(_Switch):
    """Changes to another crossover each time the GA restarts.

    Choose it when you do not know which of several suits the problem. Without `GA.restart`, only
    the first turn is ever taken.

    Args:
        options: The crossovers. Those that set `keeps`, as `Linear` does, are refused.
        turns: Indices into `options`, in an order of use that repeats. None gives each one turn.
        rate: The probability that a family is crossed, on top of the option's own rate.

    Example:
        >>> from jaxga import GA, Restart, crossover
        >>> options = (crossover.SimulatedBinary(), crossover.BlendAlpha())
        >>> ga = GA(crossover=crossover.Alternate(options, turns=(0, 0, 1)), restart=Restart())
    """

    turns: tuple[int, ...] | None = dataclasses.field(default=None, metadata=STATIC)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.turns is not None and not (
            self.turns and set(self.turns) <= set(range(len(self.options)))
        ):
            raise ValueError(f"Alternate.turns must list indices of options, not {self.turns}")

    def _turns(self, contexts: list[Context]) -> dict[int, Array | bool]:
        turns = self.turns or range(len(self.options))
        turn = take(jnp.array(turns, np.int32), jnp.asarray(contexts[0].restarts % len(turns)))
        return {index: turn == index for index in sorted(set(turns))}


@operator
class Relay(_Switch):
    """Uses the first of several crossovers that does not give up, or else the last.

    Use it to try a specialist before a general method. An option gives up through its `gives_up`
    method, which is asked in each generation. Of the built-in crossovers, only `Separable` does.

    Args:
        options: The crossovers, in order. Those that set `keeps`, as `Linear` does, are refused.
        rate: The probability that a family is crossed, on top of the option's own rate.

    Example:
        >>> from jaxga import crossover
        >>> relay = crossover.Relay((crossover.Separable(), crossover.Differential()))
        >>> relay.kinds, relay.parents, relay.children
        (('real',), 2, 1)
    """

    def _turns(self, contexts: list[Context]) -> dict[int, Array | bool]:
        turns: dict[int, Array | bool] = {}
        is_reached: Array | bool = True
        for index, option in enumerate(self.options[:-1]):
            if option._can_serve(contexts[index]):
                gives_up = option.gives_up(contexts[index])
                turns[index] = is_reached & jnp.logical_not(gives_up)
                is_reached = jnp.logical_and(is_reached, gives_up)
        return turns | {len(self.options) - 1: is_reached}
