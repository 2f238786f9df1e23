"""Bringing the fields of a saved class up to today's format."""

from __future__ import annotations

import numpy as np

from jaxga._core.types import PyTree
from jaxga._storage.names import build

Fields = dict[str, PyTree]


def _from_format_1(name: str, old: Fields) -> Fields:
    """Fills in what format 2 added."""
    if name == "State":
        phase = "first" if old["deme"] is None else "ready" if old["brood"] is None else "waiting"
        zeros = np.zeros_like(old["nonfinite"])
        horizon = zeros.astype(np.int32)
        added = {"phase": phase, "unbounded": zeros, "horizon": horizon}
        return old | added | {"brief": None, "ledger": None}
    if name in ("Result", "Study"):
        # A study had a count of members for each cell; now each run has one.
        runs = np.shape(old["status"])
        members = old.get("members", (*np.shape(old["population_fun"])[len(runs) :], 0)[0])
        members = np.broadcast_to(np.asarray(members).T, runs[::-1]).T.astype(np.int32)
        return old | {
            "members": members,
            "aux": None,
            "fun_error": None,
            "trials": None,
            "unbounded": np.zeros(runs, np.int32),
        }
    if name in ("Real", "Integer"):
        return {"log": False, "step": None} | old
    if name == "Space":
        return old | {"orders": ()}
    new = {"Members": "aux", "Best": "aux", "Brood": "in_use", "History": "trials"}
    return old | ({new[name]: None} if name in new else {})


def upgraded(name: str, fields: Fields, version: int) -> object:
    return build(name, **(_from_format_1(name, fields) if version < 2 else fields))
