"""Where a stored record and a recomputed one disagree.

Wording is not compared, since a later release may phrase the same result better. Nor are fields and
columns that the stored record does not have.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import counted
from rereserve.kernel.losses import Mask
from rereserve.records.csv_tables import from_csv, to_csv
from rereserve.records.currencies import converted
from rereserve.records.faces import keys_of
from rereserve.records.record import ROLLED_TABLES, PortfolioRun, Run, tables_of
from rereserve.review.flags import CAUTIONS, DATA_WARNING, DOUBTFUL_READING, material
from rereserve.triangle.keys import Key, segment_name

#: Relative. Another processor or NumPy adds in another order.
TOLERANCE = 1e-8
_WORDING = {"description", "verdict", "warnings", "reading", "omitted", "reason", "detail", "meaning", "name"}
_WORDING |= {
    "timing",
    "why",
    "setting",
    "taken",
    "reported_warnings",
    "stakes",
    "cautions",
    "left_out",
    "findings",
}
_WORDING_AT = {"run.json: risk.apriori", "run.json: previous.digest", "validation.csv: model"}
# These describe how the record came about, and cannot be worked out again.
_HISTORY = {"id", "created", "command", "versions", "about", "source", "settings", "judgement", "importances"}
_HISTORY |= {"format", "earlier_judgements", "carried_judgements", "movement"}
_HISTORY_TABLES = ("trials", "tried", *ROLLED_TABLES)
#: A record of an earlier format lacks these tables.
_SINCE_FORMAT = {"cash_flows": 2, "selection": 3, "findings": 3, "profiles": 3, "factors": 3, "priors": 3}
_STATUSES = ("ok", "selected", "pooled", "fallback", "failed")
_JSON = {"segments.csv: params", "segments.csv: previous", "segments.csv: selected", "selection.csv: params"}
_JSON |= {"profiles.csv: profile"}
#: What depends on all the segments, in the row of one.
_SHARED = re.compile(r"ranges\.csv: .*_share")


class Difference(NamedTuple):
    """A ``figure`` such as "run.json: risk.rmsep" or "origins.csv: ibnr" that does not recompute.

    ``segment`` is None for a total, and for all of one triangle. ``words`` give the first of ``n_rows`` rows.
    """

    figure: str
    words: str
    segment: Key | None = None
    n_rows: int = 1


def sentences(found: Iterable[Difference]) -> list[str]:
    """Return a sentence for each figure, however many segments it differs in."""
    by_figure: dict[str, list[Difference]] = {}
    for difference in found:
        by_figure.setdefault(difference.figure, []).append(difference)
    counts = {figure: max(sum(one.n_rows for one in own) - 1, 0) for figure, own in by_figure.items()}
    return [
        own[0].words + (f", and so on in {counted(counts[figure], 'more row')}." if counts[figure] else ".")
        for figure, own in by_figure.items()
    ]


def differences(stored: Run | PortfolioRun, again: Any) -> Iterator[Difference]:
    """Name each figure of ``stored`` that ``again`` does not bear out."""
    # What should be zero may come out as the rounding error of the losses.
    floor = 1e-14 * max(abs(again.summary.latest), abs(again.summary.ultimate or 0.0))
    was = stored.summary.model_dump(mode="json", exclude_unset=True, exclude=_HISTORY)
    yield from _values("run.json: ", was, again.summary.model_dump(mode="json", exclude=_HISTORY), floor)
    names = [name for name in tables_of(type(stored)) if name not in _HISTORY_TABLES]
    if isinstance(stored, Run):
        yield from _of_tables(
            stored, again, [name for name in names if name == "factors" or _has(stored, name)], floor
        )
        for found in differences(stored.paid, again.paid) if stored.paid and again.paid else ():
            yield found._replace(figure=f"paid/{found.figure}", words=f"paid/{found.words}")
        return
    keys = keys_of(stored), keys_of(again)
    for key in set(keys[0]) ^ set(keys[1]):
        yield Difference(
            "keys.csv: rows",
            f"{segment_name(key)!r} is a segment of only one of the record and its input",
            key,
        )
    # Whether a finding is listed depends on the other segments, whose stored reserves therefore decide it.
    if keys[0] == keys[1] and "ibnr" in stored.segments:
        again = replace(
            again,
            review=material(
                converted(again).findings, converted(stored).segments, stored.summary.settings.recipe
            ),
        )
    yield from _of_tables(
        stored, again, [name for name in names if name != "keys" and _has(stored, name)], floor, keys
    )


def _has(run: Run | PortfolioRun, table: str) -> bool:
    return run.summary.format >= _SINCE_FORMAT.get(table, 1)


def _of_tables(
    stored: Any, again: Any, names: list[str], floor: float, keys: tuple[list[Key], list[Key]] | None = None
) -> Iterator[Difference]:
    for name in names:
        tables = [getattr(stored, name), from_csv(to_csv(getattr(again, name)))]
        if name in ("review", "findings"):
            tables = [_findings(table, floor) for table in tables]
        rows = [_rows_by_segment(table, keys and keys[side]) for side, table in enumerate(tables)]
        common = []
        for key in dict.fromkeys([*rows[0], *rows[1]]):
            was, now = (len(own.get(key, ())) for own in rows)
            if was == now:
                common.append(key)
            else:
                of = "" if key is None else f" for {segment_name(key)}"
                yield Difference(
                    f"{name}.csv: rows",
                    f"{name}.csv has {counted(was, 'row')}{of}, but recomputes with {now:,}",
                    key,
                )
        if common:
            left, right = (
                table.iloc[np.concatenate([own[key] for key in common])]
                for table, own in zip(tables, rows, strict=True)
            )
            owners = [key for key in common for _ in rows[0][key]]
            yield from _columns(
                f"{name}.csv", left.drop(columns=["segment"] if keys else []), right, owners, floor
            )


def _rows_by_segment(table: pd.DataFrame, keys: list[Key] | None) -> dict[Key | None, Any]:
    if table.empty:
        return {}
    if keys is None:
        return {None: np.arange(len(table))}
    known = dict(enumerate(keys))
    groups: dict[Any, Any] = table.groupby("segment", dropna=False).indices
    return {known.get(number, (str(number),)): rows for number, rows in groups.items()}


def _findings(findings: pd.DataFrame, floor: float) -> pd.DataFrame:
    """Leave out what rounding decides: the order of equal amounts, and a finding with nothing at stake.

    Doubts about the data and the inputs are warnings like any other, to which a later release may add.
    """
    if findings.empty:
        return findings
    unchecked = (findings["at_stake"] <= 100 * floor) | findings["flag"].isin(
        [DATA_WARNING, DOUBTFUL_READING, *CAUTIONS]
    )
    return findings[~unchecked].sort_values(["segment", "flag", "at_stake"])


def _status(text: object) -> object:
    return text if text in _STATUSES else "a failure"


def _values(where: str, was: Any, now: Any, floor: float) -> Iterator[Difference]:
    if was == now:
        return
    if isinstance(was, dict) and isinstance(now, dict):
        for key, value in was.items():
            if key == "status":
                yield from _values(f"{where}{key}.", _status(value), _status(now.get(key)), floor)
            elif key not in _WORDING and where + key not in _WORDING_AT:
                yield from _values(f"{where}{key}.", value, now.get(key), floor)
    elif isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
        for n, (left, right) in enumerate(zip(was, now, strict=True)):
            yield from _values(f"{where}{n}.", left, right, floor)
    elif not (
        isinstance(was, float)
        and isinstance(now, float)
        and math.isclose(was, now, rel_tol=TOLERANCE, abs_tol=floor)
    ):
        figure = where.rstrip(".")
        yield Difference(figure, f"{figure} is {was!r:.80}, but recomputes as {now!r:.80}")


def _columns(
    file: str, was: pd.DataFrame, now: pd.DataFrame, owners: list[Key | None], floor: float
) -> Iterator[Difference]:
    for column in was.columns:
        figure, left = f"{file}: {column}", was[column]
        if column in _WORDING or figure in _WORDING_AT:
            continue
        right = now[column].set_axis(was.index) if column in now else pd.Series(np.nan, was.index)
        if column == "status":
            left, right = left.map(_status), right.map(_status)
        rows: dict[Key | None, list[int]] = {}
        for row in np.flatnonzero(~_agree(left, right, figure in _JSON, floor)).tolist():
            rows.setdefault(None if _SHARED.fullmatch(figure) else owners[row], []).append(row)
        for key, (first, *more) in rows.items():
            values = (f"{side.iloc[[first]].tolist()[0]!r:.200}" for side in (left, right))
            words = f"{file}, row {was.index[first] + 2}: {column} is {', but recomputes as '.join(values)}"
            yield Difference(figure, words, key, 1 + len(more))


def _agree(left: "pd.Series[Any]", right: "pd.Series[Any]", as_json: bool, floor: float) -> Mask:
    if as_json:
        # As in run.json, a parameter that was added since is not compared.
        sides = (
            [json.loads(text) if text and isinstance(text, str) else None for text in side]
            for side in (left, right)
        )
        return np.array([not any(_values("", a, b, floor)) for a, b in zip(*sides, strict=True)], dtype=bool)
    if left.dtype.kind in "if" and right.dtype.kind in "if":
        return np.isclose(left, right, rtol=TOLERANCE, atol=floor, equal_nan=True)
    # A column of labels is text as soon as one segment's are.
    return np.asarray((left.astype(str) == right.astype(str)) | (left.isna() & right.isna()), dtype=bool)
