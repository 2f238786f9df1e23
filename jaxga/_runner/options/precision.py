"""A host objective is searched in float64, whatever JAX's default is."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import jax
import numpy as np

from jaxga._core.types import FilePath, UserFunction
from jaxga._engine import run
from jaxga._engine.run import Job
from jaxga._evaluation.host.function import Host
from jaxga._jax import settings
from jaxga._jax.tracing import under_transformation
from jaxga._runner.checkpoint.flat import with_stand_in
from jaxga._runner.checkpoint.header import CheckpointHeader

T = TypeVar("T")


def _has_foreign_code(algorithm: object) -> bool:
    found: list[bool] = []

    def note(part: object) -> bool:
        is_operator = hasattr(part, "__dataclass_fields__")
        found.append(is_operator and not type(part).__module__.startswith("jaxga."))
        return False

    jax.tree.leaves(algorithm, is_leaf=note)
    return any(found)


def may_widen(algorithm: object) -> bool:
    """Whether a search can be in float64 without a trial of the user's operators."""
    return settings.platform() in ("cpu", "gpu") and not _has_foreign_code(algorithm)


def _two_generations(job: Job) -> object:
    return run.advance(job, run.start(job, np.zeros(2, np.uint32))[0], 1, 1)


@contextlib.contextmanager
def best_for(
    fun: UserFunction, checkpoint: FilePath | None, plan: Callable[[], tuple[T, Sequence[Job]]]
) -> Iterator[tuple[T, Sequence[Job]]]:
    """`plan()`, made in the precision that then holds inside the block.

    That is JAX's own if the user's traced functions or operators work in no other.
    """
    widens = (
        isinstance(fun, Host)
        and not (
            settings.is_x64()
            or under_transformation()
            or CheckpointHeader.at(checkpoint).in_float32
        )
        and settings.platform() in ("cpu", "gpu")
    )
    if not widens:
        yield plan()
        return
    with jax.enable_x64(True):
        try:
            planned = plan()
            for job in (job for job in planned[1] if _has_foreign_code(job.algorithm)):
                jax.eval_shape(_two_generations, with_stand_in(job))
        except (TypeError, ValueError) as error:
            failure = error
        else:
            yield planned
            return
    try:
        planned = plan()
    except (TypeError, ValueError):
        raise failure from failure.__cause__
    yield planned
