"""What a checkpoint that is already under way fixes about a call, before it is opened."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any, NamedTuple

from jaxga._algorithms import auto
from jaxga._core.types import FilePath
from jaxga._engine.algorithm import Algorithm
from jaxga._engine.task import AUTO_VERSION
from jaxga._storage import archive


class FirstCall(NamedTuple):
    """The options by which `auto` assembles itself, which a later call may change."""

    generations: int | None
    max_evals: float | None
    workers: int


class CheckpointHeader(NamedTuple):
    in_float32: bool = False
    auto_version: int = AUTO_VERSION
    """Checkpoints of format 1 store none."""
    first: dict[str, Any] | None = None
    """As much of the `FirstCall` as is stored."""
    seeds: object = None
    """A study's, as `describe` gives them."""

    @staticmethod
    def at(checkpoint: FilePath | None) -> CheckpointHeader:
        """What is wrong with a checkpoint is reported when it is opened."""
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError, OverflowError):
            if checkpoint is not None:
                stored = archive.load(Path(checkpoint, "settings.npz"))
                in_float32 = stored["settings"]["precision"] == "float32"
                first = stored.get("first", {"max_evals": stored["settings"]["max_evals"]})
                numbers = {name: first[name] for name in FirstCall._fields if name in first}
                is_sound = all(n is None or 0 <= n == int(n) for n in numbers.values())
                version, seeds = stored.get("auto_version", 1), stored["settings"].get("seeds")
                return CheckpointHeader(in_float32, version, numbers if is_sound else {}, seeds)
        return CheckpointHeader()

    @property
    def configures(self) -> bool:
        """False for format 1, whose `auto` has one set of operators for all spaces."""
        return self.auto_version > 1

    def sized(self, ga: Algorithm) -> Algorithm:
        """`ga`, with the rule for its population size that the checkpoint began under."""
        is_older = self.auto_version == 1 and ga.population_size is auto.size_for
        return ga.replace(population_size=auto.ideal_size) if is_older else ga
