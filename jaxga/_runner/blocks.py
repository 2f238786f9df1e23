"""Cutting runs into blocks. The cut never depends on the number of cores or hosts."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxga._core import backend
from jaxga._runner.memory import population_bytes
from jaxga._runner.options import Cell
from jaxga._spaces.genome import Genome

_BLOCKS_FOR_BALANCE = 16
_LONGEST_CHUNK = 128
_CHUNK_BYTES = 2**25


def _canonical(leaf: Any) -> Any:
    if isinstance(leaf, jax.Array) and not leaf.weak_type:
        return leaf
    array = np.asarray(leaf)
    narrowed = array.astype(jax.dtypes.canonicalize_dtype(array.dtype), copy=False)
    if array.dtype.kind in "iu" and (narrowed != array).any():
        raise ValueError(
            f"a whole number in args overflows {narrowed.dtype}; "
            "pass it as a float, or set jax_enable_x64"
        )
    return narrowed


@dataclasses.dataclass(eq=False)
class Group:
    """Cells that differ only in numbers, and so share one compiled program."""

    cell: Cell
    """The first of them."""
    indices: list[int]
    runs: int
    structure: Any
    leaves: list[Any]
    varying: dict[int, Any]
    """For each leaf that differs among the cells, its values, stacked."""
    batch_size: int
    """Runs that advance together, under one `vmap`."""
    block_size: int
    """Runs in one call from Python: a few batches, so that the call's cost does not show."""
    chunk_length: int
    """Generations in one call, at the most."""

    @property
    def has_several_blocks(self) -> bool:
        return self.runs > self.block_size

    @property
    def batch_genes(self) -> int:
        return self.batch_size * self.cell.job.members * self.cell.job.space.size


class Block(NamedTuple):
    number: int
    group: Group
    start: int
    stop: int
    """The block holds the group's runs from `start` to `stop`, counted seed by seed."""

    def cells_and_seeds(self, seed_count: int) -> tuple[Any, Any]:
        """Each lane's cell in the group, and seed. The last run fills any spare lanes."""
        runs = np.minimum(self.start + np.arange(self.group.block_size), self.stop - 1)
        return np.divmod(runs, seed_count)

    def rows(self, seed_count: int) -> Any:
        """Each run's place in the whole study."""
        cells, seeds = np.divmod(np.arange(self.start, self.stop), seed_count)
        return np.asarray(self.group.indices)[cells] * seed_count + seeds


def _sizes(cell: Cell, runs: int) -> tuple[int, int, int]:
    job, tuning = cell.job, backend.tuning()
    if job.objective.on_host:
        # Alone, a run needs no padding and ends when it is done: no costly call is wasted.
        return 1, 1, 1
    members = job.members
    run_bytes = population_bytes(members, Genome(job.recipe.coding, job.space), job.recipe)
    fitting = max(1, min(tuning.batch_bytes // run_bytes, tuning.batch_members // members))
    batches = max(-(-runs // fitting), min(tuning.least_blocks(), runs))
    batch = -(-runs // batches)
    block = batch * int(np.clip(batches // _BLOCKS_FOR_BALANCE, 1, tuning.batches_in_block))
    return batch, block, int(np.clip(_CHUNK_BYTES // (batch * run_bytes), 1, _LONGEST_CHUNK))


def group_cells(cells: Sequence[Cell], seed_count: int) -> list[Group]:
    alike: dict[Any, dict[int, list[Any]]] = {}
    for index, cell in enumerate(cells):
        job = dataclasses.replace(cell.job, objective=cell.job.objective.traced_part())
        leaves, structure = jax.tree.flatten(job)
        types = tuple((np.shape(leaf), _dtype(leaf)) for leaf in leaves)
        apart = index if job.objective.on_host else None
        alike.setdefault((structure, types, cell.generations, apart), {})[index] = leaves

    groups = []
    for (structure, *_), members in alike.items():
        columns = list(zip(*members.values(), strict=True))
        varying = {
            place: np.stack([_canonical(leaf) for leaf in column])
            for place, column in enumerate(columns)
            if any(leaf is not column[0] and not np.array_equal(leaf, column[0]) for leaf in column)
        }
        first = cells[next(iter(members))]
        shared = [_canonical(column[0]) for column in columns]
        runs = len(members) * seed_count
        groups.append(
            Group(first, list(members), runs, structure, shared, varying, *_sizes(first, runs))
        )
    return groups


def _dtype(leaf: Any) -> Any:
    return leaf.dtype if hasattr(leaf, "dtype") else type(leaf)


def cut(groups: list[Group]) -> list[Block]:
    starts = (
        (group, start) for group in groups for start in range(0, group.runs, group.block_size)
    )
    return [
        Block(number, group, start, min(start + group.block_size, group.runs))
        for number, (group, start) in enumerate(starts)
    ]
