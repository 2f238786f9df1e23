"""Scores of Pareto fronts."""

from __future__ import annotations

from typing import Any

import numpy as np

from jaxga._core.types import Numbers

# An exact hypervolume takes about points ** (objectives - 2) steps at the worst.
_MOST_OBJECTIVES = 31  # For moocore's hypervolumes.
_MOST_EXACT_STEPS = 1e8
_VOLUME_SAMPLES = 2**14


def _hypervolume(front: np.ndarray, reference: np.ndarray, is_exact: bool) -> float:
    import moocore

    front = front[(front < reference).all(axis=1)]
    if is_exact or not len(front):
        return moocore.hypervolume(front, ref=reference) if len(front) else 0.0
    # The estimate is best in a cube.
    sides = reference - front.min(axis=0)
    share = moocore.hv_approx(front / sides, ref=reference / sides, nsamples=_VOLUME_SAMPLES)
    return share * sides.prod()


def front_scores(
    values: np.ndarray, feasible: np.ndarray, sign: Numbers, metric: str, reference: Any
) -> tuple[np.ndarray, str]:
    """The hypervolume or the IGD of each run's front; NaN if it has no usable point."""
    import moocore

    fronts = values.astype(np.float64) * np.asarray(sign)
    usable = feasible & np.isfinite(fronts).all(-1)
    (*_, size, objectives), notes = fronts.shape, []
    if not usable.any():
        return np.full(fronts.shape[:2], np.nan), ""
    if metric == "hypervolume" and objectives > _MOST_OBJECTIVES:
        raise ValueError(
            f"a hypervolume takes at most {_MOST_OBJECTIVES} objectives, and there are "
            f'{objectives}; use metric="igd" with reference=, points on or near the true front'
        )
    if reference is None and metric == "igd":
        raise ValueError("igd needs reference=, points on the true front, such as problem.front")
    if reference is None:
        notes.append("The reference point lies a tenth beyond this study's worst values.")
        points = fronts[usable]
        spread = np.ptp(points, axis=0)
        reference = points.max(axis=0) + np.where(spread > 0, spread / 10, 1)
    else:
        reference = np.asarray(reference, np.float64)
        if reference.ndim != (2 if metric == "igd" else 1) or reference.shape[-1] != objectives:
            form = f"(points, {objectives})" if metric == "igd" else f"({objectives},)"
            raise ValueError(
                f"reference for {metric} must have shape {form}, not {reference.shape}"
            )
        reference = reference * np.asarray(sign)
    is_exact = objectives <= 3 or size ** (objectives - 2) <= _MOST_EXACT_STEPS
    if metric == "hypervolume" and not is_exact:
        notes.append(f"Hypervolumes are estimates, from {_VOLUME_SAMPLES:,} fixed directions.")
    values = np.full(fronts.shape[:2], np.nan)
    for run in zip(*np.nonzero(usable.any(-1)), strict=True):
        front = fronts[run][usable[run]]
        is_igd = metric == "igd"
        values[run] = (
            moocore.igd(front, ref=reference)
            if is_igd
            else _hypervolume(front, reference, is_exact)
        )
    return values, "\n".join(notes)
