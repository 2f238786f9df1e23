"""A different crossover after each restart."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from jaxga._core.lanes import blank, when
from jaxga._core.tree import STATIC, PyTree, operator
from jaxga._variation import Portfolio
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome


@operator
class Alternate(Portfolio, Crossover):
    """Changes to another of `options` each time the GA restarts.

    `turns` lists their indices in the order of use, which repeats. By default each has one turn.
    """

    options: tuple[Crossover, ...]
    turns: tuple[int, ...] | None = dataclasses.field(default=None, metadata=STATIC)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_options(Crossover)
        if self.turns is not None and not (
            self.turns and set(self.turns) <= set(range(len(self.options)))
        ):
            raise ValueError(f"Alternate.turns must list indices of options, not {self.turns}")
        for option in self.options:
            if option.keeps is not None:
                raise TypeError(
                    f"Alternate.options must keep all their children; {option!r} does not"
                )

    @property
    def parents(self) -> int:  # type: ignore[override]
        return max(option.parents for option in self.options)

    @property
    def children(self) -> int:  # type: ignore[override]
        return min(option.children for option in self.options)

    def init(self, context: Context) -> PyTree:
        return tuple(option.init(context) for option in self.options)

    def _each(self, context: Context) -> Iterator[tuple[str, Crossover, Context, Array]]:
        """Each option, with the prefix of its notes, its context, and whether it is its turn."""
        turns = jnp.array(self.turns or range(len(self.options)))
        for index, (option, memory) in enumerate(zip(self.options, context.memory, strict=True)):
            own = dataclasses.replace(context, memory=memory)
            yield f"{index}/", option, own, turns[context.restarts % len(turns)] == index

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        genes = parents[:, :1]
        notes: dict[str, Array] = {}
        for prefix, option, own, its_turn in self._each(context):
            cross = functools.partial(option._cross, key, parents[:, : option.parents], own)
            made = when(its_turn, cross, blank(jax.eval_shape(cross)))
            genes = jnp.where(its_turn, made.genes[:, : self.children], genes)
            notes |= {prefix + name: note for name, note in made.notes.items()}
        return Offspring(genes, notes)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        memories = []
        for prefix, option, own, its_turn in self._each(context):
            notes = {
                n.removeprefix(prefix): v for n, v in outcome.notes.items() if n.startswith(prefix)
            }
            adapt = functools.partial(option.adapt, key, outcome._replace(notes=notes), own)
            memories.append(when(its_turn, adapt, own.memory))
        return tuple(memories)
