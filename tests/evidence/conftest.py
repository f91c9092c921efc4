import pytest

import rereserve as rr

BARE = {"risk": False, "validate": False, "report": False, "workbook": False}


@pytest.fixture(scope="session")
def search(paid):
    space = [rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.25, 0.5, 0.75, 1])]
    return rr.ReserveSearch(space, metric="cdr", rule="best", cv=4, n_sims=200).fit(paid)


@pytest.fixture
def saved(search, tmp_path):
    return rr.save_run(search, tmp_path / "runs", **BARE)
