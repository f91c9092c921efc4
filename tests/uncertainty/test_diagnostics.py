import chainladder as cl
import numpy as np
import pytest

import rereserve as rr
from tests.builders import triangle


def from_ratios(ratios):
    cells = 100 * np.cumprod(np.pad(ratios, ((0, 0), (1, 0)), constant_values=1), axis=1)
    return triangle(np.where(np.add.outer(*map(np.arange, cells.shape)) < len(cells), cells, np.nan))


def test_raa_matches_mack_1994(sample):
    calendar, correlation = rr.mack_tests(sample("raa"))
    assert (calendar.statistic, calendar.low, calendar.high) == pytest.approx((14, 8.886, 16.864), abs=0.001)
    assert (correlation.statistic, correlation.low, correlation.high) == pytest.approx(
        (0.070, -0.127, 0.127), abs=0.001
    )
    assert calendar.rejected is correlation.rejected is False


@pytest.mark.parametrize("name", ["raa", "genins", "ukmotor", "mw2008"])
def test_the_statistics_match_chainladder(sample, name):
    calendar, correlation = rr.mack_tests(sample(name))
    theirs = cl.load_sample(name).valuation_correlation(total=True)
    assert calendar.statistic == theirs.z.iloc[0, 0]
    assert (calendar.high + calendar.low) / 2 == pytest.approx(theirs.z_expectation.iloc[0, 0])
    assert ((calendar.high - calendar.low) / 4) ** 2 == pytest.approx(theirs.z_variance.iloc[0, 0])
    theirs = cl.load_sample(name).development_correlation()
    assert correlation.statistic == pytest.approx(theirs.t_expectation.iloc[0, 0])
    assert correlation.high == pytest.approx(theirs.confidence_interval[1], rel=1e-4)


def test_a_rejection_within_two_standard_deviations_is_no_reason_for_doubt(sample):
    theirs = cl.load_sample("genins").development_correlation()
    assert 0.6745 < abs(theirs.t_expectation.iloc[0, 0]) / theirs.t_variance**0.5 < 2
    correlation = rr.mack_tests(sample("genins"))[1]
    assert (correlation.rejected, correlation.misleads) == (True, False)


def test_planted_effects_are_found():
    noise = np.random.default_rng(0).normal(1.2, 0.002, (12, 11))
    waves = 0.05 * (np.add.outer(np.arange(12), np.arange(11)) % 2)
    calendar, correlation = rr.mack_tests(from_ratios(noise + waves))
    assert calendar.rejected is correlation.rejected is calendar.misleads is correlation.misleads is True
    assert "inflation" in calendar.meaning
    assert "followed by a low one" in correlation.meaning
    assert rr.mack_tests(from_ratios(noise + 0.05 * np.arange(12)[:, None]))[1].statistic == pytest.approx(1)


@pytest.mark.parametrize(
    "X", [from_ratios(np.ones((9, 8))), from_ratios([[2, 3], [4, 5], [1, 1]]), triangle([[1], [2]])]
)
def test_thin_data_gives_no_verdict(X):
    assert [(test.statistic, test.rejected) for test in rr.mack_tests(X)] == [(None, None)] * 2
