"""Crossover: how the parents of a family make children.

Pass one as `GA(crossover=...)`, or a dict with one for each kind of chromosome. `KPoint`, `Uniform`
and `Merge` suit bits, real and categorical genes; `Linkage` suits bits and categorical genes;
`Order`, `PartiallyMatched`, `Cycle` and `EdgeRecombination` suit permutations; `Alternate` and
`Relay` switch among others; the rest are for real genes.

In the formulas, a and b are the parents. Real genes lie in [0, 1], which stands for the variable's
range.
"""

from jaxga.crossover._arithmetic import Blend, BlendAlpha, Haupt, Linear, Midpoint, SimulatedBinary
from jaxga.crossover._base import Crossover
from jaxga.crossover._covariance import Covariance
from jaxga.crossover._differential import Differential
from jaxga.crossover._exchange import KPoint, Uniform
from jaxga.crossover._learnt import Linkage, Merge
from jaxga.crossover._line import Line
from jaxga.crossover._permutation import Cycle, EdgeRecombination, Order, PartiallyMatched
from jaxga.crossover._separable import Separable
from jaxga.crossover._switching import Alternate, Relay

__all__ = [
    "Alternate",
    "Blend",
    "BlendAlpha",
    "Covariance",
    "Crossover",
    "Cycle",
    "Differential",
    "EdgeRecombination",
    "Haupt",
    "KPoint",
    "Line",
    "Linear",
    "Linkage",
    "Merge",
    "Midpoint",
    "Order",
    "PartiallyMatched",
    "Relay",
    "Separable",
    "SimulatedBinary",
    "Uniform",
]
