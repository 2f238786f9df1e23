"""Plots, from the `plot` extra. Each draws on `ax`, or on new matplotlib axes, and returns them.

A study of several problems gets a panel for each, and the first is returned; its `figure` has all.
So do the curves of a grid with over ten cells, for each label of its first axis.
"""

from jaxga.plot._curves import convergence, ecdf
from jaxga.plot._elites import elites
from jaxga.plot._fronts import front
from jaxga.plot._landscape import landscape
from jaxga.plot._scores import distribution, heatmap, ranks
from jaxga.plot._settings import importance, memory

__all__ = [
    "convergence",
    "distribution",
    "ecdf",
    "elites",
    "front",
    "heatmap",
    "importance",
    "landscape",
    "memory",
    "ranks",
]
