"""Intervals and tests on plain samples."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_MOST_EXACT_WORK = 3_000_000
# With more different ranks SciPy takes the normal approximation, and one tie must not change that.
_MOST_EXACT_SIZES = 50


def quantiles(values: np.ndarray, levels: Sequence[float], axis: int = -1) -> np.ndarray:
    """Linearly interpolated quantiles, where an infinite neighbour wins instead of making NaN."""
    if not np.shape(values)[axis]:
        return np.full(len(levels), np.nan)
    low, high = (np.quantile(values, levels, axis, method=side) for side in ("lower", "higher"))
    with np.errstate(invalid="ignore"):
        between = np.quantile(values, levels, axis)
    return np.where(np.isinf(low) | (low == high), low, np.where(np.isinf(high), high, between))


def mean_interval(values: np.ndarray, confidence: float) -> tuple[float, float, float]:
    """The mean and Student's t interval for it."""
    from scipy import stats

    if len(values) < 2:
        return (float(values[0]) if len(values) else np.nan), np.nan, np.nan
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    half = error * stats.t.ppf((1 + confidence) / 2, len(values) - 1)
    return float(mean), float(mean - half), float(mean + half)


def rate_interval(successes: int, trials: int, confidence: float) -> tuple[float, float, float]:
    """The success rate and Wilson's interval for it."""
    from scipy import stats

    if not trials:
        return np.nan, np.nan, np.nan
    interval = stats.binomtest(successes, trials).proportion_ci(confidence, "wilson")
    return successes / trials, float(interval.low), float(interval.high)


def signed_rank(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """Wilcoxon's p-value for paired costs, and the rank-biserial effect: 1 if `a` is always lower.

    An infinite cost loses to any finite one by more than any finite difference.
    """
    from scipy import stats

    gaps = b[a != b] - a[a != b]
    if not len(gaps):
        return 1.0, 0.0
    signed = np.sign(gaps) * stats.rankdata(abs(gaps))
    sizes = len(np.unique(abs(signed)))
    needs_counting = len(signed) == 1 or sizes <= min(len(signed) - 1, _MOST_EXACT_SIZES)
    p_value = _tied_p_value(signed) if needs_counting else stats.wilcoxon(signed).pvalue
    return float(p_value), float(signed.sum() / abs(signed).sum())


def _tied_p_value(signed: np.ndarray) -> float:
    """From all ways to flip the signs. SciPy counts those only for up to 13 pairs."""
    from scipy import signal, stats

    doubled = np.rint(2 * abs(signed)).astype(np.int64)
    ranks = doubled // np.gcd.reduce(doubled)
    total, sizes = int(ranks.sum()), np.unique_counts(ranks)
    lesser = min(int(ranks[signed > 0].sum()), int(ranks[signed < 0].sum()))
    if (lesser + 1) * len(sizes.values) > _MOST_EXACT_WORK:
        spread = np.sqrt((ranks.astype(float) ** 2).sum()) / 2
        return min(1, 2 * stats.norm.cdf((lesser + 0.5 - total / 2) / spread))
    chances = np.r_[1.0, np.zeros(lesser)]
    for rank, count in zip(*sizes, strict=True):
        wins = np.arange(min(count, lesser // rank) + 1)
        group = np.zeros(wins[-1] * rank + 1)
        group[wins * rank] = stats.binom.pmf(wins, count, 0.5)
        chances = signal.convolve(chances, group)[: lesser + 1]
    # Rounding in the transforms of a long convolution could make a tiny chance negative.
    return min(1, max(2 * chances.sum(), 2.0 ** (1 - len(ranks))))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's adjusted p-values, which bound the chance of any false positive."""
    order = np.argsort(p_values)
    steps = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(steps, 1)[np.argsort(order)]


def friedman(ranks: np.ndarray) -> float:
    """Friedman's p-value, from a row of ranks for each problem; for two cells, the sign test's."""
    from scipy import stats

    if not (decided := np.ptp(ranks, axis=1) > 0).any():
        return 1.0
    if ranks.shape[1] == 2:
        return float(stats.binomtest(int((ranks[:, 0] == 1).sum()), int(decided.sum())).pvalue)
    return float(stats.friedmanchisquare(*ranks.T).pvalue)


def _rank_error(problems: int, cells: int) -> float:
    return math.sqrt(cells * (cells + 1) / (12 * problems))


def nemenyi(ranks: np.ndarray) -> np.ndarray:
    """For each pair of cells, a p-value that allows for all pairs having been tested."""
    from scipy import stats

    means = ranks.mean(axis=0)
    gaps, places = np.unique(abs(means[:, None] - means), return_inverse=True)
    chances = stats.studentized_range.sf(gaps / _rank_error(*ranks.shape), len(means), np.inf)
    return chances[places].reshape(len(means), -1)


def critical_difference(problems: int, cells: int, alpha: float) -> float:
    """The gap between mean ranks at which `nemenyi` gives `alpha` (Demšar, 2006)."""
    from scipy import stats

    return float(stats.studentized_range.isf(alpha, cells, np.inf) * _rank_error(problems, cells))
