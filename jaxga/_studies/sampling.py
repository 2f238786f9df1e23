"""Settings from a scrambled Sobol sequence."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxga._algorithms.bayesian.candidates import MOST_COORDINATES, can_model, decoded
from jaxga._core.checks import whole_number
from jaxga._spaces.forms import as_space
from jaxga._spaces.variables import Categorical

_MOST_SAMPLES = 2**16


def _numbers(samples: Any) -> range:
    numbers = samples if isinstance(samples, range) else range(whole_number("samples", samples, 1))
    if not (
        numbers
        and 0 <= min(numbers[0], numbers[-1]) <= max(numbers[0], numbers[-1]) < _MOST_SAMPLES
    ):
        raise ValueError(f"samples must be a count up to {_MOST_SAMPLES:,}, or a range below that")
    return numbers


def sampled_settings(sample: Any, samples: Any) -> dict[int, dict[str, object]]:
    """By their numbers in the sequence, which is the same in every call."""
    from scipy.stats import qmc

    if (
        not isinstance(sample, Mapping)
        or not sample
        or samples is None
        or not all(isinstance(path, str) for path in sample)
    ):
        raise TypeError(
            'give both sample, a dict such as {"mutation.rate": jaxga.Real(1e-3, 0.1, log=True)}, '
            "and samples, their count"
        )
    numbers = _numbers(samples)
    with jax.enable_x64(True):
        space = as_space(dict(sample))
        if len(space.variables) != len(sample) or not can_model(space):
            raise ValueError(
                "each entry of sample must be one variable with bounds, and no Permutation; "
                f"together they may have {MOST_COORDINATES} elements"
            )
        units = qmc.Sobol(space.size, rng=0).random_base2(max(numbers).bit_length())[numbers]
        points = jax.device_get(jax.jit(decoded)(space, units))
        labelled = space.label(points, boxed=True)

        def setting(row: int) -> dict[str, object]:
            def plain(variable: object, rows: np.ndarray) -> object:
                is_number = rows.ndim == 1 and not isinstance(variable, Categorical)
                return rows[row].item() if is_number else rows[row]

            return space.without_inactive(space.in_order(space.map(plain, labelled)))

        return {number: setting(row) for row, number in enumerate(numbers)}
