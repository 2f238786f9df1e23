"""What `study` returns: a `Study`, which for several problems is a `Suite`."""

from __future__ import annotations

import dataclasses
import functools
import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga import plot
from jaxga._analysis import comparison, export, ioh, metrics, summary
from jaxga._analysis.cells import PER_RUN, Cells, position
from jaxga._analysis.importance import importance_table
from jaxga._analysis.labels import Label, axis_name
from jaxga._analysis.metrics import Scoring
from jaxga._analysis.ranks import rank_table
from jaxga._core.checks import number, one_of
from jaxga._core.tree import node
from jaxga._core.types import FilePath, PyTree
from jaxga._engine.state import History
from jaxga._runner.schedule.collect import stacked
from jaxga._storage import archive
from jaxga._storage.names import stored_as
from jaxga._studies import foreign
from jaxga._tables.csv_files import write_csv
from jaxga._tables.reading import Rows
from jaxga._tables.table import Table

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

T = TypeVar("T")
_ByProblem: TypeAlias = T | Mapping[Any, T]

PLOTS = ("convergence", "heatmap", "distribution", "ecdf", "front", "ranks", "importance", "memory")


@stored_as("Study")
@node
class Study(Cells):
    """`Result`'s fields as NumPy arrays with the leading axes `(*grid, seeds)`.

    Where cells differ in size, shorter histories repeat their last entry, and smaller populations
    and fronts are filled with NaN, or -1 for integers.

    With a dict of problems, the first axis is "problem". Points are stacked like that too, unless
    the spaces differ in structure; then `x` and `population` are dicts by problem.

    `summary`, `compare`, `ranks`, `importance` and `scores` share these options:

    - `metric`: "fun" (the default), "error" (its distance from the optimum),
      "online", "offline", "runtime" (evaluations to reach the
      target) or "aocc" (the area over the convergence curve, from 0 to 1); with several
      objectives, "hypervolume" (the default) or "igd"; for maps of elites, "score" (the default)
      or "coverage".
    - `target`: the value that counts as a success; by default the study's own, with its
      `target_tol`. For maps of elites it is a value of the metric.
    - `max_evals`: judge each run as it stood after this many evaluations.
    - `reference`: the optimum's value, if the problem does not know it; a point
      for "hypervolume", or the true front for
      "igd". For "score", the value of an elite that is worth nothing: by default 0 if values above
      0 are maximised, and else the worst elite's. It and `target` may be dicts by problem.
    - `tolerance`: runs this near to the optimum tie in ranks and tests, and no error is less. The
      default is 1e-8. If the optimum is not known, one that you give counts from the best value.
    """

    @staticmethod
    def from_table(
        table: Rows,
        *,
        maximize: _ByProblem[bool] = False,
        optimum: _ByProblem[float] | None = None,
        max_evals: _ByProblem[float] | None = None,
    ) -> Study:
        """Runs that were made elsewhere, to rank, test, plot, and `merge` with your own.

        Args:
            table: A DataFrame, a list of dicts or the path of a CSV file, with a row for each
                improvement: its `seed`, `nfev` and `fun`. Any other column is an axis, such as "ga"
                or "problem".
            maximize: Whether high values are good.
            optimum: The best possible value, if known.
            max_evals: The budget that the runs had. Without it, a cell has data only up to its last
                row, and cells are compared no further.

        Returns:
            A study that has values, but no points.
        """
        parts = {
            n: Study(**own) for n, own in foreign.read(table, maximize, optimum, max_evals).items()
        }
        return parts[None] if None in parts else Suite(parts)

    def importance(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        tolerance: float | None = None,
    ) -> Table:
        """Which settings matter, on a grid or in a sample. `plot("importance")` shows how.

        Returns:
            A table of each `setting`'s `share` of the variance between the cells' means, the
            largest first. Two last rows have what is left to "interactions" and to the seeds'
            "noise". For "error" the means are of its logarithm.
        """
        return importance_table(self, Scoring(metric, target, max_evals, reference, tolerance))

    def scores(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        tolerance: float | None = None,
    ) -> np.ndarray:
        """The metric for each run, in the shape `(*grid, seeds)`; infinite for a failed run."""
        scored = metrics.by_problem(self, Scoring(metric, target, max_evals, reference, tolerance))
        return np.reshape([scores.values for _, scores in scored.values()], self.status.shape)

    def summary(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        tolerance: float | None = None,
        confidence: float = 0.95,
    ) -> Table:
        """Statistics of the metric over each cell's runs.

        `help(jaxga.Study)` explains the options that they all share.

        Args:
            confidence: The level of the intervals.

        Returns:
            A table with a row for each cell: the median, the quartiles, the mean with its interval
            and, with a target, the success rate and the expected running time.
        """
        number("confidence", confidence, 1e-9, 1 - 1e-9)
        return summary.summarise(
            self, Scoring(metric, target, max_evals, reference, tolerance), confidence
        )

    def compare(
        self,
        baseline: Mapping[str, object] | str | float | None = None,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        tolerance: float | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Wilcoxon's signed-rank tests between cells, paired by seed, with Holm's correction.

        With several problems, cells meet within each problem. `help(jaxga.Study)` explains
        the options that they all share.

        Args:
            baseline: A dict of labels, or one label of the first axis after any "problem": test
                each other cell against that one. None tests all pairs.
            alpha: The chance of any false "is better" in the whole table, at the most.

        Returns:
            A table with a row for each pair, and the verdict as its `note`.
        """
        number("alpha", alpha, 0, 1)
        scoring = Scoring(metric, target, max_evals, reference, tolerance)
        return comparison.compare(self, baseline, scoring, alpha)

    def ranks(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        tolerance: float | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Each cell's mean rank over the problems, with Friedman's and Nemenyi's tests.

        On each problem, the cells rank by the median of the metric; 1 is best, and equals share
        their ranks. One cell `beats` another if both tests are clear. `help(jaxga.Study)` explains
        the options that they all share.

        Args:
            alpha: The chance of any false `beats` among cells that are all alike, at the most.

        Returns:
            A table with a row for each cell: `mean_rank`, the problems it is `best_on`,
            `p_against_best`, the cells it `beats`, `friedman_p` and the `critical_difference`.

        References:
            Demšar (2006), "Statistical comparisons of classifiers over multiple data sets".
        """
        number("alpha", alpha, 1e-9, 1 - 1e-9)
        return rank_table(self, Scoring(metric, target, max_evals, reference, tolerance), alpha)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the study. It needs the `plot` extra.

        Args:
            kind: The name of a function in `jaxga.plot`. The default is "convergence", or "front"
                with several objectives.
            ax: Matplotlib axes to draw on; by default new ones.
            **options: Those of that function.

        Returns:
            The axes.
        """
        kind = kind or ("front" if metrics.has_fronts(self) else "convergence")
        one_of("kind of plot", kind, PLOTS)
        return getattr(plot, kind)(self, ax=ax, **options)

    def to_xarray(self) -> xarray.Dataset:
        """A Dataset of all arrays, with the grid's labels and the seeds as coordinates."""
        return export.dataset(self)

    def to_csv(self, path: FilePath) -> None:
        """Write the rows of `to_pandas` to the file `path`. Labels stay text in a spreadsheet."""
        table = self._columns()
        write_csv(
            path, list(table), zip(*(column.tolist() for column in table.values()), strict=True)
        )

    def to_ioh(self, folder: FilePath, *, from_optimum: bool = False) -> None:
        """Write the finished runs in IOHprofiler's format, for `iohinspector` and IOHanalyzer.

        Each cell is an algorithm. A gain is logged at the end of its generation. The format needs
        a row for evaluation 1, which gets the first population's mean.

        Args:
            folder: A new or empty folder.
            from_optimum: Subtract each problem's optimum, as `ioh` does for BBOB.
        """
        ioh.write(self, folder, from_optimum)

    def _heading(self) -> str:
        plural = {"problem": "problems", "ga": "GAs"}
        grid = "".join(
            f"{len(labels)} {plural.get(name, name) if len(labels) > 1 else name} x "
            for name, labels in self.axes.items()
        )
        return f"Study of {grid}{len(self.seeds)} seeds"

    def __repr__(self) -> str:
        return "Study(...)" if self.seeds is None else f"{self._heading()}\n\n{self.summary()!r}"

    def _repr_html_(self) -> str:
        return f"<p><b>{html.escape(self._heading())}</b></p>{self.summary()._repr_html_()}"


_ZERO_IF_MISSING = ("violation", "population_violation", "fun_error")


@stored_as("Problems")
class Problems(NamedTuple):
    """What a file holds of a `Suite`."""

    names: list[Label]
    studies: list[Study]


@jax.tree_util.register_pytree_node_class
class Suite(Study):
    """Holds a whole `Study` for each problem, and stacks a field when it is first read."""

    _parts: dict[Label, Study]

    def __init__(self, parts: Mapping[Label, Study]) -> None:
        first, *others = (part.settings or {} for part in parts.values())
        shared = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
        like = next(iter(parts.values()))
        axes = {"problem": list(parts), **like.axes}
        vars(self).update(_parts=dict(parts), axes=axes, seeds=like.seeds, settings=shared or None)

    def tree_flatten(self) -> tuple[list[Study], tuple[Label, ...]]:
        return list(self._parts.values()), tuple(self._parts)

    @classmethod
    def tree_unflatten(cls, names: Sequence[Label], parts: Sequence[Study]) -> Suite:
        return cls(dict(zip(names, parts, strict=True)))

    @property
    def _problems(self) -> Mapping[Any, Cells]:
        return self._parts

    def _stacked(self, name: str, trees: list[PyTree], is_history: bool = False) -> PyTree:
        """One array for each leaf; a dict by problem if the problems' structures differ."""
        present = [tree for tree in trees if tree is not None]
        if present and name in _ZERO_IF_MISSING:
            trees = [np.zeros_like(present[0]) if tree is None else tree for tree in trees]
        forms = {(jax.tree.structure(t), *map(np.ndim, jax.tree.leaves(t))) for t in trees}
        if len(forms) > 1:
            return dict(zip(self._parts, trees, strict=True))
        return jax.tree.map(lambda *leaves: stacked(leaves, len(self.axes), is_history), *trees)

    def __getattr__(self, name: str) -> PyTree:
        if name not in PER_RUN:
            raise AttributeError(f"'Study' object has no attribute {name!r}")
        values = [getattr(part, name) for part in self._parts.values()]
        if name == "history":
            records = {
                f.name: self._stacked(f.name, [getattr(h, f.name) for h in values], True)
                for f in dataclasses.fields(History)
            }
            return vars(self).setdefault(name, History(**records))
        return vars(self).setdefault(name, self._stacked(name, values))

    def label(self, points: PyTree) -> PyTree:
        raise ValueError("each problem has its own space; pick one first, with sel(problem=...)")

    @property
    def labelled(self) -> PyTree:
        return self._stacked("x", [part._space.label(part.x) for part in self._parts.values()])

    @functools.cached_property
    def trials(self) -> Table | None:
        tables = {
            name: part.trials for name, part in self._parts.items() if part.trials is not None
        }
        rows = [{"problem": name, **row} for name, table in tables.items() for row in table]
        header = ["problem", *(column for table in tables.values() for column in table._columns)]
        blank = dict.fromkeys(header)
        note = "\n".join(f"{name}: {table.note}" for name, table in tables.items() if table.note)
        return Table([blank | row for row in rows], note, _header=tuple(blank)) if tables else None

    def _columns(self) -> dict[str, np.ndarray]:
        tables = [part._columns() for part in self._parts.values()]
        counts = [len(table["seed"]) for table in tables]

        def column(name: str) -> np.ndarray:
            parts = [t.get(name, np.full(n, None)) for t, n in zip(tables, counts, strict=True)]
            return np.concatenate(parts)

        names = dict.fromkeys(name for table in tables for name in table)
        problem = np.repeat(np.array(self.axes["problem"], object), counts)
        return {"problem": problem} | {name: column(name) for name in names}

    def sel(self, labels: Mapping[Any, object] | None = None, /, **more: object) -> Any:
        names = self.axes["problem"]
        wanted = {axis_name(axis): own for axis, own in {**(labels or {}), **more}.items()}
        for axis in wanted:
            one_of("axis", axis, self.axes)
        problem = wanted.pop("problem", names)
        if not isinstance(problem, list):
            return self._parts[names[position("problem", names, problem)]].sel(wanted)
        if not problem:
            raise ValueError("the list for problem is empty; name at least one")
        chosen = (names[position("problem", names, name)] for name in problem)
        return Suite({name: self._parts[name].sel(wanted) for name in chosen})

    def save(self, path: FilePath) -> None:
        archive.save(path, Problems(list(self._parts), list(self._parts.values())))
