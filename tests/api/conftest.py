"""Small runs of the sample portfolio, made once."""

import warnings

import pandas as pd
import pytest

import rereserve as rr
from tests.builders import BARE, BOTH, BY, FILES_ONLY, quick_search


@pytest.fixture(scope="session")
def schedule(examples):
    return pd.read_csv(examples / "schedule_p_sample.csv")


@pytest.fixture(scope="session")
def one_company(schedule):
    return schedule.query("line == 'commercial_auto' and company == 353").drop(columns=BY)


@pytest.fixture(scope="session")
def make_run(one_company, tmp_path_factory):
    def make(search=None, cells=one_company, as_of=1997, **options):
        with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
            fitted = (search or quick_search()).fit(rr.read_triangle(cells, as_of=as_of, **options))
        return rr.save_run(fitted, tmp_path_factory.mktemp("runs"), **BARE)

    return make


@pytest.fixture(scope="session")
def make_portfolio(schedule, tmp_path_factory):
    def make(search=None, as_of=1997, cells=None, **options):
        cells = schedule.query("company in (353, 5320, 14044)") if cells is None else cells
        run = rr.select_portfolio(
            cells, BY, search or quick_search(), risk=False, validate=False, as_of=as_of, **options
        )
        return rr.save_run(run, tmp_path_factory.mktemp("runs"), **FILES_ONLY)

    return make


@pytest.fixture(scope="session")
def on_paid(make_run):
    return make_run(paid="paid")


@pytest.fixture(scope="session")
def on_both(make_run):
    return make_run(**BOTH)


@pytest.fixture(scope="session")
def pooled(make_portfolio):
    return make_portfolio(pool="all", **BOTH)
