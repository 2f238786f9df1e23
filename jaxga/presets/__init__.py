"""Named GAs, assembled from the public operators.

Use `auto` to solve a problem, `nsga2` for two or three objectives, and `nsga3` for more.
`universal`, `simple`, `steady_state` and `continuous` are textbook algorithms, and never change
between releases. `es` is an evolution strategy for very many real variables, and `map_elites` and
`cma_mae` are for `illuminate`. The others return an ordinary `GA`.
`replace` changes any part, and any rate may be a schedule.
"""

from jaxga.presets._adaptive import auto, es
from jaxga.presets._classical import continuous, nsga2, nsga3, simple, steady_state, universal
from jaxga.presets._maps import cma_mae, map_elites

__all__ = [
    "auto",
    "cma_mae",
    "continuous",
    "es",
    "map_elites",
    "nsga2",
    "nsga3",
    "simple",
    "steady_state",
    "universal",
]
