"""A block's pytrees as flat dicts of named arrays, for files and for other processes."""

from __future__ import annotations

import dataclasses

import jax
import numpy as np

from jaxga._arrays.lanes import take
from jaxga._core.types import PyTree
from jaxga._engine.records import Records
from jaxga._engine.result import Result, per_run
from jaxga._engine.run import Job, Run, finish, start
from jaxga._runner.compile.blocks import Group
from jaxga._storage.migrations import upgraded_run

Flat = dict[str, PyTree]

# A host objective's aux cannot be traced, so its structure travels with the arrays.
_AUX_STRUCTURE = "structure of aux"


def name_of(path: jax.tree_util.KeyPath) -> str:
    return "/".join(jax.tree_util.keystr((step,), simple=True).lstrip("_") for step in path)


def _names(tree: PyTree) -> list[str]:
    names: dict[str, None] = {}
    for path, _ in jax.tree.leaves_with_path(tree):
        name = name_of(path)
        # The user's keys "a" and "_a", or "a/b" and "a" then "b", read the same.
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def flatten(tree: PyTree, aux: PyTree = None) -> Flat:
    flat: Flat = dict(zip(_names(tree), map(np.asarray, jax.tree.leaves(tree)), strict=True))
    if aux is not None:
        flat[_AUX_STRUCTURE] = jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), aux)
    return flat


def _unflatten(template: PyTree, flat: Flat, runs: int, free_axes: int = 0) -> PyTree:
    """Each array must be like the template's, but for its first `free_axes`, for each run."""
    leaves, structure = jax.tree.flatten(template)
    arrays = [flat[name] for name in _names(template)]
    for name, like, array in zip(_names(template), leaves, arrays, strict=True):
        fits = len(array) >= runs and array.shape[1 + free_axes :] == like.shape[free_axes:]
        # Whole numbers in aux may have given way to floats.
        kinds = "biufc" if "aux" in name.split("/") else like.dtype.kind
        if not (fits and array.ndim == like.ndim + 1 and array.dtype.kind in kinds):
            raise TypeError(f"{name} is {array.dtype}{list(array.shape)}")
    return jax.tree.unflatten(structure, arrays)


def with_stand_in(job: Job, aux: PyTree = None, objectives: int = 2) -> Job:
    """`job` with a traced function in the place of a host objective, to trace its structure."""
    job = job.traced_part()
    objective = job.objective
    if not objective.fun_on_host:
        return job
    value = np.zeros(job.sign.shape or (objectives,) * objective.several)
    returned = (value, aux) if objective.has_aux else value
    stand_in = dataclasses.replace(objective, fun=lambda *_: returned, vectorized=False)
    return dataclasses.replace(job, objective=stand_in)


class Template:
    """The structures of a group's run, records and result, found without running anything."""

    def __init__(self, group: Group, flat: Flat) -> None:
        """`flat` is a run or a result, which tells the shapes of a host objective's answer."""
        self._group, values = group, flat["state/best/cost" if "seed" in flat else "fun"]
        aux = flat.get(_AUX_STRUCTURE)
        if aux is None and any(name.startswith(("aux", "state/best/aux")) for name in flat):
            raise LookupError("it has aux, but not its structure")
        if group.job.objective.several:
            aux = jax.tree.map(lambda rows: rows[0], aux)

        def structures(job: Job) -> tuple[Run, Records, Result]:
            started, made = start(job, np.zeros(2, np.uint32))
            return started, made, per_run(finish(job, started))

        job = with_stand_in(group.job, aux, values.shape[-1])
        self._run, self._records, self._result = jax.eval_shape(structures, job)

    def run(self, flat: Flat, runs: int) -> Run:
        # Format 1 kept a block's spare lanes.
        return take(_unflatten(self._run, upgraded_run(flat), runs), slice(runs))

    def result(self, flat: Flat) -> Result:
        # Format 1 had fewer counts.
        members = np.full(len(flat["nit"]), self._group.job.members, np.int32)
        flat = {
            "members": members,
            "unbounded": 0 * flat["nonfinite"],
            "fun_error": np.nan * flat["fun"],
            **flat,
        }
        return _unflatten(self._result, flat, len(members))

    def whole_result(self, flat: Flat) -> Result:
        history, trials = self._records
        like = dataclasses.replace(self._result, history=history, _trials=trials)
        return jax.tree.unflatten(jax.tree.structure(like), [flat[name] for name in _names(like)])

    def records(self, history: Flat, trials: Flat) -> Records:
        like, runs = self._records.trials, len(history["nfev"])
        # Format 1 kept no trials.
        none = jax.tree.map(lambda a: np.zeros((runs, 0, *a.shape[1:]), a.dtype), like)
        found = _unflatten(like, trials, runs, 1) if trials else none
        made = Records(_unflatten(self._records.history, history, runs, 1), found)
        if any(len({leaf.shape[:2] for leaf in jax.tree.leaves(part)}) > 1 for part in made):
            raise TypeError("its records differ in length")
        return made


class Templates:
    """Each group's template, made when it is first needed."""

    def __init__(self) -> None:
        self._made: dict[Group, Template] = {}

    def of(self, group: Group, flat: Flat) -> Template:
        if group not in self._made:
            self._made[group] = Template(group, flat)
        return self._made[group]
