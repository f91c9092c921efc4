"""The commands on saved runs that make no new one: verify, compare and track."""

from dataclasses import asdict
from pathlib import Path

from rereserve.api.comparison import compare_runs
from rereserve.api.verification import checks_in_words, verify_run
from rereserve.cli import changes, terminal
from rereserve.errors import counted
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records import basis
from rereserve.records.faces import scope_of
from rereserve.records.folder import MANIFEST
from rereserve.records.record import Run
from rereserve.records.store import load_run
from rereserve.reporting.changes import experience_totals


def verify(folder: Path, digest: str | None, jobs: int, as_json: bool) -> int:
    found = verify_run(folder, digest, jobs)
    if as_json:
        terminal.emit({"ok": found.ok, **asdict(found)})
    else:
        if found.ok and found.corrections:
            terminal.say(
                f"Verified: the {found.n_files} files are intact, and the figures add up. "
                "A later correction changes some of them.",
                "bold",
            )
        elif found.ok:
            terminal.say(
                f"Verified: {found.n_files} files match their digests, and the figures recompute.", "bold"
            )
        else:
            terminal.say(f"Not verified: {counted(len(found.differences), 'difference')}.", "bold")
        for line in (*checks_in_words(found), *found.differences, *found.notes, f"Digest: {found.digest}"):
            terminal.say(f"  {line}")
    return 0 if found.ok else 1


def compare(old: Path, new: Path, as_json: bool) -> None:
    runs = load_run(old), load_run(new)
    found = compare_runs(*runs)
    if as_json:
        tables = {name: terminal.records(getattr(found, name).reset_index()) for name in ("steps", "detail")}
        tables["by_origin"] = terminal.records(found.by_origin.reset_index())
        tables["actual_vs_expected"] = terminal.records(found.actual_vs_expected)
        totals = experience_totals(runs[1], found.actual_vs_expected)
        stated = {"actual_vs_expected_totals": totals, "currency": basis.currency(runs[1].summary)}
        terminal.emit({**tables, **stated, "warnings": found.warnings})
    else:
        for title, run in zip(("From", "To"), runs, strict=True):
            what = (
                run.summary.models[0].description
                if isinstance(run, Run)
                else f"{run.summary.n_segments:,} segments"
            )
            terminal.say(f"{title} {scope_of(run).valuation}: {what}")
            if rates := basis.rates_words(run.summary):
                terminal.say(f"  {rates}")
        terminal.say()
        amount = terminal.Amounts(found.steps["ultimate"].abs().max())
        titles = {
            "ibnr": RESERVE_WORDS[runs[1].summary.measure][0],
            "ultimate": "Ultimate",
            "unpaid": "Unpaid",
        }
        changes.movement(found.steps, {name: titles[name] for name in found.steps.columns}, amount)
        changes.actual_against_expected(runs[1], amount, found.actual_vs_expected)
    terminal.warn(found.warnings)


def track(folders: list[Path], runs: Path | None, all_candidates: bool) -> None:
    from rereserve.tracking.log import log_run

    for folder in folders:
        # Not every shell expands a wildcard, so a folder of runs stands for all of them.
        within = sorted(path.parent for path in folder.glob(f"[!.]*/{MANIFEST}"))
        for path in within or [folder]:
            log_run(load_run(path), runs, all_candidates)
            terminal.say(f"Logged {path}")
