"""Mack's bootstrap of the additive method, whose increments are independent with variance σ²[j] × exposure."""

import numpy as np
import pytest

import rereserve as rr
from tests.builders import edited, triangle
from tests.uncertainty.conftest import quiet

nan = np.nan
# The rates are 0.5 ± 0.1 at the first age, 0.3, 0.1 and 0.2 at the second, and 0.02 and 0.08 at the third.
X = triangle(
    np.cumsum([[40, 30, 2], [60, 10, 8], [80, 40, nan], [120, nan, nan]], axis=1), [100, 100, 200, 200]
)
SIGMA2 = (6 * 100 * 0.1**2 / 3, 2 * 100 * 0.1**2 / 2, 2 * 100 * 0.03**2 / 1)
SEEN, TO_COME = np.array([600, 400, 200]), np.array([0, 200, 400])


@pytest.mark.parametrize("error", ["process", "parameter", "total"])
def test_the_error_to_ultimate_is_that_of_saluz(error):
    process, parameter = TO_COME @ SIGMA2, TO_COME**2 / SEEN @ SIGMA2
    variance = {"process": process, "parameter": parameter, "total": process + parameter}[error]
    draws = quiet(rr.Additive(), X, 50_000, "mack", error=error)
    assert draws.rmsep == pytest.approx(variance**0.5, rel=0.015)
    assert draws.mean == pytest.approx(200 * 0.2 + 400 * 0.05, rel=0.01)


def test_the_one_year_error_counts_each_new_cell_and_its_weight_in_the_new_rate():
    # One cell of exposure 200 arrives at each later age. That at the third is half of the rate for 200 more.
    news = [sigma2 * (200 + 200**2 / seen) for sigma2, seen in zip(SIGMA2[1:], SEEN[1:], strict=True)]
    cdr = quiet(rr.Additive(), X, 50_000, "mack").one_year_cdr
    assert cdr.std() == pytest.approx((news[0] + 1.5**2 * news[1]) ** 0.5, rel=0.015)


def test_the_formula_by_hand():
    found = rr.prediction_error(rr.Additive(), X)
    assert (found.process**2, found.parameter**2) == pytest.approx(
        (TO_COME @ SIGMA2, TO_COME**2 / SEEN @ SIGMA2)
    )
    assert found.by_origin.iloc[2] ** 2 == pytest.approx(SIGMA2[2] * (200 + 200**2 / 200))


def test_the_formula_gives_the_published_row(paid):
    """Table 1 of A Note on the Generalized Cape Cod Reserving Method, which quotes Saluz (2015)."""
    risk = rr.measure_risk(rr.Additive(), paid, rr.RiskOptions(n_sims=100))
    figures = risk.best_estimate, risk.closed_form.process, risk.closed_form.parameter, risk.closed_form.rmsep
    assert [round(figure / 1000) for figure in figures] == [6618, 436, 202, 481]
    assert risk.closed_form.one_year_rmsep is None


def test_the_losses_to_date_do_not_move_the_error():
    idle = quiet(rr.Additive(), edited(X, ((3, 0), 0)), 50_000, "mack")
    assert idle.rmsep == pytest.approx(((TO_COME + TO_COME**2 / SEEN) @ SIGMA2) ** 0.5, rel=0.015)
    assert idle.warnings == ()


def test_the_first_age_alone_gives_no_variance():
    with pytest.raises(rr.DataError, match="at least two link ratios"):
        rr.bootstrap(rr.Additive(), triangle([[1, 2], [3, nan]], [9, 9]), kind="mack")
