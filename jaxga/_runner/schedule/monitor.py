"""Watching work from outside: the progress bar, the time limit and the callback."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxga._core import entry
from jaxga._core.types import PyTree
from jaxga._engine.run import Run
from jaxga._engine.stopping import Status
from jaxga._evaluation.host.function import Host
from jaxga._runner.compile.stepper import Runs
from jaxga._runner.options.options import Options
from jaxga._runner.options.progress import Progress

if TYPE_CHECKING:
    from tqdm import tqdm

_QUIET_SECONDS = 1.0
SECONDS_FOR_FIRST_ANSWER = 3
"""Past the time limit, which compiling and starting the workers may have used up."""


def _standing(runs: Run) -> dict[str, PyTree]:
    state, best = runs.state, runs.state._evaluated()[1]
    fun = (np.asarray(best.cost).T * np.asarray(state._sign).T).T
    counts = {"nit": state.nit, "nfev": state.nfev}
    return {"x": best.x, "fun": fun, "aux": best.aux, "fun_error": best.error, **counts}


def _means_stop(answer: object) -> bool:
    """A lambda returns whatever its last call did, such as the count from `file.write`."""
    if answer is None:
        return False
    if isinstance(answer, bool) or getattr(answer, "dtype", None) == np.bool_:
        return bool(answer)
    is_one_value = getattr(answer, "size", 1) == 1
    is_one = is_one_value and bool(answer == 1)
    if not is_one_value or answer:
        effect = (
            "1, which is taken for True"
            if is_one
            else f"a {type(answer).__name__}, which is ignored"
        )
        entry.warn(f"the callback returned {effect}; return True to stop, and None to go on")
    return bool(is_one)


def _is_watched() -> bool:
    """Whether a person is likely to see standard error: on a terminal, or in a notebook."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


class ProgressMonitor:
    """For one call of `minimize` (`single`) or `study`, of `total` evaluations at the most."""

    def __init__(self, options: Options, total: float, single: bool, unit: str = "evals") -> None:
        self.options, self.single, self._unit = options, single, unit
        self.processes = 1 if single else jax.process_count()
        self._total = total if single else max(total // self.processes, 1)
        self._best = (np.inf, "")
        self._began, self._done = time.monotonic(), 0.0
        self._bar: tqdm | None = None
        self._wants_bar = _is_watched() if options.progress is None else options.progress
        self.halt: Status | None = None
        self.has_met = False
        """Whether the processes of a cluster are connected."""

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        limit = self.options.time_limit
        return np.inf if limit is None else limit - self.elapsed

    @property
    def each_generation(self) -> bool:
        return self.single and self.options.callback is not None

    def count(self, evaluations: float) -> None:
        self._done += evaluations
        if self._bar is not None:
            self._bar.update(min(evaluations, self._total - self._bar.n))
        elif self._wants_bar and (self.options.progress or self.elapsed > _QUIET_SECONDS):
            from tqdm import tqdm

            leave = bool(self.options.progress)
            look = {"unit": f" {self._unit}", "unit_scale": True, "postfix": self._best[1]}
            self._bar = tqdm(total=self._total, initial=self._done, leave=leave, **look)

    def show_best(self, cost: float, sign: float) -> None:
        if cost < self._best[0]:
            self._best = cost, f"best {cost * sign:.6g}"
            if self._bar is not None:
                self._bar.set_postfix_str(self._best[1], refresh=False)

    def look_at(self, runs: Runs) -> None:
        def standing() -> dict[str, PyTree]:
            found, space = runs.fetch(_standing), self.options.space
            if not self.single:
                return found | {"x": space.in_order(found["x"])}
            found = jax.tree.map(lambda leaf: leaf[0], found)
            show = space.label if isinstance(self.options.fun, Host) else space.in_order
            return found | {"x": space.as_answer(show(found["x"]))}

        self.look(standing)

    def look(self, standing: Callable[[], dict[str, PyTree]]) -> None:
        """Ask the callback and the clock whether to go on."""
        if self.options.callback is not None and self.halt is None:
            fraction = min(self._done / self._total, 1)
            progress = Progress(**standing(), elapsed=self.elapsed, fraction=fraction)
            with entry.as_user():
                answer = self.options.callback(progress)
            if _means_stop(answer):
                self.halt = Status.CALLBACK
        if self.halt is None and self.seconds_left <= 0:
            self.halt = Status.TIME_LIMIT

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
