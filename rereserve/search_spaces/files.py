"""Spaces and settings as plain values: the TOML form, which run records also keep as JSON."""

import json
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError, choices
from rereserve.estimators.base import Method
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS, check_values, is_count, is_list
from rereserve.estimators.wording import is_default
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
        if space.method._parts.prior.has_apriori and "apriori" not in {**table, **table.get("fixed", {})}:
            raise SettingError(
                f"method {space.method.code!r} needs loss ratios to try, such as apriori = [0.6, 0.7]."
            )
    return spaces


def estimator_from_plain(method: object, settings: Mapping[str, Any]) -> Method:
    """Return the estimator that :func:`settings_to_plain` describes."""
    if not isinstance(method, str) or method not in METHODS:
        raise SettingError(f"{method!r} is not a method. {choices(method, METHODS)}")
    model = METHODS[method]().set_params(**{name: _decode(value) for name, value in settings.items()})
    check_values(model.get_params(deep=False))
    return model


def settings_to_plain(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: to_plain(value) for name, value in params.items()}


def space_from_plain(table: Mapping[str, Any]) -> Space:
    searched = dict(table)
    method, fixed = searched.pop("method", None), searched.pop("fixed", {})
    if not isinstance(fixed, Mapping):
        raise SettingError(f"fixed must be a table of settings, not {fixed!r}.")
    return Space(estimator_from_plain(method, fixed), **{name: _range(v) for name, v in searched.items()})


def space_to_plain(space: Space) -> dict[str, Any]:
    fixed = {name: value for name, value in space.fixed.items() if not is_default(space.method, name, value)}
    searched = {name: _range_to_plain(dimension) for name, dimension in space.searched.items()}
    return {"method": space.method.code, **searched, "fixed": settings_to_plain(fixed)}


def tried_rows(tried: Mapping[str, Sequence[Space]]) -> list[tuple[str, str]]:
    """Return a row for each valuation and each candidate tried at it, as JSON."""
    return [(date, json.dumps(space_to_plain(point))) for date, points in tried.items() for point in points]


def _tags() -> dict[str, type]:
    return {tag: kind for parameter in PARAMETERS.values() for tag, kind in parameter.tags.items()}


def to_plain(value: Any) -> Any:
    """Return one parameter's value as JSON can hold it."""
    if value is None or type(value) in (int, float, str):
        return value
    for tag, kind in _tags().items():
        if isinstance(value, kind):
            return {tag: to_plain(*vars(value).values())}
    if isinstance(value, Mapping | pd.Series):
        return {"by_origin": {str(origin): float(ratio) for origin, ratio in value.items()}}
    if is_list(value):
        return [to_plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float) else str(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(item) for item in value]
    if isinstance(value, Mapping):
        for tag, kind in _tags().items():
            if set(value) == {tag}:
                return kind(value[tag])
        if set(value) == {"by_origin"} and isinstance(value["by_origin"], Mapping):
            return dict(value["by_origin"])
        raise SettingError(
            f"{value!r} is not understood. A table here is {{low, high}} with an optional step, "
            f"{{each, count}}, {''.join(f'{{{tag}}}, ' for tag in _tags())}or {{by_origin}}."
        )
    return None if value in ("all", "none") else value


def _range(value: Any) -> Any:
    if isinstance(value, Mapping) and set(value) - {"step"} == {"low", "high"}:
        return Between(**value)
    if isinstance(value, Mapping) and set(value) == {"each", "count"}:
        return Each(_range(value["each"]), value["count"])
    return _decode(value)


def _range_to_plain(dimension: Dimension) -> Any:
    if isinstance(dimension, Between):
        return {name: value for name, value in vars(dimension).items() if value is not None}
    if isinstance(dimension, Each):
        return {"each": _range_to_plain(inner(dimension)), "count": dimension.count}
    return to_plain(dimension)
