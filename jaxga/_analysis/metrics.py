"""One number for each run, by which cells are summarised and compared."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxga._analysis import statistics
from jaxga._analysis.cells import Cells
from jaxga._analysis.fronts import front_scores
from jaxga._core.checks import number, one_of, whole_number
from jaxga._engine.stopping import Status

_SINGLE = ("fun", "error", "online", "offline", "runtime", "aocc")
_SEVERAL = ("hypervolume", "igd")
OF_MAPS = ("score", "coverage")
METRICS = _SINGLE + _SEVERAL
CUT_SHORT = (Status.TIME_LIMIT, Status.CALLBACK, Status.INTERRUPTED, Status.NOT_STARTED)
TOLERANCE = 1e-8
"""The least error that counts, by the rules of the CEC competitions and of BBOB."""
_ROUNDING = 1e-5
ERROR_DECADES = (-8, 2)
"""The range of errors that anytime measures look at, as in COCO and IOHprofiler."""


class Scoring(NamedTuple):
    """The options that `Study` describes."""

    metric: str | None = None
    target: Any = None
    max_evals: float | None = None
    reference: Any = None
    tolerance: float | None = None

    def of(self, problem: object) -> Scoring:
        """`target` and `reference` may be dicts by problem."""
        given = {
            n: v for n in ("target", "reference") if isinstance(v := getattr(self, n), Mapping)
        }
        for option, values in given.items():
            if problem not in values:
                raise ValueError(f"{option} has no entry for the problem {problem!r}; add one")
        return self._replace(**{option: values[problem] for option, values in given.items()})


class Scores(NamedTuple):
    """Arrays of shape (cells, seeds)."""

    name: str
    values: np.ndarray
    """A failed run has the worst infinity."""
    finished: np.ndarray
    sign: float
    """1 if lower is better, -1 if higher is."""
    note: str = ""
    """What they assume."""
    max_evals: float | None = None
    """At which the runs were judged, if not at their ends."""
    floor: float = -np.inf
    """Costs up to this one tie."""


def by_cell(study: Cells, array: ArrayLike) -> np.ndarray:
    """Reshape an array from (grid axes..., seeds, ...) to (cells, seeds, ...)."""
    return np.reshape(array, (-1, len(study.seeds), *np.shape(array)[len(study.axes) + 1 :]))


def has_fronts(study: Cells) -> bool:
    """Whether the study has several objectives, so that each run's answer is a front."""
    return np.ndim(study.fun) > len(study.axes) + 1


def has_maps(study: Cells) -> bool:
    return study.history.coverage is not None


def is_foreign(study: Cells) -> bool:
    """Whether some of its runs were made elsewhere."""
    return bool((study.settings or {}).get("foreign"))


def finished(study: Cells) -> np.ndarray:
    """Marks the runs that were started and not cut short, in the shape (cells, seeds)."""
    return ~np.isin(by_cell(study, study.status), (*CUT_SHORT, Status.BEATEN))


def beaten(study: Cells) -> np.ndarray:
    """Marks the runs that a race left out, in the shape (cells, seeds)."""
    return by_cell(study, study.status) == Status.BEATEN


def made(study: Cells) -> np.ndarray:
    """Marks the runs that there should be: not those that a race left out, or a table lacks."""
    is_missing = (by_cell(study, study.status) == Status.NOT_STARTED) & is_foreign(study)
    return ~beaten(study) & ~is_missing


def own_target(study: Cells) -> float | None:
    """The value at which the study's runs stopped, its tolerance included."""
    settings = study.settings or {}
    if settings.get("target") is None:
        return None
    dtype = study.fun.dtype.type
    return float(dtype(settings["target"]) + dtype(settings["target_tol"]) * study._sign)


def best_so_far(study: Cells) -> np.ndarray:
    """`history.best` by cell, NaN while there is no feasible point."""
    best = by_cell(study, study.history.best)
    if study.history.violation is None:
        return best
    return np.where(by_cell(study, study.history.violation) <= 0, best, np.nan)


def final(study: Cells) -> np.ndarray:
    """Each run's answer, NaN if it is infeasible."""
    return np.where(by_cell(study, study.feasible), by_cell(study, study.fun), np.nan)


def hitting_times(study: Cells, scoring: Scoring) -> np.ndarray:
    """Evaluations until the end of the generation that reached the target; infinite if none did.

    For maps, the target is a score, or a value of the metric that `scoring` names.
    """
    if (target := scoring.target) is None and (target := own_target(study)) is None:
        raise ValueError("running times need a target; pass target=")
    if has_fronts(study):
        raise ValueError("a target needs a single objective")
    if isinstance(target, str):
        raise ValueError(
            f"here, target is a number or a dict by problem, not {target!r}; pass "
            "{name: problem.optimum + 1e-8, ...}, or give target and target_tol to study itself"
        )
    number("target", target)
    spent, metric = by_cell(study, study.history.nfev), scoring.metric
    if has_maps(study) and metric in (*OF_MAPS, "runtime", None):
        curves = map_curves(study, metric, scoring.reference)[0]
        hit = curves.astype(study.fun.dtype) >= study.fun.dtype.type(target)
        return np.where(hit, spent, np.inf).min(axis=-1)
    goal = study.fun.dtype.type(target) * study._sign

    def reached(values: np.ndarray) -> np.ndarray:
        return np.isfinite(values) & (values * study._sign <= goal)

    hit = reached(best_so_far(study))
    times = np.take_along_axis(spent, hit.argmax(-1)[..., None], -1)
    # Polishing comes after the history ends.
    late = np.where(reached(final(study)), by_cell(study, study.nfev), np.inf)
    return np.where(hit.any(-1), times[..., 0], late)


def last_generation(study: Cells, max_evals: float | None) -> np.ndarray:
    """Each run's last generation, within `max_evals` if given."""
    nit = by_cell(study, study.nit)
    if max_evals is None:
        return nit
    max_evals = whole_number("max_evals", max_evals, 1)
    within = (by_cell(study, study.history.nfev) <= max_evals).sum(-1)
    if not within.all():
        raise ValueError(f"max_evals={max_evals} is less than a first population; raise it")
    return np.minimum(nit, within - 1)


def running_mean(study: Cells, record: ArrayLike, max_evals: float | None) -> np.ndarray:
    """Each run's mean of a history `record` over its generations, within `max_evals` if given."""
    last, record = last_generation(study, max_evals), by_cell(study, record)
    counted = np.arange(record.shape[-1]) <= last[..., None]
    return np.sum(record, -1, np.float64, where=counted) / (last + 1)


def known_optimum(study: Cells, given: Any) -> tuple[float, str]:
    """The value from which errors count, and a note if it is only the best one found."""
    given = study._optimum if given is None else given
    if given is not None:
        if np.ndim(given):
            raise ValueError("with one objective, reference is a number: the optimum's value")
        number("reference", given)
        return float(given), ""
    found = final(study)[finished(study)] * study._sign
    best = float(found[np.isfinite(found)].min() * study._sign) if np.isfinite(found).any() else 0
    return best, "Without a known optimum, errors count from the best value in the study."


def errors(study: Cells, optimum: float) -> tuple[np.ndarray, np.ndarray]:
    """Evaluations spent and the error then, by cell: after each generation, and after polishing."""
    values = np.concatenate([best_so_far(study), final(study)[..., None]], -1, dtype=np.float64)
    spent = [by_cell(study, study.history.nfev), by_cell(study, study.nfev)[..., None]]
    gaps = (values - study.fun.dtype.type(optimum)) * study._sign
    return np.concatenate(spent, -1), np.where(np.isfinite(gaps), gaps, np.inf)


def _area(study: Cells, optimum: float, max_evals: float | None) -> np.ndarray:
    """The mean over the budget of how far the error has come down, in decades, from 0 to 1."""
    (spent, gaps), (low, high) = errors(study, optimum), ERROR_DECADES
    budget = max_evals or (study.settings or {}).get("max_evals") or max(spent.max(), 1)
    budget = whole_number("max_evals", budget, 1)
    heights = (high - np.log10(gaps.clip(10.0**low, 10.0**high))) / (high - low)
    widths = np.diff(np.minimum(spent - 1, budget).clip(0), append=budget)
    return (heights * widths).sum(axis=-1) / budget


def score_reference(study: Cells, given: Any) -> tuple[float, str]:
    """The value from which a map's score counts, and a note if it is only the worst elite's."""
    sign, elites = float(study._sign), by_cell(study, study.population_fun)
    elites = elites[np.isfinite(elites)]
    if given is None and len(elites) and (sign > 0 or elites.min() < 0):
        worst = float((elites * sign).max() * sign)
        note = f"Without reference=, a problem's scores count from its worst elite, {worst:.6g}."
        return worst, note
    number("reference", given := 0 if given is None else given)
    return given, ""


def map_curves(study: Cells, metric: str | None, reference: Any) -> tuple[np.ndarray, str]:
    """Each run's "coverage" or "score" after each generation, by cell, and what that assumes.

    The score is the sum, over the elites, of how much better each is than `reference`.
    """
    assert study.history.coverage is not None
    coverage, note = by_cell(study, study.history.coverage).astype(np.float64), ""
    if metric == "coverage":
        return coverage, note
    reference, note = score_reference(study, reference)
    gains = (reference - by_cell(study, study.history.mean).astype(np.float64)) * study._sign
    filled = np.round(coverage * study.population_fun.shape[-1])
    return np.where(filled > 0, filled * gains, 0), note


def _floor(study: Cells, scoring: Scoring) -> float:
    """The cost at which a run has solved the problem, if that is known or a tolerance is given."""
    optimum, is_guess = known_optimum(study, scoring.reference)
    if scoring.tolerance is None and is_guess:
        return -np.inf
    tolerance = TOLERANCE if scoring.tolerance is None else scoring.tolerance
    return float(study.fun.dtype.type(optimum) * study._sign) + tolerance


def common_budget(study: Cells, scoring: Scoring) -> tuple[float | None, str]:
    """With runs from elsewhere: the evaluations up to which every cell has data, and a note.

    A run that came to an end by itself has data for good.
    """
    if not is_foreign(study):
        return scoring.max_evals, ""
    done, spent = finished(study), by_cell(study, study.nfev)
    is_over = (final(study) * study._sign <= _floor(study, scoring._replace(tolerance=None))) | (
        by_cell(study, study.status) != Status.BUDGET
    )
    reach = spent[done & ~is_over]
    if not len(reach) or reach.min() >= min(scoring.max_evals or np.inf, spent.max()):
        return scoring.max_evals, ""
    if reach.min() < (first := by_cell(study, study.history.nfev)[done, 0].max()):
        raise ValueError(
            f"some runs end at {reach.min()} evaluations, and others have their first value at "
            f"{first}; if the former went on for longer, give from_table their budget as max_evals"
        )
    note = "The budgets differ, so runs are judged where all have data; see evals in summary()."
    return int(reach.min()), note


def _values_at(study: Cells, max_evals: float | None) -> np.ndarray:
    if max_evals is None:
        return final(study)
    last = last_generation(study, max_evals)[..., None]
    earlier = np.take_along_axis(best_so_far(study), last, -1)[..., 0]
    return np.where(by_cell(study, study.nfev) <= max_evals, final(study), earlier)


def _error_scores(study: Cells, scoring: Scoring, max_evals: float | None) -> np.ndarray:
    optimum, is_guess = known_optimum(study, scoring.reference)
    if is_guess:
        raise ValueError(
            'metric="error" needs the optimum; pass it as reference=, or study a dict of problems '
            "that know theirs"
        )
    gaps = (
        _values_at(study, max_evals).astype(float) - study.fun.dtype.type(optimum)
    ) * study._sign
    return np.maximum(gaps, TOLERANCE if scoring.tolerance is None else scoring.tolerance)


def _notes_on_ties(study: Cells, scoring: Scoring) -> Iterator[str]:
    optimum, within = known_optimum(study, scoring.reference)[0], scoring.tolerance
    within = TOLERANCE if within is None else within
    yield f"Runs within {within:g} of the optimum tie; tolerance= sets that."
    if ((optimum - final(study)) * study._sign > _ROUNDING * max(abs(optimum), 1)).any():
        yield f"Some runs are better than the optimum, {optimum:g}, and tie with those; check it."


def scores(study: Cells, scoring: Scoring) -> Scores:
    """Score each run of one problem."""
    (metric, _, _, reference, tolerance), note, floor = scoring, "", -np.inf
    max_evals, on_budgets = common_budget(study, scoring)
    if tolerance is not None:
        number("tolerance", tolerance, 0)
    known = _SEVERAL if has_fronts(study) else OF_MAPS * has_maps(study) + _SINGLE
    is_true_front = has_fronts(study) and reference is not None and np.ndim(reference) == 2
    metric = metric or ("igd" if is_true_front else known[0])
    one_of("metric", metric, known)
    if has_fronts(study):
        if max_evals is not None:
            raise ValueError("only the last fronts are kept; pass max_evals to study() instead")
        sign = 1.0 if metric == "igd" else -1.0
        fronts = by_cell(study, study.fun), by_cell(study, study.feasible), study._sign
        values, note = front_scores(*fronts, metric, reference)
    elif metric in OF_MAPS:
        curves, note = map_curves(study, metric, reference)
        last = last_generation(study, max_evals)[..., None]
        sign, values = -1.0, np.take_along_axis(curves, last, -1)[..., 0]
    elif metric == "aocc":
        optimum, note = known_optimum(study, reference)
        sign, values = -1.0, _area(study, optimum, max_evals)
    elif metric == "runtime":
        sign, values = 1.0, hitting_times(study, scoring)
        note = score_reference(study, reference)[1] if has_maps(study) else ""
        values = np.where(values <= (max_evals or np.inf), values, np.inf)
    elif metric == "error":
        sign, values = 1.0, _error_scores(study, scoring, max_evals)
        floor = TOLERANCE if tolerance is None else tolerance
        if (goal := own_target(study)) is not None:
            floor = max(floor, (goal - known_optimum(study, reference)[0]) * float(study._sign))
    elif metric == "fun":
        sign, values, floor = (
            float(study._sign),
            _values_at(study, max_evals),
            _floor(study, scoring),
        )
    elif is_foreign(study):
        raise ValueError(f'runs from a table have no populations, and so no {metric}; try "aocc"')
    else:
        record = study.history.mean if metric == "online" else study.history.generation_best
        sign, values = float(study._sign), running_mean(study, record, max_evals)
    values = np.where(np.isfinite(values), values.astype(np.float64), sign * np.inf)
    notes = [note, on_budgets]
    if metric in ("fun", "error") and (values * sign <= floor).sum() > 1:
        notes += _notes_on_ties(study, scoring)
    note = "\n".join(filter(None, notes))
    return Scores(metric, values, finished(study), sign, note, max_evals, floor)


Scored = dict[Any, tuple[Cells, Scores]]


def by_problem(study: Cells, scoring: Scoring) -> Scored:
    return {name: (part, scores(part, scoring.of(name))) for name, part in study._problems.items()}


def costs(study: Cells, scores: Scores) -> np.ndarray:
    """The scores for ranking, lower being better.

    A run stops once it reaches the target, so how far it got past it is only luck, and such tie.
    """
    goal = own_target(study) if scores.name == "fun" else None
    floor = max(scores.floor, -np.inf if goal is None else goal * scores.sign)
    return np.maximum(scores.values * scores.sign, floor)


def medians(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """For each cell; NaN if none of its runs counts."""
    pairs = zip(values, counted, strict=True)
    return np.array([statistics.quantiles(own[marks], [0.5])[0] for own, marks in pairs])
