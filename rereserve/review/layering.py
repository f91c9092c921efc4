"""Laying later settings over earlier ones. Those by age, origin or cell add up, and a real conflict is named."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from rereserve.estimators.parameters import PARAMETERS

#: A setting's name and, if it is a table or a list, one of its keys or items.
Subject = tuple[str, str | None]


def _table(name: str, value: Any) -> dict[str, Any] | None:
    """Return the entries of a plain value that is given by age, origin or cell."""
    parameter = PARAMETERS.get(name)
    if parameter and parameter.listed and isinstance(value, list | tuple):
        return {
            " ".join(map(str, item)) if isinstance(item, list | tuple) else str(item): item for item in value
        }
    if not isinstance(value, Mapping) or (parameter and not (parameter.keys or parameter.by_position)):
        return None
    if parameter and set(value) & set(parameter.tags):
        return None
    entries = value.get("by_origin", value)
    return {str(key): item for key, item in entries.items()} if isinstance(entries, Mapping) else None


def layered(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return two sets of plain settings as one. An empty table or list clears what came before.

    >>> layered({"ldf": {"1": 2.4}, "tail": 1.1}, {"ldf": {"2": 1.5}, "tail": 1.2})
    {'ldf': {'1': 2.4, '2': 1.5}, 'tail': 1.2}
    """
    settings = {**earlier, **later}
    for name in earlier.keys() & later.keys() & PARAMETERS.keys():
        if (old := _table(name, earlier[name])) and (new := _table(name, later[name])):
            settings[name] = list((old | new).values()) if PARAMETERS[name].listed else old | new
    return settings


def without(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Return what is left of some plain settings once ``later`` ones are laid over them.

    >>> without({"ldf": {"1": 2.4, "2": 1.5}, "tail": 1.1}, {"ldf": {"2": 1.4}, "tail": 1.2})
    {'ldf': {'1': 2.4}}
    """
    settings = {name: value for name, value in earlier.items() if name not in later}
    for name in [name for name in earlier if name in later and name in PARAMETERS]:
        old, new = _table(name, earlier[name]), _table(name, later[name])
        if old and new and (left := {key: item for key, item in old.items() if key not in new}):
            settings[name] = list(left.values()) if PARAMETERS[name].listed else left
    return settings


def subjects(settings: Mapping[str, Any]) -> dict[Subject, Any]:
    """Return each single value of some plain settings."""
    found: dict[Subject, Any] = {}
    for name, value in settings.items():
        if (table := _table(name, value)) is None:
            found[name, None] = None if value in ("all", "none") else value
        else:
            listed = name in PARAMETERS and PARAMETERS[name].listed
            found |= {(name, key): listed or item for key, item in table.items()}
    return found


def lost(given: Mapping[Subject, Any], now: Mapping[Subject, Any]) -> Iterator[tuple[Subject, str]]:
    """Yield each of the values ``given`` that no longer holds, with words for what has become of it."""
    for (name, key), value in given.items():
        # One value for all origins still holds once a table has spread it over them.
        spread = key is None and any(other == name and own == value for (other, _), own in now.items())
        if (new := now.get((name, key))) != value and not spread:
            what = name if key is None else f"{name} for {key}"
            was = "" if value is True else f" of {'none' if value is None else value}"
            yield (name, key), f"{what}{was} is {'dropped' if new is None else f'replaced by {new}'}"


class Authors:
    """Remembers which judgement gave each value of each view, to tell when a later one undoes it.

    It is no conflict to name again what one of the ``standing`` judgements gave.
    """

    def __init__(self, standing: Collection[int] = ()) -> None:
        self._standing = standing
        self._given: dict[str, dict[Subject, tuple[int, Any]]] = {}

    def enter(self, view: str, number: int, named: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
        """Note that a judgement has ``named`` some settings, which left those that hold ``now``."""
        given, values, notes = self._given.setdefault(view, {}), subjects(now), []
        for subject, words in list(lost({subject: value for subject, (_, value) in given.items()}, values)):
            author, _ = given.pop(subject)
            if not (author in self._standing and subject[0] in named):
                notes.append(f"Judgement {number} conflicts with judgement {author}, whose {words}.")
        given |= {subject: (number, values[subject]) for subject in subjects(named) if subject in values}
        return notes
