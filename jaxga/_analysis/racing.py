"""Which cells of a race are clearly beaten."""

from __future__ import annotations

import numpy as np

from jaxga._analysis import statistics

_FIRST_ROUND = 16
# The chance of dropping the best cell at each of the first five looks; then it halves each time.
# Over any number of looks, that sums to under 5%.
_RISK, _EVEN_LOOKS = 0.008, 5


def looks_before(seeds: int) -> int:
    """A race looks at its cells after 16, 32, 64, ... seeds."""
    return ((seeds - 1) // _FIRST_ROUND).bit_length()


def next_look(seeds: int) -> int:
    return _FIRST_ROUND << looks_before(seeds + 1)


def survivors(costs: np.ndarray) -> np.ndarray:
    """Marks the cells that the leader does not clearly beat. `costs` has a row for each.

    The leader has the best mean rank over the seeds. Each of the others meets it in a one-sided
    signed-rank test, at a level that allows for any of them having come to lead by luck.
    """
    from scipy import stats

    risk = _RISK / 2 ** max(looks_before(costs.shape[1] + 1) - _EVEN_LOOKS, 0)
    leader = costs[stats.rankdata(costs, axis=0).mean(axis=1).argmin()]
    p_values, effects = np.transpose([statistics.signed_rank(leader, own) for own in costs])
    return ~((effects > 0) & (p_values / 2 * (len(costs) - 1) <= risk))
