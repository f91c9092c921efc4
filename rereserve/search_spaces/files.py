"""Spaces and settings as plain values: the TOML form, which run records also keep as JSON."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError, choices
from rereserve.estimators.access import parts_of
from rereserve.estimators.base import Method
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS, check_names, check_values, is_count, is_list
from rereserve.estimators.wording import defaults, is_default
from rereserve.search_spaces.space import Between, Dimension, Each, Space, inner

FORMAT = 1
_MAX_BYTES = 10_000_000


def read_space(path: str | os.PathLike[str]) -> list[Space]:
    """Read the ``[[space]]`` tables of a TOML file.

    Examples
    --------
    >>> [space.size for space in read_space("examples/space.toml")]
    [8, 88, 40]
    """
    document = read_toml(Path(path), "space file")
    try:
        return _spaces(document)
    except SettingError as error:
        raise SettingError(f"In the space file {path}: {error}") from error


def read_toml(file: Path, kind: str) -> dict[str, Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise SettingError(
                f"In the {kind} {file}: it is over {_MAX_BYTES:,} bytes. Write long lists as ranges."
            )
        utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise SettingError(f"The {kind} {file} cannot be read: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise SettingError(f"The {kind} {file} is not TOML in UTF-8: {error}.") from error


def _spaces(document: dict[str, Any]) -> list[Space]:
    version = document.pop("format", FORMAT)
    if not is_count(version, 1, FORMAT):
        raise SettingError(
            f"its format is {version!r}, and this version reads format {FORMAT}. Upgrade rereserve."
        )
    tables = document.pop("space", None)
    if document or not tables or not isinstance(tables, list) or not all(isinstance(t, dict) for t in tables):
        stray = f"{next(iter(document))!r} is outside any space. " if document else ""
        raise SettingError(
            f'{stray}Start each space with the line [[space]], then a line like method = "gcc".'
        )
    spaces = [space_from_plain(table) for table in tables]
    for space, table in zip(spaces, tables, strict=True):
        if parts_of(space.method).prior.has_apriori and "apriori" not in {**table, **table.get("fixed", {})}:
            raise SettingError(
                f"method {space.method.code!r} needs loss ratios to try, such as apriori = [0.6, 0.7]."
            )
    return spaces


def estimator_from_plain(method: object, settings: Mapping[str, Any]) -> Method:
    """Return the estimator that :func:`settings_to_plain` describes."""
    if not isinstance(method, str) or method not in METHODS:
        raise SettingError(f"{method!r} is not a method. {choices(method, METHODS)}")
    check_names(list(settings), list(defaults(METHODS[method])), METHODS[method].__name__)
    model = METHODS[method](**{name: _decode(value, name) for name, value in settings.items()})
    check_values(model.get_params(deep=False))
    return model


def settings_to_plain(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: to_plain(value, name) for name, value in params.items()}


def space_from_plain(table: Mapping[str, Any]) -> Space:
    searched = dict(table)
    method, fixed = searched.pop("method", None), searched.pop("fixed", {})
    if not isinstance(fixed, Mapping):
        raise SettingError(f"fixed must be a table of settings, not {fixed!r}.")
    return Space(
        estimator_from_plain(method, fixed), **{name: _range(v, name) for name, v in searched.items()}
    )


def space_to_plain(space: Space) -> dict[str, Any]:
    fixed = {name: value for name, value in space.fixed.items() if not is_default(space.method, name, value)}
    searched = {name: _range_to_plain(dimension, name) for name, dimension in space.searched.items()}
    return {"method": space.method.code, **searched, "fixed": settings_to_plain(fixed)}


def tried_rows(tried: Mapping[str, Sequence[Space]]) -> list[tuple[str, str]]:
    """Return a row for each valuation and each candidate tried at it, as JSON."""
    return [(date, json.dumps(space_to_plain(point))) for date, points in tried.items() for point in points]


def _tags() -> dict[str, Any]:
    return {tag: kind for parameter in PARAMETERS.values() for tag, kind in parameter.tags.items()}


def _keys(name: str) -> type | None:
    return PARAMETERS[name].keys if name in PARAMETERS else None


def to_plain(value: Any, name: str = "") -> Any:
    """Return the value of the parameter ``name`` as JSON can hold it."""
    if value is None or type(value) in (int, float, str):
        return value
    for tag, kind in _tags().items():
        if isinstance(value, kind):
            first, *rest = fields(value)
            more = {f.name: to_plain(own) for f in rest if (own := getattr(value, f.name)) != f.default}
            return {tag: to_plain(getattr(value, first.name)), **more}
    if isinstance(value, Mapping | pd.Series):
        table = {str(key): item if isinstance(item, str) else float(item) for key, item in value.items()}
        return table if _keys(name) else {"by_origin": table}
    if is_list(value):
        return [to_plain(item, name) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float) else str(value)


def _decode(value: Any, name: str) -> Any:
    if isinstance(value, list):
        return [_decode(item, name) for item in value]
    if not isinstance(value, Mapping):
        return None if isinstance(value, str) and value in ("all", "none") else value
    for tag, kind in _tags().items():
        if tag in value:
            more = {key: item for key, item in value.items() if key != tag}
            check_names(list(more), [field.name for field in fields(kind)[1:]], f"A table with {tag}")
            return kind(value[tag], **more)
    if set(value) == {"by_origin"} and isinstance(value["by_origin"], Mapping):
        return dict(value["by_origin"])
    if _keys(name) is int:
        return {int(key) if str(key).isdecimal() else key: item for key, item in value.items()}
    if _keys(name) or (name == "apriori" and all(any(map(str.isdigit, str(key))) for key in value)):
        return dict(value)
    raise SettingError(
        f"{value!r} is not understood. A table here is {{low, high}} with an optional step, "
        f"{{each, count}}, {''.join(f'{{{tag}}}, ' for tag in _tags())}or {{by_origin}}."
    )


def _range(value: Any, name: str) -> Any:
    if isinstance(value, Mapping) and set(value) - {"step"} == {"low", "high"}:
        return Between(**value)
    if isinstance(value, Mapping) and set(value) == {"each", "count"}:
        return Each(_range(value["each"], name), value["count"])
    return _decode(value, name)


def _range_to_plain(dimension: Dimension, name: str) -> Any:
    if isinstance(dimension, Between):
        return {key: value for key, value in vars(dimension).items() if value is not None}
    if isinstance(dimension, Each):
        return {"each": _range_to_plain(inner(dimension), name), "count": dimension.count}
    return to_plain(dimension, name)
