"""Noticing that the objective has changed since a checkpoint was written."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxga._core import rng
from jaxga._engine.generation import repaired
from jaxga._engine.host import Host
from jaxga._engine.objective import Measured, request_for
from jaxga._engine.run import Job
from jaxga._spaces.genome import Genome
from jaxga.codings import Native

_PROBES = 64


@jax.jit
def _probe(job: Job) -> Any:
    genome, key = Genome(Native(), job.space), rng.stream(0, 0)
    points = repaired(job.recipe, job.space, genome.decode(genome.sample(key, _PROBES)))
    request = request_for(rng.stream(0, 1), points)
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
