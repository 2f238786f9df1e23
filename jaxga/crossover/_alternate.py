"""A different crossover after each restart."""

from __future__ import annotations

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxga._core.checks import check_type
from jaxga._core.tree import PyTree, operator
from jaxga.crossover._base import Crossover
from jaxga.operators import Context, Offspring, Outcome


@operator
class Alternate(Crossover):
    """Uses the first of `options` until the GA restarts, then the next, and so on in a circle."""

    options: tuple[Crossover, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options:
            raise ValueError(f"{type(self).__name__}.options is empty; give at least one")
        for option in self.options:
            check_type(self, "options", Crossover, option)
            if option.keeps is not None:
                raise TypeError(
                    f"Alternate.options must keep all their children; {option!r} does not"
                )

    @property
    def kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(
            k for k in Crossover.kinds if all(k in option.kinds for option in self.options)
        )

    @property
    def parents(self) -> int:  # type: ignore[override]
        return max(option.parents for option in self.options)

    @property
    def children(self) -> int:  # type: ignore[override]
        return min(option.children for option in self.options)

    def init(self, context: Context) -> PyTree:
        return tuple(option.init(context) for option in self.options)

    def __call__(self, key: Array, parents: Array, context: Context) -> Offspring:
        genes = parents[:, :1]
        notes: dict[str, Array] = {}
        for turn, (option, memory) in enumerate(zip(self.options, context.memory, strict=True)):
            own = dataclasses.replace(context, memory=memory)
            made = option.cross(key, parents[:, : option.parents], own)
            its_turn = context.restarts % len(self.options) == turn
            genes = jnp.where(its_turn, made.genes[:, : self.children], genes)
            notes |= {f"{turn}/{name}": note for name, note in made.notes.items()}
        return Offspring(genes, notes)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        # Learning out of turn is harmless: the restart that brings a turn wipes all memory.
        def learnt(turn: int, option: Crossover) -> PyTree:
            prefix = f"{turn}/"
            notes = {
                n.removeprefix(prefix): v for n, v in outcome.notes.items() if n.startswith(prefix)
            }
            own = dataclasses.replace(context, memory=context.memory[turn])
            return option.adapt(key, outcome._replace(notes=notes), own)

        return tuple(learnt(turn, option) for turn, option in enumerate(self.options))
