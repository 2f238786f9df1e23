"""Sending a call to another process."""

from __future__ import annotations

import io
import random
from collections.abc import Iterable

import cloudpickle
import numpy as np

from jaxga._evaluation.host import in_worker

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


class Reseeding(cloudpickle.Pickler):
    """Gives each random generator a new stream. Copies of one would all draw the same numbers."""

    def __init__(self, key: Iterable[int]) -> None:
        self.file, self._key, self.generators = io.BytesIO(), list(map(int, key)), 0
        super().__init__(self.file)
        cloudpickle.register_pickle_by_value(in_worker)

    def reducer_override(self, value: object) -> object:
        if type(value) not in _GENERATORS:
            return super().reducer_override(value)
        self.generators += 1
        own = int.from_bytes(in_worker.digest(value) or b"")
        seed = np.random.SeedSequence([*self._key, self.generators, own])
        if isinstance(value, np.random.Generator):
            return np.random.Generator, (type(value.bit_generator)(seed),)
        if isinstance(value, np.random.RandomState):
            return np.random.RandomState, (seed.generate_state(4),)
        return random.Random, (seed.generate_state(4).tobytes(),)
