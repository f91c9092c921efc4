"""What MLflow is told of a close in mid-year, in two currencies."""

import pytest

from rereserve.tracking.entries import children, parent
from tests import closes
from tests.closes import MARCH, YEAR_END, came


def metrics(entry):
    return {key: value for key, value, _ in entry.metrics}


def test_the_metrics_are_in_the_reporting_currency(tmp_path):
    old = closes.close(YEAR_END, tmp_path)
    run = closes.close(MARCH, tmp_path, old)
    entry, segments = parent(run), {child.name: metrics(child) for child in children(run, False)}
    total = metrics(entry)
    assert "unearned" not in metrics(parent(old))
    assert (entry.params["currency"], '"EUR": 0.6' in entry.params["fx"]) == ("GBP", True)
    for name in ("unpaid", "unearned"):
        assert sum(own[name] for own in segments.values()) == pytest.approx(total[name])
    home = segments["home / France"]
    assert (home["fx"], home["unpaid"]) == pytest.approx((0.6, 0.6 * home["own.unpaid"]))
    by_period = [value for key, value, _ in entry.metrics if key == "cash_flows.by_period"]
    assert sum(by_period) == pytest.approx(total["unpaid"])
    actual = came(YEAR_END, MARCH, "reported").sum()
    assert total["actual_vs_expected.reported_actual"] == pytest.approx(actual)
    assert total["actual_vs_expected.reported_surprise"] == pytest.approx(
        actual - total["actual_vs_expected.reported_expected"]
    )
