"""Development past the oldest age, a pool that does not suit a member, and findings that segments share."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.judgement import starter_text
from rereserve.constants import CONSTANTS
from rereserve.records.migration import RELEASED_CONSTANTS
from rereserve.review.flags import SHARED, material
from rereserve.selection.recipe import Recipe
from tests.builders import BARE, BOTH, FILES_ONLY

STILL, UNLIKE = "still developing", "unlike its pool"


def level(years, decay):
    """The log of the factors decays exactly, so the tail from any age is 1 over this."""
    return np.exp(-(decay**years))


def cells(decay, n_years=6, months=12, seed=None, name="A"):
    rng, rows = np.random.default_rng(seed), []
    for origin in range(2021 - n_years, 2021):
        ages = np.arange(months, 12 * (2021 - origin) + 1, months)
        steps = np.diff(1000 * level(ages / 12, decay), prepend=0.0)
        noise = 1.0 if seed is None else rng.gamma(100, 0.01, ages.size)
        rows.append(pd.DataFrame({"origin": origin, "age_months": ages, "paid": (steps * noise).cumsum()}))
    return pd.concat(rows).assign(line=name)


def select(*tables, model=None, by="line", **options):
    search = rr.ReserveSearch([rr.Space(model or rr.ChainLadder())], cv=2)
    options = {"paid": "paid"} | options
    return rr.select_portfolio(pd.concat(tables), by, search, risk=False, validate=False, **options)


def stakes(run, flag):
    return run.review[run.review["flag"] == flag].set_index("name")["at_stake"].to_dict()


@pytest.mark.parametrize("months", [12, 3])
def test_the_amount_at_stake_is_the_development_still_to_come(months):
    run = select(cells(0.6, months=months), cells(0.2, months=months, name="short"))
    assert stakes(run, STILL) == {"A": pytest.approx(6000 * (1 - level(6, 0.6)), rel=0.1)}


@pytest.mark.parametrize(
    "settings",
    [{"tail": 1.02}, {"tail": rr.ExponentialTail()}, {"ldf": {6: 1.02, 7: 1.01}}],
)
def test_a_tail_or_longer_pattern_covers_it(settings):
    assert not stakes(select(cells(0.6), model=rr.ChainLadder(**settings)), STILL)


def test_a_pool_that_goes_further_covers_it():
    tables = [cells(0.6, 12, seed=n, name=name) for n, name in enumerate("BCD")]
    assert list(stakes(select(cells(0.6), *tables), STILL)) == ["A"]
    assert not stakes(select(cells(0.6), *tables, pool="all"), STILL)


def test_one_late_claim_is_no_trend():
    table = cells(0.2)
    table.loc[table["age_months"] == 72, "paid"] *= 1.2
    assert not stakes(select(table), STILL)


@pytest.mark.parametrize("weights", [None, {"paid": 1.0}])
def test_case_reserves_that_hold_the_rest_cover_paid_development(weights):
    def found(reported):
        search = rr.ReserveSearch([rr.Space(rr.ChainLadder())], cv=2, view_weights=weights)
        table = cells(0.6).assign(reported=reported)
        return stakes(rr.select_portfolio(table, "line", search, risk=False, **BOTH), STILL)

    assert not found(lambda table: 1000 * level(table["age_months"] / 12, 0.1))
    assert found(lambda table: 1.001 * table["paid"])


def test_one_triangle_is_warned_until_a_tail_is_booked(tmp_path):
    X = rr.read_triangle(cells(0.6).drop(columns="line"), paid="paid")
    run = rr.save_run(rr.ReserveSearch([rr.Space(rr.ChainLadder())], cv=2).fit(X), tmp_path, **BARE)
    grown = level(6, 0.6) / level(5, 0.6) - 1
    assert f"Paid losses still grow by {grown:.1%} in the 12 months" in run.summary.warnings[0]
    assert rr.verify_run(run.path)
    booked = rr.book(run, judgements=[{"reason": "Slow.", "set": {"tail": 1.05}}], **FILES_ONLY)
    assert not any("still grow" in text for text in booked.summary.warnings)


def test_a_slow_member_of_a_quick_pool_is_flagged_with_what_pooling_moves():
    quick = [cells(0.3, 10, 3, seed=n, name=name) for n, name in enumerate("BCDEF")]
    assert not stakes(select(*quick, pool="all"), UNLIKE)
    # Lumpy claims cost it credibility, so that it borrows much from the pool.
    slow, rng = cells(0.7, 10, 3), np.random.default_rng(0)
    steps = slow.groupby("origin")["paid"].transform(lambda paid: np.diff(paid, prepend=0.0))
    slow["paid"] = (steps * rng.gamma(1, 1, len(slow))).groupby(slow["origin"].to_numpy()).cumsum()
    pooled, alone = select(slow, *quick, pool="all"), select(slow)
    assert stakes(pooled, UNLIKE) == {"A": pytest.approx(alone.summary.ibnr - pooled.segments["ibnr"][0])}


def test_the_company_has_two_long_tails_and_one_misfit(shared):
    def review(**options):
        reading = {"paid": "paid", "case": "case", "as_of": "2024Q4", "fx": {"GBP": 1, "EUR": 0.85}}
        return rr.select_portfolio(shared / "close.csv", "class", risk=False, **reading, **options)

    assert set(stakes(review(), STILL)) == {"EL", "Cyber"}
    assert set(stakes(review(pool="all"), UNLIKE)) == {"EL"}


def lines(details, recipe=None):
    names = list("ABCDE")[: len(details)]
    findings = pd.DataFrame(
        {"segment": range(len(names)), "name": names, "flag": "fallback", "at_stake": 10.0, "detail": details}
    )
    found = material(findings, pd.DataFrame({"name": names, "ibnr": 10.0}), recipe or Recipe())
    return found[["name", "at_stake", "detail"]].to_numpy().tolist()


def test_a_finding_that_most_segments_share_is_one_line():
    released = replace(CONSTANTS, common_share=RELEASED_CONSTANTS["common_share"])
    assert lines(["Thin."] * 2) == [["All 2 segments", 20, "Thin."]]
    assert lines(["Thin.", "Thin.", "Odd.", "Thin."]) == [
        ["3 of 4 segments", 30, "Thin. This is not so of C."],
        ["C", 10, "Odd."],
    ]
    assert lines(["Thin."]) == [["A", 10, "Thin."]]
    assert len(lines(["Thin.", "Thin.", "Odd."])) == 3
    assert len(lines(["Thin."] * 3, Recipe(constants=released))) == 3


def test_a_shared_line_is_saved_reported_and_verified(tmp_path):
    run = rr.save_run(select(*(cells(0.6, name=name) for name in "ABC")), tmp_path)
    assert run.review[["segment", "name"]].to_numpy().tolist() == [[SHARED, "All 3 segments"]]
    assert run.findings["segment"].tolist() == [0, 1, 2]
    assert "1 finding in common" in (run.path / "report.html").read_text(encoding="utf-8")
    assert "All 3 segments" not in starter_text(run)
    assert rr.verify_run(run.path)
    booked = rr.book(run.path, judgements=[{"segment": "B", "reason": "Slow.", "set": {"tail": 1.05}}])
    assert list(stakes(booked, STILL)) == ["A", "C"]
    assert rr.verify_run(booked.path)
