"""A program written against any release keeps working. Anything may be added, and nothing taken away."""

import contextlib
import json
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import rereserve as rr
from tests.compatibility import program, program_format_2, surface

FIRST, SECOND = "8ab2a10", "ff8db5c"
PROGRAMS = {FIRST: program, SECOND: program_format_2}
PINS = {
    release: json.loads(Path(__file__).with_name(name).read_bytes())
    for release, name in {FIRST: "released.json", SECOND: "released_format_2.json"}.items()
}
#: The pin of the release before each. A program need only use what that one lacked.
EARLIER = {FIRST: {"names": [], "signatures": {}, "flags": {}, "results": {}}, SECOND: PINS[FIRST]}
#: The first program's one bootstrap has a tail on chain ladder origins, whose error its release got wrong.
CORRECTED = ("bootstrap", "cdr_at")


def each(section):
    return [(release, name) for release, pin in PINS.items() for name in pin[section]]


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    found = {}
    for release, written in PROGRAMS.items():
        with contextlib.chdir(tmp_path_factory.mktemp(release)), pytest.MonkeyPatch.context() as patch:
            patch.delenv("MLFLOW_TRACKING_URI", raising=False)
            found[release] = surface.run_program(written)
    return found


@pytest.mark.parametrize(("release", "part"), each("results"))
def test_the_results_keep_their_attributes_fields_and_fixed_figures(ran, release, part):
    shape = PINS[release]["results"][part]
    if (release, part) == (FIRST, "fixed models"):
        corrected = {name: surface.without_figures(shape["keys"][name]) for name in CORRECTED}
        shape = shape | {"keys": shape["keys"] | corrected}
    with warnings.catch_warnings(action="ignore", category=rr.ReserveWarning):
        assert list(surface.breaks(shape, ran[release][0][part], part)) == []


@pytest.mark.parametrize("name", CORRECTED)
def test_the_first_programs_bootstrap_has_the_second_releases_figures(ran, name):
    shape = PINS[SECOND]["results"]["fixed models"]["keys"][name]
    assert shape != surface.without_figures(shape)
    assert list(surface.breaks(shape, ran[FIRST][0]["fixed models"][name], name)) == []


@pytest.mark.parametrize("release", PINS)
def test_every_name_keeps_its_parameters_their_order_and_their_defaults(release):
    assert set(PINS[release]["names"]) <= set(rr.__all__)
    released, today = PINS[release]["signatures"], surface.signatures()
    assert [name for name, was in released.items() if surface.broken_parameters(was, today[name])] == []


@pytest.mark.parametrize(("release", "command"), each("flags"))
def test_every_command_keeps_its_arguments_and_flags(release, command):
    was, now = PINS[release]["flags"][command], surface.flags()[command]
    assert now["arguments"] == was["arguments"]
    assert set(now["required"]) <= set(was["required"])
    assert set(was["flags"].split()) - set(now["flags"].split()) == set()


def parameter_names(pin):
    """Return the names of the parameters of all a pin's functions and methods."""
    named = re.findall(r'"named": "(.*?)"', json.dumps(pin))
    return {text.split("=")[0] for texts in named for text in texts.split("; ") if text and text[0] != "*"}


@pytest.mark.parametrize("release", PINS)
def test_the_program_uses_every_name_parameter_and_flag(ran, release):
    pin, earlier, source = PINS[release], EARLIER[release], Path(PROGRAMS[release].__file__).read_text()
    names = set(pin["names"]) - set(earlier["names"])
    assert {name for name in names if not re.search(rf"\brr\.{name}\b", source)} == set()

    wanted = parameter_names(pin) - parameter_names(earlier)
    for name in earlier["signatures"]:
        # A function may gain a parameter whose name another already had.
        wanted |= parameter_names(pin["signatures"][name]) - parameter_names(earlier["signatures"][name])
    assert wanted - set(re.findall(r'(\w+)(?:=|":)', source)) == set()

    for command, was in pin["flags"].items():
        used = {word for line in ran[release][1] if command in (line[0], "") for word in line}
        used |= set(earlier["flags"].get(command, {}).get("flags", "").split())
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
