"""A space file, pickles and an MLflow store that commit ff8db5c wrote, against the figures that it gave."""

import json
import pickle
import re
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

import rereserve as rr

STORED = Path(__file__).parents[1] / "fixtures" / "stored-format-2"
EXPECTED = json.loads((STORED / "expected.json").read_bytes())
METHODS = ["cl", "bf", "gcc", "benktander", "additive", "elr", "case", "joint"]
SEARCHES = ["search", "blend", "both", "previous"]
ON_BOTH = ["case", "joint", "both", "previous"]
FILES_ONLY = {"report": False, "workbook": False}
BARE = {"risk": False, "validate": False, **FILES_ONLY}
#: Where the store was made. MLflow keeps absolute paths.
MADE_IN = "file:///tmp/fixtures/runs"

uses_mlflow = pytest.mark.filterwarnings("ignore:::(mlflow|sqlalchemy|pydantic|alembic)")


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def unpacked(folder, moved=False):
    """Return the tracked folder and its store's URI. Unless it is ``moved``, it is as if it had been made here."""
    with tarfile.open(STORED / "runs.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    runs = folder / "runs"
    if not moved:
        with closing(sqlite3.connect(runs / "mlflow.db")) as store, store:
            for table, column in [
                ("experiments", "artifact_location"),
                ("runs", "artifact_uri"),
                ("logged_models", "artifact_location"),
            ]:
                paths = (MADE_IN, runs.as_uri())
                store.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", paths)
    return runs, f"sqlite:///{(runs / 'mlflow.db').as_posix()}"


@pytest.fixture(scope="module")
def pair():
    return rr.read_triangle(STORED / "losses.csv", paid="paid", reported="reported")


def test_the_space_file_gives_the_same_candidates(pair):
    search = rr.ReserveSearch(rr.read_space(STORED / "space.toml"), cv=2).fit(pair["paid"])
    assert search.results_["ibnr"].tolist() == pytest.approx(EXPECTED["space"])


def test_a_pickled_pair_is_the_one_that_is_read_today(pair):
    stored = unpickled("pair")
    assert stored.digest() == pair.digest()
    assert [stored[name].measure for name in ("paid", "reported")] == ["paid", "reported"]
    pd.testing.assert_frame_equal(stored.to_frame(), pair.to_frame())
    pd.testing.assert_frame_equal(rr.Joint().fit(stored).summary(), rr.Joint().fit(pair).summary())


@pytest.mark.parametrize("name", METHODS + SEARCHES)
def test_a_fitted_pickle_predicts_as_it_did(name):
    model, expected = unpickled("fitted")[name], EXPECTED["models"][name]
    assert model.predict(pd.DataFrame(EXPECTED["cells"])) == pytest.approx(expected["predicted"])
    assert model.summary()["ibnr"].sum() == pytest.approx(expected["ibnr"])
    assert model.cash_flows().sum().tolist() == pytest.approx(expected["cash_flows"])
    if name in ON_BOTH:
        assert model.unpaid_.sum() == pytest.approx(sum(expected["cash_flows"]))


@pytest.mark.parametrize("state", ["unfitted", "fitted"])
@pytest.mark.parametrize("name", METHODS + SEARCHES)
def test_a_pickle_can_be_shown_cloned_and_fitted(pair, name, state):
    stored, X = unpickled(state)[name], pair if name in ON_BOTH else pair["paid"]
    cloned = clone(stored)
    assert repr(cloned) == repr(stored)
    for model in (cloned.fit(X), stored.fit(X)):
        if name in METHODS:
            assert model.ibnr_.sum() == pytest.approx(EXPECTED["models"][name]["ibnr"])
        else:
            # A search may choose differently today, but only among the same candidates.
            before = unpickled("fitted")[name].results_["ibnr"]
            assert model.results_["ibnr"].tolist() == pytest.approx(before.tolist())
            assert (model.kept_ is not None) == (name == "previous")


@pytest.mark.parametrize("name", SEARCHES)
def test_a_pickled_search_still_explains_itself_and_is_saved(name, tmp_path):
    search = unpickled("fitted")[name]
    assert search.describe() in search._repr_html_()
    for view in search.views_.values() if name in ON_BOTH else [search]:
        assert len(view.diagonal_scores()) == len(view.results_)
        assert view.backtest()["actual"].sum() > 0
        assert len(view.baselines()) == 2
    run = rr.save_run(search, tmp_path, risk=rr.RiskOptions(n_sims=100), **FILES_ONLY)
    assert run.summary.ibnr == pytest.approx(EXPECTED["models"][name]["ibnr"])
    assert rr.verify_run(run.path).ok


@pytest.mark.parametrize("state", ["unfitted", "fitted"])
def test_a_pickled_search_still_moves_on_from_its_previous_run(pair, state, tmp_path):
    search, earlier = unpickled(state)["previous"], EXPECTED["runs"]["earlier"]
    run = rr.save_run(search.fit(pair) if state == "unfitted" else search, tmp_path, **BARE)
    assert run.summary.previous.run == run.summary.movement.run == earlier["id"]
    opening = run.movement[run.movement["step"] == "opening"]
    assert opening["ultimate"].sum() == pytest.approx(earlier["ultimate"])


@pytest.mark.parametrize("name", EXPECTED["runs"])
def test_a_pickled_run_is_shown_with_its_figures(name):
    run, expected = unpickled("runs")[name], EXPECTED["runs"][name]
    assert run.digest == expected["digest"]
    assert expected["id"] in repr(run)
    shown = re.findall(r"\d+(?:\.\d+)?", run._repr_html_().replace(",", ""))
    assert pytest.approx(expected["unpaid"], abs=0.5) in map(float, shown)
    assert rr.plot(run, "origins").axes
    by_origin = run.booked_origins if name in ("earlier", "triangle") else run.origins
    for amount in ("ibnr", "ultimate", "unpaid"):
        assert getattr(run.summary, amount) == pytest.approx(expected[amount])
        assert by_origin[amount].sum() == pytest.approx(expected[amount])


@pytest.mark.parametrize("movement", EXPECTED["movement"])
def test_pickled_runs_compare_as_they_did(movement, tmp_path, monkeypatch):
    # A saved portfolio reads its input from its folder, which the pickle names by a relative path.
    monkeypatch.chdir(unpacked(tmp_path)[0].parent)
    runs = unpickled("runs")
    steps = rr.compare_runs(*(runs[name] for name in movement.split(" to "))).steps
    assert steps["ultimate"].to_dict() == pytest.approx(EXPECTED["movement"][movement], abs=1e-6)


@pytest.mark.parametrize("name", ["portfolio", "booked"])
def test_a_pickled_portfolio_is_saved_and_verified(name, tmp_path):
    run = rr.save_run(unpickled("runs")[name], tmp_path, **FILES_ONLY)
    assert rr.load_run(run.path).summary.ibnr == pytest.approx(EXPECTED["runs"][name]["ibnr"])
    assert rr.verify_run(run.path, n_jobs=1).ok


@uses_mlflow
@pytest.mark.parametrize("moved", [False, True])
def test_the_mlflow_store_opens_and_takes_new_runs(pair, tmp_path, moved):
    from mlflow import MlflowClient

    runs, uri = unpacked(tmp_path, moved)
    client = MlflowClient(uri)

    def parents():
        found = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
        return {run.info.run_id: run for run in found if "mlflow.parentRunId" not in run.data.tags}

    before = parents()
    assert set(before) == {logged["run_id"] for logged in EXPECTED["logged"].values()}
    for name, logged in EXPECTED["logged"].items():
        expected = EXPECTED["runs"][name]
        assert before[logged["run_id"]].data.metrics["unpaid"] == pytest.approx(expected["unpaid"])
        assert rr.verify_run(runs / expected["id"], digest=expected["digest"], n_jobs=1).ok
        if not moved:
            rr.track(runs / expected["id"])
            assert set(parents()) == set(before)
            assert client.list_artifacts(logged["run_id"])

    rr.track(rr.ReserveSearch(rr.Space(rr.ChainLadder(), n_periods=[None, 3])).fit(pair), runs, **BARE)
    after = parents()
    for number, old in before.items():
        assert after.pop(number).to_dictionary() == old.to_dictionary()
    (new,) = after.values()
    assert new.info.status == "FINISHED"
    assert (new.info.experiment_id not in {old.info.experiment_id for old in before.values()}) == moved


@uses_mlflow
@pytest.mark.parametrize("name", EXPECTED["logged"])
def test_a_logged_model_predicts_as_it_did(name, tmp_path, monkeypatch):
    import mlflow

    logged = EXPECTED["logged"][name]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", unpacked(tmp_path)[1])
    found = mlflow.pyfunc.load_model(f"runs:/{logged['run_id']}/model").predict(pd.DataFrame(logged["rows"]))
    for column, expected in logged["predicted"].items():
        assert found[column].tolist() == pytest.approx(expected), column
