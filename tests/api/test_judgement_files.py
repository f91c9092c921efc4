"""Slips in a judgements file, the starter file, and reasons that must stay text."""

import re
import tomllib

import pytest

import rereserve as rr
from rereserve.api.judgement import starter_text
from rereserve.review.judgement_files import JudgementEntry, read_judgements, starter_file
from tests.builders import FILES_ONLY

SOUND = 'segment = "commercial_auto / 353"\nreason = "r"\n'
NASTY = '=HYPERLINK("x") [red]<b>\x1b[2J\x7f\u202e\xa0\u2028\n[[judgement]]\\'


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (SOUND + "ultimat = { 1997 = 1 }", "Did you mean 'ultimate'"),
        (
            'segment = "comercial_auto / 353"\nreason = "r"\nadd = { 1997 = 1 }',
            "nearest are: commercial_auto / 353",
        ),
        ('reason = "r"\nadd = { 1997 = 1 }', "Name its segment"),
        (SOUND + "add = { 19977 = 1 }", "Did you mean '1997'"),
        (SOUND + 'method = "gc"', "Did you mean 'gcc'"),
        (SOUND + 'method = "bf"', "Set apriori"),
        (SOUND + "set = { tial = 1.1 }", "Did you mean 'tail'"),
        (SOUND + 'view = "case"\nset = { fad = 0.9 }', "Did you mean 'fade'"),
        (SOUND + 'view = "payed"\nmethod = "cl"', "'paid'"),
        (SOUND + 'set = { decay = "high" }', "On reported: decay must be"),
        (SOUND + "add = 300", "amounts by origin"),
        (SOUND + "add = { 1997 = nan }", "amounts by origin"),
        (SOUND + "weights = { paid = 0.5 }", "add up to 1"),
        (SOUND + "add = { 1997 = 1 }\nultimate = { 1997 = 1 }", "both fixed and added to"),
        (SOUND, "changes nothing"),
        ('segment = "commercial_auto / 353"\nadd = { 1997 = 1 }', "needs a reason"),
    ],
)
def test_a_slip_names_its_entry_and_the_remedy(pooled, tmp_path, entry, words):
    (file := tmp_path / "j.toml").write_text(
        f"[[judgement]]\n{SOUND}add = {{ 1990 = 1 }}\n[[judgement]]\n{entry}"
    )
    with pytest.raises(rr.SettingError, match=f"^Judgement 2.*{re.escape(words)}"):
        rr.book(pooled, judgements=file, runs=tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def uncommented(text):
    return re.sub(r"(?m)^# ?", "", text).replace('reason = ""', 'reason = "Seen."')


def test_no_name_or_reason_breaks_the_starter():
    earlier = JudgementEntry(1, NASTY, NASTY, set={"tail": "none", "ldf": {"1": 2.4}}, add={"1997 Q1": 1.5})
    text = starter_file([earlier], {NASTY: [NASTY]}, "1997")
    assert tomllib.loads(text) == {}
    renewed, blank = read_judgements(tomllib.loads(uncommented(text))["judgement"])
    assert (renewed.reason, renewed.segment, renewed.add) == (NASTY, NASTY, earlier.add)
    assert (blank.segment, blank.add) == (NASTY, {"1997": 0})


def test_a_portfolios_starter_can_be_booked(pooled, tmp_path):
    (file := tmp_path / "j.toml").write_text(uncommented(starter_text(pooled)), encoding="utf-8")
    booked = rr.book(pooled, judgements=file, **FILES_ONLY)
    assert [j.entry.segment for j in booked.summary.judgements] == pooled.review["name"].unique().tolist()
    assert booked.summary.ultimate == pooled.summary.ultimate


def test_a_reason_stays_text(cli, pooled, tmp_path):
    entry = JudgementEntry(1, NASTY, "commercial_auto,353", add={"1997": 1})
    (file := tmp_path / "j.toml").write_text(entry.as_toml(), encoding="utf-8")
    flags = "--runs", "runs", "--jobs", 1, "--no-report", "--no-workbook", "--no-mlflow"
    out = cli("book", pooled.path, "--judgements", file, *flags).out
    assert '=HYPERLINK("x") [red]<b>\\x1b[2J' in out
    assert not {"\x1b", "\x7f", "\u202e"} & set(out)
    (folder,) = (tmp_path / "runs").glob("2*")
    assert read_judgements(folder / "judgements.toml") == (entry,)
    assert rr.load_run(folder).summary.judgements[0].entry == entry
    assert not any(re.search(rb'(^|,)"?=', table.read_bytes(), re.M) for table in folder.glob("*.csv"))
