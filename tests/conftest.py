"""Fixtures for what lies outside the checkout. Each skips with a reason; in CI a skip fails the run."""

import json
import os
import shutil
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import rereserve as rr
from tests.builders import BARE, triangle

ROOT = Path(__file__).resolve().parent.parent

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of research data, which may not be redistributed."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the research data in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@pytest.fixture(scope="session")
def sample():
    """Load one of chainladder's annual samples."""
    import chainladder as cl

    return lambda name: triangle(cl.load_sample(name).values[0, 0])


@pytest.fixture(scope="session")
def paid(examples):
    return rr.read_triangle(examples / "wuthrich_merz.csv")


@pytest.fixture(scope="session")
def liability(examples):
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        return rr.read_triangle(examples / "liability_long.csv", as_of="2014Q4")


@pytest.fixture(scope="session")
def swiss(shared):
    return rr.read_triangle(shared / "swiss.csv", as_of=1997)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run the command in this process, from an empty folder. An exception that escapes fails the test."""
    from rereserve.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        monkeypatch.setattr(sys, "argv", ["rereserve", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        assert (stop.value.code or 0) == code, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in words and out else None)

    return run


@pytest.fixture
def interrupt(monkeypatch):
    """Interrupt one call of a module's function, and return a list that grows with every call."""

    def install(module, name, at):
        function, calls = getattr(module, name), []

        def interrupted(*arguments):
            calls.append(1)
            if len(calls) == at:
                raise KeyboardInterrupt
            return function(*arguments)

        monkeypatch.setattr(module, name, interrupted)
        return calls

    return install


def _program(*names):
    for name in names:
        if path := shutil.which(name):
            return path
    return pytest.skip(f"needs {names[0]} on PATH")


@pytest.fixture(scope="session")
def libreoffice():
    return _program("soffice", "libreoffice")


@pytest.fixture(scope="session")
def chromium():
    return _program("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
def page(chromium):
    """A page in headless Chromium, with the browser's own background traffic turned off."""
    from playwright.sync_api import sync_playwright

    quiet = ["background-networking", "component-update", "sync", "quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--no-first-run", *(f"--disable-{part}" for part in quiet)]
        )
        yield browser.new_page(viewport={"width": 1200, "height": 900})
        browser.close()


@pytest.fixture(autouse=True)
def _no_tracking_server(monkeypatch):
    """Keep the tests away from any MLflow server that the developer has configured."""
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("RERESERVE_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nRERESERVE_NO_SKIPS is set, so a skipped test is a failure.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def search(paid):
    space = [rr.ChainLadder(), rr.Space(rr.CapeCod(), decay=[0.25, 0.5, 0.75, 1])]
    return rr.ReserveSearch(space, metric="cdr", rule="best", cv=4, n_sims=200).fit(paid)


@pytest.fixture
def saved(search, tmp_path):
    return rr.save_run(search, tmp_path / "runs", **BARE)
