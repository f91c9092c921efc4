"""``--previous`` notices when the two runs are plainly not of one book."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rereserve as rr
from rereserve.review.likeness import MOSTLY_RESTATED, OTHER_BOOK, likeness
from rereserve.review.movement import Position
from tests.builders import BARE, BY
from tests.typed.books import QUICK


@pytest.fixture(scope="module")
def table(examples):
    return pd.read_csv(examples / "schedule_p_sample.csv")


def test_another_segments_run_is_named_and_not_called_restated(cli, examples, table):
    def select(segment, year, *more):
        reading = ("--paid", "paid", "--segment", "line={},company={}".format(*segment), "--as-of", year)
        return cli("select", examples / "schedule_p_sample.csv", *reading, "--space", "decay", *QUICK, *more)

    one, other = table[BY].drop_duplicates().to_numpy()[:2]
    old = select(one, 1996).json["run"]
    found = select(other, 1997, "--previous", old)
    assert f"{OTHER_BOOK} The old is of {one[0]} / {one[1]}" in " ".join(found.err.split())
    steps = [step["step"] for step in rr.load_run(found.json["run"]).summary.movement.steps]
    assert "not analysed" in steps
    assert rr.compare_runs(old, found.json["run"]).steps["ultimate"].get("restated data", 0) == 0
    assert "Check the previous run" not in select(one, 1997, "--previous", old).err


def position(X):
    return Position(rr.ChainLadder().fit(X), {})


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
def test_no_two_companies_pass_for_one_and_a_restatement_stays_one(table):
    books = [
        rr.Triangle.from_frame(rows.drop(columns=BY), paid="paid", as_of=1997)
        for _, rows in table.groupby(BY)
    ]
    for one, other in itertools.combinations(books, 2):
        assert likeness(position(one), position(other)).words
    X = books[0]
    one_origin = np.where(np.arange(10)[:, None] == 2, 3.0, 1.0)
    for times, words in (
        (1.0, ""),
        (one_origin, ""),
        (1000.0, MOSTLY_RESTATED),
        (1.08 * one_origin, MOSTLY_RESTATED),
    ):
        found = likeness(position(X), position(rr.Triangle(X.cumulative * times, X.periods)))
        assert (found.other_book, found.words[: len(MOSTLY_RESTATED)]) == (False, words)


def test_a_portfolio_names_the_segments_that_were_swapped(table, tmp_path):
    def run(cells, year, **more):
        search = rr.ReserveSearch([rr.ChainLadder()], **more)
        found = rr.select_portfolio(cells, "company", search, paid="paid", as_of=year, risk=False, n_jobs=1)
        return rr.save_run(found, tmp_path, **BARE)

    cells = table[table["line"] == "commercial_auto"].drop(columns="line")
    first, second, *_ = cells["company"].unique()
    old = run(cells, 1996)
    new = run(cells.replace({"company": {first: second, second: first}}), 1997, previous=old)
    assert sum(OTHER_BOOK in text for text in new.summary.movement.warnings) == 2
    assert "1 other segment" in new.summary.warnings[0]
    unrelated = run(cells.assign(company=cells["company"] + 1), 1997, previous=old)
    assert "no segment in common" in " ".join(unrelated.summary.warnings)
