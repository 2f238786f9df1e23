"""Replacement: which parents and children form the next generation.

Pass one as `GA(replacement=...)`. It also sets how many children are bred, and so how many
evaluations a generation costs. Below, m is the population size, and "the parents" are the whole
current population, whether or not they bred.
"""

from jaxga.replacement._annealing import Annealing
from jaxga.replacement._base import Replacement
from jaxga.replacement._by_rank import (
    Elitist,
    Generational,
    KeepAndMutate,
    KeepBest,
    Plus,
    SteadyState,
)
from jaxga.replacement._directions import ReferenceDirections
from jaxga.replacement._duels import Crowding, OneToOne

__all__ = [
    "Annealing",
    "Crowding",
    "Elitist",
    "Generational",
    "KeepAndMutate",
    "KeepBest",
    "OneToOne",
    "Plus",
    "ReferenceDirections",
    "Replacement",
    "SteadyState",
]
