"""Records of earlier releases load, verify, compare and take a booking."""

import json
import shutil
from pathlib import Path

import optuna
import pytest

import rereserve as rr
from rereserve.records.folder import MANIFEST, sha256

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
CORRECTED = {
    "corrected-exponential-tail": "rounding tail-risk",
    "corrected-additive-mack": "additive-mack additive-formula",
    "corrected-additive-diagonal": "additive-diagonal additive-formula tail-risk",
    "corrected-additive-formula": "additive-formula",
    "corrected-tail-risk": "tail-risk",
    "tails": "tail-risk",
    "corrected-premium": "exposure-history",
    "corrected-first-age": "additive-formula tail-risk first-age",
    "corrected-running-totals": "running-totals",
}
QUICK = {"report": False, "workbook": False}


def forged(name, folder, edit):
    """Copy a fixture, edit its run.json, and make the digests agree."""
    copy = Path(shutil.copytree(FORMAT_1 / name, folder / name))
    summary = json.loads((copy / "run.json").read_text())
    edit(summary)
    old = sha256((copy / "run.json").read_bytes())
    (copy / "run.json").write_text(json.dumps(summary))
    manifest = (copy / MANIFEST).read_text().replace(old, sha256((copy / "run.json").read_bytes()))
    (copy / MANIFEST).write_bytes(manifest.encode())
    return copy


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_1.iterdir()))
def test_every_record_verifies_and_names_just_its_own_correction(name):
    found = rr.verify_run(FORMAT_1 / name)
    assert found.differences == ()
    assert " ".join(text.split('"')[1] for text in found.corrections) == CORRECTED.get(name, "")


def test_the_command_gives_both_figures_and_exits_0(cli):
    run = rr.load_run(FORMAT_1 / "corrected-additive-diagonal")
    corrected = run.summary.working.estimator().fit(run.triangle).ibnr_.sum()
    out = cli("verify", run.path).out
    assert "files are intact" in out
    assert f"ibnr is {run.summary.ibnr}, but recomputes as {str(corrected)[:10]}" in out


@pytest.mark.parametrize("name", ["corrected-additive-mack", "corrected-premium", "default"])
def test_a_correction_does_not_excuse_an_edit(name, tmp_path, cli):
    copy = forged(
        name, tmp_path, lambda summary: summary["risk"].update(rmsep=summary["risk"]["rmsep"] * 1.001)
    )
    assert "risk.rmsep" in cli("verify", copy, code=1).out


@pytest.mark.parametrize(
    "name", ["default", "tails", "optuna", "corrected-additive-diagonal", "corrected-premium"]
)
def test_an_old_record_takes_a_booking_and_compares_with_a_new_run(name, tmp_path):
    old = rr.load_run(FORMAT_1 / name)
    booked = rr.book(old, rr.CapeCod(), reason="Steadier.", runs=tmp_path, **QUICK)
    assert (old.summary.format, booked.summary.format) == (1, 3)
    assert rr.verify_run(booked).differences == ()
    new = rr.save_run(rr.ReserveSearch(previous=old).fit(old.triangle), tmp_path, risk=False, **QUICK)
    steps = rr.compare_runs(old, new).steps["ibnr"]
    assert (steps.iloc[0], steps.iloc[-1]) == pytest.approx((old.summary.ibnr, new.summary.ibnr))


@pytest.fixture
def no_sampling(monkeypatch):
    return lambda: monkeypatch.setattr(
        optuna.Study, "optimize", lambda *_, **__: pytest.fail("Sampled again.")
    )


def test_the_trials_of_validation_are_rescored(paid, tmp_path, no_sampling):
    sampler = optuna.samplers.RandomSampler(seed=1)
    search = rr.ReserveSearch(search="optuna", n_trials=6, sampler=sampler).fit(paid)
    run = rr.save_run(search, tmp_path, validate=True, risk=False, **QUICK)
    no_sampling()
    assert run.tried["valuation"].nunique() == run.summary.validation.n_cuts == 5
    assert rr.verify_run(run.path).differences == ()
    assert rr.verify_run(rr.book(run.path, 0, reason="A test.", **QUICK)).differences == ()


def test_the_trials_of_a_portfolio_are_rescored(tmp_path, no_sampling):
    file = FORMAT_1 / "portfolio-statuses" / "input" / "losses.csv"
    by, search = rr.load_run(file.parents[1]).summary.by, rr.ReserveSearch(search="optuna", n_trials=4)
    run = rr.save_run(rr.select_portfolio(file, by, search, validate=True, risk=False), tmp_path, **QUICK)
    no_sampling()
    assert run.summary.n_selected == 2
    assert rr.verify_run(run.path).differences == ()


@pytest.mark.parametrize("name", ["optuna-validated", "optuna-portfolio"])
def test_trials_that_format_1_lost_are_said_to_be_unchecked(name, tmp_path, no_sampling):
    no_sampling()
    found = rr.verify_run(
        forged(name, tmp_path / "a", lambda summary: summary["versions"].update(optuna="4.2.0"))
    )
    assert found.ok
    assert "not checked" in " ".join(found.notes)
    edited = forged(
        name, tmp_path / "b", lambda summary: summary.update(ibnr=1.0, versions={"optuna": "4.2.0"})
    )
    assert not rr.verify_run(edited).ok
