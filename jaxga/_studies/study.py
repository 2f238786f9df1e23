"""What `study` returns."""

from __future__ import annotations

import html
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from jax.typing import ArrayLike

from jaxga import plot
from jaxga._analysis import comparison, export, ioh, metrics, summary
from jaxga._analysis.cells import Cells
from jaxga._analysis.metrics import Scoring
from jaxga._analysis.ranks import rank_table
from jaxga._core.checks import number, one_of
from jaxga._core.tree import node
from jaxga._core.types import FilePath
from jaxga._storage.names import stored_as
from jaxga._tables.csv_files import write_csv
from jaxga._tables.table import Table

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

T = TypeVar("T")
_ByProblem: TypeAlias = T | Mapping[Any, T]

PLOTS = ("convergence", "heatmap", "distribution", "ecdf", "front", "ranks")


@stored_as("Study")
@node
class Study(Cells):
    """`Result`'s fields as NumPy arrays with the leading axes `(*grid, seeds)`.

    Where cells differ in size, shorter histories repeat their last entry, and smaller populations
    and fronts are filled with NaN, or -1 for integers.

    With a dict of problems, the first axis is "problem". Points are stacked like that too, unless
    the spaces differ in structure; then `x` and `population` are dicts by problem.

    `summary`, `compare`, `ranks` and `scores` share these options:

    - `metric`: "fun" (the default), "online", "offline", "runtime" (evaluations to reach the
      target) or "aocc" (the area over the convergence curve, from 0 to 1); with several
      objectives, "hypervolume" (the default) or "igd"; for maps of elites, "score" (the default)
      or "coverage".
    - `target`: the value that counts as a success; by default the study's own, with its
      `target_tol`.
    - `max_evals`: judge each run as it stood after this many evaluations.
    - `reference`: the optimum's value for "aocc", a point for "hypervolume", or the true front for
      "igd". For "score", the value of an elite that is worth nothing: by default 0 if values above
      0 are maximised, and else the worst elite's. It and `target` may be dicts by problem.
    """

    def scores(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
    ) -> np.ndarray:
        """The metric for each run, in the shape `(*grid, seeds)`; infinite for a failed run."""
        scored = metrics.by_problem(self, Scoring(metric, target, max_evals, reference))
        return np.reshape([scores.values for _, scores in scored.values()], self.status.shape)

    def summary(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        confidence: float = 0.95,
    ) -> Table:
        """Statistics of the metric over each cell's runs.

        `help(jaxga.Study)` explains `metric`, `target`, `max_evals` and `reference`.

        Args:
            confidence: The level of the intervals.

        Returns:
            A table with a row for each cell: the median, the quartiles, the mean with its interval
            and, with a target, the success rate and the expected running time.
        """
        number("confidence", confidence, 1e-9, 1 - 1e-9)
        return summary.summarise(self, Scoring(metric, target, max_evals, reference), confidence)

    def compare(
        self,
        baseline: Mapping[str, object] | str | float | None = None,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Wilcoxon's signed-rank tests between cells, paired by seed, with Holm's correction.

        With several problems, cells meet within each problem. `help(jaxga.Study)` explains
        `metric`, `target`, `max_evals` and `reference`.

        Args:
            baseline: A dict of labels, or one label of the first axis after any "problem": test
                each other cell against that one. None tests all pairs.
            alpha: The chance of any false "is better" in the whole table, at the most.

        Returns:
            A table with a row for each pair, and the verdict as its `note`.
        """
        number("alpha", alpha, 0, 1)
        scoring = Scoring(metric, target, max_evals, reference)
        return comparison.compare(self, baseline, scoring, alpha)

    def ranks(
        self,
        *,
        metric: str | None = None,
        target: _ByProblem[float] | None = None,
        max_evals: float | None = None,
        reference: _ByProblem[ArrayLike] | None = None,
        alpha: float = 0.05,
    ) -> Table:
        """Each cell's mean rank over the problems, with Friedman's and Nemenyi's tests.

        On each problem, the cells rank by the median of the metric; 1 is best, and equals share
        their ranks. One cell `beats` another if both tests are clear. `help(jaxga.Study)` explains
        `metric`, `target`, `max_evals` and `reference`.

        Args:
            alpha: The chance of any false `beats` among cells that are all alike, at the most.

        Returns:
            A table with a row for each cell: `mean_rank`, the problems it is `best_on`,
            `p_against_best`, the cells it `beats`, `friedman_p` and the `critical_difference`.

        References:
            Demšar (2006), "Statistical comparisons of classifiers over multiple data sets".
        """
        number("alpha", alpha, 1e-9, 1 - 1e-9)
        return rank_table(self, Scoring(metric, target, max_evals, reference), alpha)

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
