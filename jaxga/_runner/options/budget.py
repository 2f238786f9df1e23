"""How many generations and evaluations a run gets, and how many of those go to polishing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jaxga._core.checks import whole_number
from jaxga._engine.protocol import AbstractAlgorithm
from jaxga._runner.options.options import Options
from jaxga._spaces.space import Space
from jaxga._spaces.variables import int_type

_EVALS_PER_VARIABLE = 10_000
_HOST_EVALS_PER_VARIABLE = 500
_MOST_DEFAULT_EVALS = 1_000_000
_POLISH_EVALS = 500


def default_max_evals(space: Space, on_host: bool) -> int:
    each = _HOST_EVALS_PER_VARIABLE if on_host else _EVALS_PER_VARIABLE
    return min(each * space.size, _MOST_DEFAULT_EVALS)


class Budget(NamedTuple):
    generations: int | None
    max_evals: int | None
    """With those of polishing."""
    polish_evals: int

    @staticmethod
    def of(
        options: Options, ga: AbstractAlgorithm, generations: int | None, max_evals: float | None
    ) -> Budget:
        """With neither limit, the algorithm's default."""
        if generations is None and max_evals is None:
            generations = ga.default_generations
            if generations is None:
                each = default_max_evals(options.space, options.calls_host)
                max_evals = each * ga._profile.populations
        rounds = None if generations is None else whole_number("generations", generations)
        evals = None if max_evals is None else whole_number("max_evals", max_evals, 1)
        return Budget(rounds, evals, _polish_evals(options, evals) if options.polishes else 0)

    @staticmethod
    def of_first_call(options: Options, ga: AbstractAlgorithm) -> Budget:
        """The one that decides operators and sizes, also when a later call goes on for longer."""
        return Budget.of(options, ga, options.first_call.generations, options.first_call.max_evals)

    @property
    def search_evals(self) -> int | None:
        return self.max_evals and self.max_evals - self.polish_evals

    def for_batches(self, first: int, least: int, most: int, cuts_last: bool) -> Spending:
        """For `first` evaluations, and then from `least` to `most` in each generation."""
        generations, max_evals, polish_evals = self
        if max_evals is not None:
            if max_evals < first:
                raise ValueError(
                    f"max_evals is {max_evals}, but the first population alone needs {first}; "
                    "raise max_evals or lower population_size"
                )
            polish_evals = min(polish_evals, max_evals - first)
            max_evals -= polish_evals
            affordable = (max_evals - first + (least - 1) * cuts_last) // least
            generations = affordable if generations is None else min(generations, affordable)
        assert generations is not None
        evaluations = min(filter(None, (first + generations * most, max_evals)))
        if evaluations + polish_evals > np.iinfo(int_type()).max:
            raise ValueError(
                f"one run of {evaluations:,} evaluations overflows a 32-bit counter; lower the "
                "budget, or set jax_enable_x64"
            )
        return Spending(generations, evaluations, max_evals, polish_evals)


class Spending(NamedTuple):
    generations: int
    evaluations: int
    """The most that the search can make of either."""
    max_evals: int | None
    """The caller's limit, less those of polishing."""
    polish_evals: int


def _polish_evals(options: Options, max_evals: int | None) -> int:
    if options.polish is not True and not hasattr(options.polish, "update"):
        raise TypeError(
            f"polish must be True or an optax optimiser such as optax.adam(1e-3), "
            f"not {options.polish!r}"
        )
    if options.calls_host:
        raise ValueError("polish needs gradients, which a host function has not; set polish=False")
    if not any(variable._is_continuous for variable in options.space.variables):
        raise ValueError(
            "polish moves real variables, and this space has none (or only with a step); "
            "set polish=False"
        )
    if options.polish_evals is not None:
        return min(whole_number("polish_evals", options.polish_evals), (max_evals or 2**62) - 1)
    return min(_POLISH_EVALS, (max_evals or 2**62) // 10)
