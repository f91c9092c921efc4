"""Exposure is that of whole origins, and premiums may tell how much of each is earned."""

import numpy as np
import pandas as pd
import pytest

from rereserve.errors import DataError, ReserveWarning
from rereserve.reading.reader import read_triangle
from rereserve.triangle.notes import Earning
from rereserve.triangle.triangle import Triangle


def book(months, origin="AY", growth=1.0, **premiums):
    """Six origins by quarter. Each premium is a function of the whole one, the cell's age and the latest age."""
    rows = []
    for n in range(6):
        whole, latest = 1001 * growth**n, 12 * (5 - n) + months
        for age in range(3, latest + 1, 3):
            own = {name: of(whole, age, latest) for name, of in premiums.items()}
            rows.append({origin: 2019 + n, "age": age, "paid": whole * age / (age + 30), **own})
    return pd.DataFrame(rows)


def full(whole, age, latest):
    return whole


def to_date(whole, age, latest):
    return whole * min(age, 12) / 12


def to_latest(whole, age, latest):
    return to_date(whole, latest, latest)


def by_policy(whole, age, latest):
    """Yearly policies that are written evenly earn by the parallelogram."""
    years = min(age / 12, 2)
    return whole * (years**2 / 2 if years <= 1 else 1 - (2 - years) ** 2 / 2)


@pytest.mark.parametrize("kind", [full, to_date, to_latest])
@pytest.mark.parametrize("growth", [0.7, 1.0, 1.4])
@pytest.mark.parametrize("months", [3, 6, 9])
def test_either_kind_of_premium_becomes_that_of_the_whole_origin(months, growth, kind):
    X = read_triangle(book(months, growth=growth, earned_premium=kind))
    assert X.exposure == pytest.approx(1001 * growth ** np.arange(6))
    assert (X.exposure_history, X.warnings) == (None, ())
    assert ("earned to date" in dict(X.reading)["premium"]) == (kind is not full)
    assert Triangle.from_frame(X.to_frame()) == X


def test_rounded_premium_is_level_also_in_the_hindsight():
    X = read_triangle(book(9, premium=to_date).round({"premium": 0}), as_of="2023Q2")
    assert (X.exposure_history, X.hindsight.exposure_history) == (None, None)
    assert X.hindsight.exposure == pytest.approx([1001] * 6, abs=1)


def test_a_close_call_is_named_and_the_option_settles_it():
    table = book(9, premium=lambda whole, age, latest: 860 if latest == 9 else 1000)
    with pytest.warns(ReserveWarning, match="close call"):
        read_triangle(table)
    assert [read_triangle(table, premium=kind).exposure[-1] for kind in ("whole", "earned")] == pytest.approx(
        [860, 860 / 0.75]
    )


def test_the_quarters_so_far_are_grossed_up_at_each_cell():
    cells = np.where(np.add.outer(range(6), range(6)) < 6, 10.0, np.nan)
    X = Triangle.from_array(cells, first_origin="2023Q1", exposure=[20, 30, 40, 50, 60, 70], grain="year")
    assert X.exposure_at([0, 1]).tolist() == [[100, 260], [140, 260]]


def test_an_earned_premium_beside_the_written_one_gives_the_shares():
    X = read_triangle(book(6, "UWY", written_premium=full, earned_premium=by_policy))
    assert (X.notes.earning.underwriting, X.warnings) == (True, ())
    assert dict(X.notes.earning.shares) == pytest.approx({"2023": 7 / 8, "2024": 1 / 8})
    with pytest.raises(DataError, match="Several columns"):
        read_triangle(book(12, written_premium=full, earned_premium=to_date))


def test_the_earned_premium_may_be_named_in_an_exposure_file(tmp_path):
    (path := tmp_path / "premium.csv").write_text("Year,Premium,So far\n2023,1000,900\n2024,1000,200\n")
    X = read_triangle(book(6), exposure_file=path, earned_premium="So far", origin_basis="underwriting")
    assert X.notes.earning == Earning(True, (("2023", 0.9), ("2024", 0.2)))


def test_the_history_of_earned_premium_gives_the_shares_from_what_was_known():
    X = read_triangle(book(6, "Year of account", earned_premium=by_policy))
    assert dict(X.notes.earning.shares) == pytest.approx({"2023": 7 / 8, "2024": 1 / 8})
    assert X.exposure == pytest.approx([1001] * 6)
    # At 15 months the first origin had earned 23/32, and nothing showed that it would earn more.
    assert X.exposure_at([4])[0, :2] == pytest.approx([1001 * 23 / 32] * 2)


def test_underwriting_origins_are_not_earned_by_time():
    X = read_triangle(book(3, "Policy year", premium=to_latest))
    assert (X.exposure[-1], X.notes.earning) == (1001 / 4, Earning(underwriting=True))
    assert ["--earned-premium" in warning for warning in X.warnings] == [True]
