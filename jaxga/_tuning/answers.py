"""Checking a trial's answer against those before it."""

from __future__ import annotations

import math

import jax
import numpy as np

from jaxga._core.types import PyTree
from jaxga._evaluation import returns
from jaxga._tables.table import named_leaves
from jaxga._tuning.log import Answer, TrialLog


def _outline(aux: PyTree) -> dict[str, tuple[int, ...]]:
    return {name: leaf.shape for name, leaf in named_leaves("aux", aux)}


def checked(log: TrialLog, value: object, violation: object, aux: PyTree) -> Answer:
    """A failure needs neither a violation nor an aux."""
    values = returns.as_numbers(np, "objective", value)
    has_failed = not np.isfinite(values).all()
    if values.ndim or not has_failed:
        values = returns.objective_values(values[None], log.several)[0, ...]
        if (known := log.costs.shape[1]) > 1 and values.size != known:
            raise ValueError(
                f"there are {known} objectives, but {values.size} values; give one for each"
            )
    if violation is not None:
        margins = np.nan_to_num(
            returns.as_numbers(np, "violation", violation), nan=np.inf, posinf=np.inf
        )
        violation = float(margins.clip(0).sum())
    elif log.is_constrained and has_failed:
        violation = math.inf
    elif log.is_constrained:
        raise ValueError("earlier trials have a violation; give one with each, 0 if it is feasible")
    if aux is not None:
        aux = jax.tree.map(np.array, returns.as_aux(np, aux))
        if log.first_aux is not None and (new := _outline(aux)) != (old := _outline(log.first_aux)):
            raise ValueError(
                f"aux had the shapes {old} in one trial and {new} in another; it must always have "
                "the same entries and shapes, so fill in NaN where there is no value"
            )
    return Answer(np.array(values), violation, aux)  # type: ignore[arg-type]
