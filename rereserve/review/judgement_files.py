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
from rereserve.estimators.parts.typed import TO_YEAR_END
from rereserve.search_spaces.files import read_toml, to_plain
from rereserve.triangle.keys import Key, segment_name

#: The copy of the judgements within a record.
JUDGEMENTS_FILE = "judgements.toml"
#: The fields of an entry that only standing judgements use.
OF_STANDING = ("standing", "drop", "since", "first_tail")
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
    "standing": Rule(lambda value: isinstance(value, bool), "true or false"),
    "drop": Rule(
        lambda value: all(isinstance(name, str) and name for name in _names(value) or [None]),
        'the name of what stands, such as "tail", "method" or "all", or a list of them',
    ),
}


def _names(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


@dataclass(frozen=True)
class JudgementEntry:
    """One judgement as the actuary wrote it, with its ``number`` in the file.

    One that was carried from an earlier valuation has the valuation ``since`` which it stands. If it has a constant
    tail, ``set`` holds today's value, and ``first_tail`` that first given with the age in months that it ran from.
    """

    number: int
    reason: str
    segment: str | None = None
    view: str | None = None
    method: str | None = None
    set: dict[str, Any] = field(default_factory=dict)
    weights: dict[str, float] = field(default_factory=dict)
    add: dict[str, float] = field(default_factory=dict)
    ultimate: dict[str, float] = field(default_factory=dict)
    standing: bool = False
    drop: tuple[str, ...] = ()
    since: str | None = None
    first_tail: tuple[float, int] | None = None

    @property
    def label(self) -> str:
        return f"{self.number} ({self.segment})" if self.segment else str(self.number)

    @property
    def settings(self) -> list[str]:
        """The names of what it changes in the model."""
        return [*self.set, *(name for name in ("method", "weights") if getattr(self, name))]

    @property
    def changes_reserve(self) -> bool:
        """Whether it does more than drop a standing judgement."""
        return bool(self.changes_model or self.add or self.ultimate)

    @property
    def changes_model(self) -> bool:
        return bool(self.method or self.set or self.weights)

    @property
    def first_factor(self) -> float | None:
        """Any factor that it types from the youngest origin's age to its first year end."""
        ldf = self.set.get("ldf")
        return ldf.get(str(TO_YEAR_END), ldf.get(TO_YEAR_END)) if isinstance(ldf, Mapping) else None

    def error(self, problem: object) -> SettingError:
        return SettingError(f"Judgement {self.label}: {problem}")

    def renews(self, earlier: "JudgementEntry") -> bool:
        """Whether both are of one segment, and share their reason, an origin or a setting."""

        def subjects(entry: JudgementEntry) -> list[object]:
            return [entry.reason, *entry.add, *entry.ultimate, *((entry.view, n) for n in entry.settings)]

        if self.since is not None or not self.changes_reserve:
            return False
        segments = {entry.segment.replace(" / ", ",") for entry in (self, earlier) if entry.segment}
        return len(segments) < 2 and any(subject in subjects(earlier) for subject in subjects(self))

    def words(self) -> str:
        """Say what it does."""
        said = [f"method {self.method}"] * bool(self.method) + [
            f"{n} = {_toml(v)}" for n, v in self.set.items()
        ]
        said += [f"drops what stood: {', '.join(self.drop)}"] * bool(self.drop)
        said = [f"on {self.view}: {', '.join(said)}"] if self.view else said
        said += [f"weights {_toml(self.weights)}"] * bool(self.weights)
        said += [f"{amount:+,.10g} on {origin}" for origin, amount in self.add.items()]
        said += [f"ultimate of {origin} fixed at {amount:,.10g}" for origin, amount in self.ultimate.items()]
        if self.standing:
            said.append("standing" if self.since is None else f"standing since {self.since}")
        if self.first_tail and self.first_tail[0] != self.set["tail"]:
            said[-1] += f", when the tail was {self.first_tail[0]:g}"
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
    given: dict[str, Any] = {
        name: _names(value) if name == "drop" else to_plain_table(value) for name, value in table.items()
    }
    entry = JudgementEntry(number, **given)
    if entry.method and entry.method not in METHODS:
        raise entry.error(f"{entry.method!r} is not a method. {choices(entry.method, METHODS)}")
    if not (entry.changes_reserve or entry.drop):
        raise entry.error("It changes nothing. Give method, set, weights, add or ultimate.")
    if entry.standing and (entry.add or entry.ultimate):
        raise entry.error(
            "Amounts must be renewed at each valuation, so add and ultimate cannot be standing. Give them an "
            "entry of their own."
        )
    if entry.standing and entry.drop:
        raise entry.error("A drop holds for good, so it is not standing. Give it an entry of its own.")
    if entry.view and not (entry.method or entry.set or entry.drop):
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
    earlier: Sequence[JudgementEntry],
    findings: Mapping[str | None, Sequence[str]],
    origin: object,
    standing: Sequence[JudgementEntry] = (),
) -> str:
    """Return a file in which all is commented out: last time's judgements, then a blank for each finding."""
    blocks = [(_STARTER.split("\n"), "")]
    blocks += [(["Last valuation's judgement: renew it or drop it."], entry.as_toml()) for entry in earlier]
    for entry in standing:
        remarks = [f"This is applied already: {entry.words()}.", entry.reason, "To drop it:"]
        drop = JudgementEntry(0, "", entry.segment, entry.view, drop=tuple(entry.settings)).as_toml()
        blocks.append((remarks, f'{drop}\nreason = ""'))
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
  standing = true                  carry its method, set and weights into later valuations
  drop = "tail"                    end a setting that stands
Then run: rereserve book RUN --judgements THIS_FILE"""


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (
            f"{key if key.isascii() and key.replace('_', '').isalnum() else _toml(key)} = {_toml(item)}"
            for key, item in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return _printable(json.dumps(value, ensure_ascii=False))


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in text)
