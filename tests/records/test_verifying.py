"""The three checks: intact, adds up, and reproduces but for the corrections."""

import json
import shutil
from dataclasses import asdict, fields, replace
from pathlib import Path

import pytest

import rereserve as rr
from rereserve.api.corrections import CORRECTIONS
from rereserve.api.replay import reproduced
from rereserve.constants import Constants
from rereserve.records.adding_up import imbalances
from rereserve.records.csv_tables import from_csv, to_csv
from rereserve.records.faces import task_of
from rereserve.records.migration import RELEASED_CONSTANTS
from rereserve.records.record import with_summary
from rereserve.records.store import store_run
from rereserve.search_spaces.files import space_from_plain
from tests.builders import BOTH, FILES_ONLY, forge

FIXTURES = Path(__file__).parents[1] / "fixtures"
FORMAT_2 = FIXTURES / "format-2"
CORRECTED = {
    "booked-format-1-premium": "exposure-history",
    "booked-portfolio": "typed-apriori",
    "segment": "typed-apriori",
    "corrected-closed-book": "closed-book",
    "corrected-closed-book-both": "closed-book dropped-by-previous",
    "corrected-closed-book-from": "closed-book",
    "corrected-closed-book-previous": "closed-book dropped-by-previous",
    "corrected-entries": "entries-add-up",
    "corrected-factors-of-one-measure": "factors-of-one-measure",
    "corrected-typed-apriori": "typed-apriori",
    "corrected-typed-apriori-booked": "typed-apriori",
    "corrected-nothing-paid": "nothing-paid",
    "corrected-paid-timing": "paid-timing",
    "corrected-loss-ratios": "loss-ratios",
    "corrected-valuation-date": "valuation-date",
    "corrected-premium-rows": "premium-rows",
    "corrected-uncalculated-formulas": "uncalculated-formulas",
    "corrected-added-views": "added-views",
    "corrected-added-currencies": "added-currencies",
    "corrected-earned-premium": "earned-premium",
    "corrected-earned-premium-portfolio": "earned-premium",
    "corrected-interim-valuations": "interim-valuations",
}
WITH_A_CORRECTION = sorted(str(path.relative_to(FIXTURES)) for path in FIXTURES.glob("format-*/corrected-*"))


def checks(found):
    return found.intact, found.adds_up, found.reproduces


def copy_of(name, folder):
    return Path(shutil.copytree(FIXTURES / name, folder / "copy"))


def in_json(*path, times=1.001):
    def change(content):
        part = whole = json.loads(content)
        for step in path[:-1]:
            part = part[step]
        part[path[-1]] *= times
        return json.dumps(whole).encode()

    return change


def in_table(column, row=-1):
    def change(content):
        table = from_csv(content)
        table.loc[table[column].dropna().index[row], column] += 1
        return to_csv(table)

    return change


@pytest.mark.parametrize("name", sorted(path.name for path in FORMAT_2.iterdir()))
def test_every_record_of_format_2_opens_whole_and_names_just_its_own_correction(name):
    run, found = rr.load_run(FORMAT_2 / name), rr.verify_run(FORMAT_2 / name)
    stored = json.loads((FORMAT_2 / name / "run.json").read_bytes())
    added = {"settings": {"recipe": {"constants", "stand_in_for"}}}
    assert run.summary.model_dump(mode="json", exclude_unset=True, exclude=added) == stored
    assert (found.differences, checks(found)) == ((), (True, True, True))
    margin = stored["ranges"] and stored["cash_flows"] and stored["cash_flows"]["discounted"] is not None
    expected = CORRECTED.get(name, "").split() + ["discounted-margin"] * bool(margin)
    assert [text.split('"')[1] for text in found.corrections] == expected
    assert "Made with rereserve 0.1.0 (format 2)" in " ".join(found.notes)


@pytest.mark.parametrize("name", ["both", "booked", "blend", "segment", "pooled", "corrected-nothing-paid"])
def test_a_record_of_format_2_takes_a_booking(name, tmp_path):
    old = rr.load_run(FORMAT_2 / name)
    entry = {"reason": "r", "add": {str(old.origins["origin"].iloc[-1]): 200}}
    if old.summary.kind == "portfolio":
        entry["segment"] = old.segments["name"].iloc[-1]
    booked = rr.book(old, judgements=[entry], runs=tmp_path, **FILES_ONLY)
    corrected = "A later correction changes the selection" in " ".join(booked.summary.warnings)
    start = old.summary.selected_ultimate or old.summary.ultimate
    assert (
        corrected == name.startswith("corrected") != (booked.summary.ultimate == pytest.approx(start + 200))
    )
    found = rr.verify_run(booked)
    assert (found.differences, found.corrections) == ((), ())


def test_a_correction_gives_both_figures_and_exits_0(cli, tmp_path):
    run = rr.load_run(FORMAT_2 / "corrected-nothing-paid")
    search = rr.ReserveSearch([space_from_plain(space) for space in run.summary.settings.spaces])
    today = rr.select_portfolio(run.path / "input" / "losses.csv", "line", search, risk=False, **BOTH)
    out = " ".join(cli("verify", run.path).out.split())
    assert f"ibnr is {run.summary.ibnr}, but recomputes as {str(today.summary.ibnr)[:9]}" in out
    assert "Adds up (the stored figures agree with each other): yes." in out
    assert "yes, but for the corrections below" in out


@pytest.mark.parametrize("name", WITH_A_CORRECTION)
@pytest.mark.parametrize(
    ("file", "change"),
    [
        ("run.json", in_json("ibnr")),
        ("run.json", in_json("ultimate")),
        ("origins.csv", in_table("ibnr")),
        ("origins.csv", in_table("ultimate")),
    ],
)
def test_no_correction_excuses_an_edit_of_the_reserve(name, file, change, tmp_path):
    forge(copy := copy_of(name, tmp_path), file, change)
    assert list(imbalances(rr.load_run(copy))) != []


@pytest.mark.parametrize(
    ("name", "file", "change"),
    [
        # A sound segment, beside one that a correction moves.
        ("format-2/corrected-nothing-paid", "segments.csv", in_table("score", 0)),
        ("format-2/corrected-nothing-paid", "ranges.csv", in_table("sd", 0)),
        # A figure that the correction does not move.
        ("format-2/corrected-nothing-paid", "run.json", in_json("ranges", "risk_adjustment", "confidence")),
        ("format-2/corrected-closed-book", "segments.csv", in_table("score", 0)),
        ("format-1/corrected-tail-risk", "candidates.csv", in_table("cdr")),
        # Another reading excuses the cells, and nothing that follows from those stored.
        ("format-1/corrected-premium", "candidates.csv", in_table("cdr")),
    ],
)
def test_a_correction_covers_only_its_own_segments_and_figures(name, file, change, tmp_path, cli):
    forge(copy := copy_of(name, tmp_path), file, change)
    found = cli("verify", copy, "--json", "--jobs", 1, code=1).json
    assert (found["intact"], found["adds_up"], found["reproduces"]) == (True, True, False)


def test_a_correction_excuses_no_record_of_a_later_release(tmp_path):
    copy = copy_of("format-2/corrected-closed-book", tmp_path)
    forge(copy, "run.json", lambda content: content.replace(b'"format": 2', b'"format": 3'))
    assert "cash_flows" in " ".join(rr.verify_run(copy).differences)


def test_each_correction_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "evidence.md").read_text(encoding="utf-8")
    assert [one.name for one in CORRECTIONS if f"`{one.name}`" not in manual] == []


@pytest.fixture(scope="module")
def booked(tmp_path_factory):
    old, runs = rr.load_run(FORMAT_2 / "booked-portfolio"), tmp_path_factory.mktemp("runs")
    return rr.book(old, judgements=old.path / "judgements.toml", runs=runs, discount=0.03, **FILES_ONLY)


@pytest.mark.parametrize(
    ("file", "column"),
    [
        *(("factors.csv", name) for name in ("ldf", "cdf", "developed")),
        *(("priors.csv", name) for name in ("latest", "developed", "prior", "ibnr")),
        *(
            ("origins.csv", name)
            for name in ("paid", "case", "unpaid", "paid_view", "case_view", "judgement")
        ),
        *(("segments.csv", name) for name in ("ibnr", "expected_paid", "rmsep")),
        *(("cash_flows.csv", name) for name in ("years", "amount", "discounted")),
        *(("ranges.csv", name) for name in ("reserve", "capital_share")),
    ],
)
def test_each_step_from_the_factors_to_the_totals_must_add_up(booked, file, column, tmp_path):
    assert list(imbalances(booked)) == []
    forge(copy := Path(shutil.copytree(booked.path, tmp_path / "copy")), file, in_table(column))
    assert list(imbalances(rr.load_run(copy))) != []


def test_a_record_that_does_not_add_up_takes_no_booking(booked, tmp_path):
    forge(copy := Path(shutil.copytree(booked.path, tmp_path / "copy")), "segments.csv", in_table("ibnr"))
    assert checks(rr.verify_run(copy)) == (True, False, False)
    with pytest.raises(rr.RecordError, match="does not recompute"):
        rr.book(copy, judgements=copy / "judgements.toml", **FILES_ONLY)


def test_an_edited_report_fails_only_the_first_check(saved):
    (saved.path / "report.html").write_text("Added later.")
    assert checks(rr.verify_run(saved)) == (False, True, True)


def test_what_macos_and_jupyter_leave_behind_fails_nothing(saved):
    for name in (
        "._run.json",
        "._SHA256SUMS",
        ".ipynb_checkpoints/origins-checkpoint.csv",
        "._.ipynb_checkpoints",
    ):
        (saved.path / name).parent.mkdir(exist_ok=True)
        (saved.path / name).write_bytes(b"\0")
    assert rr.verify_run(saved, saved.digest).differences == ()


def test_the_earlier_releases_constants_are_all_stated():
    assert list(RELEASED_CONSTANTS) == [own.name for own in fields(Constants)]


@pytest.mark.parametrize(
    "other",
    [
        {"between_segments": 1.0},
        {"pooled_view_weights": (("paid", 0.5), ("reported", 0.25), ("case", 0.25))},
        {"pooled_fade": 0.9},
        {"knee": 0.3},
        {"skew_level": 0.9},
        {"tail_years": 5},
        {"held_out_share": 0.4},
        {"collapse_share": 0.6},
    ],
    ids=lambda other: next(iter(other)),
)
def test_a_record_is_recomputed_under_its_own_constants(other, booked, tmp_path):
    """It stands for a record whose release had other defaults than today's."""
    settings = booked.summary.settings
    recipe = replace(settings.recipe, constants=Constants(**other))
    asked = with_summary(booked, settings=settings.model_copy(update={"recipe": recipe}))
    made = store_run(reproduced(asked, task_of(asked)), tmp_path / "made", {})
    assert json.loads((made.path / "run.json").read_bytes())["settings"]["recipe"]["constants"] == json.loads(
        json.dumps(asdict(recipe.constants))
    )
    assert rr.verify_run(made.path).differences == ()
    figures = [(*run.ranges["capital"], run.summary.cash_flows.discounted) for run in (made, booked)]
    assert figures[0] != pytest.approx(figures[1], rel=1e-6)


@pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")
def test_a_portfolio_that_names_no_measure_is_compared_with_one_that_does():
    old = rr.load_run(FIXTURES / "format-1" / "portfolio")
    options = old.summary.source.options | {"risk": False, "validate": False}
    new = rr.select_portfolio(old.path / "input" / "losses.csv", old.summary.by, previous=old, **options)
    assert (old.summary.measure, new.summary.measure) == (None, "paid")
    steps = rr.compare_runs(old, new).steps["ultimate"]
    assert steps[["opening", "closing"]].tolist() == pytest.approx(
        [old.summary.ultimate, new.summary.ultimate]
    )
    assert "not analysed" not in steps


@pytest.mark.parametrize("name", ["corrected-closed-book-previous", "corrected-closed-book-both"])
def test_a_booking_keeps_a_correction_apart_from_its_judgements(name, tmp_path):
    old = rr.load_run(FORMAT_2 / name)
    entry = {"segment": "motor", "reason": "r", "add": {str(old.origins["origin"].iloc[-1]): 100}}
    booked = rr.book(old, judgements=[entry], runs=tmp_path, **FILES_ONLY)
    steps = {step["step"]: step["ultimate"] for step in booked.summary.movement.steps}
    closed = booked.segments.set_index("name").loc["closed", "ultimate"]
    assert (steps["judgements"], booked.summary.judgement.ibnr_change) == pytest.approx((100, 100))
    assert steps["corrections"] == pytest.approx(closed)
    assert rr.verify_run(booked).differences == ()


def test_saving_an_old_portfolio_anew_names_a_correction(tmp_path):
    old = rr.load_run(FORMAT_2 / "corrected-closed-book-previous")
    new = rr.save_run(old, tmp_path, validate=not old.summary.validated, **FILES_ONLY)
    assert new.summary.warnings[0].startswith("A later correction changes the selection")
    assert new.summary.movement.steps[-1]["ultimate"] == pytest.approx(new.summary.ultimate)
    assert rr.verify_run(new).differences == ()
