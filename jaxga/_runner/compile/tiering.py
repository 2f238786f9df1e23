"""Tiered compilation: a search that is repeated gets a loop around the programs it has used.

When the loop is ready depends on the clock, and a call's bits must not. So XLA is made to compile
each program in it as it did alone, and the loop takes over only once it has given the same bits.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.stages import Compiled

from jaxga._arrays.lanes import blank
from jaxga._core.types import Numbers
from jaxga._engine.stopping import RUNNING
from jaxga._jax import compiler, settings
from jaxga._runner.compile.packing import Packed
from jaxga._runner.compile.programs import Program, build

WORTH_A_LOOP = 2000
"""Generations whose calls from Python take about as long as a loop takes to compile."""
_TO_AGREE = 100

# It outlives the call that begins a compilation.
_background = ThreadPoolExecutor(1, "jaxga-compiler")


class Generation(NamedTuple):
    ask: Program
    evaluate: Program
    tell: Program


def _on_its_own(always: Array, program: Program, *inputs: list[Numbers]) -> list[list[Numbers]]:
    """XLA fuses nothing into or out of a branch."""
    shapes = [array for layout in program.outputs for array in layout.arrays]
    return program.parted(lax.cond(always, program.jitted, lambda *_: blank(shapes), *inputs))


def _loop(
    programs: Generation, length: int, jobs: list[list[Numbers]], runs: list[Numbers], count: Array
) -> tuple[Array, list[Numbers], list[Numbers]]:
    """Up to `count` generations: how many were made, the runs, and `length` rows of records."""
    records = programs.tell.outputs[1]

    def turn(carry: tuple[Array, Array, list[Numbers], list[Numbers]]) -> tuple:
        done, last, runs, room = carry
        call = functools.partial(_on_its_own, done >= 0)
        pending, request = call(programs.ask, jobs[0], runs)
        (found,) = call(programs.evaluate, jobs[1], request)
        runs, made = call(programs.tell, jobs[2], runs, pending, request, found)
        room = [
            lax.dynamic_update_index_in_dim(rows, new, done, 0)
            for rows, new in zip(room, made, strict=True)
        ]
        goes_on = (records.leaves_in(made)[-1] == RUNNING).any()
        # A minimum. Without a sort in it, XLA may make the loop one kernel, and round otherwise.
        last = lax.sort(jnp.stack([last, jnp.where(goes_on, last, 0)]))[0]
        return done + 1, last, runs, room

    room: list[Numbers] = [
        jnp.zeros((length, *array.shape), array.dtype) for array in records.arrays
    ]
    start = jnp.int32(0), count, runs, room
    done, _, runs, room = lax.while_loop(lambda carry: carry[0] < carry[1], turn, start)
    return done, runs, room


def _bits(arrays: Sequence[Numbers]) -> list[bytes]:
    plain = (a if isinstance(a.dtype, np.dtype) else jax.random.key_data(a) for a in arrays)
    return [np.asarray(array).tobytes() for array in plain]


@dataclasses.dataclass
class Loop:
    programs: Generation
    length: int
    """Generations in one call, at the most."""
    made_apart: int = 0
    agreed: int = 0
    """Generations in which it gave the bits of the calls from Python."""
    has_differed: bool = False
    built: Future[tuple[Compiled, int]] | None = None

    def compile_if_due(self, jobs: list[list[Numbers]], options: compiler.CompilerOptions) -> None:
        if self.built is None and self.made_apart >= WORTH_A_LOOP:
            loop = jax.jit(functools.partial(_loop, self.programs, self.length))
            inputs = jobs, self.programs.tell.outputs[0].arrays, np.int32(0)
            specs = jax.tree.map(self.programs.tell.spec, inputs)
            carried = settings.carried()
            self.built = _background.submit(build, loop.lower(*specs), dict(options), carried)

    @property
    def is_ready(self) -> bool:
        is_built = self.built is not None and self.built.done() and not self.built.exception()
        return is_built and not self.has_differed

    @property
    def is_trusted(self) -> bool:
        return self.is_ready and self.agreed >= _TO_AGREE

    def __call__(self, jobs: list[list[Numbers]], runs: Packed, count: int) -> list[Packed]:
        """The runs after up to `count` generations, and the records with a row for each."""
        assert self.built is not None
        compiled: Callable[..., tuple] = self.built.result()[0]
        done, after, room = compiled(jobs, runs.arrays, np.int32(min(count, self.length)))
        made: list[Numbers] = [np.asarray(rows)[: int(done)] for rows in room]
        return list(map(Packed, self.programs.tell.outputs, (after, made)))

    def compare(
        self, jobs: list[list[Numbers]], before: Packed, after: Packed, made: Packed
    ) -> None:
        """With what the calls from Python have made, in at most `length` generations."""
        runs, records = self(jobs, before, len(made.arrays[0]))
        count = len(records.arrays[0])
        expected = [*after.arrays, *(rows[:count] for rows in made.arrays)]
        self.has_differed |= _bits([*runs.arrays, *records.arrays]) != _bits(expected)
        self.agreed += count


@functools.lru_cache(maxsize=32)
def loop_around(programs: Generation, length: int) -> Loop:
    """The same one for every call that has these programs."""
    return Loop(programs, length)
