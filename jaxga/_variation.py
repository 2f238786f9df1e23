"""The common ground of crossover and mutation."""

from __future__ import annotations

from typing import ClassVar

from jax import Array

from jaxga._core.checks import check_type
from jaxga._core.types import PyTree
from jaxga._spaces.genes import KINDS, kind_names
from jaxga.operators import Context, Offspring, Outcome


class Variation:
    """What crossovers and mutations share: the genes they suit, and an optional memory."""

    kinds: ClassVar[tuple[str, ...]] = KINDS
    """The kinds of chromosome it works on, of "bits", "real", "categorical" and "permutation"."""
    needs_bounds: ClassVar[bool] = True
    """False if it also works on real genes beyond [0, 1]; see `Chromosome.is_bounded`."""

    def init(self, context: Context) -> PyTree:
        """Create the operator's memory, at the start of a run and after each restart.

        Args:
            context: The new population, already evaluated.

        Returns:
            Arrays of fixed shapes, in dicts and tuples, which later calls find in `context.memory`.
            The default, None, means no memory, and `adapt` is then not called.
        """
        return None

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        """Learn from a generation, once its children are evaluated.

        Args:
            key: A JAX random key.
            outcome: How each child fared against its own parent, with the operator's notes.
            context: The population that bred the children, and the memory so far.

        Returns:
            The memory for the next generation, with the same structure and shapes.
        """
        return context.memory


class Portfolio(Variation):
    """A variation that delegates to one of its `options`."""

    options: tuple[Variation, ...]

    def _check_options(self, expected: type) -> None:
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options:
            raise ValueError(f"{type(self).__name__}.options is empty; give at least one")
        for option in self.options:
            check_type(self, "options", expected, option)

    @property
    def kinds(self) -> tuple[str, ...]:  # type: ignore[override]
        """The kinds of chromosome that all the options work on."""
        return tuple(k for k in kind_names() if all(k in option.kinds for option in self.options))

    @property
    def needs_bounds(self) -> bool:  # type: ignore[override]
        """Whether any of the options does."""
        return any(option.needs_bounds for option in self.options)


def as_offspring(returned: Array | Offspring) -> Offspring:
    return returned if isinstance(returned, Offspring) else Offspring(returned)


def notes_of(option: int, outcome: Outcome) -> dict[str, Array]:
    """Of a portfolio's notes, those of one option, under the names that it gave them."""
    prefix = f"{option}/"
    own = (name for name in outcome.notes if name.startswith(prefix))
    return {name.removeprefix(prefix): outcome.notes[name] for name in own}
