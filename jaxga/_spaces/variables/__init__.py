"""The kinds of variable that a space is made of."""

from jaxga._spaces.variables._base import AbstractVariable, float_type, int_type
from jaxga._spaces.variables._categorical import Categorical
from jaxga._spaces.variables._custom import Variable
from jaxga._spaces.variables._integer import Integer
from jaxga._spaces.variables._real import Real
from jaxga._spaces.variables._sequences import Bits, Permutation, Subset
from jaxga._spaces.variables._simplex import Simplex
from jaxga._spaces.variables._unbounded import Constant, Unbounded

__all__ = [
    "AbstractVariable",
    "Bits",
    "Categorical",
    "Constant",
    "Integer",
    "Permutation",
    "Real",
    "Simplex",
    "Subset",
    "Unbounded",
    "Variable",
    "float_type",
    "int_type",
]
