"""Noticing that a traced function's whole numbers outgrow 32 bits, which JAX never reports."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import jax
import numpy as np

from jaxga._arrays import rng
from jaxga._core.types import PyTree
from jaxga._jax.tracing import eagerly
from jaxga._spaces.genome import Genome
from jaxga._spaces.space import Space
from jaxga.codings import Native

_PROBES = 64
_VERDICTS_KEPT = 256
_verdicts: dict[Hashable, bool] = {}


def is_confirmed(
    case: Hashable, evaluate: Callable[[PyTree], jax.Array], space: Space, exactly: bool
) -> bool:
    """Whether the guess holds. Finding out takes three compilations, so each case is kept."""
    if case not in _verdicts:
        if len(_verdicts) >= _VERDICTS_KEPT:
            _verdicts.clear()
        try:
            with eagerly():
                _verdicts[case] = _differs_in_64_bits(evaluate, space, exactly)
        except (TypeError, ValueError):
            _verdicts[case] = True
    return _verdicts.get(case, True)


def _differs_in_64_bits(
    evaluate: Callable[[PyTree], jax.Array], space: Space, exactly: bool
) -> bool:
    """Whether `evaluate` gives other values in 64 bits, at the corners or at random points."""
    genome = Genome(Native(), space)

    def probes() -> PyTree:
        def with_corners(genes: jax.Array) -> jax.Array:
            return genes.at[0].set(0).at[1].set(1) if genes.dtype.kind == "f" else genes

        return genome.decode(tuple(map(with_corners, genome.sample(rng.stream(0, 0), _PROBES))))

    def widened(leaf: np.ndarray) -> np.ndarray:
        return leaf.astype({"f": np.float64, "i": np.int64}.get(leaf.dtype.kind, leaf.dtype))

    points = jax.device_get(jax.jit(probes)())
    narrow = np.asarray(jax.jit(lambda x: evaluate(x))(points), np.float64)
    with jax.enable_x64(True):
        wide = np.asarray(jax.jit(lambda x: evaluate(x))(jax.tree.map(widened, points)))
    finite = np.isfinite(wide)
    slack = 0.5 if exactly else 0.5 + 0.01 * np.median(abs(wide[finite]) if finite.any() else 0)
    return not np.isclose(narrow, wide, rtol=0 if exactly else 0.01, atol=slack)[finite].all()
