"""A search's trials as a `Result`, in which each trial is a generation."""

from __future__ import annotations

from typing import cast

import jax
import numpy as np

from jaxga._core.types import Numbers, PyTree
from jaxga._engine.result import Result
from jaxga._engine.state import History
from jaxga._engine.stopping import Status
from jaxga._evaluation.trials import Trials
from jaxga._storage import archive
from jaxga._tables.table import leaf_names
from jaxga._tuning.log import TrialLog
from jaxga._tuning.search import Search

_POPULATION = 100


def aux_of(log: TrialLog, numbers: np.ndarray) -> PyTree:
    """With a row for each of those trials. One that has none gets NaN, or 0."""
    if log.first_aux is None:
        return None
    # The latest has the user's own classes, which a checkpoint cannot hold.
    like = next(own.aux for own in reversed(log.answers.values()) if own.aux is not None)
    names, (leaves, structure) = leaf_names("aux", like), jax.tree.flatten(like)
    blanks = [np.full_like(leaf, np.nan if leaf.dtype.kind in "fc" else 0) for leaf in leaves]
    rows = [blanks]
    for number in numbers:
        aux = log.answers[number].aux
        named = dict(zip(leaf_names("aux", aux), jax.tree.leaves(aux), strict=True))
        named = log.inherited_aux[number] if number < log.inherited else named
        pairs = ((named.get(name, blank), blank) for name, blank in zip(names, blanks, strict=True))
        rows.append([own if np.shape(own) == blank.shape else blank for own, blank in pairs])
    return jax.tree.unflatten(structure, [np.stack(each)[1:] for each in zip(*rows, strict=True)])


def _values(search: Search, numbers: np.ndarray) -> np.ndarray:
    """In the caller's sign, and NaN below the high fidelity."""
    log = search.log
    values = np.where(log.fidelity[numbers, None] >= search.rungs.high, log.costs[numbers], np.nan)
    return values * log.sign if log.several else values[:, 0] * log.sign


def _ranked(search: Search) -> np.ndarray:
    """The trials at the highest fidelity that has given a value, the best first."""
    log = search.log
    fidelity, is_finite = log.fidelity[log.told], np.isfinite(log.costs[log.told]).all(axis=1)
    highest = fidelity[is_finite].max() if is_finite.any() else fidelity.max()
    return log.best_first(log.told[fidelity == highest])


def _front(log: TrialLog, ranked: np.ndarray, values: np.ndarray) -> np.ndarray:
    import moocore

    rows = ranked[
        np.isfinite(values).all(axis=1) & (log.violation[ranked] == log.violation[ranked[0]])
    ]
    rows = rows[moocore.is_nondominated(log.costs[rows])] if len(rows) else rows
    return rows[np.argsort(log.costs[rows, 0], stable=True)]


def standing(search: Search) -> dict[str, PyTree]:
    """The best trial's "fun", "violation" and "aux", and its "number"; of each in a front."""
    log, ranked = search.log, _ranked(search)
    rows = _front(log, ranked, _values(search, ranked)) if log.several else ranked[:1]
    found = {
        "fun": _values(search, rows),
        "violation": log.violation[rows],
        "aux": aux_of(log, rows),
    }
    return jax.tree.map(lambda leaf: leaf if log.several else leaf[0], found | {"number": rows})


def best_point(search: Search, number: np.ndarray, on_host: bool) -> PyTree:
    space, points = search.log.space, search.log.points(number)
    if on_host:
        return space.shown(points) if number.ndim else search.x(int(number))
    return space.as_answer(space.in_order(jax.device_put(points)))


def _history(search: Search) -> History:
    log, told = search.log, search.log.told
    values = _values(search, told)
    costs = (values * log.sign).reshape(len(told), -1)
    usable = np.isfinite(costs).all(axis=1)
    violation = np.where(usable, log.violation[told], np.inf)
    best, steps = np.empty_like(costs), np.arange(len(told))
    for objective, column in enumerate(np.where(usable[:, None], costs, np.nan).T):
        order = np.lexsort((column, violation))
        best[:, objective] = column[order[np.minimum.accumulate(np.argsort(order))]]
    # Earlier trials give the start, and have no entries of their own.
    own = slice(min(log.inherited, len(told) - 1), None)
    return History(
        best=best.reshape(values.shape)[own] * log.sign,
        mean=values[own],
        generation_best=values[own],
        nfev=(steps + 1 - log.inherited)[own],
        violation=np.minimum.accumulate(violation)[own] if log.is_constrained else None,
    )


def _trials(search: Search) -> Trials:
    log, own = search.log, search.log.told[search.log.inherited :]
    values, fidelity = log.costs[own] * log.sign, log.fidelity[own]
    is_whole = search.rungs.is_whole and not (fidelity % 1).any()
    return Trials(
        log.points(own),
        values if log.several else values[:, 0],
        log.violation[own],
        aux_of(log, own),
        np.arange(len(own)),
        np.ones(len(own), bool),
        fidelity.astype(int if is_whole else float) if search.has_fidelities else None,
    )


def result_of(search: Search, status: Status, noisy: bool, has_target: bool = False) -> Result:
    log, best, members = search.log, standing(search), _ranked(search)[:_POPULATION]
    trials, history, fun = _trials(search), _history(search), best["fun"]
    success = np.isfinite(fun).any() & (best["violation"] <= 0).any()
    if not (success or Status.TIME_LIMIT <= status <= Status.INTERRUPTED or status == Status.OPEN):
        status = Status.INFEASIBLE if np.isfinite(fun).any() else Status.NO_FINITE_VALUE
    costs = log.costs[log.told[log.inherited :]]
    return Result(
        x=best_point(search, best["number"], search.settings["on_host"][0]),
        fun=fun,
        nfev=np.array(len(costs))[()],
        nit=np.array(len(history.nfev) - 1)[()],
        success=np.array(status == Status.TARGET if has_target else success)[()],
        status=cast(Numbers, np.int32(status)),
        feasible=best["violation"] <= 0,
        violation=best["violation"],
        nonfinite=(~np.isfinite(costs).all(axis=1)).sum(),
        population=log.points(members),
        population_fun=_values(search, members),
        population_violation=log.violation[members] if log.is_constrained else None,
        history=history,
        aux=best["aux"],
        fun_error=np.full_like(fun, np.nan)[()] if noisy else None,
        _members=np.array(len(members), np.int32),
        _trials=trials,
        _unbounded=(costs == -np.inf).any(axis=1).sum(),
        _space=log.space,
        _sign=log.sign,
        settings=search.settings | {"versions": archive.versions()},
    )
