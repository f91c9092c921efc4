from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import rereserve as rr
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import CaseDevelopment, Joint
from rereserve.estimators.pools import GROWTH, Pool
from rereserve.review.comparison import compare_positions
from rereserve.review.movement import Position
from rereserve.selection.blend import Blend
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.periods import Periods
from tests import derivation
from tests.builders import BARE, edited, models, triangle, triangles

nan = np.nan
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def booked(model, X, judgement=0.0):
    fitted = clone(model)._fit(X if isinstance(X, Inputs) else Inputs.of(X, partial=True))
    rows = fitted.summary().reset_index().assign(judgement=judgement)
    for name in {"ibnr", "ultimate", "unpaid"} & set(rows):
        rows[name] += rows["judgement"]
    return Position(fitted, rows)


def compare_booked(old, new):
    return compare_positions({(): old}, {(): new}, "origin")


def steps(old_model, old, new_model, new):
    return compare_booked(booked(old_model, old), booked(new_model, new)).steps


def moved(found):
    """Return the IBNR and ultimate of the steps between opening and closing that are not nil."""
    rows = found.iloc[1:-1]
    return {step: tuple(row) for step, row in rows.iterrows() if row.abs().max() > 1e-9}


def about(expected):
    return {step: pytest.approx(amounts, abs=1e-9) for step, amounts in expected.items()}


def test_each_step_by_hand():
    old = triangle([[100, 200], [100, nan]], exposure=[400, 400])
    new = triangle([[100, 200, 220], [110, 330, nan], [100, nan, nan]], exposure=[400, 400, 400])
    found = steps(rr.ChainLadder(), old, rr.BornhuetterFerguson(0.5), new)
    youngest = 200 * (1 - 210 / 530 / 1.1)
    assert found["ultimate"].to_dict() == pytest.approx(
        {
            "opening": 400,
            "expected run-off": 0,
            "restated data": 2 * 10,
            "actual against expected": 20 + (330 - 220),
            "refitted parameters": 33,
            "change of model": 200 / 11 - 33,
            "new origins": 100 + youngest,
            "closing": 650 + 200 / 11 + youngest,
        }
    )
    assert found["ibnr"].tolist() == pytest.approx(
        [100, -100, 0, 0, 33, 200 / 11 - 33, youngest, 200 / 11 + youngest]
    )


@settings(max_examples=20)
@given(triangles(awkward=True), models, models, st.integers(0, 3), st.booleans())
def test_the_steps_add_up_between_the_two_fits(X, old_model, new_model, back, restated):
    old = X.cut(X.last_diagonal - back)
    new = edited(X, ((4, 0), 1.1 * X.cumulative[4, 0])) if restated else X
    found = steps(old_model, old, new_model, new)
    assert found.iloc[0]["ibnr"] == pytest.approx(old_model.fit(old).ibnr_.sum())
    assert found.iloc[:-1].sum().tolist() == pytest.approx(
        [new_model.fit(new).ibnr_.sum(), new_model.ultimate_.sum()], rel=1e-11
    )
    assert restated or found.loc["restated data"].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_under_bornhuetter_ferguson_the_experience_is_the_ave_and_with_the_refit_the_cdr(paid):
    model = rr.BornhuetterFerguson(0.7)
    _, ave, cdr, _ = np.sum(list(derivation.errors(model, paid, 9).values()), axis=0)
    found = steps(model, paid.cut(8), model, paid)["ultimate"]
    assert found["actual against expected"] == pytest.approx(ave)
    assert found["refitted parameters"] == pytest.approx(cdr - ave)
    assert found["change of model"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("rule", ["consensus", "blend"])
def test_the_command_compares_two_records(cli, paid, rule):
    space = rr.Space(rr.CapeCod(), decay=[0.2, 0.9])
    old, new = (rr.save_run(rr.ReserveSearch(space, rule=rule).fit(X), **BARE) for X in (paid.cut(7), paid))
    found = pd.DataFrame(cli("compare", old.path, new.path, "--json").json["steps"])["ibnr"]
    assert [found[0], found[:-1].sum()] == pytest.approx([old.summary.ibnr, new.summary.ibnr], rel=1e-12)
    assert "Actual against expected" in cli("compare", old.path, new.path).out
    assert "Give the earlier first" in cli("compare", new.path, old.path, code=2).err


def test_other_periods_are_refused(paid, liability):
    with pytest.raises(rr.DataError, match="different periods"):
        steps(rr.ChainLadder(), paid, rr.ChainLadder(), liability)


def test_an_exclusion_lapses_with_the_origin_that_leaves_a_rolling_window():
    old = triangle([[100, 900], [100, 200], [100, nan]])
    new = rr.Triangle.from_array([[100, 200], [100, 300], [100, nan]], first_origin=2002)
    found = steps(rr.ChainLadder(exclude=[(2001, 1)], exclude_diagonals=[2002]), old, rr.ChainLadder(), new)
    assert moved(found) == about(
        {"expected run-off": (-100, 0), "actual against expected": (0, 100), "new origins": (150, 250)}
        | {"origins removed": (0, -900)}
    )


# With a tail of 1.2, these open with ultimates of 240 each, and IBNR of 40 and 140.
TWO_AGES = triangle([[100, 200], [100, nan]])


def third_age(oldest):
    """A year on, the younger origin is as expected and the older one has moved into its tail."""
    return triangle([[100, 200, oldest], [100, 200, nan]])


@pytest.mark.parametrize(
    ("oldest", "tail", "expected"),
    [
        # 20 of the 40 in the tail have come, and 240 / 220 is left: no news at all.
        (220, 240 / 220, {"expected run-off": (-120, 0)}),
        # The same setting now comes on top of a factor of 1.1, which adds 24 to each ultimate.
        (220, 1.2, {"expected run-off": (-120, 0), "refitted parameters": (48, 48)}),
        # Raising it from 1.2 to 1.3 adds a further 22 to each.
        (
            220,
            1.3,
            {"expected run-off": (-120, 0), "refitted parameters": (48, 48), "change of model": (44, 44)},
        ),
        # Dropping it releases the 20 that each had left.
        (220, None, {"expected run-off": (-120, 0), "change of model": (-40, -40)}),
        # 50 come where the whole tail was 40. The younger origin then takes the factor 1.25 in place of 1.2.
        (
            250,
            None,
            {
                "expected run-off": (-140, 0),
                "actual against expected": (0, 10),
                "refitted parameters": (10, 10),
            },
        ),
        # A fall of 10 is no part of a tail of 1.2, which still comes on top of it.
        (
            190,
            1.2,
            {
                "expected run-off": (-100, 0),
                "actual against expected": (-2, -12),
                "refitted parameters": (-12, -12),
            },
        ),
    ],
)
def test_development_into_a_constant_tail_is_expected(oldest, tail, expected):
    # A third of a constant tail is due in a year. What comes beyond that was expected later, and moves no ultimate.
    early = -expected["expected run-off"][0] - (100 + 40 / 3)
    ibnr, ultimate = expected.get("actual against expected", (0, 0))
    expected = expected | {
        "expected run-off": (-100 - 40 / 3, 0),
        "actual against expected": (ibnr - early, ultimate),
    }
    found = steps(rr.ChainLadder(tail=1.2), TWO_AGES, rr.ChainLadder(tail=tail), third_age(oldest))
    assert moved(found) == about(expected)


@pytest.mark.parametrize("method", [rr.ChainLadder, rr.CapeCod, rr.Additive])
@pytest.mark.parametrize("surprise", [0, 9])
def test_a_tail_curve_expects_its_next_factor(method, surprise):
    # The factors are 2, 1.5 and then 1.25 on the same curve, so 100 + 100 + 75 are expected.
    old = triangle([[100, 200, 300], [100, 200, nan], [100, nan, nan]], [500] * 3)
    new = triangle([[100, 200, 300, 375 + surprise], [100, 200, 300, nan], [100, 200, nan, nan]], [500] * 3)
    model = method(tail=rr.ExponentialTail())
    found = moved(steps(model, old, model, new))
    # The chain ladder multiplies a surprise by the factors still to come.
    rest = np.prod(1 + 0.5 ** np.arange(3, 60)) if method is rr.ChainLadder else 1
    expected = {"expected run-off": (-275, 0)}
    if surprise:
        expected["actual against expected"] = (surprise * (rest - 1), surprise * rest)
        assert found.pop("refitted parameters")[0] > 0
    assert found == about(expected)


@pytest.mark.parametrize("restatement", [0, 10])
def test_an_origin_that_leaves_the_window_is_not_restated_data(restatement):
    # The old factors are 500 / 200 = 2.5 and 1.1. With the tail, the ultimates are 396, 264 and 330.
    old = triangle([[100, 300, 330], [100, 200, nan], [100, nan, nan]])
    first = 100 + restatement
    new = triangle([[100, 200, 220], [first, 2.5 * first, nan], [100, nan, nan]], first=2002)
    model = rr.ChainLadder(tail=1.2)
    factor = (200 + 2.5 * first) / (100 + first)
    expected = {
        "expected run-off": (-20 - 150, 0),
        "restated data": (restatement * (3.3 - 2.5), restatement * 3.3),
        "new origins": (132 * factor - 100, 132 * factor),
        "origins removed": (-66, -396),
    }
    assert moved(steps(model, old, model, new)) == about({k: v for k, v in expected.items() if any(v)})


@pytest.mark.parametrize("window", ["origins", "diagonals", "n_periods"])
def test_a_ratio_that_leaves_the_window_moves_the_refitted_parameters(window):
    # Everything comes as the factors 2 and 1.5 expect. Then the ratio of 1.8 leaves, and 1.5 becomes 1.35.
    cells = np.array([[50, 100, 180], [50, 100, 120], [50, 100, 150], [50, 100, nan]])
    old, model = triangle(cells).cut(3), rr.ChainLadder(n_periods=2 if window == "n_periods" else None)
    if window == "diagonals":
        cells[np.add.outer(range(4), range(3)) < 2] = nan
    new = triangle(cells[1:], first=2002) if window == "origins" else triangle(cells)
    expected = {"expected run-off": (-100, 0), "refitted parameters": (-15, -15)}
    expected |= {"origins removed": (0, -180)} if window == "origins" else {}
    assert moved(steps(model, old, model, new)) == about(expected)


@pytest.mark.parametrize(
    ("model", "expected", "refitted"),
    [
        # Half is developed at age 2. The prior is 100 + 0.75 × 800 = 700, and then 275 + 0.5 × 800 = 675.
        (rr.Benktander(0.8), 175, 0.5 * (675 - 700)),
        # The prior of 800 gives way to the chain ladder's 300 / 0.5.
        (rr.BornhuetterFerguson(0.8, switch_at=0.45), 200, 0.5 * (600 - 800)),
    ],
)
def test_losses_that_come_as_expected_are_no_experience(model, expected, refitted):
    old = triangle([[100, 200, 400], [nan, nan, nan], [100, nan, nan]], [1000] * 3)
    new = edited(old, ((2, 1), 100 + expected))
    # The new ratio is struck out, so that the pattern stands.
    model.set_params(exclude=[(2003, 1)])
    assert moved(steps(model, old, model, new)) == about(
        {"expected run-off": (-expected, 0), "refitted parameters": (refitted, refitted)}
    )


def test_the_cape_cod_keeps_its_loss_ratio_until_the_refit():
    # The loss ratio is 300 / (400 + 200) = 0.5, so 100 are expected. With 160 the new factor is 2.3.
    old = triangle([[100, 200], [100, nan]], [400, 400])
    new = triangle([[100, 200], [100, 260], [50, nan]], [400, 400, 400])
    ibnr = 400 * 510 / (800 + 400 / 2.3) * (1 - 1 / 2.3)
    assert moved(steps(rr.CapeCod(1), old, rr.CapeCod(1), new)) == about(
        {"expected run-off": (-100, 0), "actual against expected": (0, 60), "new origins": (ibnr, 50 + ibnr)}
    )


def test_the_cape_cod_shows_a_new_loss_ratio_as_a_refit():
    # A quarter and a half are developed, and the loss ratio is 480 / (400 + 200 + 200) = 0.6.
    old = triangle([[60, 120, 240], [60, 120, nan], [120, nan, nan]], [400, 400, 800])
    new = edited(old, ((1, 2), 240), ((2, 1), 360))
    # The ratio that was 120 above expected is struck out, so only the loss ratio moves, to 840 / 1200.
    model = rr.CapeCod(1, exclude=[(2003, 1)])
    expected = {"expected run-off": (-240, 0), "actual against expected": (0, 120)}
    assert moved(steps(model, old, model, new)) == about(expected | {"refitted parameters": (40, 40)})


def test_a_trended_apriori_keeps_its_level_when_the_window_rolls():
    old = triangle([[100, 200], [100, 200], [100, nan]], [1000] * 3)
    new = triangle([[100, 200], [100, 200], [100, nan]], [1000] * 3, first=2002)
    # Origin 2003 has 0.2 × 1.1², whose second half is 121. Origin 2004 has 0.2 × 1.1³.
    found = steps(rr.BornhuetterFerguson(0.2, trend=0.1), old, rr.BornhuetterFerguson(0.22, trend=0.1), new)
    expected = {"expected run-off": (-121, 0), "actual against expected": (0, -21)}
    assert moved(found) == about(expected | {"new origins": (133.1, 233.1), "origins removed": (0, -200)})
    # Halfway through its run-off, an origin keeps the reserve that its a-priori gave it.
    old = triangle([[100, 200, 400], [100, 200, 400], [100, 200, nan]], [1000] * 3)
    new = triangle([[100, 200, 400], [100, 200, nan]], [1000] * 2, first=2002)
    found = steps(rr.BornhuetterFerguson(0.2, trend=0.1), old, rr.BornhuetterFerguson(0.22, trend=0.1), new)
    assert moved(found) == about({"origins removed": (0, -400)})


def test_a_restated_premium_is_restated_data():
    old, new = (triangle([[100, 200], [100, nan]], [400, premium]) for premium in (400, 480))
    model = rr.BornhuetterFerguson(0.5)
    assert moved(steps(model, old, model, new)) == about({"restated data": (20, 20)})


def test_a_tail_curve_expects_nothing_beyond_its_last_period():
    # The curve gives 1.25 for one period, and ends. Two periods on, the losses stand at just that.
    old = triangle([[100, 200, 300], [100, 200, nan]])
    new = triangle([[100, 200, 300, 375, 375], [100, 200, 300, 375, nan]])
    found = steps(rr.ChainLadder(tail=rr.ExponentialTail(1)), old, rr.ChainLadder(), new)
    assert found.loc["expected run-off"].tolist() == pytest.approx([-75 - 175, 0])
    assert found.loc["actual against expected"].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_a_blend_moves_as_the_weighted_mean_of_its_members():
    # The chain ladder expects 100 and Bornhuetter-Ferguson 200, and 150 come.
    old, new = triangle([[100, 200], [100, nan]], [400] * 2), triangle([[100, 200], [100, 250]], [400] * 2)
    blend = Blend([rr.Space(rr.ChainLadder()), rr.Space(rr.BornhuetterFerguson(1.0))], np.array([0.75, 0.25]))
    assert moved(steps(blend, old, rr.ChainLadder(), new)) == about(
        {"expected run-off": (-125, 0), "actual against expected": (0, 25)}
    )


@pytest.mark.parametrize("by", [None, "line"])
def test_records_carry_their_tails_and_windows_into_the_movement(tmp_path, by):
    pattern = np.array([100, 200, 300, 330, 363, 380, 390])

    def saved(name, origins, valuation, tail):
        rows = [
            ("motor", origin, age + 1, pattern[age])
            for origin in origins
            for age in range(valuation - origin + 1)
        ]
        frame = pd.DataFrame(rows, columns=["line", "origin", "development", "loss"])
        frame.to_csv(file := tmp_path / name, index=False)
        search = rr.ReserveSearch(rr.Space(rr.ChainLadder(tail=tail)))
        done = (
            rr.select_portfolio(file, by, search, risk=False)
            if by
            else search.fit(frame.drop(columns="line"))
        )
        return rr.save_run(done, tmp_path, **BARE)

    # Every origin ends at 400. From 2006 to 2007 the six of them move on by one age: 290 in all.
    old = saved("old.csv", range(2001, 2007), 2006, 400 / 380)
    grown = rr.compare_runs(old, saved("grown.csv", range(2001, 2008), 2007, 400 / 390))
    # The oldest brings 10 of its tail of 20, where the cash flows had a third.
    early = 10 - 20 / 3
    assert moved(grown.steps) == about(
        {
            "expected run-off": (early - 290, 0),
            "actual against expected": (-early, 0),
            "new origins": (300, 400),
        }
    )
    rolled = rr.compare_runs(old, saved("rolled.csv", range(2002, 2008), 2007, 400 / 380))
    assert moved(rolled.steps) == about(
        {"expected run-off": (-280, 0), "new origins": (300, 400), "origins removed": (-20, -400)}
    )
    assert rolled.warnings == ()


def test_a_record_opens_as_it_was_booked_and_a_correction_is_a_step_of_its_own(tmp_path):
    old = rr.load_run(FIXTURES / "corrected-exponential-tail")
    search = rr.ReserveSearch(rr.Space(old.summary.models[0].estimator())).fit(old.triangle)
    found = rr.compare_runs(old, rr.save_run(search, tmp_path, **BARE)).steps
    change = search.ibnr_.sum() - old.summary.ibnr
    assert change > 5
    assert found.loc["opening"].tolist() == pytest.approx([old.summary.ibnr, old.summary.ultimate])
    assert moved(found) == about({"corrections": (change, change)})
    assert moved(rr.compare_runs(old, old).steps) == {}


def test_a_segment_that_never_had_a_loss_is_analysed_too():
    found = rr.compare_runs(FIXTURES / "portfolio-statuses", FIXTURES / "portfolio-statuses")
    assert (moved(found.steps), found.warnings) == ({}, ())


@pytest.mark.parametrize("judged", [False, True])
def test_a_record_with_an_empty_first_age_compares_with_todays_reading(tmp_path, judged):
    old = rr.load_run(FIXTURES / "corrected-first-age")
    # Without the losses to 15 months, the additive method gave 6,475.47 in place of 7,333.97.
    model, expected = rr.Additive(tail=1.05), {"corrections": (858.5, 858.5)}
    if judged:
        # The chain ladder was right, but its developments were numbered from the empty age.
        was = rr.ChainLadder(n_periods=[None, None, 2], exclude=[(2019, 2)])
        old = rr.book(old, was, reason="An outlier.", runs=tmp_path, report=False, workbook=False)
        model, expected = rr.ChainLadder(n_periods=[None, 2], exclude=[(2019, 1)]), {}
    X = rr.Triangle(
        old.triangle.cumulative[:, 1:], Periods.starting(2018, first_age=15), old.triangle.exposure
    )
    new = rr.save_run(rr.ReserveSearch(rr.Space(model)).fit(X), tmp_path, **BARE)
    assert moved(rr.compare_runs(old, new).steps) == about(expected)


# A year before, the factors are 2 and 2 on paid, and 1.6 and 1.25 on reported.
PAIR = TrianglePair(
    triangle([[40, 80, 160], [40, 80, 170], [40, 90, nan], [50, nan, nan]]),
    triangle([[100, 160, 200], [120, 192, 230], [100, 168, nan], [110, nan, nan]]),
)
HALVES = Joint(weights={"paid": 0.5, "reported": 0.5})


def test_each_step_on_both_measures_by_hand():
    # With 40 of case left, the paid view is 200 for each origin, and the reported view 200, 240 and 200.
    # Origin 2002 is to end at 220 with 44 of case left, and 2003 to reach 80 paid and 160 reported.
    found = steps(HALVES, PAIR.cut(2), Joint(weights={"reported": 1.0}), PAIR)
    reported_view, paid_view = 168 * 430 / 352, 90 * 330 / 160 / (330 / 430)
    refitted, youngest = (reported_view + paid_view) / 2, 110 * 520 / 320 * 430 / 352
    assert found.loc["opening"].to_dict() == pytest.approx({"ibnr": 128, "ultimate": 620, "unpaid": 340})
    assert moved(found) == about(
        {
            # The cash flows also pay a third of the oldest origin's case reserve.
            "expected run-off": (-28 - 60, 0, -96 - 40 - 40 / 3),
            # Origin 2002 ends at 230, and the views of 2003 become 90 × 2 + 40 and 168 × 1.25.
            "actual against expected": (47 - 40, 10 + 15, (60 - 44) + (125 - 120) + 40 / 3),
            "refitted parameters": (refitted - 215,) * 3,
            "change of model": (reported_view - refitted,) * 3,
            "new origins": (youngest - 110, youngest, youngest - 50),
        }
    )


@pytest.mark.parametrize("model", [CaseDevelopment(), Joint(weights={"case": 1.0})])
def test_case_development_keeps_its_rates_until_the_refit(model):
    # A unit of case brings 80 / 140 of payments and 132 / 140 of changes, and then 1 and 0.5.
    paid, reported = 60 * 80 / 140, 60 * 132 / 140
    was = 100 + reported + 0.5 * (60 + reported - paid)
    found = steps(model, PAIR.cut(2), model, PAIR)
    assert found.loc["expected run-off"].tolist() == pytest.approx([-56 - reported, 0, -112 - paid - 40 / 3])
    assert found.loc["actual against expected", "ultimate"] == pytest.approx(230 - 248 + 168 + 39 - was)
    assert found.loc["refitted parameters", "ultimate"] == pytest.approx(78 * (78 / 192 - 0.5))


def test_a_restated_payment_and_a_tail_on_both_measures():
    old = PAIR.cut(2)
    new = TrianglePair(edited(old.paid, ((2, 0), 44)), old.reported)
    # The paid view of 2003 rises from 200 to 220, and 44 × 4 is 176.
    assert moved(steps(HALVES, old, HALVES, new)) == about({"restated data": (10, 10, 10 - 4)})
    # The reported view's tail is on every view: 10% of 230 − 240 for 2002, and of 210 − 200 for 2003.
    tailed = clone(HALVES).set_params(reported=rr.ChainLadder(tail=1.1))
    detail = compare_booked(booked(tailed, old), booked(tailed, PAIR)).detail
    assert detail.loc["actual against expected", "ultimate"].tolist() == pytest.approx([0, 10 - 1, 15 + 1, 0])


def pooled(X, *rates):
    """Pool ``X`` with a factor less 1 for each year from 2002 and each link, and a constant of 100."""
    months = X.periods.valuation_month(1) + 12 * np.arange(len(rates))
    return Inputs(
        X, pool=Pool("all", 5, months, {GROWTH: np.array([rates, np.full(np.shape(rates), 100.0)])})
    )


def test_each_step_in_a_pool_by_hand():
    # Its own factor of 3 and the pool's 2 give 2.5, and the pool goes on by 1.5: ultimates of 450 and 375.
    old, model = pooled(triangle([[100, 300], [100, nan]]), [1, 0.5]), rr.ChainLadder()
    new = triangle([[100, 300, 480], [100, 270, nan]])
    # The pool's first factor is restated to 2.2, so 260 are expected. Its second then moves to 1.4.
    refitted = 270 * (0.75 * 1.6 + 0.25 * 1.4) - 405
    shortfall = 480 - 450
    assert moved(steps(model, old, model, pooled(new, [1.2, 0.5], [1.2, 0.4]))) == about(
        {
            "expected run-off": (-150 - 150, 0),
            "restated data": (5, 15),
            "actual against expected": (5, shortfall + 15),
            "refitted parameters": (refitted, refitted),
        }
    )
    # Leaving the pool is a change of model, from 0.75 × 1.6 + 0.25 × 1.5 to its own 1.6. So is joining it.
    assert moved(steps(model, old, model, new))["change of model"] == pytest.approx((6.75, 6.75))
    assert moved(steps(model, old.triangle, model, old)) == about({"change of model": (225, 225)})


def test_judgements_are_released_and_added_in_a_step_of_their_own():
    plain = compare_booked(booked(HALVES, PAIR.cut(2)), booked(HALVES, PAIR)).steps
    found = compare_booked(booked(HALVES, PAIR.cut(2), [0, 30, 0]), booked(HALVES, PAIR, [0, 0, 5, 200]))
    assert found.detail.loc["judgements", "unpaid"].to_dict() == {2002: -30, 2003: 5, 2004: 200}
    assert "judgements" not in plain.index
    change = found.steps.sub(plain, fill_value=0.0)
    assert {step: tuple(row) for step, row in change.iterrows() if row.abs().max() > 1e-9} == about(
        {"opening": (30,) * 3, "judgements": (175,) * 3, "closing": (205,) * 3}
    )


def test_an_origin_leaves_with_its_judgement():
    old, new = triangle([[100, 200], [100, 200]]), triangle([[100, 200]], first=2002)
    found = compare_booked(booked(rr.ChainLadder(), old, [7, 0]), booked(rr.ChainLadder(), new))
    assert moved(found.steps) == about({"origins removed": (-7, -207)})


def test_runs_on_different_measures_are_not_analysed():
    paid, reported = (replace(booked(rr.ChainLadder(), PAIR[m]), measure=m) for m in ("paid", "reported"))
    for new in (reported, booked(HALVES, PAIR)):
        for found in (compare_booked(paid, new), compare_positions({("a",): paid}, {("a",): new}, "segment")):
            gap = new.rows["ibnr"].sum() - paid.rows["ibnr"].sum()
            assert list(found.steps.index) == ["opening", "not analysed", "closing"]
            assert found.steps.loc["not analysed", "ibnr"] == pytest.approx(gap)
            assert len(found.warnings) == 1
            assert "different measures: the old on paid" in found.warnings[0]
    assert compare_booked(paid, replace(paid, measure=None)).warnings == ()


@pytest.mark.parametrize("pool", [None, "all"])
def test_the_command_compares_portfolios_on_both_measures(cli, tmp_path, pool):
    file = Path(__file__).parents[2] / "examples" / "schedule_p_sample.csv"
    options = {"paid": "paid", "reported": "reported", "pool": pool, "risk": False}
    search = rr.ReserveSearch(rr.Space(rr.CapeCod(), decay=[0.2, 0.9]))
    old, new = (
        rr.save_run(
            rr.select_portfolio(file, ["line", "company"], search, as_of=year, **options), tmp_path, **BARE
        )
        for year in (1996, 1997)
    )
    found = rr.compare_runs(old, new)
    assert (found.warnings, len(found.steps)) == ((), 8)
    assert found.steps.loc["restated data"].tolist() == pytest.approx([0, 0, 0], abs=1e-6)
    assert found.steps.loc["opening", "unpaid"] == pytest.approx(old.summary.unpaid)
    assert found.steps[:-1].sum().tolist() == pytest.approx(
        [new.summary.ibnr, new.summary.ultimate, new.summary.unpaid]
    )
    assert "Unpaid" in cli("compare", old.path, new.path).out


def test_single_runs_on_both_measures_compare_as_their_models_do(tmp_path):
    file = Path(__file__).parents[2] / "examples" / "schedule_p_sample.csv"
    X = rr.read_triangle(
        file, paid="paid", reported="reported", segment="line=commercial_auto,company=353", as_of=1997
    )
    cuts = X.cut(X.last_diagonal - 1), X
    old, new = (
        rr.save_run(rr.ReserveSearch(rr.Space(rr.ChainLadder())).fit(cut), tmp_path, **BARE) for cut in cuts
    )
    pd.testing.assert_frame_equal(rr.compare_runs(old, new).steps, steps(Joint(), cuts[0], Joint(), X))
