"""What `study` returns."""

from __future__ import annotations

import html
import os
from typing import Any

from jaxga import plot
from jaxga._core.checks import number, one_of
from jaxga._core.tree import node
from jaxga._storage import archive
from jaxga._studies import comparison, export, metrics, summary
from jaxga._studies.cells import Cells
from jaxga._studies.table import Table, optional, write_csv

PLOTS = ("convergence", "heatmap", "distribution", "ecdf", "front")


@archive.storable
@node
class Study(Cells):
    """`Result`'s fields as NumPy arrays with the leading axes (*grid, seeds).

    Where cells differ in size, shorter histories repeat their last entry, and smaller populations
    and fronts are filled with NaN, or -1 for integers.

    `summary`, `compare` and `scores` share these options:

    - `metric`: "fun" (the default), "online", "offline" or "runtime" (evaluations to reach the
      target); with several objectives, "hypervolume" (the default) or "igd".
    - `target`: the value that counts as a success; by default the study's own.
    - `max_evals`: judge each run as it stood after this many evaluations.
    - `reference`: a point for "hypervolume", or the true front for "igd".
    """

    def scores(
        self,
        *,
        metric: str | None = None,
        target: float | None = None,
        max_evals: float | None = None,
        reference: Any = None,
    ) -> Any:
        """The metric for each run, in the shape (*grid, seeds). It is infinite for a failed run."""
        return metrics.scores(self, metric, target, max_evals, reference).values.reshape(
            self.status.shape
        )

    def summary(
        self,
        *,
        metric: str | None = None,
        target: float | None = None,
        max_evals: float | None = None,
        reference: Any = None,
        confidence: float = 0.95,
    ) -> Table:
        """For each cell: median, quartiles, mean with its interval, and with a target, success."""
        number("confidence", confidence, 1e-9, 1 - 1e-9)
        return summary.summarise(self, metric, target, max_evals, reference, confidence)

    def compare(
        self,
        baseline: Any = None,
        *,
        metric: str | None = None,
        target: float | None = None,
        max_evals: float | None = None,
        reference: Any = None,
        alpha: float = 0.05,
    ) -> Table:
        """Paired tests between all cells, or of each against `baseline`, a dict of labels.

        The chance of any false "is better" in the whole table is at most `alpha`.
        """
        number("alpha", alpha, 0, 1)
        return comparison.compare(self, baseline, metric, target, max_evals, reference, alpha)

    def plot(self, kind: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """Draw with the function of that name in `jaxga.plot`, and return the axes.

        The default is "convergence", or "front" with several objectives.
        """
        kind = kind or ("front" if metrics.has_fronts(self) else "convergence")
        one_of("kind of plot", kind, PLOTS)
        return getattr(plot, kind)(self, ax=ax, **options)

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each run, or for each point of each front."""
        return optional("pandas", "export").DataFrame(export.columns(self)).infer_objects()

    def to_xarray(self) -> Any:
        """A Dataset of all arrays, with the grid's labels and the seeds as coordinates."""
        return export.dataset(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the rows of `to_pandas`. Labels stay text in a spreadsheet."""
        table = export.columns(self)
        write_csv(
            path, list(table), zip(*(column.tolist() for column in table.values()), strict=True)
        )

    def _heading(self) -> str:
        grid = "".join(f"{len(labels)} {name} x " for name, labels in self.axes.items())
        return f"Study of {grid}{len(self.seeds)} seeds"

    def __repr__(self) -> str:
        return "Study(...)" if self.seeds is None else f"{self._heading()}\n\n{self.summary()!r}"

    def _repr_html_(self) -> str:
        return f"<p><b>{html.escape(self._heading())}</b></p>{self.summary()._repr_html_()}"
