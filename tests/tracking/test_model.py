"""Booked runs in real MLflow: their names and figures, and the model that loads and predicts."""

import warnings
from dataclasses import replace

import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.logged_model import BookedModel
from tests.builders import BARE, BOTH, BY, FILES_ONLY, quick_search
from tests.tracking.conftest import logged

pytestmark = pytest.mark.filterwarnings("ignore:::(mlflow|sqlalchemy|pydantic|alembic)")
REASON = "=1+1 <script>alert(1)</script>"
ADDED = {"reason": REASON, "add": {"1996": 200}}
SEGMENT = {"line": "commercial_auto", "company": 353}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="module")
def made(examples, home):
    file, runs = examples / "schedule_p_sample.csv", {}
    with warnings.catch_warnings(action="ignore"):
        pair = rr.read_triangle(file, segment="line=commercial_auto,company=353", as_of=1997, **BOTH)
        search = quick_search().fit(pair)
        runs["joint"] = rr.save_run(search, home, **BARE)
        runs["paid"] = rr.save_run(search.views_["paid"], home, **BARE)
        runs["booked"] = rr.book(runs["joint"], judgements=[ADDED], **FILES_ONLY)
        options = {"as_of": 1997, "pool": "all", "validate": False, "n_jobs": 1, **BOTH}
        portfolio = rr.save_run(rr.select_portfolio(file, BY, quick_search(), **options), home, **FILES_ONLY)
        runs["portfolio"] = rr.book(
            portfolio, judgements=[ADDED | {"segment": "commercial_auto,353"}], **FILES_ONLY
        )
    for run in runs.values():
        rr.track(run)
    parents = {parent.data.tags["record_digest"]: parent for parent in logged(home)[1]}
    return search, portfolio, runs, {name: parents[run.digest] for name, run in runs.items()}


@pytest.fixture
def load(home, made, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", logged(home)[0].tracking_uri)
    return lambda name: mlflow.pyfunc.load_model(f"runs:/{made[3][name].info.run_id}/model")


def test_names_tell_runs_apart(made):
    names = {name: parent.info.run_name for name, parent in made[3].items()}
    assert len(set(names.values())) == 4
    assert names["paid"].startswith("1997 · paid · triangle · ")
    assert names["portfolio"].startswith(
        "1997 · booked · paid+reported · schedule_p_sample · pool all · 12 segments"
    )


def test_both_views_and_the_judgements_are_logged(made, home):
    search, _, runs, parents = made
    data = parents["booked"].data
    assert data.metrics["unpaid"] == pytest.approx(search.unpaid_.sum() + 200)
    assert data.metrics["cash_flows.undiscounted"] == pytest.approx(data.metrics["unpaid"])
    assert data.metrics["judgements"] == pytest.approx(200)
    assert data.tags["judgement.1.reason"] == REASON
    assert data.metrics["reported_view"] == pytest.approx(search.views_["reported"].ultimate_.sum())
    assert data.params["selected.paid.method"] == search.views_["paid"].best_estimator_.code
    assert {"paid.score", "reported.score"} <= set(data.metrics)
    below = [
        run for run in logged(home)[2] if run.data.tags["mlflow.parentRunId"] == parents["booked"].info.run_id
    ]
    assert {run.data.tags["view"] for run in below} == {"paid", "reported"}
    assert parents["paid"].data.metrics["unpaid"] == pytest.approx(search.views_["paid"].ibnr_.sum())
    assert parents["portfolio"].data.metrics["range.sd"] == runs["portfolio"].summary.ranges.sd


def test_the_model_gives_the_booked_amounts_and_the_estimators_cells(made, load):
    search, cells = made[0], pd.DataFrame({"origin": [1997, 1996], "development": [3, 10]}, index=[7, 5])
    found = load("booked").predict(cells)
    assert found.index.tolist() == [7, 5]
    assert found["ultimate"].tolist() == pytest.approx((search.ultimate_[[1997, 1996]] + [0, 200]).tolist())
    assert found["expected"].tolist() == pytest.approx(search.best_estimator_.predict(cells).tolist())


def test_a_portfolios_model_predicts_each_segment(made, load):
    selected, model = made[1], load("portfolio")
    rows = selected.origins.join(selected.keys, on="segment").sample(frac=1, random_state=0)
    change = model.predict(rows[[*BY, "origin"]])["ultimate"] - rows["ultimate"]
    judged = (rows["line"] == "commercial_auto") & (rows["company"] == "353") & (rows["origin"] == 1996)
    assert change.tolist() == pytest.approx((200.0 * judged).tolist(), abs=1e-6)
    for row, words in (
        ({"origin": 1996}, "line is missing"),
        (SEGMENT | {"origin": 2005}, "no origin '2005'"),
        (SEGMENT | {"origin": 1996, "company": 1}, "no reserve for"),
    ):
        with pytest.raises(rr.DataError, match=words):
            model.predict(pd.DataFrame([row]))


def test_a_model_that_no_longer_gives_what_was_booked_is_refused(made):
    run = made[2]["paid"]
    with pytest.raises(rr.RecordError, match="does not give the ultimates"):
        BookedModel(replace(run, origins=run.origins.assign(ultimate=run.origins["ultimate"] + 1)))
