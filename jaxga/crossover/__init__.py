"""Crossover: how the parents of a family make children."""

from jaxga.crossover._alternate import Alternate
from jaxga.crossover._arithmetic import Blend, BlendAlpha, Haupt, Linear, Midpoint, SimulatedBinary
from jaxga.crossover._base import Crossover
from jaxga.crossover._covariance import Covariance
from jaxga.crossover._differential import Differential
from jaxga.crossover._exchange import KPoint, Uniform
from jaxga.crossover._permutation import Order, PartiallyMatched

__all__ = [
    "Alternate",
    "Blend",
    "BlendAlpha",
    "Covariance",
    "Crossover",
    "Differential",
    "Haupt",
    "KPoint",
    "Linear",
    "Midpoint",
    "Order",
    "PartiallyMatched",
    "SimulatedBinary",
    "Uniform",
]
