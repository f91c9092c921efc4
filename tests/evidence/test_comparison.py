import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rereserve as rr
from rereserve.selection.movement import movement
from tests import derivation
from tests.builders import edited, models, triangle, triangles
from tests.evidence.conftest import BARE

nan = np.nan


def steps(old_model, old, new_model, new):
    table = movement(old, [(1.0, old_model)], new, new_model.fit(new).summary()[["ibnr", "ultimate"]])
    return table.groupby("step", sort=False).sum()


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
    assert found["ibnr"].tolist() == pytest.approx([100, -100, 0, 0, 0, 0, 150, 150])
