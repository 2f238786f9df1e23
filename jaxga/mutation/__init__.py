"""Mutation: random changes to each child.

Pass one as `GA(mutation=...)`, or a dict with one for each kind of chromosome. `BitFlip` suits
bits; `HeavyTailed`, `Exchange` and `Pyramid` suit bits and categorical genes; `Polynomial`,
`Gaussian` and `UniformReset` suit real and categorical genes; `Inversion`, `Insertion`, `Swap`,
`BlockMove`, `Rejoin` and `Scramble` suit permutations; `Adaptive` and `Bandit` choose among others.

L is the length of the genome: its bits, genes and places on all chromosomes together.
"""

from jaxga.mutation._adaptive import Adaptive, Bandit
from jaxga.mutation._base import Mutation
from jaxga.mutation._bits import BitFlip
from jaxga.mutation._discrete import Exchange, HeavyTailed
from jaxga.mutation._permutation import BlockMove, Insertion, Inversion, Scramble, Swap
from jaxga.mutation._pyramid import Pyramid
from jaxga.mutation._real import Gaussian, Multiscale, Polynomial, UniformReset
from jaxga.mutation._rejoin import Rejoin

__all__ = [
    "Adaptive",
    "Bandit",
    "BitFlip",
    "BlockMove",
    "Exchange",
    "Gaussian",
    "HeavyTailed",
    "Insertion",
    "Inversion",
    "Multiscale",
    "Mutation",
    "Polynomial",
    "Pyramid",
    "Rejoin",
    "Scramble",
    "Swap",
    "UniformReset",
]
