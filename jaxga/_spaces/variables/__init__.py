"""The kinds of variable that a space is made of."""

from jaxga._spaces.variables._base import Variable, float_type, int_type
from jaxga._spaces.variables._categorical import Categorical
from jaxga._spaces.variables._integer import Integer
from jaxga._spaces.variables._real import Real
from jaxga._spaces.variables._sequences import Bits, Flags, Permutation, Subset

__all__ = [
    "Bits",
    "Categorical",
    "Flags",
    "Integer",
    "Permutation",
    "Real",
    "Subset",
    "Variable",
    "float_type",
    "int_type",
]
