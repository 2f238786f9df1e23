"""Noticing that the objective has changed since a checkpoint was written."""

from __future__ import annotations

import jax
import numpy as np
from jax import Array

from jaxga._arrays import rng
from jaxga._core import entry
from jaxga._engine.repair import repaired
from jaxga._engine.run import Job
from jaxga._evaluation import traced
from jaxga._evaluation.request import Request, request_for
from jaxga._spaces.genome import Genome
from jaxga.codings import Native

_PROBES = 64
_SHARE_OF_SPREAD = 0.1


@jax.jit
def _request(job: Job) -> Request:
    genome = Genome(Native(), job.space)
    points = genome.decode(genome.sample(rng.stream(0, 0), _PROBES))
    return request_for(rng.stream(0, 1), repaired(job.algorithm._profile.repair, job.space, points))


def probe(job: Job) -> list[np.ndarray]:
    """What the traced functions give at fixed random points."""
    found = traced.evaluate(job.objective, _request(job.without_objective()))
    values: Array | np.ndarray = found.values
    if values is None:
        values = np.zeros(_PROBES, job.sign.dtype)
    return [np.asarray(leaf) for leaf in jax.tree.leaves((values, found.violation))]


def agree(old: np.ndarray, new: np.ndarray) -> bool:
    """Equal but for the rounding that another processor could bring."""
    if np.shape(old) != np.shape(new):
        return False
    slack = 100 * np.finfo(old.dtype).eps
    typical = np.median(abs(old[np.isfinite(old)])) if np.isfinite(old).any() else 0
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.allclose(old, new, rtol=slack, atol=slack * typical, equal_nan=True))


def _mostly_agree(old: np.ndarray, new: np.ndarray) -> bool:
    if np.shape(old) != np.shape(new):
        return False
    known = old[np.isfinite(old)].astype(float)
    spread = np.median(abs(known - np.median(known))) if len(known) else 0
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isclose(old, new, 1e-3, _SHARE_OF_SPREAD * spread, True).mean() >= 0.5)


def is_same_function(old: list[np.ndarray], new: list[np.ndarray], is_exact: bool) -> bool:
    """An accelerator is not exact: its sums may change order, which a simulation amplifies."""
    if len(old) != len(new) or all(map(agree, old, new)):
        return len(old) == len(new)
    if is_exact or not all(map(_mostly_agree, old, new)):
        return False
    entry.warn(
        "the objective or a constraint gives slightly other values than when the checkpoint began. "
        "An accelerator's rounding can do that; if you changed the function, choose another path"
    )
    return True
