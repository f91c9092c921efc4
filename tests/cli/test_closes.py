"""What the commands print of a close in mid-year."""

import re

import pytest

from tests import closes
from tests.closes import EURO, MARCH, YEAR_END, came, to_date

BOTH = ("--paid", "paid", "--reported", "reported")
QUICK = ("--no-mlflow", "--no-report", "--no-workbook")


def figures(out, start):
    """Return the numbers in the first line that starts so."""
    line = next(line.strip() for line in out.splitlines() if line.strip().startswith(start))
    return [float(text.replace(",", "")) for text in re.findall(r"[-+]?\d[\d,.]*\d|\d", line[len(start) :])]


@pytest.fixture
def file(tmp_path):
    closes.one_segment(MARCH).to_csv(tmp_path / "march.csv", index=False)
    return tmp_path / "march.csv"


@pytest.mark.parametrize("flags", [(), ("--whole-origins",)])
def test_select_prints_what_it_books(cli, file, flags):
    words = ("select", file, *BOTH, *QUICK, "--no-risk", "--no-validate", "--space", "decay", *flags)
    out, booked = cli(*words).out, cli(*words, "--json").json
    assert figures(out, "unpaid")[0] == round(booked["unpaid"])
    assert figures(out, "IBNR range")[:2] == pytest.approx(booked["ibnr_range"], abs=1)
    newest = booked["origins"][-1]
    assert figures(out, "2021 ")[-1] == pytest.approx(100 * newest["loss_ratio"], abs=0.06)
    assert figures(out, "unearned") == ([] if flags else [round(booked["unearned"])])
    assert ("The figures are of whole origins" in out) == bool(flags)


@pytest.mark.parametrize("measures", [BOTH, BOTH[:2]])
def test_fit_says_that_it_is_of_whole_origins(cli, file, measures):
    words = ("fit", file, *measures, "--method", "gcc")
    unearned = cli(*words, "--json").json["unearned"]
    assert figures(cli(*words).out, "These figures are of whole origins") == [round(unearned)]
    assert "whole origins" not in cli(*words, "--as-of", "2020Q4").out


def test_book_and_compare_convert_what_they_add(cli, tmp_path):
    old = closes.close(YEAR_END, tmp_path)
    new = closes.close(MARCH, tmp_path, old)
    (tmp_path / "j.toml").write_text(
        '[[judgement]]\nsegment = "motor / UK"\nreason = "Hail"\nadd = {2021 = 10}'
    )
    booked = cli("book", new.path, "--judgements", "j.toml", *QUICK).out
    compared, totals = (
        cli("compare", old.path, new.path).out,
        cli("compare", old.path, new.path, "--json").json,
    )
    actual = came(YEAR_END, MARCH, "paid").sum()
    for out in (booked, compared):
        assert "Amounts are in GBP, at 0.6 for one EUR." in out
        expected, shown, surprise = figures(out, "Paid  ")
        assert (shown, surprise) == pytest.approx((actual, actual - expected), abs=1)
    assert totals["actual_vs_expected_totals"]["paid"]["actual"] == pytest.approx(actual)
    assert len(totals["actual_vs_expected"]) == 3 * 6

    home = new.segments.set_index("name").loc["home / France", "unpaid"]
    paid, *_, unpaid, own = figures(booked.partition("Largest reserves")[2], "home / France")
    assert paid == pytest.approx(to_date(MARCH, "paid", EURO[MARCH])["home / France"].sum(), abs=1)
    assert (unpaid, own) == pytest.approx((0.6 * home, home), abs=1)
    assert figures(booked.partition("By line")[2], "home")[0] == unpaid
    *years, total = re.findall(r"(?m)^  (?:year \d|later|in all) +([\d,]+)$", booked)
    assert sum(figures(text, "")[0] for text in years) == pytest.approx(figures(total, "")[0], abs=2)
