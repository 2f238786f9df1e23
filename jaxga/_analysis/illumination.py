"""What `illuminate` returns."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxga._algorithms.elites.cells import Cells
from jaxga._core.tree import node
from jaxga._core.types import FilePath, Numbers, PyTree
from jaxga._engine.population import Elites
from jaxga._engine.result import Result
from jaxga._engine.state import History
from jaxga._jax.tracing import is_traced
from jaxga._storage import archive
from jaxga._storage.names import stored_as
from jaxga._tables.table import Table, columns, table_of


@stored_as("Illumination")
@node
class Illumination:
    """A map of elites: the best feasible point found in each cell. It is a pytree.

    `x`, `fun`, `features`, `aux` and `cell` have a row for each filled cell. Under `jit`, and for
    the many runs of a `vmap`, they have one for every cell, and an empty one's `fun` is NaN.
    """

    _run: Result

    @property
    def _elites(self) -> Elites:
        assert self._run._elites is not None
        return self._run._elites

    @property
    def _is_whole(self) -> bool:
        return is_traced(self._run) or np.ndim(self._run.status) > 0

    def _rows(self, tree: PyTree) -> PyTree:
        if self._is_whole:
            return tree
        filled = np.flatnonzero(np.isfinite(np.asarray(self._run.population_fun)))
        return jax.tree.map(lambda leaf: leaf[filled], tree)

    @property
    def x(self) -> PyTree:
        """The elites, as the objective gets them: for a `host` one, with their choices."""
        points = self._run._space.in_order(self._rows(self._run.population))
        return self._run.label(points) if self._run._is_on_host else points

    @property
    def labelled(self) -> PyTree:
        """`x` with each `Categorical` index replaced by its choice."""
        return self._run.label(self._rows(self._run.population))

    @property
    def fun(self) -> Numbers:
        """Their values."""
        return self._rows(self._run.population_fun)

    @property
    def features(self) -> Numbers:
        """Their features, as the objective returned them, with a column for each."""
        if not self._is_whole:
            return self._rows(self._elites.features)
        return jnp.where(
            jnp.isnan(self._run.population_fun)[..., None], jnp.nan, self._elites.features
        )

    @property
    def aux(self) -> PyTree:
        """With `has_aux`, what else the objective returned for each."""
        return self._rows(self._elites.aux)

    @property
    def cell(self) -> Numbers:
        """The number of each one's cell. On a grid, `np.unravel_index` gives its place."""
        shape = np.shape(self._run.population_fun)
        return self._rows(np.broadcast_to(np.arange(shape[-1]), shape))

    @property
    def coverage(self) -> Numbers:
        """The share of the cells that are filled."""
        xp = jnp if is_traced(self._run) else np
        return xp.isfinite(self._run.population_fun).mean(axis=-1)

    def score(self, reference: float | None = None) -> Numbers:
        """The QD score: the sum, over the elites, of how much better each is than `reference`.

        Args:
            reference: The value of an elite that is worth nothing. If you maximise, the default
                is 0; if you minimise, there is none.

        Returns:
            The score. Higher is better.
        """
        xp, sign = jnp if is_traced(self._run) else np, self._run._sign
        if reference is None and not is_traced(sign) and np.any(sign > 0):
            raise ValueError(
                "to score a map of values that are minimised, pass a value that any elite beats, "
                "as in score(reference=100)"
            )
        gains = (0 if reference is None else reference) - xp.asarray(
            self._run.population_fun, float
        )
        if reference is None:  # Under jit the direction may be unknown until the call runs.
            gains = xp.where(sign[..., None] > 0, xp.nan, gains)
        is_filled = xp.isfinite(self._run.population_fun)
        return xp.where(is_filled, gains, 0).sum(axis=-1) * sign

    def row(self, features: ArrayLike) -> int:
        """The row of `x`, `fun` and the rest that holds the elite for these features.

        Args:
            features: One for each of the map's. As in the search, one out of range counts as on
                the edge.

        Returns:
            The row of the elite in their cell.

        Raises:
            LookupError: If that cell is empty.
        """
        if self._is_whole:
            raise ValueError("row needs one run's map, outside jit")
        elites = jax.device_get(self._elites)
        wanted = np.ravel(np.asarray(features, elites.features.dtype))
        if len(wanted) != len(elites.ranges) or not np.isfinite(wanted).all():
            raise ValueError(f"give {len(elites.ranges)} finite features, not {features!r}")
        shape = len(elites.features) if elites.grid is None else tuple(elites.grid.tolist())
        with jax.enable_x64(wanted.dtype == np.float64):
            cell = int(Cells(elites.ranges, shape).locate(jnp.asarray(wanted[None]))[0][0])
        if not len(rows := np.flatnonzero(self.cell == cell)):
            raise LookupError(f"no elite was found for the features {wanted.tolist()}")
        return int(rows[0])

    @property
    def history(self) -> History:
        """Records of each generation: `coverage`, the elites' `mean`, and the `best` value."""
        return self._run.history

    @property
    def nfev(self) -> Numbers:
        """Points evaluated."""
        return self._run.nfev

    @property
    def nit(self) -> Numbers:
        """Generations after the first population."""
        return self._run.nit

    @property
    def nonfinite(self) -> Numbers:
        """How many evaluations gave a value that was NaN or infinite."""
        return self._run.nonfinite

    @property
    def success(self) -> Numbers:
        """Whether any cell is filled."""
        return self.coverage > 0

    @property
    def status(self) -> Numbers:
        """A `jaxga.Status` code."""
        return self._run.status

    @property
    def message(self) -> str | np.ndarray:
        """`status` in words."""
        return self._run.message

    @property
    def settings(self) -> dict[str, Any] | None:
        """As for a `Result`."""
        return self._run.settings

    @property
    def trials(self) -> Table | None:
        """As for a `Result`, with the features too."""
        return self._run.trials

    def to_table(self) -> Table:
        """A `Table` with a row for each elite; with many runs, the first columns say which."""
        run, elites = jax.device_get((self._run, self._elites))
        index = np.nonzero(np.isfinite(run.population_fun))
        table = {
            name: labels[at]
            for (name, labels), at in zip(run._run_axes().items(), index, strict=False)
        }
        fields = {
            "features": elites.features,
            "fun": run.population_fun,
            "x": run.population,
            "aux": elites.aux,
        }
        table["cell"] = index[-1]
        for name, tree in fields.items():
            rows, space = jax.tree.map(lambda leaf: leaf[index], tree), self._run._space
            table |= columns(
                name, space.without_constants(space.label(rows, True)) if name == "x" else rows
            )
        return table_of(table)

    def save(self, path: FilePath) -> None:
        """Write everything to the .npz file `path`, atomically. `jaxga.load` reads it."""
        archive.save(path, self)

    def __repr__(self) -> str:
        if not hasattr(self._run.status, "shape") or is_traced(self._run):
            return "Illumination(...)"
        shown = {"message": self.message, "coverage": self.coverage}
        shown |= {"best": self._run.fun, "nfev": self.nfev}
        with np.printoptions(precision=6, threshold=40):
            return "\n".join(f"{name:>9}: {np.asarray(value)}" for name, value in shown.items())
