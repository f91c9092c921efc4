"""A latest valuation that is labelled unlike the year ends before it: a date among ages, or a quarter among years."""

import re
from dataclasses import replace

import numpy as np

from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.header import development_headers
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, RawTable
from rereserve.triangle.labels import Span, last_day, month_name, parse_age, valuation_span

_LATEST = re.compile(r"(?i)(?:latest|current)\W*(?:diagonal|valuation)?\W*(?:as )?(?:at |of )?(.*?)\)?")


def with_latest_dated(table: RawTable, options: ReadOptions) -> RawTable:
    """Return a wide table whose column such as "Latest 31/03/2025" is headed by that date, unless it ends a year."""

    def dated(header: object) -> object:
        found = _LATEST.fullmatch(header) if isinstance(header, str) and len(header) < 60 else None
        span = valuation_span(found[1], options.year_end) if found else None
        return found[1] if found and span and (span.end - (options.year_end or 12)) % 12 else header

    headers = [column.header for column in table.columns]
    if len(development_headers(headers)) < 2 or (new := list(map(dated, headers))) == headers:
        return table
    return table.headed(new)


def with_like_labels(stacked: Stacked, options: ReadOptions) -> Stacked:
    """Return the entries with all their development as ages, or all as dates, where the latest differ."""
    column = stacked.development
    if stacked.layout == "transactions":
        return stacked
    ages = [age[0] for value in column.values if (age := parse_age(value))]
    spans = [None if parse_age(value) else valuation_span(value, options.year_end) for value in column.values]
    years = [span.end for span in spans if span and span.months == 12]
    latest = [span.end for span in spans if span and span.months < 12]
    if len(ages) > 1 and len(latest) == 1 and not years and not any(age % 12 for age in ages):
        return replace(stacked, development=_as_ages(stacked, spans, options))
    if len(years) > 1 and latest and not ages and max(years) < min(latest) < max(years) + 12:
        dates = [
            f"{month_name(span.end - 1)}-{last_day(span.end - 1)}" if span else value
            for span, value in zip(spans, column.values, strict=True)
        ]
        return replace(stacked, development=replace(column, values=dates))
    return stacked


def _as_ages(stacked: Stacked, spans: list[Span | None], options: ReadOptions) -> RawColumn:
    def start(value: object) -> int:
        span = valuation_span(value, options.year_end)
        return span.start if span and span.months == 12 else -1

    column, starts = stacked.development, stacked.origin.each(start)
    if starts.max() < 0:
        return column
    starts = np.where(stacked.origin.where(is_prior), starts[starts >= 0].min() - 12, starts)
    ends = np.array([span.end if span else -1 for span in spans])[column.codes]
    dated = (starts >= 0) & (ends > starts)
    cells = np.array(column.values, dtype=object)[column.codes]
    cells[dated] = (ends - starts)[dated].tolist()
    return RawColumn.of(column.header, column.position, cells).take(slice(None))
