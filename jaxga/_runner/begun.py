"""What a checkpoint that is already under way fixes about a call, before it is opened."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import NamedTuple

from jaxga import _auto
from jaxga._core.types import FilePath
from jaxga._engine.ga import GA
from jaxga._storage import archive

AUTO_VERSION = 2
"""Stored in each new checkpoint. Those of the first release have none."""


class Begun(NamedTuple):
    in_float32: bool = False
    auto_version: int = AUTO_VERSION

    @staticmethod
    def at(checkpoint: FilePath | None) -> Begun:
        """What is wrong with a checkpoint is reported when it is opened."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            if checkpoint is not None:
                stored = archive.load(Path(checkpoint, "settings.npz"))
                in_float32 = stored["settings"]["precision"] == "float32"
                return Begun(in_float32, stored.get("auto_version", 1))
        return Begun()

    @property
    def tailors(self) -> bool:
        """The first `auto` had one set of operators for all spaces, and its runs keep to that."""
        return self.auto_version > 1

    def sized(self, ga: GA) -> GA:
        """`ga`, with the rule for its population size that the checkpoint began under."""
        is_older = self.auto_version == 1 and ga.population_size is _auto.size_for
        return ga.replace(population_size=_auto.ideal_size) if is_older else ga
