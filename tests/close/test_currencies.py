"""Each segment is reserved in its own currency, and the totals are converted."""

import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.portfolios import segment_run
from rereserve.cli import views
from tests.builders import BOTH, FILES_ONLY
from tests.claims import claims

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
LINES = {"motor": "GBP", "home": "GBP", "marine": "EUR", "cargo": "EUR"}
RATES = {"GBP": 1.0, "EUR": 0.8}


def table(month=72, euro=1.0):
    return pd.concat(
        claims(seed, "long", 7, 100 * (1 + seed), size=1000 * (euro if currency == "EUR" else 1))
        .cells(month)
        .assign(line=line, currency=currency)
        for seed, (line, currency) in enumerate(LINES.items())
    )


def selected(cells, fx=RATES, risk=False, **options):
    search = rr.ReserveSearch([rr.CapeCod()], cv=3)
    return rr.select_portfolio(cells, "line", search, fx=fx, risk=risk, validate=False, **BOTH, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    found = selected(table(), risk=rr.RiskOptions(n_sims=100))
    return rr.save_run(found, tmp_path_factory.mktemp("runs"), discount=0.03, **FILES_ONLY)


def test_the_totals_are_converted_and_the_segments_are_not(run):
    own, summary = run.segments.set_index("name"), run.summary
    euros = selected(table().query("currency == 'EUR'"), fx=None)
    assert own.loc[["cargo", "marine"], "unpaid"].tolist() == pytest.approx(euros.segments["unpaid"].tolist())
    total = own.loc[["home", "motor"], "unpaid"].sum() + 0.8 * euros.summary.unpaid
    assert [summary.unpaid, summary.ranges.reserve, summary.cash_flows.undiscounted] == pytest.approx(
        [total] * 3
    )
    rates = run.cash_flows["segment"].map(run.segments["currency"]).map(RATES)
    assert summary.cash_flows.discounted == pytest.approx((run.cash_flows["discounted"] * rates).sum())
    assert (summary.about.currency, euros.summary.about.currency) == ("GBP", "EUR")
    assert rr.verify_run(run.path).differences == ()
    pack = segment_run(run, "cargo").summary
    assert (pack.about.currency, pack.unpaid) == ("EUR", pytest.approx(own.loc["cargo", "unpaid"]))


def test_a_judgement_is_in_its_segments_currency(run):
    booked = rr.book(run, judgements=[{"segment": "cargo", "reason": "r", "add": {2020: 5000}}], **FILES_ONLY)
    moved = booked.summary.unpaid - run.summary.unpaid
    assert [moved, booked.summary.judgements[0].effect] == pytest.approx([4000, 4000])
    assert rr.verify_run(booked).differences == ()


def test_no_pool_depends_on_its_members_units():
    plain = selected(table(), pool="all", risk=rr.RiskOptions(n_sims=100))
    cents = selected(table(euro=100), {"GBP": 1, "EUR": 0.008}, rr.RiskOptions(n_sims=100), pool="all")
    assert cents.summary.unpaid == pytest.approx(plain.summary.unpaid, rel=1e-9)
    assert cents.summary.ranges.sd == pytest.approx(plain.summary.ranges.sd, rel=1e-3)
    assert plain.summary.unpaid != pytest.approx(selected(table()).summary.unpaid, rel=1e-4)


def test_past_ranges_are_checked_in_the_reporting_currency(run):
    found = rr.check_ranges(run, n_years=1, n_sims=500)
    cents = rr.check_ranges(
        selected(table(euro=100), {"GBP": 1, "EUR": 0.008}, rr.RiskOptions(n_sims=100)), 1, 500
    )
    for column in ("reserve", "result"):
        assert cents[column].tolist() == pytest.approx(found[column].tolist())
    assert cents["one_year_sd"].tolist() == pytest.approx(found["one_year_sd"].tolist(), rel=1e-3)


def test_the_movement_has_a_step_for_the_rates(run, tmp_path):
    new = rr.save_run(selected(table(75), {"GBP": 1, "EUR": 0.9}, previous=run), tmp_path, **FILES_ONLY)
    booked = rr.book(new, judgements=[{"segment": "cargo", "reason": "r", "add": {2020: 5000}}], **FILES_ONLY)
    steps = pd.DataFrame(booked.summary.movement.steps).set_index("step")["unpaid"]
    euros = run.segments.query("currency == 'EUR'")["unpaid"].sum()
    assert steps[["opening", "exchange rates", "judgements"]].tolist() == pytest.approx(
        [run.summary.unpaid, 0.1 * euros, 4500]
    )
    assert steps.index[-3:].tolist() == ["judgements", "exchange rates", "closing"]
    by_origin = rr.load_run(booked.path).movement_by_origin
    assert by_origin.groupby("step")["unpaid"].sum().to_dict() == pytest.approx(steps.to_dict())
    assert by_origin.query("step == 'judgements'")[["segment", "origin"]].to_numpy().tolist() == [
        ["cargo", 2020]
    ]
    due = run.cash_flows[run.cash_flows["period"] == "2021Q1"].groupby("segment")["amount"].sum()
    assert booked.actual_vs_expected.groupby("segment")["paid_expected"].sum().tolist() == pytest.approx(
        due.tolist()
    )
    assert rr.verify_run(booked).differences == ()


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (None, [], "different currencies, EUR, GBP"),
        ("GBP,1", [], "no exchange rate for EUR"),
        ("GBP,1\nEUR,", [], "no exchange rate for EUR"),
        ("EUR,\nGBP,1", [], "exchange rate for EUR"),
        ("GBP,1\nEUR,0", [], "rate of EUR must be above 0"),
        ("GBP,1\nEUR,tbc\nUSD,0.7", [], "rate of EUR must be above 0"),
        ("GBP,1\nEUR,0.8\neur,0.9", [], "give eur twice"),
        ("GBP,1\nEUR,0.8", ["--currency", "EUR"], "to be in EUR, so its exchange rate must be 1"),
        ("GBP,1\nEUR,0.8", ["--currency", "USD"], "in GBP and not in USD"),
    ],
)
def test_a_bad_rate_is_refused_by_its_currency(cli, tmp_path, text, flags, words):
    table().to_csv("book.csv", index=False)
    (tmp_path / "rates.csv").write_text(f"currency,rate\n{text}\n")
    fx = ["--fx", "rates.csv"] * bool(text)
    found = cli("select", "book.csv", "--by", "line", "--paid", "paid", *fx, *flags, "--no-mlflow", code=2)
    assert words in " ".join(found.err.split())


def test_the_reporting_currency_needs_no_rate_and_the_command_repeats_the_run(cli, tmp_path, monkeypatch):
    table().to_csv("book.csv", index=False)
    (tmp_path / "rates.csv").write_text("Closing rates\nCurrency;Rate\nEUR;0,8\nUSD;0,7\n")
    quick = ["--no-risk", "--no-mlflow", "--no-report", "--no-workbook", "--jobs", 1, "--json"]
    words = [
        "--by",
        "line",
        "--paid",
        "paid",
        "--space",
        "decay",
        "--fx",
        "rates.csv",
        "--currency",
        "GBP thousands",
    ]
    found = cli("select", "book.csv", *words, *quick).json
    assert found["fx"] == RATES
    monkeypatch.chdir(found["run"])
    assert cli(*rr.load_run(".").summary.command[1:], *quick[1:]).json["ibnr"] == found["ibnr"]


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"GBP": 1, "EUR": 1.25}, "rate of EUR has gone from 0.8 to 1.25"),
        ({"GBP": 1.25, "EUR": 1}, "GBP in one run"),
    ],
)
def test_a_rate_upside_down_or_another_reporting_currency_is_named(run, rates, words):
    new = selected(table(75), rates, previous=run).summary
    assert any(words in warning for warning in new.warnings)
    assert (new.movement is None) == (rates["EUR"] == 1)


def test_a_findings_words_name_their_currency():
    review = selected(table(48), {"GBP": 1, "EUR": 0.9}).review.query("flag == 'still developing'")
    named = review["detail"].str.endswith("Any amount here is in EUR.")
    assert 0 < named.sum() < len(named)
    assert named.tolist() == (review["name"].map(LINES) == "EUR").tolist()


def test_a_portfolio_whose_segments_all_fail_is_shown_and_saved(tmp_path, capsys):
    cells = claims(0, "short", 6, 100).cells(63, every=12).drop(columns="premium")
    failed = selected(pd.concat(cells.assign(line=line, currency=own) for line, own in LINES.items()))
    saved = rr.save_run(failed, tmp_path)
    views.portfolio(saved)
    assert "None" not in capsys.readouterr().out
    assert (saved.path / "workbook.xlsx").exists()
