"""Intervals cover, and false positives occur, at their stated rates."""

import dataclasses

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, rate_study

from jaxga._analysis import statistics


def test_the_mean_interval_covers():
    samples = np.random.default_rng(0).normal(3, 2, (3000, 8))
    intervals = np.array([statistics.mean_interval(sample, 0.95) for sample in samples])
    assert_rate(((intervals[:, 1] < 3) & (intervals[:, 2] > 3)).sum(), 3000, 0.95)


def test_the_mean_interval_nearly_covers_for_skewed_values():
    samples = np.random.default_rng(0).exponential(1, (2000, 100))
    intervals = np.array([statistics.mean_interval(sample, 0.95) for sample in samples])
    assert 0.925 < ((intervals[:, 1] < 1) & (intervals[:, 2] > 1)).mean() < 0.96


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.5, 0.9])
def test_wilsons_interval_covers(rate):
    _, low, high = np.transpose([statistics.rate_interval(hits, 100, 0.95) for hits in range(101)])
    coverage = stats.binom.pmf(range(101), 100, rate)[(low <= rate) & (rate <= high)].sum()
    assert coverage == pytest.approx(0.95, abs=0.02)


def test_holm():
    assert statistics.holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


@pytest.mark.parametrize(("cells", "least"), [(2, 0.025), (3, 0.02)])
@pytest.mark.slow
def test_equal_cells_are_called_different_at_most_at_the_stated_rate(cells, least):
    study = rate_study().sel({"mutation.rate": 0.4, "crossover.rate": [0.6, 0.8, 1][:cells]})
    random, alarms = np.random.default_rng(cells), 0
    for _ in range(800):
        values = random.lognormal(size=24) + random.lognormal(size=(cells, 24))
        values[random.random(values.shape) < 0.05] = np.nan
        alarms += any(dataclasses.replace(study, fun=values).compare()["better"])
    assert least * 800 < alarms < stats.binom.ppf(0.999, 800, 0.05)


def test_failures_rank_last_in_quantiles():
    assert statistics.quantiles(np.array([1, 2, 3, np.inf]), [0, 0.5, 0.75]).tolist() == [
        1,
        2.5,
        np.inf,
    ]
    assert statistics.quantiles(np.array([1, 2, np.inf]), [0.5]).tolist() == [2]


@pytest.mark.parametrize(("wins", "losses"), [(12, 4), (0, 1), (40, 61), (5200, 5000)])
def test_gaps_of_one_size_give_the_sign_test(wins, losses):
    p_value, _ = statistics.signed_rank(np.zeros(wins + losses), np.r_[[1] * wins, [-1] * losses])
    assert p_value == pytest.approx(stats.binomtest(wins, wins + losses).pvalue)


@pytest.mark.parametrize("count", [5, 14, 17])
def test_under_ties_the_p_value_counts_every_way_to_flip_the_signs(count):
    gaps = np.random.default_rng(count).choice([-2, -1, 1, 2, 3, 7], count).astype(float)
    ranks = stats.rankdata(abs(gaps))
    flips = (np.arange(2**count)[:, None] >> np.arange(count) & 1) * 2 - 1
    exact = np.mean(abs(flips @ ranks) >= abs(np.sign(gaps) @ ranks))
    assert statistics.signed_rank(np.zeros(count), gaps)[0] == pytest.approx(exact)


def test_many_tied_pairs_are_approximated_closely(monkeypatch):
    gaps = np.random.default_rng(0).integers(-9, 11, 300).astype(float)
    exact = statistics.signed_rank(np.zeros(300), gaps)[0]
    monkeypatch.setattr(statistics, "_MOST_EXACT_WORK", 0)
    assert statistics.signed_rank(np.zeros(300), gaps)[0] == pytest.approx(exact, abs=1e-3)


def test_the_critical_difference_is_that_of_demsars_table():
    for cells, q in ((2, 1.960), (5, 2.728), (10, 3.164)):
        expected = q * np.sqrt(cells * (cells + 1) / (6 * 14))
        assert statistics.critical_difference(14, cells, 0.05) == pytest.approx(expected, rel=1e-3)
    ranks = np.array([[1, 2]] * 12 + [[2, 1]] * 4)
    assert statistics.nemenyi(ranks)[0, 1] == pytest.approx(2 * stats.norm.sf(2))
    assert statistics.friedman(ranks) == stats.binomtest(12, 16).pvalue
    assert statistics.friedman(np.full((5, 3), 2)) == 1


def test_rank_tests_keep_their_false_alarm_rate():
    ranks = stats.rankdata(np.random.default_rng(0).normal(size=(1500, 24, 5)), axis=2)
    overall = np.array([statistics.friedman(own) for own in ranks]) < 0.05
    pairs = np.ptp(ranks.mean(axis=1), axis=1) > statistics.critical_difference(24, 5, 0.05)
    assert 0.035 < overall.mean() < 0.065 and 0.025 < (overall & pairs).mean() < 0.05
