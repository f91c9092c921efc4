"""The cash flows within records, and their present value."""

from pathlib import Path

import pytest

import rereserve as rr

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
QUIET = ("--no-mlflow", "--no-report", "--no-workbook")
QUICK = (*QUIET, "--no-validate", "--no-risk", "--json")
# The factors are 1.5 and 1.2, so 2023 pays 30 in 2025, and 2024 pays 50 in 2025 and 30 in 2026.
SPACE = '[[space]]\nmethod = "cl"'


@pytest.fixture
def sample_file(examples):
    return examples / "schedule_p_sample.csv"


@pytest.mark.parametrize(
    ("given", "worth"),
    [
        ("0.21", 80 / 1.1 + 30 / 1.331),
        ("21%", 80 / 1.1 + 30 / 1.331),
        ("curve.csv", 80 / 1.1 + 30 / 1.2**3),
    ],
)
def test_the_present_value_is_that_worked_by_hand(cli, monkeypatch, given, worth):
    rows = [("origin", "development", "paid")]
    rows += [(2019 + n, age + 1, x) for n in range(6) for age, x in enumerate((100, 150, 180)[: 6 - n])]
    Path("paid.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    Path("curve.csv").write_text("term,rate\n0.5,21%\n1.5,44%\n")
    Path("cl.toml").write_text(SPACE)
    found = cli(
        "select", "paid.csv", "--paid", "paid", "--space", "cl.toml", "--discount", given, *QUICK
    ).json
    assert [(row["origin"], row["period"], round(row["amount"], 9)) for row in found["payments"]] == [
        (2023, "2025", 30),
        (2024, "2025", 50),
        (2024, "2026", 30),
    ]
    assert found["cash_flows"]["discounted"] == pytest.approx(worth)
    assert rr.verify_run(found["run"])
    monkeypatch.chdir(found["run"])
    again = cli(*rr.load_run(".").summary.command[1:], *QUIET, "--json").json
    assert again["cash_flows"] == found["cash_flows"]


def test_a_booked_portfolio_pays_its_unpaid_amount(sample_file, examples, tmp_path):
    run = rr.select_portfolio(
        sample_file,
        ["line", "company"],
        paid="paid",
        reported="reported",
        as_of=1996,
        risk=False,
        validate=False,
    )
    run = rr.save_run(run, tmp_path, discount=0.04, report=False, workbook=False)
    booked = rr.book(run, judgements=examples / "judgements_1996.toml", report=False, workbook=False)
    for record in map(rr.load_run, (run.path, booked.path)):
        by_origin = record.cash_flows.groupby(["segment", "origin"])["amount"].sum()
        unpaid = record.origins.set_index(["segment", "origin"])["unpaid"]
        assert by_origin.reindex(unpaid.index, fill_value=0).tolist() == pytest.approx(
            unpaid.tolist(), abs=1e-6
        )
        total = record.summary.cash_flows
        assert total.undiscounted == pytest.approx(record.summary.unpaid)
        assert total.rate == 0.04
        assert total.discounted < total.undiscounted
    assert booked.summary.unpaid > run.summary.unpaid + 200
    assert rr.verify_run(booked)


def test_reported_losses_alone_have_no_cash_flows(cli, sample_file):
    words = ("select", sample_file, "--segment", "line=commercial_auto,company=353", "--as-of", 1997)
    words += ("--reported", "reported", *QUICK[:-1])
    assert "There are none, as they need paid losses" in cli(*words).out
    assert "no cash flows to discount" in cli(*words, "--discount", 0.03, code=2).err


@pytest.mark.parametrize("given", ["3", "true", "[0.03]", "missing.csv", '{"a": 0.03}'])
def test_a_rate_that_is_no_rate_is_refused_before_any_work(cli, sample_file, given):
    result = cli("select", sample_file, "--by", "line,company", "--discount", given, *QUICK, code=2)
    assert "Error: " in result.err
    assert not Path("runs").exists()
