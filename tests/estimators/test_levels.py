"""On-level exposure, the expected loss ratio method, methods by origin, and the flags of all typed inputs."""

import chainladder as cl
import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from tests.api.test_comparison import PAIR, about, moved, steps
from tests.builders import triangle

nan = np.nan
# A third, two thirds and all are developed.
SMALL = triangle([[100, 200, 300], [100, 200, nan], [130, nan, nan]], [400] * 3)
quietly = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


def test_on_level_factors_multiply_the_exposure():
    scaled = triangle(SMALL.cumulative, [400, 500, 400])
    for method in (rr.BornhuetterFerguson, rr.Benktander, rr.CapeCod, rr.ExpectedLossRatio):
        found = method(trend=0.1, on_level={2002: 1.25}).fit(SMALL).ultimate_
        assert found.tolist() == pytest.approx(method(trend=0.1).fit(scaled).ultimate_.tolist())


def test_loss_levels_go_into_the_cape_cod_ratio_and_come_out_again():
    # At one level, the losses are 300 + 100 + 130 on a used-up exposure of 800.
    model = rr.CapeCod(1, loss_level={2002: 0.5}).fit(SMALL)
    assert model.prior_.tolist() == pytest.approx([265, 530, 265])


@pytest.mark.parametrize(
    ("changes", "months", "shares"),
    [
        # The triangles of the parallelogram: the share of each year's premium that is earned at the new rate.
        ({2002: 0.1}, 12, [0, 1 / 2, 1]),
        ({"2001-07-01": 0.1}, 12, [1 / 8, 7 / 8, 1]),
        ({"2002-01-01": 0.1}, 6, [0, 3 / 4, 1]),
        ({"2002-04-16": 0.1}, 0, [0, 8.5 / 12, 1]),
        ({2004: 0.1}, 12, [0, 0, 0]),
    ],
)
def test_a_rate_change_is_earned_as_in_the_parallelogram(changes, months, shares):
    model = rr.ExpectedLossRatio(1, rate_changes=changes, policy_months=months).fit(SMALL)
    assert model.ultimate_.tolist() == pytest.approx([440 / (1 + 0.1 * share) for share in shares])


def test_several_rate_changes_are_chainladders():
    changes = {"2002-10-01": -0.04, "2001-04-01": 0.08, "2003-07-01": 0.12}
    dates = sorted(changes)
    expected = cl.parallelogram_olf(
        [changes[date] for date in dates],
        pd.to_datetime(dates),
        "2001-01-01",
        "2003-12-31",
        approximation_grain="D",
    )
    found = rr.ExpectedLossRatio(1, rate_changes=changes).fit(SMALL).ultimate_ / 400
    # It counts days, where we count each month as a twelfth.
    assert found.tolist() == pytest.approx(expected.to_numpy().ravel().tolist(), abs=5e-4)


def test_each_origin_takes_its_own_method():
    methods = {"cl": 390, "bf": 130 + 240, "benktander": 130 + 370 * 2 / 3, "elr": 360}
    for code, ultimate in methods.items():
        for model, others in (
            (rr.BornhuetterFerguson(0.9), [300, 320]),
            (rr.ExpectedLossRatio(0.9), [360, 360]),
        ):
            found = model.set_params(origin_methods={2003: code}).fit(SMALL).ultimate_
            assert found.tolist() == pytest.approx([*others, ultimate])
    assert rr.CapeCod(1, origin_methods={2003: "cl"}).fit(SMALL).ultimate_.tolist() == pytest.approx(
        [300, 305, 390]
    )


@pytest.mark.filterwarnings("ignore:The a-priori expects")
def test_the_expected_loss_ratio_needs_no_development():
    assert rr.ExpectedLossRatio(0.5).fit(triangle([[10]], [400])).ibnr_.tolist() == [190]


def test_the_expected_loss_ratio_serves_as_a_view():
    X = rr.TrianglePair(*(triangle(PAIR[m].cumulative, [300] * 4) for m in ("paid", "reported")))
    model = rr.Joint(reported=rr.ExpectedLossRatio(0.9), weights={"paid": 0.5, "reported": 0.5}).fit(X)
    plain = rr.Joint(weights={"paid": 1.0}).fit(X)
    assert model.ultimate_.tolist() == pytest.approx(((plain.ultimate_ + 270) / 2).tolist())


def test_experience_does_not_move_an_expected_loss_ratios_ultimate():
    old, new = triangle([[100, 200], [100, nan]], [400] * 2), triangle([[100, 200], [100, 350]], [400] * 2)
    model = rr.ExpectedLossRatio(1)
    # The younger origin's 300 is due within the year, and a third of the older one's 200. 250 came.
    expected = {"expected run-off": (-300 - 200 / 3, 0), "actual against expected": (300 + 200 / 3 - 250, 0)}
    assert moved(steps(model, old, model, new)) == about(expected)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (rr.CapeCod(on_level={2020: 1.1}), "2001 to 2003"),
        (rr.CapeCod(on_level={2002: 1.1, "2002": 1.2}), "twice"),
        (rr.CapeCod(rate_changes={2002: 5}), "up to 2"),
        (rr.CapeCod(rate_changes={"soon": 0.1}), "dates like"),
        (rr.CapeCod(origin_methods={2002: "bf"}), "Choose from cl, gcc"),
    ],
)
def test_a_slip_is_refused(model, words):
    with pytest.raises(rr.SettingError, match=words):
        model.fit(SMALL)


MODELS = [
    rr.CapeCod(0.8, on_level={2008: 1.2}, loss_level={2003: 0.9}, origin_methods={2006: "cl"}),
    rr.BornhuetterFerguson(0.7, rate_changes={2005: 0.1}, origin_methods={2002: "cl", 2009: "elr"}),
    rr.ExpectedLossRatio(0.75, tail=1.02),
]


@quietly
def test_a_search_gives_each_candidate_its_own_levels(paid):
    spaces = [rr.Space(model, trend=[0, 0.02], on_level=[None, {2007: 1.3}]) for model in MODELS]
    search = rr.ReserveSearch(spaces, metric="cdr").fit(paid)
    expected = [search.estimator(number).fit(paid).ibnr_.sum() for number in range(12)]
    assert search.results_["ibnr"].tolist() == pytest.approx(expected)
    assert any("CDR is 0" in text for text in search.warnings_)


@quietly
@pytest.mark.parametrize(
    ("model", "kind"), [*((m, "mack") for m in MODELS), *((m, "odp") for m in MODELS[1:])]
)
def test_a_bootstrap_centres_on_the_reserve(paid, model, kind):
    draws = rr.bootstrap(model, paid, kind=kind, n_sims=2000, random_state=0)
    assert draws.mean == pytest.approx(model.fit(paid).ibnr_.sum(), rel=0.02)


@quietly
def test_risk_follows_on_level_exposure(paid):
    scaled = rr.Triangle(paid.cumulative, paid.periods, paid.exposure * np.where(np.arange(10) == 8, 1.2, 1))
    found = rr.prediction_error(rr.CapeCod(on_level={2008: 1.2}), paid)
    assert found.rmsep == pytest.approx(rr.prediction_error(rr.CapeCod(), scaled).rmsep)
    found, expected = (
        rr.bootstrap(model, X, n_sims=200, random_state=0).reserves
        for model, X in ((rr.CapeCod(on_level={2008: 1.2}), paid), (rr.CapeCod(), scaled))
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("cl --ldf 1=1.85,2=1.3", rr.ChainLadder(ldf={1: 1.85, 2: 1.3})),
        (
            "elr --apriori 0.7 --on-level 2008=1.1 --rate-changes 2005-07-01=0.05 --policy-months 6 "
            "--loss-level 2009=0.9 --origin-methods 2000=cl --tail-curve inverse-power --tail-periods 5 "
            "--tail-fit-from 2 --tail-fit-to 7 --tail-attach-at 6",
            rr.ExpectedLossRatio(
                0.7,
                on_level={2008: 1.1},
                rate_changes={"2005-07-01": 0.05},
                policy_months=6,
                loss_level={2009: 0.9},
                origin_methods={2000: "cl"},
                tail=rr.InversePowerTail(5, 2, 7, 6),
            ),
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The typed factors")
def test_the_flags(cli, examples, paid, flags, model):
    found = cli("fit", examples / "wuthrich_merz.csv", "--method", *flags.split(), "--json").json
    assert found["ibnr"] == pytest.approx(model.fit(paid).ibnr_.sum())
    assert any("is your judgement" in text for text in found["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        "development,ldf\n1,2\n2,1.6\n3,1.25\n",
        "Age,CDF\n12,4\n24,2\n36,1.25\n",
        "development,developed\n1,25%\n2,0.5\n3,80%\n",
        "origin,development,loss\n2001,1,10\n2001,2,20\n2001,3,32\n2001,4,40\n",
    ],
)
def test_a_pattern_is_read_from_a_file(tmp_path, cli, text):
    (file := tmp_path / "pattern.csv").write_text(text)
    SMALL.to_frame().to_csv(losses := tmp_path / "losses.csv", index=False)
    found = cli("fit", losses, "--method", "cl", "--pattern", file, "--json").json
    assert found["ultimate"] == pytest.approx(375 + 400 + 520)
    assert found["params"]["pattern"]["factors"][:2] == pytest.approx([2, 1.6])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("development,ldf\n12,2\n24,1.5\n", "age as evenly"),
        ("development,ldf\n1,2\n2,high\n", "row 3"),
        ("development,developed\n1,25\n2,100\n", "like 0.85"),
        ("one,two\n", "no column ldf"),
    ],
)
def test_a_doubtful_pattern_file_is_refused(tmp_path, text, words):
    (file := tmp_path / "pattern.csv").write_text(text)
    with pytest.raises(rr.DataError, match=words):
        rr.read_pattern(file)


@quietly
def test_a_booking_of_typed_inputs_is_presented_and_verifies(cli, paid, tmp_path):
    run = rr.save_run(
        rr.ReserveSearch([rr.ChainLadder()], n_sims=200).fit(paid), tmp_path, report=False, workbook=False
    )
    model = MODELS[1].get_params() | {
        "pattern": rr.DevelopmentPattern([1.5, 1.1, *[1.01] * 9], 1.02),
        "ldf": {1: 1.6},
    }
    booked = rr.book(run, rr.BornhuetterFerguson(**model), reason="Picks.")
    assert {"report.html", "workbook.xlsx"} <= {file.name for file in booked.path.iterdir()}
    assert any("is your judgement" in text for text in booked.summary.warnings)
    assert booked.summary.risk is not None
    assert rr.verify_run(booked.path).ok


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--loss paid --ldf 1=2,1=3", "each key once"),
        ("--loss paid --tail-periods 5", "needs --tail-curve"),
    ],
)
def test_a_slip_in_a_flag_is_refused(cli, examples, flags, words):
    where = ["--segment", "line=commercial_auto,company=353", "--as-of", "1997", "--method", "cl"]
    assert words in " ".join(
        cli("fit", examples / "schedule_p_sample.csv", *where, *flags.split(), code=2).err.split()
    )


@quietly
def test_a_portfolio_is_told_of_typed_inputs(examples):
    search = rr.ReserveSearch([rr.ChainLadder(), rr.ChainLadder(ldf={1: 2})])
    run = rr.select_portfolio(
        examples / "schedule_p_sample.csv",
        ["line", "company"],
        search,
        loss="paid",
        as_of=1997,
        risk=False,
        n_jobs=1,
    )
    assert all(
        any(words in text for text in run.summary.warnings) for words in ("is hindsight", "is your judgement")
    )
