"""Every choice that differs between a CPU and an accelerator."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import platform
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jaxlib

from jaxga._core import limits
from jaxga._jax import settings
from jaxga._jax.compiler import SWEPT, CompilerOptions, options_for, swept_tricks

_IS_BEFORE_0_12 = jax.__version_info__ < (0, 12)
_CHEAP_WORK = 150
_UNOPTIMISED_WORK = 2**14
_SHORT_SUM = 1024


class Compilation(NamedTuple):
    options: CompilerOptions = ()
    breeding_as_one_kernel: bool = False


@dataclasses.dataclass(frozen=True)
class Tuning:
    is_cpu: bool
    batch_bytes: int
    """Bytes of genes in one batch of runs: a cache's worth on a CPU, much more elsewhere."""
    batch_members: int
    """Members in one batch of runs, at the most."""
    batch_work: int
    """Numbers that the objective computes for one batch in one generation, at the most."""
    least_work: int
    """Numbers that a batch must compute in a generation, to be worth a call of its own."""
    spare_work: int
    """Numbers that may be computed for nothing in a study, to spare it a compilation."""
    batches_in_block: int
    """At the most."""
    calls_apart: int
    """Up to this many generations of batches, the GA is compiled apart from the objective."""
    stride: int
    """Generations between looks at whether to go on. On an accelerator, each is a wait."""
    pairwise_limit: int
    """Up to this many members, comparing all pairs is faster than sorting."""
    fused_terms: int
    """Up to this many terms, a narrow matrix product is quicker written out as a sum."""
    tiny_bytes: int
    """Up to this many bytes in a batch, a generation's work is less than the cost of calling it."""
    lazy_numbers: int
    """Of a batch that is too large to hold, this many numbers are made at a time."""
    skips_light_work: bool
    """Whether a branch around light work pays. It takes compilation, or a wait for the host."""
    uses_barriers: bool
    """Whether to keep XLA from fusing a value into each of its readers."""
    unroll: int = 1
    """Light generations in one turn of a loop. With two, neither need copy its genes back."""
    tricks: frozenset[str] = frozenset()

    @property
    def branches_freely(self) -> bool:
        """Whether a branch or a loop may depend on data without a wait for the host."""
        return self.is_cpu

    def search_method(self, size: int) -> str | None:
        """For `jnp.searchsorted` in an array of this size; None to compare with every element."""
        if size <= self.pairwise_limit // 2:
            return None
        return "scan" if self.is_cpu else "scan_unrolled"

    def terms_in_one_kernel(self, terms: int) -> int:
        """How many of a count's terms to add up at once.

        By default a CPU writes out the terms of a sum of more than 32. Parts avoid that, but need
        barriers: without, they are computed anew for each reader, hundreds of times as slowly.
        """
        in_parts = self.uses_barriers and not _IS_BEFORE_0_12 and "plain_sums" not in self.tricks
        return 32 if in_parts else terms

    def widening(self, is_cheap: bool) -> int:
        """How many times as wide a large study's batches are, which spares calls from Python.

        From 4,096 members on, XLA's library would take over sums in the GA, and break its kernel.
        """
        return 1 if not self.is_cpu else 4 if is_cheap else 2

    def threads(self, devices: int) -> int:
        """How many blocks to have under way.

        XLA's own threads do little for small operations, so a CPU runs a block on each core. An
        accelerator runs one while the results of another are fetched.
        """
        return max(devices, limits.cores()) if self.is_cpu else 2 * devices

    def for_ga(self, genes: int, longest_sum: int, is_tiny: bool = False) -> CompilerOptions:
        """For a GA that is compiled apart. Fewer, plainer kernels compile sooner.

        Unoptimised code spares a third of the compilation, and works several times as slowly.
        """
        small = 4 * genes <= self.batch_bytes
        short = small and is_short_sum(longest_sum)
        return options_for(
            self.tricks, no_threads=small, no_library=small, plain_sums=short, unoptimised=is_tiny
        )

    def suits_the_ga(self, work: int, is_tiny: bool, is_cheap: bool) -> bool:
        """Whether an objective with this much work in a batch loses little under `for_ga`."""
        if is_tiny and "unoptimised" in self.tricks:
            return work <= _UNOPTIMISED_WORK
        return is_tiny or is_cheap

    def compilation(
        self, genes: int, longest_sum: int, is_cheap: bool, several_blocks: bool, packed: bool
    ) -> Compilation:
        """For the GA and the objective together.

        XLA's CPU backend turns a loop into one fast kernel, unless the loop calls its vector
        library. An objective that `is_cheap` gains more from the kernel, so it goes without the
        library. Any other keeps the library, and the breeding alone becomes one kernel if its genes
        are `packed` bits; real genes measured no faster so.
        """
        small = 4 * genes <= self.batch_bytes * self.widening(is_cheap)
        light = small and is_cheap
        options = options_for(
            self.tricks,
            no_threads=light or several_blocks,
            no_library=light,
            plain_sums=small and is_short_sum(longest_sum),
        )
        fuses = packed and small and several_blocks and not light
        return Compilation(options, "one_kernel" in self.tricks and fuses)


def is_short_sum(terms: int) -> bool:
    """Whether adding the terms one after another is accurate enough in float32."""
    return terms <= _SHORT_SUM


def is_cheap(work_per_gene: float, is_arithmetic: bool) -> bool:
    """Whether an objective costs less than the GA around it, with or without XLA's library."""
    # Before 0.12, that library speeds up no sine or cosine.
    return work_per_gene < _CHEAP_WORK and (is_arithmetic or _IS_BEFORE_0_12)


CPU = Tuning(
    True,
    batch_bytes=2**17,
    batch_members=1600,
    batch_work=2**21,
    least_work=1,
    spare_work=2**27,
    batches_in_block=4,
    calls_apart=2**12,
    stride=1,
    pairwise_limit=256,
    fused_terms=64,
    tiny_bytes=2**13,
    lazy_numbers=2**22,
    skips_light_work=True,
    uses_barriers=True,
    tricks=swept_tricks(jaxlib.__version__, platform.machine()),
)
ACCELERATOR = Tuning(
    False,
    batch_bytes=2**28,
    batch_members=2**22,
    batch_work=2**36,
    least_work=2**22,
    spare_work=2**34,
    batches_in_block=1,
    calls_apart=0,
    stride=10,
    pairwise_limit=128,
    fused_terms=16,
    tiny_bytes=0,
    lazy_numbers=2**26,
    skips_light_work=False,
    uses_barriers=False,
    unroll=2,
)


def drops_barriers() -> bool:
    """Whether only a branch keeps XLA from fusing, and one is worth its compilation."""
    return _IS_BEFORE_0_12 and tuning().skips_light_work


def linear_algebra_can_hang() -> bool:
    """Whether a batch of factorisations waits for the very threads that run the programs.

    Once each of those threads is in such a wait, none is left to do the work.
    """
    return _IS_BEFORE_0_12 and tuning().is_cpu


def knows_the_search_in_choice() -> bool:
    """Whether tests have shown that this JAX's `random.choice` searches as `choosing` does."""
    return jax.__version__ in SWEPT


_chosen: contextvars.ContextVar[Tuning | None] = contextvars.ContextVar("tuning", default=None)


def tuning() -> Tuning:
    return _chosen.get() or (CPU if settings.platform() == "cpu" else ACCELERATOR)


@contextlib.contextmanager
def for_batch(is_tiny: bool) -> Iterator[None]:
    """While a batch's program is traced. A tiny one has time to spare, and compiles less."""
    lean = dataclasses.replace(tuning(), skips_light_work=False, fused_terms=0)
    token = _chosen.set(lean if is_tiny else None)
    try:
        yield
    finally:
        _chosen.reset(token)
