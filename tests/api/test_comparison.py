from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rereserve as rr
from rereserve.review.movement import movement
from rereserve.triangle.periods import Periods
from tests import derivation
from tests.builders import BARE, edited, models, triangle, triangles

nan = np.nan
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format-1"


def steps(old_model, old, new_model, new):
    closing = new_model.fit(new).summary()[["ibnr", "ultimate"]]
    return movement(old, [(1.0, old_model)], new, closing, new_model.tail_).groupby("step", sort=False).sum()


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
        [new_model.ibnr_.sum(), new_model.ultimate_.sum()], rel=1e-11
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
    members = [(0.75, rr.ChainLadder()), (0.25, rr.BornhuetterFerguson(1.0))]
    table = movement(old, members, new, rr.ChainLadder().fit(new).summary()[["ibnr", "ultimate"]])
    assert moved(table.groupby("step", sort=False).sum()) == about(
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
    assert moved(grown.steps) == about({"expected run-off": (-290, 0), "new origins": (300, 400)})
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


@pytest.mark.parametrize("booked", [False, True])
def test_a_record_with_an_empty_first_age_compares_with_todays_reading(tmp_path, booked):
    old = rr.load_run(FIXTURES / "corrected-first-age")
    # Without the losses to 15 months, the additive method gave 6,475.47 in place of 7,333.97.
    model, expected = rr.Additive(tail=1.05), {"corrections": (858.5, 858.5)}
    if booked:
        # The chain ladder was right, but its developments were numbered from the empty age.
        was = rr.ChainLadder(n_periods=[None, None, 2], exclude=[(2019, 2)])
        old = rr.book(old, was, reason="An outlier.", runs=tmp_path, report=False, workbook=False)
        model, expected = rr.ChainLadder(n_periods=[None, 2], exclude=[(2019, 1)]), {}
    X = rr.Triangle(
        old.triangle.cumulative[:, 1:], Periods.starting(2018, first_age=15), old.triangle.exposure
    )
    new = rr.save_run(rr.ReserveSearch(rr.Space(model)).fit(X), tmp_path, **BARE)
    assert moved(rr.compare_runs(old, new).steps) == about(expected)
