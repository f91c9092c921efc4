"""A program written against release 0.1.0 keeps working. Anything may be added, and nothing taken away."""

import contextlib
import json
import re
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import rereserve as rr
from rereserve.records.format_1 import uncorrected
from tests.compatibility import program, surface

RELEASED = json.loads(Path(__file__).with_name("released.json").read_bytes())


def before_the_tail_correction(bootstrap, X, **settings):
    """The program's one bootstrap has a tail on chain ladder origins, whose error the release got wrong."""
    return bootstrap(X=uncorrected(frozenset({"tail-risk"}), X), **settings)


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("program")), pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.setattr(rr, "bootstrap", partial(before_the_tail_correction, rr.bootstrap))
        return surface.run_program()


@pytest.mark.parametrize("part", RELEASED["results"])
def test_the_results_keep_their_attributes_fields_and_fixed_figures(ran, part):
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        assert list(surface.breaks(RELEASED["results"][part], ran[0][part], part)) == []


def test_every_name_keeps_its_parameters_their_order_and_their_defaults():
    assert set(RELEASED["names"]) <= set(rr.__all__)
    today = surface.signatures()
    assert [
        name for name, was in RELEASED["signatures"].items() if surface.broken_parameters(was, today[name])
    ] == []


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_command_keeps_its_arguments_and_flags(command):
    was, now = RELEASED["flags"][command], surface.flags()[command]
    assert now["arguments"] == was["arguments"]
    assert set(now["required"]) <= set(was["required"])
    assert set(was["flags"].split()) - set(now["flags"].split()) == set()


def test_the_program_uses_every_name_parameter_and_flag(ran):
    source = Path(program.__file__).read_text()
    assert [name for name in RELEASED["names"] if not re.search(rf"\brr\.{name}\b", source)] == []
    named = re.findall(r'"named": "(.*?)"', json.dumps(RELEASED))
    wanted = {text.split("=")[0] for texts in named for text in texts.split("; ") if text and text[0] != "*"}
    assert wanted - set(re.findall(r'(\w+)(?:=|":)', source)) == set()
    for command, was in RELEASED["flags"].items():
        used = {word for line in ran[1] if command in (line[0], "") for word in line}
        assert set(was["flags"].split()) - used == set(), command


@pytest.mark.parametrize(
    ("today", "broken"),
    [
        (lambda a, b=1, d=0, *, e=0, c=2: 0, False),
        (lambda a, b=1, c=2: 0, False),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, renamed=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1, *, c=2, needed: 0, True),
    ],
)
def test_only_an_added_optional_parameter_passes(today, broken):
    released = surface.parameters(lambda a, b=1, *, c=2: 0)
    assert surface.broken_parameters(released, surface.parameters(today)) == broken


@pytest.mark.parametrize("kind", [dict, lambda fields: pd.DataFrame([fields])], ids=["json", "table"])
@pytest.mark.parametrize(
    ("today", "broken"),
    [
        ({"a": 1, "new": "text", "b": 2}, False),
        ({"a": 1, "new": 5, "b": 2}, False),
        ({"a": 1}, True),
        ({"b": 2, "a": 1}, True),
        ({"a": 1, "b": 3}, True),
        ({"a": 1, "b": "2"}, True),
    ],
)
def test_only_an_added_field_passes(kind, today, broken):
    released = surface.describe(kind({"a": 1, "b": 2}), True, set())
    assert any(surface.breaks(released, kind(today), "result")) == broken
