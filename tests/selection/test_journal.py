"""An Optuna search under faults: each ends with the trials of an unbroken search."""

import errno
import os
import shutil
import threading

import optuna
import pytest
from optuna.samplers import NSGAIISampler, QMCSampler, RandomSampler, TPESampler
from optuna.storages.journal import JournalFileBackend, JournalStorage

import rereserve as rr
from rereserve.selection import trials

SPACE = rr.Space(rr.CapeCod(), decay=rr.Between(0, 1))


def decays(X, n_trials=14, **options):
    search = rr.ReserveSearch(SPACE, search="optuna", n_trials=n_trials, cv=3, **options).fit(X)
    return search.results_["decay"][search.trials()["candidate"]].tolist()


def during_trial(monkeypatch, number, event):
    score, calls = trials.score_grid, []

    def scoring(*arguments):
        calls.append(1)
        if len(calls) == number:
            event()
        return score(*arguments)

    monkeypatch.setattr(trials, "score_grid", scoring)
    return calls


@pytest.fixture(scope="module")
def whole(paid):
    return decays(paid)


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "journal.log"


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-25],
        lambda text: text[:-1],
        lambda text: text[:5],
        lambda text: text[:-25] + b"\0" * 99,
        lambda text: text[: len(text) // 2] + b"\xff" + text[len(text) // 2 + 40 :],
        lambda text: text[:30] + text[50:],
    ],
    ids=["cut line", "cut newline", "cut first line", "zeros", "hole", "hole in first line"],
)
def test_a_damaged_journal_resumes_and_stays_usable(paid, whole, journal, damage, monkeypatch):
    decays(paid, 8, storage=journal)
    journal.write_bytes(damage(journal.read_bytes()))
    assert decays(paid, storage=journal) == whole
    calls = during_trial(monkeypatch, 0, None)
    assert (decays(paid, storage=journal), calls) == (whole, [])


def test_a_file_of_another_kind_is_refused_and_left_alone(paid, examples, journal):
    shutil.copy(examples / "liability.csv", journal)
    with pytest.raises(rr.SettingError, match="is not an Optuna journal"):
        decays(paid, storage=journal)
    assert journal.read_bytes() == (examples / "liability.csv").read_bytes()


def test_a_full_disk_costs_only_the_journal(paid, whole, journal, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    during_trial(monkeypatch, 4, lambda: monkeypatch.setattr(os, "fsync", full))
    with pytest.warns(rr.ReserveWarning, match="No space left on device"):
        assert decays(paid, storage=journal) == whole


@pytest.mark.parametrize("deletes", [False, True])
def test_the_same_search_may_run_twice_at_once(paid, whole, journal, monkeypatch, deletes):
    def other():
        assert decays(paid, storage=journal) == whole
        if deletes:
            journal.unlink()

    during_trial(monkeypatch, 4, other)
    assert decays(paid, storage=journal) == whole
    assert journal.exists() != deletes
    assert decays(paid, storage=journal) == whole


def test_a_lock_left_by_a_killed_process_is_no_obstacle(paid, whole, journal):
    lock, waited = journal.with_name(f"{journal.name}.lock"), threading.Event()
    lock.touch()
    rescue = threading.Timer(20, lambda: (waited.set(), lock.unlink()))
    rescue.start()
    try:
        assert (decays(paid, storage=journal), waited.is_set()) == (whole, False)
    finally:
        rescue.cancel()


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize(
    "sampler",
    [
        lambda seed: RandomSampler(seed=seed),
        lambda seed: TPESampler(seed=seed, n_startup_trials=3),
        lambda seed: QMCSampler(seed=seed, scramble=True),
        lambda seed: NSGAIISampler(seed=seed, population_size=4),
    ],
    ids=["random", "tpe", "qmc", "nsga"],
)
def test_a_seeded_sampler_resumes_and_a_new_seed_starts_again(paid, journal, interrupt, sampler):
    first, second = (decays(paid, sampler=sampler(seed)) for seed in (1, 2))
    calls, used = interrupt(trials, "score_grid", at=5), sampler(1)
    with pytest.raises(KeyboardInterrupt):
        decays(paid, sampler=used, storage=journal)
    assert decays(paid, sampler=used, storage=journal) == first
    assert decays(paid, sampler=sampler(1), storage=journal) == first
    assert len(calls) <= 15
    assert decays(paid, sampler=sampler(2), storage=journal) == second != first


def test_a_sampler_without_a_seed_keeps_its_earlier_trials(paid, journal):
    start = decays(paid, 6, sampler=RandomSampler(), storage=journal)
    resumed = decays(paid, sampler=RandomSampler(), storage=journal)
    assert (resumed[:6], len(set(resumed))) == (start, 14)


def test_optuna_reads_the_journal(paid, whole, journal):
    decays(paid, storage=journal)
    study = optuna.load_study(study_name=None, storage=JournalStorage(JournalFileBackend(str(journal))))
    assert [trial.params["decay"] for trial in study.trials] == whole
