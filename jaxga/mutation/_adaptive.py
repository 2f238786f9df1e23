"""Mutations that learn which of several others pays."""

from __future__ import annotations

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxga._arrays import choosing, rng
from jaxga._core.checks import check_number, number
from jaxga._core.tree import STATIC, operator
from jaxga._core.types import PyTree, Rate
from jaxga._variation import Portfolio, as_offspring, notes_of
from jaxga.mutation._base import Mutation
from jaxga.mutation._permutation import only_rearranges, rearranged
from jaxga.operators import Context, Offspring, Outcome


@operator
class _Chooser(Portfolio, Mutation):
    """Gives each child one of its options. An option with a memory is told which were "chosen"."""

    options: tuple[Mutation, ...]

    def _first_counts(self) -> dict[str, Array]:
        raise NotImplementedError

    def _shares(self, counts: dict[str, Array]) -> Array:
        raise NotImplementedError

    def _counted(self, counts: dict[str, Array], tried: Array, won: Array) -> dict[str, Array]:
        """`tried` and `won` have a row for each child and a column for each option."""
        raise NotImplementedError

    def _contexts(self, context: Context) -> list[Context]:
        memories = (context.memory.get(str(index)) for index in range(len(self.options)))
        return [dataclasses.replace(context, memory=memory) for memory in memories]

    def init(self, context: Context) -> PyTree:
        memories = {str(index): option.init(context) for index, option in enumerate(self.options)}
        return self._first_counts() | {name: m for name, m in memories.items() if m is not None}

    def __call__(self, key: Array, genes: Array, context: Context) -> Offspring:
        choice_key, *keys = rng.split(key, len(self.options) + 1)
        choice = choosing.choice(choice_key, len(genes), self._shares(context.memory))
        # Moves in a permutation are chosen among first, so that the items move only once.
        by_sources = all(map(only_rearranges, self.options))
        made = [
            Offspring(option._moves(own_key, genes, own))
            if by_sources and only_rearranges(option)
            else as_offspring(option(own_key, genes, own))
            for option, own_key, own in zip(
                self.options, keys, self._contexts(context), strict=True
            )
        ]
        chosen, notes = made[0].genes, {"option": choice}
        for index, other in enumerate(made):
            chosen = jnp.where(choice[:, None] == index, other.genes, chosen) if index else chosen
            if str(index) in context.memory:
                notes |= {f"{index}/{name}": note for name, note in other.notes.items()}
        return Offspring(rearranged(genes, chosen) if by_sources else chosen, notes)

    def adapt(self, key: Array, outcome: Outcome, context: Context) -> PyTree:
        tried = outcome.notes["option"][:, None] == jnp.arange(len(self.options))
        tried &= outcome.notes.get("chosen", jnp.ones(1, bool))[:, None]
        won = tried & (outcome.child_fitness > outcome.parent_fitness)[:, None]
        memory = self._counted(context.memory, tried, won)
        for index, own in enumerate(self._contexts(context)):
            if own.memory is not None:
                notes = notes_of(index, outcome) | {"chosen": tried[:, index]}
                its_key, its_own = jax.random.fold_in(key, index), outcome._replace(notes=notes)
                memory[str(index)] = self.options[index].adapt(its_key, its_own, own)
        return memory


@operator
class Adaptive(_Chooser):
    """Adaptive operator selection: each child gets one of several mutations, by recent success.

    A success is a child that beats its parent. With s the options' success rates, option i of k is
    chosen with probability `exploration / k + (1 - exploration) s[i] / sum(s)`, a rule known as
    probability matching. Choose it when you do not know which mutation suits the problem.

    Args:
        options: The mutations, each with its own rate.
        exploration: The share of the children that is dealt evenly among the options.
        learning_rate: The share of the counted tries and successes forgotten in each generation.

    References:
        Thierens (2005), "An adaptive pursuit strategy for allocating operator probabilities", which
        describes probability matching and an alternative to it.

    Example:
        >>> from jaxga import mutation
        >>> mutation.Adaptive((mutation.Inversion(), mutation.Swap())).kinds
        ('permutation',)
    """

    exploration: Rate = 0.3
    learning_rate: Rate = 0.02

    def __post_init__(self) -> None:
        self._check_options(Mutation)
        check_number(self, "exploration", 0, 1)
        check_number(self, "learning_rate", 0, 1)

    def _first_counts(self) -> dict[str, Array]:
        return {"wins": jnp.ones(len(self.options)), "tries": jnp.ones(len(self.options))}

    def _shares(self, counts: dict[str, Array]) -> Array:
        success = (counts["wins"] / counts["tries"].clip(1e-6)).clip(1e-12)
        return self.exploration / len(success) + (1 - self.exploration) * success / success.sum()

    def _counted(self, counts: dict[str, Array], tried: Array, won: Array) -> dict[str, Array]:
        return {
            name: (1 - self.learning_rate) * counts[name] + new.astype(float).sum(axis=0)
            for name, new in {"wins": won, "tries": tried}.items()
        }


@operator
class Bandit(_Chooser):
    """Like `Adaptive`, for searches in which successes grow rare: its memory lengthens with age.

    Option i has the success rate `s = (wins + w / 2) / (tries + 10)`, w being its share of the
    `weights`, and is chosen with probability `exploration w + (1 - exploration) s**greed /
    sum(s**greed)`. In generation g, the counts are multiplied by `(g / (g + 1))**forgetting`. So
    when nothing has succeeded for long, the weights decide. An option's tries are the children that
    it could expect, so it also pays for those that a screening turned away.

    Every option is computed for every child, so the cost is that of all of them together.

    Args:
        options: The mutations, each with its own rate.
        weights: A positive number for each option. None means equal ones.
        exploration: The share of the children that is dealt by the weights alone.
        greed: The higher, the more children go to the most successful option.
        forgetting: The counts reach back about `1 / (forgetting + 1)` of the run so far.

    Example:
        >>> from jaxga import mutation
        >>> mutation.Bandit((mutation.Pyramid(), mutation.HeavyTailed()), weights=(3, 1)).kinds
        ('bits', 'categorical')
    """

    weights: tuple[float, ...] | None = dataclasses.field(default=None, metadata=STATIC)
    exploration: Rate = 0.2
    greed: Rate = 2.0
    forgetting: Rate = 2.5

    def __post_init__(self) -> None:
        self._check_options(Mutation)
        check_number(self, "exploration", 0, 1)
        check_number(self, "greed", 0)
        check_number(self, "forgetting", 0)
        if self.weights is not None:
            if np.shape(self.weights) != (len(self.options),):
                raise ValueError(
                    f"Bandit.weights must list a number for each of the {len(self.options)} "
                    f"options, not {self.weights!r}"
                )
            for weight in self.weights:
                number("Bandit.weights", weight, 1e-30, 1e30)
            object.__setattr__(self, "weights", tuple(map(float, self.weights)))

    def _first_counts(self) -> dict[str, Array]:
        zeros = jnp.zeros(len(self.options))
        return {"wins": zeros, "tries": zeros, "age": jnp.ones((), float)}

    def _shares(self, counts: dict[str, Array]) -> Array:
        given = np.asarray(self.weights or [1] * len(self.options))
        weights = jnp.asarray(given / given.sum(), float)
        success = (counts["wins"] + weights / 2) / (counts["tries"] + 10)
        claims = (success / success.max()) ** self.greed
        return self.exploration * weights + (1 - self.exploration) * claims / claims.sum()

    def _counted(self, counts: dict[str, Array], tried: Array, won: Array) -> dict[str, Array]:
        kept = jnp.exp(-self.forgetting * jnp.log1p(1 / counts["age"]))
        return {
            "wins": kept * counts["wins"] + won.astype(float).sum(axis=0),
            "tries": kept * counts["tries"] + self._shares(counts) * tried.astype(float).sum(),
            "age": counts["age"] + 1,
        }
