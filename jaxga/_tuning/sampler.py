"""The protocol of whatever chooses a search's trials. It reads all that it needs from the log."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxga._core.types import PyTree
from jaxga._tuning.log import Point, Suggestion


class Sampler:
    first_trials: int
    """How many it spreads over the space before it learns from any."""
    memory: PyTree = None
    """A few arrays, which a checkpoint keeps with each trial."""
    usual_fidelity: float = 1
    """For a random point, if no suggestion was new."""

    def suggestions(self, generator: np.random.Generator, left: float) -> Iterator[Suggestion]:
        """The first that is new becomes the next trial. `left` is what remains of `max_cost`."""
        raise NotImplementedError

    def random_points(self, generator: np.random.Generator) -> list[Point]:
        raise NotImplementedError

    def compile_meanwhile(self, is_constrained: bool) -> None:
        """Get ready in the background, and until then suggest what costs no wait."""
