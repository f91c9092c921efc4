"""The judgements file: reading it, and writing a starter."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from rereserve.errors import SettingError, choices
from rereserve.estimators.joint import VIEWS, WEIGHTS
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import Rule, is_number, one_of
from rereserve.search_spaces.files import read_toml, to_plain
from rereserve.triangle.keys import Key, segment_name

#: The copy of the judgements within a record.
JUDGEMENTS_FILE = "judgements.toml"
_TEXT = Rule(lambda value: isinstance(value, str) and bool(value.strip()), "some text in quotes")
_AMOUNTS = Rule(
    lambda value: isinstance(value, Mapping) and all(map(is_number, value.values())),
    "amounts by origin, such as { 1997 = 300 }",
)
_RULES = {
    "reason": _TEXT,
    "segment": _TEXT,
    "view": one_of(*VIEWS),
    "method": _TEXT,
    "set": Rule(lambda value: isinstance(value, Mapping), "settings, such as { tail = 1.03 }"),
    "weights": WEIGHTS,
    "add": _AMOUNTS,
    "ultimate": _AMOUNTS,
}


@dataclass(frozen=True)
class JudgementEntry:
    """One judgement as the actuary wrote it, with its ``number`` in the file."""

    number: int
    reason: str
    segment: str | None = None
    view: str | None = None
    method: str | None = None
    set: dict[str, Any] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)
    add: dict[str, float] = field(default_factory=dict)
    ultimate: dict[str, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.number} ({self.segment})" if self.segment else str(self.number)

    @property
    def changes_model(self) -> bool:
        return bool(self.method or self.set or self.weights)

    def error(self, problem: object) -> SettingError:
        return SettingError(f"Judgement {self.label}: {problem}")

    def renews(self, earlier: "JudgementEntry") -> bool:
        """Whether both are of one segment, and share their reason, an origin or a setting."""

        def subjects(entry: JudgementEntry) -> list[object]:
            changed = [*entry.set, *(name for name in ("method", "weights") if getattr(entry, name))]
            return [entry.reason, *entry.add, *entry.ultimate, *((entry.view, name) for name in changed)]

        segments = {entry.segment.replace(" / ", ",") for entry in (self, earlier) if entry.segment}
        return len(segments) < 2 and any(subject in subjects(earlier) for subject in subjects(self))

    def words(self) -> str:
        """Say what it does."""
        said = [f"method {self.method}"] * bool(self.method) + [
            f"{n} = {_toml(v)}" for n, v in self.set.items()
        ]
        said = [f"on {self.view}: {', '.join(said)}"] if self.view else said
        said += [f"weights {_toml(self.weights)}"] * bool(self.weights)
        said += [f"{amount:+,.10g} on {origin}" for origin, amount in self.add.items()]
        said += [f"ultimate of {origin} fixed at {amount:,.10g}" for origin, amount in self.ultimate.items()]
        return "; ".join(said)

    def as_toml(self) -> str:
        given = {name: getattr(self, name) for name in ("segment", *_RULES) if getattr(self, name)}
        return "\n".join(["[[judgement]]", *(f"{name} = {_toml(value)}" for name, value in given.items())])


def read_judgements(
    source: str | os.PathLike[str] | Sequence[Mapping[str, Any]],
) -> tuple[JudgementEntry, ...]:
    """Read the ``[[judgement]]`` tables of a TOML file, or the same as a list of mappings."""
    tables: Any = source
    if isinstance(source, str | os.PathLike):
        document = read_toml(Path(source), "judgements file")
        tables = document.pop("judgement", [])
        if document:
            raise SettingError(
                f"{next(iter(document))!r} in {source} is outside any judgement. Start each with [[judgement]]."
            )
    if not isinstance(tables, list | tuple) or not tables or not all(isinstance(t, Mapping) for t in tables):
        raise SettingError(f"There is no judgement in {source}. Start each with the line [[judgement]].")
    return tuple(_entry(number, table) for number, table in enumerate(tables, start=1))


def _entry(number: int, table: Mapping[str, Any]) -> JudgementEntry:
    entry = JudgementEntry(
        number, "", table.get("segment") if isinstance(table.get("segment"), str) else None
    )
    try:
        for name, value in table.items():
            if name not in _RULES:
                raise SettingError(f"{name!r} is not part of a judgement. {choices(name, _RULES)}")
            _RULES[name].check(name, value)
        if "reason" not in table:
            raise SettingError('It needs a reason, which goes on the record. Add the line reason = "...".')
    except SettingError as error:
        raise entry.error(error) from error
    entry = JudgementEntry(number, **{name: to_plain_table(value) for name, value in table.items()})
    if entry.method and entry.method not in METHODS:
        raise entry.error(f"{entry.method!r} is not a method. {choices(entry.method, METHODS)}")
    if not (entry.method or entry.set or entry.weights or entry.add or entry.ultimate):
        raise entry.error("It changes nothing. Give method, set, weights, add or ultimate.")
    if entry.view and not (entry.method or entry.set):
        raise entry.error(
            "view says which model a method or set applies to. Amounts apply to the one ultimate."
        )
    return entry


def to_plain_table(value: Any) -> Any:
    """Return ``value`` as a record gives it back: with text for keys, dates and None."""
    if value is None:
        return "none"
    if isinstance(value, Mapping):
        return {str(key): to_plain_table(item) for key, item in value.items()}
    return [to_plain_table(item) for item in value] if isinstance(value, list | tuple) else to_plain(value)


def by_segment(
    entries: Iterable[JudgementEntry], keys: Sequence[Key]
) -> dict[Key, tuple[JudgementEntry, ...]]:
    """Share the entries among the segments that they name, as "a / b" or as "a,b". The only one needs no name."""
    found: dict[Key, tuple[JudgementEntry, ...]] = {}
    for entry in entries:
        if len(keys) == 1 and entry.segment and entry.segment not in spellings(keys[0]):
            raise entry.error(f"This run is of {segment_name(keys[0]) or 'one triangle'}. Leave out segment.")
        try:
            key = keys[0] if len(keys) == 1 else named_segment(entry.segment or "", keys)
        except SettingError as error:
            raise entry.error(
                error if entry.segment else "Name its segment, as in the run's tables."
            ) from error
        found[key] = (*found.get(key, ()), entry)
    return found


def spellings(key: Key) -> tuple[str, str]:
    return segment_name(key), ",".join(key)


def named_segment(name: str, keys: Sequence[Key]) -> Key:
    wanted = [key for key in keys if name in spellings(key)]
    if len(wanted) != 1:
        close = get_close_matches(name, [segment_name(key) for key in keys], n=3, cutoff=0)
        raise SettingError(f"{name!r} does not name one segment. The nearest are: {'; '.join(close)}.")
    return wanted[0]


def starter_file(
    earlier: Sequence[JudgementEntry], findings: Mapping[str | None, Sequence[str]], origin: object
) -> str:
    """Return a file in which all is commented out: last time's judgements, then a blank for each finding."""
    blocks = [(_STARTER.split("\n"), "")]
    blocks += [(["Last valuation's judgement: renew it or drop it."], entry.as_toml()) for entry in earlier]
    for segment, details in findings.items():
        blank = JudgementEntry(0, "", segment, add={str(origin): 0}).as_toml()
        blocks.append((list(details), f'{blank}\nreason = ""'))

    def commented(remarks: list[str], entry: str) -> str:
        # A remark has two marks, so that it is still a comment when an editor uncomments the whole block.
        lines = [
            *(f"## {_printable(remark)}" for remark in remarks),
            *(f"# {line}" for line in entry.splitlines()),
        ]
        return "\n".join(lines)

    return "\n\n".join(commented(*block) for block in blocks) + "\n"


_STARTER = """To make a judgement, remove the # from the lines of its entry, and give the reason. An entry may have:
  add = { ORIGIN = AMOUNT }        on top of the model's ultimate
  ultimate = { ORIGIN = AMOUNT }   in place of the model's ultimate
  method = "gcc"                   another method; settings not named are inherited
  set = { tail = 1.03 }            any settings, such as ldf = { 1 = 2.4 } or exclude = [[ORIGIN, 1]]
  view = "paid"                    on both measures, the model that method and set apply to
Then run: rereserve book RUN --judgements THIS_FILE"""


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isascii() and key.replace('_', '').isalnum() else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return _printable(json.dumps(value, ensure_ascii=False))


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)
