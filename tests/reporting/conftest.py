"""Saved records of every kind, each made once, and ways to open what they hold."""

import subprocess
import warnings

import pandas as pd
import pytest

import rereserve as rr
from rereserve.api.inputs import copy_inputs
from rereserve.api.replay import rebooked
from rereserve.api.saving import write_run
from rereserve.reading.options import ReadOptions
from rereserve.records.assembly import RunRequest, assemble
from rereserve.records.faces import task_of
from rereserve.review.booking import Decision

SCRIPT, FORMULA, MARKUP, MATHS = "<script>alert(1)</script>", "=1+1", "[red]", "$x$"
#: XlsxWriter's own markup for text in several fonts.
RICH = "<r><t>a</t> & b</r>"
AWKWARD = f'{FORMULA} {SCRIPT} {MARKUP} {MATHS} "&amp;" {{{{ 7 * 7 }}}}'
FILE_NAME = f"{FORMULA} {SCRIPT} {MARKUP} {MATHS}.csv"
REASON = f"{AWKWARD}\n" + "Case reserves were strengthened.\n" * 40 + "The end."
PURPOSE = f"{AWKWARD} " + "The year-end valuation of the whole account. " * 10 + "The end."
SEGMENTS = (SCRIPT, FORMULA, MARKUP, MATHS, RICH)
#: Amounts in a currency of small units, which strain every column's width.
SCALE = 10_000_000


def quietly():
    return warnings.catch_warnings(action="ignore", category=rr.ReserveWarning)


def presented(run):
    """Return a saved run, having checked that no failure to render was turned into a warning."""
    assert {"report.html", "workbook.xlsx"} <= {file.name for file in run.path.iterdir()}, (
        run.summary.warnings
    )
    return run


def bare(search, **decided):
    """Return the record of a search without the slow parts, unsaved, with any decision booked on it."""
    run = assemble(search, RunRequest(risk=False, validate=False))
    return rebooked(run, {(): decision}, task_of(run)) if (decision := Decision(**decided)) else run


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="session")
def textbook(examples):
    return rr.read_triangle(examples / "wuthrich_merz.csv")


@pytest.fixture(scope="session")
def cape_cod(textbook, runs):
    """The Cape Cod with decay 0.5, whose reserve and rMSEP are published."""
    search = rr.ReserveSearch([rr.CapeCod(decay=0.5)], n_sims=2000).fit(textbook)
    return presented(rr.save_run(search, runs))


@pytest.fixture(scope="session")
def large_blend(examples, runs):
    """A blend over the widest space, with large amounts, hindsight and an awkward file name."""
    cells = pd.read_csv(examples / "liability_long.csv")
    cells[["loss", "premium"]] *= SCALE
    file = runs / "large.csv"
    cells.to_csv(file, index=False)
    with quietly():
        search = rr.ReserveSearch("wide", rule="blend", cv=rr.DiagonalSplit(3), n_sims=200)
        search.fit(rr.read_triangle(file, as_of="2012Q4"))
        given = copy_inputs((FILE_NAME, file.read_bytes()), ReadOptions(as_of="2012Q4"))
        return presented(write_run(assemble(search, RunRequest(given)), runs))


@pytest.fixture(scope="session")
def booked(large_blend):
    """A judgement on that blend, with more to say than the first page can hold."""
    model = rr.BornhuetterFerguson(
        0.5, n_periods=8, drop_high=1, drop_low=1, tail=1.02, exclude=[("2011Q1", 1)], switch_at=0.95
    )
    with quietly():
        return presented(
            rr.book(
                large_blend, model, reason=REASON, purpose=PURPOSE, preparer=RICH, currency=MATHS, basis="net"
            )
        )


@pytest.fixture(scope="session")
def sparse(textbook, runs):
    """An Optuna search with no exposure, risk, validation or hindsight."""
    with quietly():
        search = rr.ReserveSearch(search="optuna", n_trials=8, random_state=0)
        return presented(
            rr.save_run(search.fit(rr.Triangle.from_array(textbook.cumulative)), runs, risk=False)
        )


@pytest.fixture(scope="session")
def portfolio(examples, runs):
    """Three multiples of the textbook triangle, a segment too thin to backtest, and one that cannot be read."""
    cells = pd.read_csv(examples / "wuthrich_merz.csv")
    parts = [cells.assign(loss=cells["loss"] * n, premium=cells["premium"] * n) for n in (1, 2, 3)]
    thin = pd.DataFrame({"origin": [2008, 2008, 2009], "development": [1, 2, 1], "loss": [1e5, 2e5, 1e5]})
    parts += [thin.assign(premium=4e5), cells.assign(loss="unknown")]
    frame = pd.concat([part.assign(line=name) for part, name in zip(parts, SEGMENTS, strict=True)])
    frame.to_csv(runs / "portfolio.csv", index=False)
    with quietly():
        search = rr.ReserveSearch([rr.ChainLadder()])
        run = rr.select_portfolio(runs / "portfolio.csv", "line", search, loss="loss", n_jobs=1)
    return presented(rr.save_run(run, runs, purpose=AWKWARD))


@pytest.fixture
def show(page):
    """Open a run's report, and fail the test on any error, dialog or request for something else."""
    trouble, opened = [], set()
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda r: r.url in opened or r.url.startswith("data:") or trouble.append(r.url))

    def open_report(run):
        address = (run.path / "report.html").as_uri()
        opened.add(address)
        page.goto(address)
        return page

    yield open_report
    assert trouble == []


@pytest.fixture(scope="session")
def recalculate(libreoffice, tmp_path_factory):
    """Pass openpyxl workbooks through one call of LibreOffice, and return the files before and after.

    openpyxl saves a formula without its value, so every value in the result is LibreOffice's own.
    """
    profile = tmp_path_factory.mktemp("profile").as_uri()

    def convert(books):
        before, after = tmp_path_factory.mktemp("before"), tmp_path_factory.mktemp("after")
        files = {key: before / f"{number}.xlsx" for number, key in enumerate(books)}
        for key, file in files.items():
            books[key].save(file)
        options = [
            f"-env:UserInstallation={profile}",
            "--headless",
            "--convert-to",
            "xlsx",
            "--outdir",
            after,
        ]
        subprocess.run([libreoffice, *options, *files.values()], check=True, capture_output=True, timeout=600)
        return {key: (file, after / file.name) for key, file in files.items()}

    return convert
