"""Crossover: how the parents of a family make children."""

from jaxga.crossover._arithmetic import Blend, BlendAlpha, Haupt, Linear, Midpoint, SimulatedBinary
from jaxga.crossover._base import Crossover
from jaxga.crossover._covariance import Covariance
from jaxga.crossover._differential import Differential
from jaxga.crossover._exchange import KPoint, Uniform
from jaxga.crossover._permutation import Order, PartiallyMatched
from jaxga.crossover._separable import Separable
from jaxga.crossover._switching import Alternate, Relay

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
    "Relay",
    "Separable",
    "SimulatedBinary",
    "Uniform",
]
