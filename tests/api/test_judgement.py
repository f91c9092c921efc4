import pytest

import rereserve as rr

QUICK = {"report": False, "workbook": False}


def test_booking_makes_a_new_record_that_points_to_the_first(search, saved):
    booked = rr.book(saved.path, 4, reason="Rates were stable.", currency="CHF", **QUICK)
    summary, judgement = rr.load_run(booked.path).summary, booked.summary.judgement
    assert summary.ibnr == pytest.approx(6_485_000, abs=500)
    assert (judgement.parent, judgement.parent_digest) == (saved.path.name, saved.digest)
    assert judgement.ibnr_change == pytest.approx(summary.ibnr - search.ibnr_.sum())
    assert judgement.score_change == pytest.approx(search.results_["cdr"][4] - search.best_score_)
    assert [model.label for model in summary.models[:2]] == ["Booked", "Selected"]
    assert (summary.about.currency, summary.about.basis) == ("CHF", None)
    assert rr.verify_run(booked)
    assert rr.verify_run(saved.path, saved.digest)


def test_own_settings_are_booked_and_the_command_repeats_them(cli, saved, paid, monkeypatch):
    model = rr.BornhuetterFerguson(0.7, exclude=[(2003, 1)], tail=rr.ExponentialTail(4))
    booked = rr.book(saved, model, reason="=1+1 [red] <script>", **QUICK)
    monkeypatch.chdir(booked.path)
    result = cli(*booked.summary.command[1:], "--no-report", "--no-workbook", "--no-mlflow")
    assert "=1+1 [red] <script>" in result.out
    assert f"{model.fit(paid).ibnr_.sum():,.0f}" in result.out
    assert len(list(saved.path.parent.iterdir())) == 3


@pytest.mark.parametrize(
    ("model", "stated", "words"),
    [
        (1, {"reason": " "}, "needs a reason"),
        (5, {"reason": "x"}, "numbered from 0 to 4"),
        (rr.CapeCod(2), {"reason": "x"}, "decay must be"),
        (1, {"reason": "x", "basis": "ceded"}, "'gross' or 'net'"),
    ],
)
def test_a_bad_judgement_writes_nothing(saved, model, stated, words):
    with pytest.raises(rr.SettingError, match=words):
        rr.book(saved, model, **stated)
    assert list(saved.path.parent.iterdir()) == [saved.path]
