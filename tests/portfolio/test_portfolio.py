import math
import socket
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import rereserve as rr
from rereserve.estimators.inputs import Inputs
from rereserve.portfolio import runner
from rereserve.reading.segments import read_segments
from rereserve.selection import views
from rereserve.selection.plan import make_plan
from rereserve.selection.reuse import PastScores
from rereserve.selection.selecting import select_each
from rereserve.selection.validation import validate_each
from tests.derivation import without_a_pattern

BY = ["line", "company"]
QUICK = {"loss": "paid", "as_of": 1997, "risk": rr.RiskOptions(n_sims=100), "validate": False}
FLAGS = ("--by", "line,company", "--loss", "paid", "--no-mlflow", "--no-report", "--no-workbook", "--jobs", 1)


@pytest.fixture(scope="module")
def cells(examples):
    return pd.read_csv(examples / "schedule_p_sample.csv")


@pytest.fixture(scope="module")
def whole(cells):
    return rr.select_portfolio(cells, BY, **QUICK)


@pytest.fixture
def dirty(cells, tmp_path):
    """A sound segment, and copies of it that are unreadable, thin, without premium, and surprising."""
    sound = cells.query("line == 'commercial_auto' and company == 14044").astype({"paid": object})
    shock = sound["paid"].mask(sound["origin"] + sound["development"] == 1998, 3 * sound["paid"])
    parts = {
        "sound": sound,
        "=1+1": sound.assign(paid=sound["paid"].mask(sound.index == sound.index[3], "tbc")),
        "[red]thin": sound.query("origin >= 1996"),
        "bare": sound.assign(premium=np.nan),
        "shock": sound.assign(paid=shock),
    }
    pd.concat(part.assign(company=name) for name, part in parts.items()).to_csv(
        tmp_path / "dirty.csv", index=False
    )
    return tmp_path / "dirty.csv"


def assert_same(run, other):
    for name in ("segments", "origins", "review"):
        assert_frame_equal(getattr(run, name), getattr(other, name), check_exact=True)


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
def test_each_segment_is_its_own_search_and_the_totals_state_their_assumption(cells, whole):
    alone = {
        f"{line} / {company}": rr.ReserveSearch()
        .fit(rr.Triangle.from_frame(rows, loss="paid", as_of=1997))
        .ibnr_.sum()
        for (line, company), rows in cells.groupby(BY)
    }
    assert whole.segments.set_index("name")["ibnr"].to_dict() == pytest.approx(alone)
    summary, errors = whole.summary, whole.segments["rmsep"]
    assert summary.ibnr == pytest.approx(sum(alone.values()))
    assert (summary.rmsep_independent, summary.rmsep_correlated) == pytest.approx(
        (math.hypot(*errors), errors.sum())
    )


def test_a_young_book_with_no_reserve_has_its_losses_at_stake(cells):
    young = cells.query("line == 'commercial_auto' and company == 14044")
    young = young.assign(paid=young["paid"].where(young["origin"] >= 1996, 0))
    young.loc[young["origin"] == 1996, "paid"] = 5
    run = rr.select_portfolio(young, BY, **QUICK)
    first = run.review.iloc[0]
    assert (run.summary.ibnr, first["flag"]) == (0, "extreme reserve")
    assert first["at_stake"] == 5 + young.query("origin == 1997 and development == 1")["paid"].item()


def test_worker_processes_change_nothing(cells, whole):
    assert_same(rr.select_portfolio(cells, BY, n_jobs=2, **QUICK), whole)


@pytest.mark.filterwarnings("ignore:::distributed")
def test_a_dask_cluster_changes_nothing(cells, whole):
    from distributed import LocalCluster

    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        assert_same(rr.select_portfolio(cells, BY, scheduler=cluster.scheduler_address, **QUICK), whole)
        assert cluster.scheduler.n_tasks > 0


def test_a_scheduler_that_is_not_there_is_refused(cells, monkeypatch):
    monkeypatch.setattr(runner, "_CONNECT_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    with pytest.raises(rr.SettingError, match="cannot be reached"):
        rr.select_portfolio(cells, BY, scheduler=f"tcp://127.0.0.1:{port}", **QUICK)


def test_an_interrupted_run_resumes_without_redoing_segments(cells, whole, tmp_path, interrupt):
    calls = interrupt(views, "_view", at=9)
    with pytest.raises(KeyboardInterrupt):
        rr.select_portfolio(cells, BY, resume=tmp_path, **QUICK)
    with next(tmp_path.iterdir()).open("a") as journal:
        journal.write('\n[["cut", "sho')
    assert_same(rr.select_portfolio(cells, BY, resume=tmp_path, **QUICK), whole)
    # The first chunk of six was kept, and the second was stopped at its third segment.
    assert len(calls) == 12 + 3
    rr.select_portfolio(cells.assign(paid=2 * cells["paid"]), BY, resume=tmp_path, **QUICK)
    assert len(calls) == 12 + 3 + 12


def test_a_bad_segment_stops_no_other(cli, dirty):
    result = cli("select", dirty, *FLAGS, "--as-of", 1997, "--json", code=1)
    segments = {row["key"]["company"]: row for row in result.json["segments"]}
    assert (segments["=1+1"]["status"], segments["=1+1"]["ibnr"]) == ("failed", None)
    assert "'tbc'" in segments["=1+1"]["reason"]
    assert (segments["[red]thin"]["status"], segments["[red]thin"]["method"]) == ("fallback", "gcc")
    assert (segments["bare"]["status"], segments["bare"]["method"]) == ("selected", "cl")
    assert result.json["ibnr"] == pytest.approx(sum(row["ibnr"] or 0 for row in segments.values()))
    assert "The totals leave out 1 failed segment. How much that is cannot be said" in result.err
    assert result.json["omitted_latest"] is None
    review = pd.DataFrame(result.json["review"])
    assert review["flag"][0] == "failed"
    assert review["at_stake"][1:].is_monotonic_decreasing
    assert "commercial_auto / shock" in review.query("flag == 'far from expected'")["name"].tolist()
    assert "Verified" in cli("verify", result.json["run"], "--jobs", 1).out
    assert "'=1+1" in (Path(result.json["run"]) / "keys.csv").read_text(encoding="utf-8")
    assert "[red]thin" in cli("select", dirty, *FLAGS, "--as-of", 1997, "--no-risk", code=1).out


def test_a_segments_pack_and_the_movement_of_a_portfolio(cli, dirty):
    flags = (*FLAGS, "--no-risk", "--no-validate", "--json")
    old, new = (cli("select", dirty, *flags, "--as-of", year, code=1).json for year in (1995, 1997))
    steps = pd.DataFrame(cli("compare", old["run"], new["run"], "--json").json["steps"]).set_index("step")[
        "ibnr"
    ]
    assert [steps["opening"], steps[:-1].sum(), steps["closing"]] == pytest.approx(
        [old["ibnr"], new["ibnr"], new["ibnr"]]
    )
    reserves = {row["key"]["company"]: row["ibnr"] for row in new["segments"]}
    assert steps["segments added"] == pytest.approx(reserves["[red]thin"])

    pack = cli("segment", new["run"], "commercial_auto,sound", "--no-mlflow", "--no-report", "--json").json
    assert pack["ibnr"] == pytest.approx(reserves["sound"])
    assert rr.verify_run(pack["run"])
    assert "nearest are" in cli("segment", new["run"], "sond", code=2).err
    assert "rereserve segment" in cli("risk", new["run"], "--kind", "mack", code=2).err


@pytest.mark.parametrize(("basis", "n_failed"), [("paid", 40), ("reported", 51)])
def test_schedule_p_fails_only_where_the_chain_ladder_has_no_pattern(shared, basis, n_failed):
    run = rr.select_portfolio(
        shared / "schedule_p.csv.gz", BY, n_jobs=2, **{**QUICK, "loss": basis, "risk": False}
    )
    table, failed = run.segments, run.segments["status"] == "failed"
    assert (len(table), failed.sum()) == (779, n_failed)
    assert set(table["name"][failed]) <= without_a_pattern(pd.read_csv(shared / "schedule_p.csv.gz"), basis)
    assert np.isfinite(table["ibnr"]).equals(~failed)
    assert np.isfinite(run.origins[["latest", "ibnr", "ultimate"]]).all(axis=None)
    assert (table["reason"] != "").equals(table["status"] != "selected")
    assert not table["reason"].str.contains("fault in rereserve").any()
    extreme = table[table["ibnr"].abs() > 3 * np.maximum(table["exposure"], table["latest"].abs())]
    extreme = extreme[extreme["ibnr"].abs() > 0.005 * table["ibnr"].abs().mean()]
    # On reported alone the reserve is only the IBNR, beside which more findings are large.
    assert run.review["segment"].nunique() < len(table) / {"paid": 3, "reported": 2}[basis]
    assert set(extreme["segment"]) <= set(run.review.query("flag == 'extreme reserve'")["segment"])


def test_a_segment_named_like_a_total_that_adds_up_nothing_is_kept_with_a_warning(cells):
    sound = cells.query("line == 'commercial_auto' and company == 14044")
    both = pd.concat([sound, sound.assign(company="Subtotal", paid=3 * sound["paid"])])
    (warning,) = rr.select_portfolio(both, BY, **QUICK).summary.warnings
    assert "named like totals, and are added in like any other: commercial_auto / Subtotal." in warning


def test_results_depend_on_neither_the_chunks_nor_the_other_segments(cells, monkeypatch):
    # One segment has a zero, and another a premium that changes, which both alter the arrays of a stack.
    first, last = (cells["company"] == cells["company"].iloc[n] for n in (0, -1))
    cells = cells.assign(
        paid=cells["paid"].mask(first & (cells["origin"] == 1990) & (cells["development"] == 1), 0),
        premium=cells["premium"] + last * cells["development"],
    )
    runs = []
    for size in (1, 5, 12):
        monkeypatch.setattr(runner, "_chunk_size", lambda *_, size=size: size)
        runs.append(rr.select_portfolio(cells, BY, **QUICK | {"validate": True}))
        assert_same(runs[0], runs[-1])


def test_a_fault_in_one_segment_does_not_stop_its_chunk(cells, monkeypatch):
    sound, fitted = rr.select_portfolio(cells, BY, **QUICK), views._view

    def faulty(inputs, *rest):
        return 1 / 0 if inputs.triangle.digest() == sound.segments["digest"][5] else fitted(inputs, *rest)

    monkeypatch.setattr(views, "_view", faulty)
    found = rr.select_portfolio(cells, BY, **QUICK).segments
    assert "ZeroDivisionError" in found["reason"][5]
    assert found["ibnr"].drop(5).equals(sound.segments["ibnr"].drop(5))


@pytest.mark.parametrize("from_today", [False, True])
def test_no_later_cell_of_any_segment_reaches_a_past_choice(cells, from_today):
    def past_choices(frame):
        triangles = [data for _, data in read_segments(frame, BY, loss="paid", as_of=1997)]
        plan = make_plan(rr.ReserveSearch().get_params())
        scores = PastScores()
        outcomes = select_each([(plan, Inputs(X)) for X in triangles], scorer=scores.today)
        replays = validate_each(outcomes, kept=scores if from_today else None)
        return np.array([[result.model for result in replay.results["Selection"]] for replay in replays])

    usual, valuation = past_choices(cells), cells["origin"] + cells["development"] - 1
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(cells))
    for known, last in enumerate(range(1992, 1997), start=1):
        scale = np.where(valuation > last, noise, 1)
        changed = past_choices(cells.assign(paid=cells["paid"] * scale, premium=cells["premium"] * scale**2))
        assert (changed[:, :known] == usual[:, :known]).all()
        assert known == 5 or (changed[:, known:] != usual[:, known:]).any()
