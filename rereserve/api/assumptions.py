"""Reading assumptions from files: a benchmark pattern, a curve of interest rates, and correlations."""

import json
import re
import warnings
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from rereserve.errors import DataError, InputWarning, ReserveWarning, SettingError
from rereserve.estimators.cash_flows import typed_curve
from rereserve.estimators.methods import ChainLadder
from rereserve.estimators.parts.typed import DevelopmentPattern
from rereserve.kernel.losses import Floats, Ints
from rereserve.reading.listings import Listing, find_listing, read_square
from rereserve.reading.reader import read_triangle
from rereserve.reading.tables.table import as_text
from rereserve.records.csv_tables import matrix_name
from rereserve.records.store import PathLike
from rereserve.triangle.periods import Periods

_UNIT = r"(?:in)?(?:(?:year|yr|quarter|month|mth|period)s?)?"
_AGES = {
    "age": rf"(?:development)?(?:age|maturity){_UNIT}|months",
    "development": rf"(?:development|dev|lag){_UNIT}",
}
_WHOSE = r"(?:selected|paid|reported|incurred)*"
_FACTORS = {
    "cdf": rf"{_WHOSE}(?:cdfs?|factortoultimate|agetoultimate(?:factor)?)",
    "developed": r"(?:percent|pct)?(?:developed(?:share)?)|(?:percent|pct)(?:paid|reported|ofultimate)",
    "ldf": rf"{_WHOSE}(?:ldfs?|agetoage(?:factor)?)",
}
_TERMS = {"term": rf"(?:term|maturity|tenor){_UNIT}"}
_RATES = {"rate": r"(?:(?:spot|discount|interest|zero|riskfree)*rate|spot|yield)(?:in)?(?:percent|pct|bps?)?"}
_MONTHS = {"year|yr": 12, "quarter": 3, "month|mth": 1}


def read_pattern(path: PathLike) -> DevelopmentPattern:
    """Read a pattern from a benchmark file, or take the plain chain ladder's from the file of another triangle.

    A benchmark is a table with a row for each age. One column is ``age``, in months, or ``development``, counted
    from 1. Another is ``cdf`` (to ultimate), ``developed`` (a share) or ``ldf`` (to the next age). Where it has
    several of those they must agree. A record's ``factors.csv`` is such a file.

    Examples
    --------
    >>> len(read_pattern("examples/wuthrich_merz.csv").factors)
    9
    """
    if (listing := find_listing(file := Path(path), _AGES, _FACTORS)) is None:
        return _of_triangle(file)
    listing, tail = _without_tail_row(listing)
    order, months = _ages(listing)
    given = {name: listing.numbers(name)[order] for name in _FACTORS if name in listing.columns}
    for name, values in given.items():
        if values.min() <= 0 or (name == "developed" and values[-1] > 2):
            raise DataError(
                f"In {file}, {name} must be above 0, and a developed share like 0.85 or 85%. Correct it."
            )
    _check_agreement(listing, given, tail)
    if months == (None, None):
        months = _recorded_months(file)
    if set(given) == {"ldf"}:
        return DevelopmentPattern(given["ldf"].tolist(), tail, *months)
    cdf = given["cdf"] if "cdf" in given else 1 / given["developed"]
    return DevelopmentPattern((cdf[:-1] / cdf[1:]).tolist(), cdf[-1], *months)


def _of_triangle(file: Path) -> DevelopmentPattern:
    try:
        with warnings.catch_warnings(action="ignore", category=ReserveWarning):
            triangle = read_triangle(file)
        pattern = DevelopmentPattern.from_model(ChainLadder().fit(triangle))
    except DataError as error:
        raise DataError(
            f"{file} has no column ldf, cdf or developed beside one of age or development, and is no usable "
            f"triangle. It is read without any flags, so it must hold one triangle alone: {error}"
        ) from error
    for text in triangle.warnings:
        warnings.warn(f"In the pattern's triangle, {file.name}: {text}", InputWarning, stacklevel=3)
    return pattern


def _without_tail_row(listing: Listing) -> tuple[Listing, float]:
    """Take off a last row such as "Tail", and return its factor. A label such as 12-24 counts as its first age."""
    by = "age" if "age" in listing.columns else "development"
    column, tail = listing.columns[by], 1.0
    starts = [
        re.sub(r"(?i)^(\d+) ?(?:[-–:]|to) ?(?:\d+|ult\w*)$", r"\1", v) if isinstance(v, str) else v
        for v in column.values
    ]
    listing = replace(listing, columns={**listing.columns, by: replace(column, values=starts)})
    if (
        not re.fullmatch(r"(?i)tail.*|(?:\d+ ?(?:[-–:]|to) ?)?ult\w*", as_text(column.at(-1)))
        or len(column.codes) < 2
    ):
        return listing, tail
    if "ldf" in listing.columns:
        tail = float(listing.numbers("ldf")[-1])
    rows = slice(-1)
    return Listing(listing.table.take(rows), {n: own.take(rows) for n, own in listing.columns.items()}), tail


def _unit(heading: str) -> int | None:
    """Return the months in the unit that a heading names."""
    return next((months for words, months in _MONTHS.items() if re.search(words, heading.lower())), None)


def _ages(listing: Listing) -> tuple[Ints, tuple[int | None, int | None]]:
    """Return the order of the rows by age, and in months the first age and the step, as far as they are stated."""
    by = "age" if "age" in listing.columns else "development"
    ages, unit, where = listing.numbers(by), _unit(listing.columns[by].name), listing.table.name
    order = np.argsort(ages, kind="stable")
    if by == "development" and unit == 1 and ages.min() > 1:
        by = "age"
    ages = ages[order] * ((unit or 1) if by == "age" else 1)
    step = ages[1] - ages[0] if ages.size > 1 else ages[0]
    if (np.diff(ages) == 0).any():
        raise DataError(
            f"{where} has {by} {ages[np.diff(ages).argmin()]:g} more than once, as a portfolio's factors.csv does. "
            "Keep the rows of one pattern."
        )
    even = ages[0] > 0 and (ages % 1 == 0).all() and (np.diff(ages) == step).all()
    if not even or (by == "development" and (ages[0], step) != (1, 1)):
        raise DataError(
            f"In {where}, {by} is {', '.join(f'{age:g}' for age in ages[:12])}. Give development as 1, 2, 3, or age "
            "as evenly spaced months such as 12, 24, 36."
        )
    return order, (int(ages[0]), int(step)) if by == "age" else (None, unit)


def _check_agreement(listing: Listing, given: dict[str, Floats], tail: float) -> None:
    """Refuse columns that give different patterns, beyond their rounding: one of them has been edited."""
    factors, slack = {}, {}
    for name, values in given.items():
        cdf, error = 1 / values if name == "developed" else values, listing.rounding(name) / values
        if name == "ldf":
            factors[name], slack[name] = values * np.append(np.ones(values.size - 1), tail), error
        else:
            factors[name], slack[name] = cdf / np.append(cdf[1:], 1.0), error + np.append(error[1:], 0.0)
    for one, other in combinations(given, 2):
        if (apart := np.abs(factors[one] / factors[other] - 1) > slack[one] + slack[other] + 1e-9).any():
            at = int(apart.argmax())
            raise DataError(
                f"In {listing.table.name}, the columns {one} and {other} disagree: from development {at + 1} they give "
                f"the factors {factors[one][at]:.6g} and {factors[other][at]:.6g}. Keep the column that you mean, "
                f"and delete the other{'s' * (len(given) > 2)}."
            )


def _recorded_months(file: Path) -> tuple[int | None, int | None]:
    """Return the ages of a ``factors.csv`` from before format 3, which only its record states."""
    try:
        periods = Periods.from_dict(json.loads(file.with_name("run.json").read_bytes())["data"]["periods"])
    except (OSError, ValueError, KeyError, TypeError):
        return None, None
    return (
        (periods.first_age, periods.development_months) if file.stem.startswith("factors") else (None, None)
    )


def read_curve(path: PathLike) -> "pd.Series[float]":
    """Read yearly effective spot rates from a table with the columns ``term``, in years, and ``rate``.

    A rate is written like 0.03 or 3%. A heading may name another unit, as "Term (months)" and "Rate (%)" do.
    """
    if (listing := find_listing(path, _TERMS, _RATES)) is None:
        raise DataError(f"{path} needs a column 'term', in years, and a column 'rate', such as 0.03 or 3%.")
    terms = listing.numbers("term") / (12 // (_unit(listing.columns["term"].name) or 12))
    try:
        return typed_curve(pd.Series(listing.shares("rate"), terms))
    except SettingError as error:
        raise DataError(f"In {path}: {error}") from error


def read_correlations(path: PathLike) -> dict[str, dict[str, float]]:
    """Read a matrix with the segments' names in its first row and its first column."""
    square = read_square(path)
    return {
        matrix_name(name): {matrix_name(n): value for n, value in row.items()} for name, row in square.items()
    }
