"""Bringing what older formats hold up to today's."""

from __future__ import annotations

import dataclasses
import functools

import jax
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


_RENAMED = {"Brief": "ProblemTraits", "Tally": "RunningMean"}
_LEDGER = {"owed": "credit", "brood": "genes"}
_OPTIONAL = ("fidelity", "coverage", "memory", "elites")
_PARTS_OF_STATE = ("Deme", "Brood", "Ledger")


def _pooled(tree: PyTree, runs: int) -> PyTree:
    """From the axes (*runs, islands, rows) to (*runs, rows of all islands)."""

    def pool(a: np.ndarray) -> np.ndarray:
        return a.reshape(*a.shape[:runs], a.shape[runs] * a.shape[runs + 1], *a.shape[runs + 2 :])

    return jax.tree.map(pool, tree)


def _state_from_format_2(old: Fields) -> Fields:
    """Restarts, resampling and islands had fields of the state. Now each has its own memory."""
    deme, brood, ledger, runs = old["deme"], old["brood"], old["ledger"], np.ndim(old["nit"])
    if (deme is not None, brood is not None) != (old["phase"] != "first", old["phase"] != "ready"):
        raise ValueError("its phase does not fit the rest")
    genes = (brood["genes"] if deme is None else deme["members"].genes)[0]
    pooled = functools.partial(_pooled, runs=runs) if genes.ndim > runs + 2 else lambda tree: tree
    population, best, waiting = None, old["best"], []
    if deme is not None:
        memory = build("RestartState", **deme, inner=deme["memory"])
        if ledger is not None:
            own = {_LEDGER.get(name, name): part for name, part in ledger.items()}
            memory = build("ResamplingState", **own, inner=memory)
            best = dataclasses.replace(best, error=ledger["error"])
        population = build("Population", members=pooled(deme["members"]), memory=memory, count=None)
    if brood is not None:
        pending = build(
            "Pending",
            genes=pooled(brood["genes"]),
            notes=brood["notes"] and build("Ancestry", **brood, **brood["notes"]),
            count=brood["in_use"],
            known=pooled(brood["unchanged"]),
            evaluated=None,
        )
        waiting.append(build("Batch", pending=pending, points=old["asked"], epoch=None))
    new = {"population": population, "best": best, "waiting": tuple(waiting)}
    limits = {"max_evals": np.zeros_like(old["nfev"]), "size": pooled(genes).shape[runs]}
    return old | new | limits | {"traits": old["brief"]}


def upgraded(name: str, fields: Fields, version: int) -> object:
    """The object for a stored class."""
    if version < 2:
        fields = _from_format_1(name, fields)
    if version < 3:
        if name in _PARTS_OF_STATE:
            return fields
        added = {"error": None, "version": 2}
        fields = _state_from_format_2(fields) if name == "State" else added | fields
        name = _RENAMED.get(name, name)
    return build(name, **dict.fromkeys(_OPTIONAL) | fields)


def upgraded_run(flat: Fields) -> Fields:
    """A checkpoint's arrays of a block of runs, by their paths. The first axis counts the runs."""
    if "state/deme/members/costs" not in flat:
        return flat
    has_islands, own = flat["state/deme/members/genes/0"].ndim > 3, "state/population/memory/"
    restart = own + "inner/" * ("state/ledger/key" in flat)
    moves = {
        "state/deme/members/": "state/population/members/",
        "state/deme/memory/": f"{restart}inner/",
        "state/deme/": restart,
        "state/ledger/error": "state/best/error",
        **{f"state/ledger/{old}": own + new for old, new in _LEDGER.items()},
        "state/ledger/": own,
    }
    # Format 1 did not count infinite values.
    new = {"state/unbounded": 0 * flat["state/nonfinite"]}
    for name, array in flat.items():
        start = next((start for start in moves if name.startswith(start)), "")
        is_pooled = has_islands and start == "state/deme/members/"
        new[moves.get(start, "") + name.removeprefix(start)] = (
            _pooled(array, 1) if is_pooled else array
        )
    return new
