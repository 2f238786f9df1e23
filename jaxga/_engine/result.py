"""What a run returns."""

from __future__ import annotations

import dataclasses
import functools
import html
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxga._arrays.lanes import take
from jaxga._core.checks import number, whole_number
from jaxga._core.entry import entry_point
from jaxga._core.tree import ASIDE, node
from jaxga._core.types import FilePath, Numbers, PyTree
from jaxga._engine.population import Elites
from jaxga._engine.state import History
from jaxga._engine.stopping import MESSAGES, Status
from jaxga._evaluation.trials import Trials, as_table
from jaxga._jax.tracing import is_traced
from jaxga._spaces.space import Space
from jaxga._spaces.variables import AbstractVariable, Categorical
from jaxga._storage import archive
from jaxga._storage.names import stored_as
from jaxga._tables.table import Table, columns, optional, table_of

if TYPE_CHECKING:
    import pandas

SCALARS = ("nfev", "nit", "success", "status", "feasible", "violation", "nonfinite")
"""The fields with one number for each run, or for each point of a front."""
_POINTS_SHOWN, _VARIABLES_SHOWN = 20, 4

_SPARED = (
    " Points that were known, or barred, took up part of it without a call; if the objective is "
    "random, pass noisy=True."
)


_NONE_AT_THE_TOP = " No trial at the high fidelity has given a value."


def _message(status: int, success: bool) -> str:
    words = MESSAGES[Status(status)]
    if success or status >= Status.BEATEN or Status.NOT_STARTED <= status <= Status.INFEASIBLE:
        return words
    was_cut_short = Status.TIME_LIMIT <= status <= Status.INTERRUPTED
    return words + (" It had not yet succeeded." if was_cut_short else " The target was missed.")


def _on_host(leaf: Any) -> object:
    return np.asanyarray(leaf)[()] if isinstance(getattr(leaf, "dtype", None), np.dtype) else leaf


@stored_as("Result")
@node
class Result:
    """The outcome of one run: a pytree with SciPy's field names. Values are in the caller's sign.

    From `pareto`, `x`, `fun`, `aux`, `feasible` and `violation` have a row for each point of the
    front. Under `vmap`, every field gains the leading axis.
    """

    x: PyTree
    """The best point ever seen: the best feasible one, or else the least violating. With
    `Resampling`, the one believed best."""
    fun: Numbers
    """The objective's value there."""
    nfev: Numbers
    """Points evaluated."""
    nit: Numbers
    """Rounds of breeding after the first population."""
    success: Numbers
    """False if there is no usable answer, or a target was given and missed."""
    status: Numbers
    """A `jaxga.Status` code."""
    feasible: Numbers
    """Whether `x` meets the constraints."""
    violation: Numbers
    """By how much it misses them, in total."""
    nonfinite: Numbers
    """How many evaluations gave NaN or infinity."""
    population: PyTree
    """The last population's points, as arrays. `label` gives a `Categorical`'s choices."""
    population_fun: Numbers
    """Their values."""
    population_violation: Numbers | None
    """Their violations; None without constraints."""
    history: History
    """Records of each generation."""
    aux: PyTree
    """What the objective returned at `x` beside its value; None without `has_aux`."""
    fun_error: Numbers | None
    """Under noise, the standard error of `fun`; else None. It is NaN where `fun` is no estimate but
    the luckiest value seen, as with a GA that has no `resampling`."""
    _members: Numbers
    """How many rows of `population` are the run's own, and no padding."""
    _trials: Trials | None
    _unbounded: Numbers
    _space: Space
    _sign: Numbers
    settings: dict[str, Any] | None = dataclasses.field(default=None, metadata=ASIDE)
    """A description of the call and the library versions; None after a JAX transformation."""
    _elites: Elites | None = None

    def __post_init__(self) -> None:
        self._after_unflatten()

    def _after_unflatten(self) -> None:
        """Put the keys of the points' dicts back in the user's order."""
        space = self._space
        if isinstance(space, Space) and space.orders:
            vars(self).update(x=space.in_order(self.x), population=space.in_order(self.population))
            if isinstance(self.history, History):
                vars(self).update(history=self.history._in_order(space))

    @property
    def message(self) -> str | np.ndarray:
        """`status` in words; an array of strings for a batch of runs."""
        if is_traced(self.status):
            return "The message is known only outside jit; `status` holds the code."
        words = np.frompyfunc(_message, 2, 1)(np.asarray(self.status), np.asarray(self.success))
        if (self.settings or {}).get("fidelity") and not np.isfinite(np.asarray(self.fun)).any():
            if self.status == Status.NO_FINITE_VALUE:
                return "The objective was NaN or infinite in every trial at the high fidelity."
            return MESSAGES[Status(int(self.status))] + _NONE_AT_THE_TOP
        return words + _SPARED if isinstance(words, str) and self._was_spared_calls else words

    @property
    def _was_spared_calls(self) -> bool:
        settings = self.settings or {}
        is_exact = self.fun_error is None and self._is_on_host
        budget = settings.get("generations") is None and settings.get("max_evals")
        # The last generation that did not fit is no sign of it.
        unspent = (budget or 0) - self.nfev - self._members
        return bool(is_exact and self.status == Status.BUDGET and budget and unspent > budget / 10)

    @property
    def labelled(self) -> PyTree:
        """`x` with each `Categorical` index replaced by its choice, and nothing inactive."""
        return self.label(self.x)

    def label(self, points: PyTree) -> PyTree:
        """`points`, as from `population` or `history`, with choices in place of their indices.

        One point has no entry for an inactive variable; in many, its values are masked.
        """
        return self._space.shown(points)

    @property
    def _is_on_host(self) -> bool:
        return bool(((self.settings or {}).get("on_host") or [False])[0])

    @functools.cached_property
    def trials(self) -> Table | None:
        """A row for each evaluation, in order; None unless they were kept.

        They always are for a `host` objective that takes one point, and otherwise with
        `record="trials"`. The columns are the variables (as in `x.rate` or `x[0]`, with choices as
        themselves), `fun`, `violation`, any `aux` and `fidelity`, and the `generation`; polishing
        counts as one more generation. With many runs, the first columns say which.
        """
        if self._trials is None:
            return None
        if is_traced(self._trials):
            raise ValueError("trials is a table; return the result from jit or vmap, then read it")
        nfev, has_features = int(np.sum(self.nfev)), self._elites is not None
        return as_table(self._trials, self._space, self._run_axes(), nfev, has_features)

    def _aux_by_name(self) -> dict[str, PyTree]:
        return {"aux": self.aux}

    def _run_axes(self) -> dict[str, np.ndarray]:
        """The name and the labels of each axis that counts runs."""
        shape = np.shape(self.status)
        names = ["run"] if len(shape) == 1 else [f"run[{axis}]" for axis in range(len(shape))]
        return dict(zip(names, map(np.arange, shape), strict=True))

    def _columns(self) -> dict[str, np.ndarray]:
        """A row for each run or, with several objectives, for each point of each run's front."""
        present = np.ones(np.shape(self.feasible), bool)
        if np.ndim(self.fun) > present.ndim and present.size:
            present = np.isfinite(np.asarray(self.fun)).all(-1)
            present[..., 0] = True  # A failed run still gets its row.
        index = np.nonzero(present[None])

        def as_array(variable: AbstractVariable, value: object) -> object:
            if present.ndim or variable.shape or not isinstance(variable, Categorical):
                return value
            return np.fromiter([value], object).reshape(())

        def rows(leaf: Numbers) -> np.ndarray:
            return np.asanyarray(leaf)[None][index[: np.ndim(leaf) + 1]]

        axes = zip(self._run_axes().items(), index[1:], strict=False)
        table = {name: labels[place] for (name, labels), place in axes}
        fields = {name: getattr(self, name) for name in ("fun", "fun_error", *SCALARS)}
        x = self._space.map(as_array, self._space.label(self.x, True))
        fields["x"] = self._space.without_constants(x)
        fields |= self._aux_by_name()
        for name, tree in fields.items():
            tree = jax.tree.map(rows, tree)
            table |= columns(name, self._space.in_order(tree) if name == "x" else tree)
        return table

    def to_table(self) -> Table:
        """A `Table` with a row for each run, or for each point of each front."""
        return table_of(self._columns())

    def to_pandas(self) -> pandas.DataFrame:
        """A DataFrame with a row for each run, or for each point of each front.

        It needs the `export` extra. For a row for each evaluation, use `trials.to_pandas()`.
        """
        return optional("pandas", "export").DataFrame(self._columns()).infer_objects()

    @entry_point
    def distinct(self, k: int, radius: float = 0.05) -> tuple[PyTree, np.ndarray]:
        """Several good points of the last population that lie apart, as after niching.

        Args:
            k: How many, at the most. Infeasible and non-finite points are left out.
            radius: Each is further than this from all better ones, where opposite corners of the
                space are 1 apart.

        Returns:
            The points, best first and as the objective gets them, and their values.
        """
        k = whole_number("k", k, 1)
        number("radius", radius, 0, 1)
        values = np.asarray(self.population_fun)
        if values.ndim != 1:
            raise ValueError(
                "distinct needs one run of one objective: not a front, nor a whole study"
            )
        left = np.isfinite(values)
        if self.population_violation is not None:
            left &= np.asarray(self.population_violation) <= 0
        coordinates = np.asarray(self._space.coordinates(self.population))
        chosen: list[np.intp] = []
        while left.any() and len(chosen) < k:
            chosen.append(np.argmin(np.where(left, values * np.asarray(self._sign), np.inf)))
            left &= self._space.distance(coordinates, coordinates[chosen[-1]]) > radius
        rows = np.array(chosen, int)
        points = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], self.population)
        return (self.label if self._is_on_host else self._space.in_order)(points), values[rows]

    def save(self, path: FilePath) -> None:
        """Write everything to the .npz file `path`, atomically. `jaxga.load` reads it."""
        archive.save(path, self)

    def _front(self) -> Table | None:
        """One run's front: its values, and its points if they are short."""
        if np.ndim(self.status) or np.ndim(self.fun) != 2:
            return None
        stems = ("fun[", "x") if self._space.size <= _VARIABLES_SHOWN else "fun["
        return table_of(
            {name: rows for name, rows in self._columns().items() if name.startswith(stems)}
        )

    def _texts(self) -> dict[str, str]:
        shown = {"message": self.message, "success": self.success, "fun": self.fun}
        with np.printoptions(precision=6, threshold=40, legacy="1.25"):
            shown |= {} if self.fun_error is None else {"fun_error": self.fun_error}
            # Under its own name, since `x` itself may hold indices.
            has_choices = any(isinstance(v, Categorical) for v in self._space.variables)
            plain = jax.tree.map(_on_host, self.labelled)
            shown["labelled" if has_choices else "x"] = self._space.in_order(plain)
            if self.aux is not None:
                shown["aux"] = jax.tree.map(lambda a: np.asarray(a)[()], self.aux)
            shown |= {"nfev": self.nfev, "nit": self.nit}
            if self.population_violation is not None:
                shown |= {"feasible": self.feasible, "violation": self.violation}
            if np.any(self.nonfinite):
                shown["nonfinite"] = self.nonfinite
            if self._front() is not None:
                shown["fun"] = f"{len(self.fun)} points, as below"
            return {name: str(value) for name, value in shown.items()}

    def __repr__(self) -> str:
        if not hasattr(self.status, "shape") or is_traced(self):
            return f"Result(fun={self.fun!r}, ...)"
        lines = (f"{name:>9}: {value}" for name, value in self._texts().items())
        text, front = (
            "\n".join(line.replace("\n", "\n" + " " * 11) for line in lines),
            self._front(),
        )
        return (
            text
            if front is None
            else f"{text}\n\n{front._render('simple', _POINTS_SHOWN, 'to_table()')}"
        )

    def _repr_html_(self) -> str:
        cell = '<td style="text-align: left"><pre style="margin: 0">'
        rows = (
            f"<tr><th>{n}</th>{cell}{html.escape(v)}</pre></td></tr>"
            for n, v in self._texts().items()
        )
        front = self._front()
        below = "" if front is None else front._render("html", _POINTS_SHOWN, "to_table()")
        return f"<table>{''.join(rows)}</table>{below}"


def per_run(result: Result) -> Result:
    """`result` without what all runs share, so that each leaf has the runs' leading axes."""
    return dataclasses.replace(result, _space=None, _sign=None)  # type: ignore[arg-type]


def without_padding(result: Result) -> Result:
    """One run's result, its history, population, trials and front cut to their true lengths."""
    counts = {
        "history": result.nit + 1,
        "_trials": result._trials and result._trials.evaluated.sum(),
        **dict.fromkeys(("population", "population_fun", "population_violation"), result._members),
    }
    if np.ndim(result.fun):
        front = np.isfinite(np.asarray(result.fun)).all(axis=1).sum()
        counts |= dict.fromkeys(("x", "fun", "fun_error", "aux", "feasible", "violation"), front)
    cut = {name: take(getattr(result, name), slice(count)) for name, count in counts.items()}
    return dataclasses.replace(result, **cut)
