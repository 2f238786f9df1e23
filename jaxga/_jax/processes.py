"""Gathering arrays from the processes of a multi-host job."""

from __future__ import annotations

import numpy as np

from jaxga._jax.lookup import find


def all_gather(own: np.ndarray) -> np.ndarray:
    """Each process's array, stacked. The fallback fails as a broken connection would."""
    gather = find("jax.experimental.multihost_utils", "process_allgather")
    if gather is None:
        raise RuntimeError("this JAX has no process_allgather")
    return gather(own)
