"""Year ends with one interim diagonal, and patterns at other ages."""

import numpy as np
import pytest

import rereserve as rr
from rereserve.triangle.grains import year_ends
from tests.builders import BOTH, FILES_ONLY
from tests.claims import claims
from tests.close.books import PREMIUM, RATIO, cells, read

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


def carried(c0, c1, a0, a1, age):
    if min(c0, c1) <= 1 + 1e-9:
        return 1 / (1 / c0 + (1 / c1 - 1 / c0) * (age - a0) / (a1 - a0))
    return 1 + (c0 - 1) * ((c1 - 1) / (c0 - 1)) ** (np.log(age / a0) / np.log(a1 / a0))


@pytest.mark.parametrize("quarters", [1, 2, 3])
def test_the_pattern_of_the_year_ends_is_carried_to_todays_ages(quarters):
    X = read(quarters, ["paid"], every=4)
    cdf, model = rr.ChainLadder().fit(year_ends(X)).cdf_.tolist(), rr.ChainLadder().fit(X)
    today = [
        carried(cdf[n], cdf[n + 1], 12 * n + 12, 12 * n + 24, 12 * n + 12 + 3 * quarters) for n in range(5)
    ]
    assert (model.ultimate_ / model.latest_).tolist()[:-1] == pytest.approx([1, *today[::-1]])


@pytest.mark.parametrize(
    ("model", "ratio"),
    [(rr.BornhuetterFerguson(0.9), 0.9), (rr.Benktander(0.9), 0.9), (rr.Additive(), RATIO)],
)
def test_the_youngest_origin_takes_its_expected_loss_ratio_on_earned_premium(model, ratio):
    fitted = model.fit(read(2, ["paid"], every=4, earned=True))
    assert (fitted.ultimate_ - fitted.unearned_).iloc[-1] == pytest.approx(ratio * PREMIUM[-1] / 2)


@pytest.mark.parametrize("model", [rr.ChainLadder(), rr.CapeCod(decay=0), rr.CapeCod(decay=0.5)], ids=str)
def test_a_method_without_a_loss_ratio_borrows_the_other_origins(model):
    table = cells(1, every=4).drop(columns="reported")
    found = []
    for times in (0, 1, 3):
        table.loc[table["accident_year"] == 2024, "paid"] = 20.0 * times
        found.append(model.fit(rr.Triangle.from_frame(table, paid="paid")).ultimate_.iloc[-1])
    assert found == pytest.approx([found[0]] * 3)
    assert found[0] == pytest.approx(RATIO * PREMIUM[-1], rel=0.08)


def test_without_premium_the_youngest_origin_needs_a_typed_factor():
    X = rr.Triangle.from_frame(cells(1, every=4).drop(columns=["reported", "premium"]), paid="paid")
    with pytest.raises(rr.DataError, match=r"Origin 2024 is younger than the first year end.*--ldf 0="):
        rr.ChainLadder().fit(X)
    with pytest.raises(rr.SettingError, match="'cl' has no pattern for it"):
        rr.CapeCod(origin_methods={2024: "cl"}).fit(read(1, ["paid"], every=4))
    model, yearly = rr.ChainLadder(ldf={0: 15}).fit(X), rr.ChainLadder().fit(year_ends(X))
    assert model.ultimate_.iloc[-1] == pytest.approx(model.latest_.iloc[-1] * 15 * yearly.cdf_[1])


def test_a_quarterly_pattern_serves_year_ends_and_a_yearly_one_serves_quarters():
    quarterly = rr.DevelopmentPattern.from_model(rr.ChainLadder().fit(read(4, ["paid"])))
    for X in (read(4, ["paid"], every=4), read(1, ["paid"], every=4)):
        assert rr.ChainLadder(pattern=quarterly).fit(X).ultimate_.tolist() == pytest.approx(RATIO * PREMIUM)
    yearly = rr.DevelopmentPattern([2, 1.25, 1.1], 1, 12, 12)
    found = rr.ChainLadder(pattern=yearly).fit(read(4, ["paid"]))
    assert found.cdf_[[4, 6, 8, 14]].tolist() == pytest.approx(
        [2.75, carried(2.75, 1.375, 12, 24, 18), 1.375, carried(1.1, 1, 36, 48, 42)]
    )
    assert found.ldf_[:3].tolist() == pytest.approx(rr.ChainLadder().fit(read(4, ["paid"])).ldf_[:3].tolist())
    young = rr.Triangle.from_array([[100.0]], first_origin=2024, development_months=3)
    with pytest.raises(rr.SettingError, match="starts after the age of 3 months"):
        rr.ChainLadder(pattern=yearly).fit(young)


def test_the_choice_is_that_of_the_year_ends_and_the_record_holds_together(tmp_path):
    book = claims(1, "long", 8, 300)
    X, ends = (rr.Triangle.from_frame(book.cells(m, 12), paid="paid", reported="reported") for m in (90, 84))
    search, yearly = rr.ReserveSearch().fit(X), rr.ReserveSearch().fit(ends)
    assert search.results_["score"].tolist() == yearly.results_["score"].tolist()
    assert search.ibnr_range_[0] <= search.ibnr_.sum() <= search.ibnr_range_[1]
    run = rr.save_run(search, tmp_path, risk=rr.RiskOptions(n_sims=100), **FILES_ONLY)
    before = rr.save_run(yearly, tmp_path, risk=rr.RiskOptions(n_sims=100), **FILES_ONLY)
    spreads = [own.summary.ranges.coefficient_of_variation for own in (run, before)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.15)
    booked = rr.book(
        run,
        judgements=[{"reason": "r", "set": {"tail": 1.02, "on_level": {2022: 1.1}}, "method": "gcc"}],
        **FILES_ONLY,
    )
    assert [rr.verify_run(own).differences for own in (run, booked)] == [(), ()]


def test_what_needs_even_valuations_says_so():
    X = read(1, ["paid"], every=4)
    for work in (
        rr.bootstrap,
        rr.prediction_error,
        lambda _, X: list(rr.DiagonalSplit(2).split(X.to_frame())),
    ):
        with pytest.raises(rr.DataError, match="needs evenly spaced valuations"):
            work(rr.ChainLadder(), X)
    with pytest.raises(rr.SettingError, match="blend cannot be carried"):
        rr.ReserveSearch(rule="blend").fit(X)


def test_past_ranges_are_checked_on_the_year_ends():
    def checked(month):
        table = claims(0, "long", 8, 200).cells(month, every=12).assign(line="motor")
        search = rr.ReserveSearch([rr.CapeCod()], cv=3)
        run = rr.select_portfolio(table, "line", search, paid="paid", risk=False, validate=False)
        return rr.check_ranges(run, n_years=1, n_sims=200)[["reserve", "result", "one_year_sd"]].to_numpy()

    assert checked(90) == pytest.approx(checked(84))


def kept_yearly(month, storm=0.0):
    table = claims(0, "short", 8, 500).cells(month, every=12).assign(line="home")
    youngest = table["accident_year"] == table["accident_year"].max()
    return table.assign(reported=table["reported"] + storm * youngest * table["premium"])


def closed(table, folder, space=None, previous=None, **measures):
    search = rr.ReserveSearch(space or [rr.ChainLadder()], cv=3)
    options = {"risk": False, "validate": False, "previous": previous, **(measures or {"paid": "paid"})}
    return rr.save_run(rr.select_portfolio(table, "line", search, **options), folder, **FILES_ONLY)


def test_a_storm_in_the_youngest_origin_is_flagged_until_it_is_booked(tmp_path):
    table = kept_yearly(87, 0.5)
    calm, run = (closed(own, tmp_path, **BOTH) for own in (kept_yearly(87), table))
    storm, youngest = 0.5 * table["premium"].iloc[-1], int(table["accident_year"].max())
    (at_stake,) = run.review.query("flag == 'heavy start'")["at_stake"]
    assert 0.75 * storm < at_stake < storm
    booked = rr.book(
        run, judgements=[{"segment": "home", "reason": "r", "add": {youngest: storm}}], **FILES_ONLY
    )
    assert ["heavy start" in set(own.review["flag"]) for own in (calm, booked)] == [False, False]


@pytest.mark.parametrize("typed_in", ["space", "judgement"])
def test_a_factor_to_the_first_year_end_is_not_used_at_another_age(tmp_path, typed_in):
    if typed_in == "space":
        old = closed(kept_yearly(87), tmp_path, [rr.ChainLadder(ldf={0: 30})])
    else:
        entry = {"segment": "home", "reason": "r", "set": {"ldf": {"0": 30}}, "standing": True}
        old = rr.book(closed(kept_yearly(87), tmp_path), judgements=[entry], **FILES_ONLY)
    new, afresh = (closed(kept_yearly(90), tmp_path, previous=previous) for previous in (old, None))
    assert new.summary.ultimate == pytest.approx(afresh.summary.ultimate)
    steps = {step["step"]: step["ultimate"] for step in new.summary.movement.steps}
    assert steps["change of model"] == pytest.approx(0, abs=1e-6)
    assert rr.verify_run(new).differences == ()


def test_a_judgement_brings_in_an_interim_book_without_premium(tmp_path):
    table = kept_yearly(87).drop(columns="premium")
    failed, typed = (closed(table, tmp_path, space) for space in (None, [rr.ChainLadder(ldf={0: 14})]))
    booked = rr.book(
        failed, judgements=[{"segment": "home", "reason": "r", "set": {"ldf": {"0": 14}}}], **FILES_ONLY
    )
    assert (failed.summary.n_failed, booked.summary.ibnr) == (1, pytest.approx(typed.summary.ibnr))
    assert rr.verify_run(booked).differences == ()
