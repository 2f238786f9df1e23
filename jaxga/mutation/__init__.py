"""Mutation: random changes to each child."""

from jaxga.mutation._adaptive import Adaptive
from jaxga.mutation._base import Mutation
from jaxga.mutation._bits import BitFlip
from jaxga.mutation._permutation import Insertion, Inversion, Scramble, Swap
from jaxga.mutation._real import Gaussian, Polynomial, UniformReset

__all__ = [
    "Adaptive",
    "BitFlip",
    "Gaussian",
    "Insertion",
    "Inversion",
    "Mutation",
    "Polynomial",
    "Scramble",
    "Swap",
    "UniformReset",
]
