"""A space file, pickles and an MLflow store that release 0.1.0 wrote, against the figures that it gave."""

import json
import pickle
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from sklearn.base import clone

import rereserve as rr

STORED = Path(__file__).parents[1] / "fixtures" / "stored-0.1.0"
EXPECTED = json.loads((STORED / "expected.json").read_bytes())
METHODS, SEARCHES = ["cl", "bf", "gcc", "benktander", "additive"], ["search", "blend"]
BARE = {"risk": False, "validate": False, "report": False, "workbook": False}


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


@pytest.fixture(scope="module")
def X():
    return rr.read_triangle(STORED / "losses.csv")


def test_the_space_file_gives_the_same_candidates(X):
    search = rr.ReserveSearch(rr.read_space(STORED / "space.toml")).fit(X)
    assert search.results_["ibnr"].tolist() == pytest.approx(EXPECTED["space"])


def test_a_pickled_triangle_is_the_one_that_is_read_today(X):
    stored = unpickled("triangle")
    assert stored.digest() == X.digest()
    pd.testing.assert_frame_equal(stored.to_frame(), X.to_frame())
    assert rr.ReserveSearch().fit(stored).ibnr_.tolist() == rr.ReserveSearch().fit(X).ibnr_.tolist()


@pytest.mark.parametrize("name", METHODS + SEARCHES)
def test_a_fitted_pickle_predicts_as_it_did(name):
    model, expected = unpickled("fitted")[name], EXPECTED["models"][name]
    assert model.predict(pd.DataFrame(EXPECTED["cells"])) == pytest.approx(expected["predicted"])
    assert model.summary()["ibnr"].sum() == pytest.approx(expected["ibnr"])


@pytest.mark.parametrize("state", ["unfitted", "fitted"])
@pytest.mark.parametrize("name", METHODS + SEARCHES)
def test_a_pickle_can_be_shown_cloned_and_fitted(X, name, state):
    model = unpickled(state)[name]
    assert repr(clone(model)) == repr(model)
    # A search may choose differently today, but only among the same candidates.
    ibnr = model.fit(X).ibnr_.sum()
    if name in METHODS:
        assert ibnr == pytest.approx(EXPECTED["models"][name]["ibnr"])
    else:
        before = unpickled("fitted")[name].results_["ibnr"]
        assert model.results_["ibnr"].tolist() == pytest.approx(before.tolist())
        assert before.min() <= ibnr <= before.max()


@pytest.mark.parametrize("name", SEARCHES)
def test_a_pickled_search_still_explains_itself_and_is_saved(name, tmp_path):
    search = unpickled("fitted")[name]
    assert search.describe() in search._repr_html_()
    assert len(search.diagonal_scores()) == len(search.results_)
    assert search.backtest()["actual"].sum() > 0
    assert len(search.baselines()) == 2
    run = rr.save_run(search, tmp_path, **BARE)
    assert run.summary.ibnr == pytest.approx(EXPECTED["models"][name]["ibnr"])
    assert rr.verify_run(run.path).ok


@pytest.mark.filterwarnings("ignore:::(mlflow|sqlalchemy|pydantic|alembic)")
@pytest.mark.parametrize("moved", [False, True])
def test_the_mlflow_store_opens_and_takes_new_runs(X, tmp_path, moved):
    from mlflow import MlflowClient

    with tarfile.open(STORED / "runs.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    runs = tmp_path / "runs"
    if not moved:
        # MLflow keeps absolute paths. With these rewritten, the store is as if it had been made here.
        with closing(sqlite3.connect(runs / "mlflow.db")) as store, store:
            (was,) = store.execute(
                "SELECT artifact_location FROM experiments WHERE name = 'rereserve'"
            ).fetchone()
            for table, column in [("experiments", "artifact_location"), ("runs", "artifact_uri")]:
                paths = (was, (runs / "mlflow-artifacts").as_uri())
                store.execute(f"UPDATE {table} SET {column} = replace({column}, ?, ?)", paths)
    client = MlflowClient(f"sqlite:///{(runs / 'mlflow.db').as_posix()}")

    def parents():
        found = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
        return {run.info.run_id: run for run in found if "mlflow.parentRunId" not in run.data.tags}

    ((number, old),) = parents().items()
    assert old.data.params["data_digest"] == X.digest()
    if not moved:
        rr.track(runs / EXPECTED["run"])
        assert list(parents()) == [number]
        assert client.list_artifacts(number)
    rr.track(rr.ReserveSearch(rr.Space(rr.ChainLadder(), n_periods=[None, 3])).fit(X), runs, **BARE)
    after = parents()
    assert after.pop(number).to_dictionary() == old.to_dictionary()
    (new,) = after.values()
    assert new.info.status == "FINISHED"
    assert (new.info.experiment_id != old.info.experiment_id) == moved
    assert rr.verify_run(runs / EXPECTED["run"]).ok
