"""Noticing that the objective has changed since a checkpoint was written."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxga._core import rng
from jaxga._engine import calls
from jaxga._engine.host import Host
from jaxga._engine.objective import HostBatch, Measured, Request, request_for
from jaxga._engine.run import Job
from jaxga._spaces.genome import Genome
from jaxga.codings import Native

_PROBES = 64


@jax.jit
def _probe(job: Job) -> Any:
    genome, key = Genome(Native(), job.space), rng.stream(0, 0)
    request = request_for(rng.stream(0, 1), genome.decode(genome.sample(key, _PROBES)))
    hosted = (
        Measured(np.zeros(_PROBES), None, None) if isinstance(job.objective.fun, Host) else None
    )
    return jax.tree.leaves(job.objective.measure(request, hosted))


def probe(job: Job) -> list[Any]:
    """What the traced functions give at fixed random points."""
    job = dataclasses.replace(job, objective=job.objective.traced_part())
    return [np.asarray(values) for values in _probe(job)]


def agree(old: Any, new: Any) -> bool:
    """Equal but for the rounding that another processor could bring."""
    if np.shape(old) != np.shape(new):
        return False
    slack = 100 * np.finfo(old.dtype).eps
    typical = np.median(abs(old[np.isfinite(old)])) if np.isfinite(old).any() else 0
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.allclose(old, new, rtol=slack, atol=slack * typical, equal_nan=True))


def host_still_gives(job: Job, x: Any, value: Any) -> bool:
    """Whether a host objective repeats a stored value. A noisy one cannot be checked."""
    objective = dataclasses.replace(job.objective, constraints=())
    if not isinstance(objective.fun, Host) or calls.takes_key(objective.fun):
        return True
    points = jax.tree.map(lambda leaf: leaf[None], x)
    request = Request(points, np.zeros((1, 2), np.uint32), np.zeros(1, bool))  # type: ignore[arg-type]

    def now() -> Any:
        return HostBatch(objective, job.space, request, ()).run().values[0]

    first = now()
    return agree(np.asarray(value), first) or not np.array_equal(first, now(), equal_nan=True)
