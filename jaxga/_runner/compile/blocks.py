"""Cutting runs into blocks. The cut never depends on the number of cores or hosts."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxga._arrays import backend
from jaxga._core.types import Numbers
from jaxga._engine.run import Job
from jaxga._runner.compile.memory import job_bytes, record_bytes

_BLOCKS_FOR_BALANCE = 16
_LEAST_BLOCKS = 8
_MOST_BATCHES_APART = 8
_LONGEST_CHUNK = 100
_CHUNK_BYTES = 2**25
# What the GA itself computes for each point, beside its genes.
_GA_WORK = 30

Varying = dict[int, np.ndarray]
"""By their place among a job's leaves, those that differ between cells, stacked."""


def canonical(leaf: ArrayLike) -> Numbers:
    """A leaf of a job in the type that a compiled program expects."""
    if isinstance(leaf, jax.Array) and not getattr(leaf, "weak_type", False):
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
    """Cells whose jobs differ only in numbers, and so share one compiled program."""

    job: Job
    """That of the first of them."""
    cells: list[int]
    runs: int
    varying: Varying
    batch_runs: int
    """Runs that advance together, under one `vmap`."""
    block_runs: int
    """A few batches, so that the cost of handling a block does not show."""
    apart: bool
    """Whether the GA is compiled apart from the objective."""

    @property
    def has_several_blocks(self) -> bool:
        return self.runs > self.block_runs


class Block(NamedTuple):
    number: int
    group: Group
    start: int
    stop: int
    """The block holds the group's runs from `start` to `stop`, counted seed by seed."""

    @property
    def runs(self) -> int:
        return self.stop - self.start

    def cells_and_seeds(self, seed_count: int) -> tuple[np.ndarray, np.ndarray]:
        """Each run's cell in the group, and seed."""
        return np.divmod(np.arange(self.start, self.stop), seed_count)

    def rows(self, seed_count: int) -> np.ndarray:
        """Each run's place in the whole study."""
        cells, seeds = self.cells_and_seeds(seed_count)
        return np.asarray(self.group.cells)[cells] * seed_count + seeds


def _power_of_two(at_most: int) -> int:
    return 1 << max(at_most, 1).bit_length() - 1


def _batch_runs(job: Job, runs: int, fitting: int) -> int:
    """A size that many counts of runs share, unless filling its spare lanes would cost too much."""
    tuning, each = backend.tuning(), job.space.size + job.objective.cost.work + _GA_WORK
    each += job.algorithm._profile.work
    # A small study is still cut up, so that several cores or devices have a share. Their number
    # plays no part, since another cut could round differently.
    worthwhile = max(1, tuning.least_work // (job.widest * each))
    even = -(-runs // max(-(-runs // fitting), min(_LEAST_BLOCKS, runs // worthwhile)))
    usual = fitting if tuning.is_cpu else min(fitting, _power_of_two(2 * max(even, worthwhile) - 1))
    wasted = -runs % usual * job.evaluations * each
    affordable = wasted <= tuning.spare_work or runs >= _BLOCKS_FOR_BALANCE * usual
    return usual if runs > 1 and affordable and job.objective.cost.is_predictable else even


def _sizes(job: Job, runs: int) -> tuple[int, int, bool]:
    """The runs in a batch and in a block, and whether to compile apart. It asks no clock."""
    if job.objective.apart:
        # Alone, a run needs no padding and ends when it is done: no costly call is wasted.
        return 1, 1, True
    tuning = backend.tuning()
    work = job.widest * max(job.objective.cost.work, 1)

    def fitting(times: int = 1) -> int:
        by_size = min(tuning.batch_bytes // job_bytes(job), tuning.batch_members // job.members)
        # In steps, so that an edit of the objective seldom changes the GA's programs.
        return max(1, min(times * by_size, _power_of_two(times * tuning.batch_work // work)))

    # Apart, each generation of each batch costs a few calls from Python. A small job gains more
    # than that from the programs that it shares, and a heavy objective does not notice.
    batch = _batch_runs(job, runs, -(-fitting() // 2))
    batches = -(-runs // batch)
    is_small = batches <= _MOST_BATCHES_APART and batches * job.generations < tuning.calls_apart
    if is_small or (tuning.calls_apart and work > 4 * tuning.batch_work):
        return batch, batch, True
    batch, wide = _batch_runs(job, runs, fitting()), fitting(tuning.widening(job.is_cheap))
    if job.is_light and runs >= (_LEAST_BLOCKS - 1) * wide and -runs % wide <= runs // 16:
        batch = wide
    in_block = np.clip(runs // batch // _BLOCKS_FOR_BALANCE, 1, tuning.batches_in_block)
    return batch, batch * int(in_block), False


def chunk_length(job: Job, lanes: int) -> int:
    """Generations in one call of a program, at the most. It returns room for all their records."""
    fitting = max(1, _CHUNK_BYTES // (lanes * record_bytes(job)))
    length = min(fitting, _LONGEST_CHUNK)
    return length - length % min(job.stride, length)


def group_jobs(jobs: Sequence[Job], seed_count: int) -> list[Group]:
    """`jobs` has one for each cell."""
    alike: dict[object, dict[int, list[ArrayLike]]] = {}
    for cell, job in enumerate(jobs):
        leaves, structure = jax.tree.flatten(job.traced_part())
        types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        alone = cell if job.objective.apart else None
        alike.setdefault((structure, types, job.generations, alone), {})[cell] = leaves

    groups = []
    for members in alike.values():
        varying = {
            place: np.stack([canonical(leaf) for leaf in column])
            for place, column in enumerate(zip(*members.values(), strict=True))
            if any(leaf is not column[0] and not np.array_equal(leaf, column[0]) for leaf in column)
        }
        first, runs = jobs[next(iter(members))], len(members) * seed_count
        groups.append(Group(first, list(members), runs, varying, *_sizes(first, runs)))
    return groups


def cut(groups: list[Group]) -> list[Block]:
    starts = (
        (group, start) for group in groups for start in range(0, group.runs, group.block_runs)
    )
    return [
        Block(number, group, start, min(start + group.block_runs, group.runs))
        for number, (group, start) in enumerate(starts)
    ]
