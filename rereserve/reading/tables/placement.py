"""Placing each entry of a table on the grid of origins and development periods."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from rereserve.errors import DataError
from rereserve.reading.entries import Faults, Ints, Mask
from rereserve.reading.tables.dating import Dater, Labels, origin_periods
from rereserve.reading.tables.names import is_named, months_named
from rereserve.reading.tables.prior_rows import is_prior, prior_end
from rereserve.reading.tables.stacked import HEADER, SNAPSHOTS, Stacked
from rereserve.reading.tables.table import RawColumn, shown
from rereserve.triangle.checks import listed
from rereserve.triangle.interim import months_between, yearly_dates
from rereserve.triangle.labels import GRAINS, Span, parse_age, valuation_span
from rereserve.triangle.periods import GRAIN_NAMES, Periods

OWN_LENGTH = "The origins are not plain numbers, so they give their own length. Leave out --origin-length."


@dataclass(frozen=True)
class Placement:
    """Each entry's row and age. The age is -1 for an entry that is no cell, and the row if it has no origin."""

    periods: Periods
    rows: Ints
    ages: Ints
    unit: str
    prior_diagonals: Ints
    warning: str = ""
    length_stated: bool = False
    odd_dates: frozenset[Span] = frozenset()
    interim: bool = False


@dataclass(frozen=True)
class _Ages:
    """Each entry's age in months at its valuation, and the months between valuations."""

    months: Ints
    valid: Mask
    spacing: int
    unit: str


def place_entries(stacked: Stacked, dater: Dater, moving: Mask) -> Placement:
    """Return where the entries lie. ``moving`` marks those whose loss is neither blank nor zero."""
    if stacked.valuation is None or len(stacked.valuation.values) == 1:
        return _by_column(stacked, stacked.development, dater, moving)
    # Counts say nothing of dates, so the valuations beside them are the better guide if both agree.
    pairs = [stacked.origin.codes * len(c.values) + c.codes for c in (stacked.development, stacked.valuation)]
    in_months = (_numbers(stacked.development)[0] % 3 == 0).all() and stacked.development.values != [0]
    if in_months or dater.options.development_unit or len(np.unique(pairs[1])) < len(np.unique(pairs[0])):
        return _by_column(stacked, stacked.development, dater, moving)
    dated = _by_column(stacked, stacked.valuation, dater, moving, is_valuation=True)
    counts, readable = _numbers(stacked.development)
    placed = dated.ages >= 0
    if not placed.any():
        return dated
    misfits = []
    years = [dated.ages // dated.periods.step] if dated.interim else []
    for expected in (dated.ages, dated.periods.development_months * dated.ages, *years):
        shift = counts - expected
        misfits.append(placed & (~readable | (shift != np.median(shift[placed]).round())))
    rule = f"which does not fit its valuation in column {stacked.valuation.title}."
    advice = "Correct it, or choose one of the columns with --development."
    dater.refuse(min(misfits, key=np.count_nonzero), stacked.development, f"{rule} {advice}")
    return dated


def from_first_age(placed: Placement, filled: Mask, incremental: bool) -> Placement:
    """Return the timeline without the ages before the first that holds an amount, as for 15, 27, 39."""
    cells, periods = filled & (placed.ages >= 0), placed.periods
    if placed.interim:
        return placed
    if placed.unit.startswith("count") or not cells.any() or not (skipped := int(placed.ages[cells].min())):
        return placed
    first_age = periods.first_age + skipped * periods.development_months
    # Much older first cells are those of a history whose early valuations are lost, unless every origin has one.
    from_start = placed.rows[cells & (placed.ages == skipped)].min() == placed.rows[cells].min()
    if first_age >= 2 * periods.origin_months and (incremental or not from_start):
        return placed
    return replace(
        placed,
        periods=replace(periods, first_age=first_age),
        ages=np.maximum(placed.ages - skipped, -1),
        prior_diagonals=placed.prior_diagonals - skipped,
    )


def _by_column(
    stacked: Stacked, column: RawColumn, dater: Dater, moving: Mask, is_valuation: bool = False
) -> Placement:
    prior = stacked.origin.where(is_prior)
    named_origins = stacked.origin.blanked(prior) if prior.any() else stacked.origin
    origins = _of_given_length(dater.labels(named_origins, ~prior, "origin period"), dater)
    filled = [value for value in column.values if value is not None]
    numbered = 2 * sum(parse_age(value) is not None for value in filled) > len(filled)
    unit = dater.options.development_unit
    by_name = is_named(column.header, "valuation") and origins.naming == "count"
    valuations, warning = None, ""
    if is_valuation or unit == "valuation" or (unit is None and (by_name or not numbered)):
        valuations = dater.labels(column, moving, "age or valuation")
    if stacked.layout == SNAPSHOTS:
        origins = _in_periods(origins, dater)
    # Dated transactions go on a grid of months, which --grain then sums.
    transactions = stacked.layout == "transactions"
    summed = transactions and valuations is not None and _by_month(dater, origins, valuations)
    if not (summed and origins.months == 1):
        origins, warning = origin_periods(dater, stacked.origin, origins, valuations)
    if prior.any():
        origins = _with_prior(dater, stacked.origin, origins, prior)
    odd_dates = frozenset[Span]()
    if valuations and valuations.form == "scattered" and not summed:
        valuations, odd_dates = dater.at_month_ends(column, valuations)
    interim = None if transactions else _interim_ages(dater, stacked, column, origins, valuations, moving)
    if interim:
        ages = interim
    elif valuations is None:
        origins, ages = _numbered_ages(dater, stacked, column, origins, moving)
    else:
        ages = _dated_ages(dater, column, origins, valuations, summed)
    named = any(months_named(c.name) for c in (stacked.origin, column))
    stated = named or bool(dater.options.origin_length) or ages.unit == "ages in months"
    placed = _on_grid(dater, column, origins, ages, moving)
    return replace(placed, warning=warning, length_stated=stated, odd_dates=odd_dates, interim=bool(interim))


def _interim_ages(
    dater: Dater,
    stacked: Stacked,
    column: RawColumn,
    origins: Labels,
    valuations: Labels | None,
    moving: Mask,
) -> _Ages | None:
    """Return the ages if they are those of year ends and of a few valuations in between."""
    if origins.months != 12 or (dater.options.development_unit or "").startswith("count"):
        return None
    if valuations is None:
        months, valid = _numbers(column)
        in_months = max((age[1] for value in column.values if (age := parse_age(value))), default=0) <= 1
        if not in_months or months_named(column.name) > 1 or (~valid & (moving | column.filled())).any():
            return None
    elif valuations.naming == origins.naming and valuations.months < 12:
        # The first of a month is the close of the day before.
        months = valuations.starts + valuations.months * (valuations.form != "first") - origins.starts
        valid = valuations.valid
    else:
        return None
    start, cut = (
        int(origins.starts[origins.valid].min()),
        valuation_span(dater.options.as_of, dater.options.year_end),
    )
    cells = origins.valid & valid & (months > 0) & stacked.loss.filled()
    rows = (origins.starts - start)[cells]
    ends = rows + months[cells]
    until = cut.end - start if cut and origins.naming == "calendar" else None
    # Year ends alone need no shorter periods, unless they are labelled by such.
    if not (ends % 12).any() and (valuations is None or valuations.months == 1):
        return None
    if yearly_dates(rows, ends, moving[cells], until) is None:
        return None
    valid = dater.without_strays((origins.starts + months) // 12, valid, column)
    return _Ages(months, valid, months_between(ends), "valuation dates" if valuations else "ages in months")


def _of_given_length(origins: Labels, dater: Dater) -> Labels:
    length = dater.options.origin_length
    if length is None or (origins.months == GRAINS[length]):
        return origins
    if (origins.naming, origins.months) != ("count", 12):
        raise DataError(OWN_LENGTH)
    return origins.of_length(GRAINS[length])


def _in_periods(dates: Labels, dater: Dater) -> Labels:
    """Return the origin periods in which the dates of claims fall."""
    if dater.options.grain is None:
        raise DataError(
            "The rows are cumulative amounts of single claims, which are added up within each valuation. Give the "
            f"length of an origin with --grain: {listed(GRAINS)}."
        )
    months = GRAINS[dater.options.grain]
    starts = dates.starts - (dates.starts - (dater.options.year_end or 12)) % months
    return replace(dates, form="period", months=months, starts=starts)


def _with_prior(dater: Dater, column: RawColumn, origins: Labels, prior: Mask) -> Labels:
    """Place rows like "2015 & prior" just before the first origin. They stay invalid, and so off the grid."""
    first = int(origins.starts[origins.valid].min())
    ends = np.array([(is_prior(v) and prior_end(v, dater.options.year_end)) or 0 for v in column.values])
    # Segments may start in different years, and so gather different origins.
    overlaps = prior & (ends[column.codes] > first) & (np.count_nonzero(ends) == 1)
    rule = "which overlaps origins that have rows of their own. Remove one or the other."
    dater.refuse(overlaps, column, rule)
    starts = np.maximum(ends[column.codes], first) - origins.months
    return replace(origins, starts=np.where(prior, starts, origins.starts))


def _on_grid(dater: Dater, column: RawColumn, origins: Labels, ages: _Ages, moving: Mask) -> Placement:
    spacing = min(ages.spacing or origins.months, origins.months)
    valid = origins.valid & ages.valid
    early = valid & moving & (ages.months < 1)
    turned = column.position == HEADER and not (valid & moving & (ages.months > origins.months)).any()
    turning = "If the origins run across the top, name the first column with --development."
    dater.refuse(early, column, f"which is before its origin starts. {turning if turned else 'Correct it.'}")
    valid &= ages.months >= 1
    first_age = int(np.bincount((ages.months[valid] - 1) % spacing, minlength=1).argmax()) + 1
    index, offset = np.divmod(ages.months - first_age, spacing)
    uneven = valid & (offset > 0)
    dater.refuse(uneven, column, f"but the other valuations are {spacing} months apart. Correct it.")
    start = int(origins.starts[origins.valid].min())
    periods = Periods(start, origins.months, spacing, first_age, origins.naming)
    rows = (origins.starts - start) // origins.months
    columns, diagonals = np.where(valid & ~uneven, index, -1), rows * periods.step + index
    return Placement(periods, np.where(origins.valid, rows, -1), columns, ages.unit, diagonals)


def _by_month(dater: Dater, origins: Labels, valuations: Labels) -> bool:
    grain = dater.options.grain
    if grain is None and (origins.form, valuations.form) != ("period", "period"):
        raise DataError(
            f"Dated transactions need a period to be summed into. Give --grain: {listed(GRAINS)}."
        )
    if grain and GRAINS[grain] < valuations.months:
        raise DataError(
            f"The transactions are dated by {GRAIN_NAMES[valuations.months]}, too coarse for --grain {grain}."
        )
    return grain is not None


def _dated_ages(dater: Dater, column: RawColumn, origins: Labels, valuations: Labels, summed: bool) -> _Ages:
    years_of_fiscal = (origins.naming, valuations.naming, valuations.months) == ("fiscal", "calendar", 12)
    if valuations.naming != origins.naming and not years_of_fiscal:
        raise DataError(
            f"Valuations like {shown(column.at(int(valuations.valid.argmax())))} cannot be matched to the "
            "origins. For financial years, give their last month with --year-end; otherwise label both "
            "with years or dates, or say what the values are with --development-unit."
        )
    starts, valid, spacing, length = valuations.starts, valuations.valid, valuations.months, valuations.months
    if origins.naming == "count" and origins.months < spacing:
        starts, spacing, length = starts // 12 * origins.months, origins.months, origins.months
    if length == 1 and not summed:
        update = " If it is a later update, give the last regular valuation with --as-of."
        spacing, valid = dater.spacing(starts, valid, column, update)
        spacing = spacing or (1 if valuations.form == "period" else origins.months)
        if valuations.form != "last" and (both := valid & origins.valid).any():
            length = _months_to_close(valuations, origins, both, spacing)
    if not summed:
        valid = dater.without_strays(starts // spacing, valid, column)
    return _Ages(starts + length - origins.starts, valid, spacing, "valuation dates")


def _months_to_close(valuations: Labels, origins: Labels, both: Mask, spacing: int) -> int:
    """Return the months from the start of a label like 2010-01 or 2010-01-01 to the valuation it stands for."""
    lags = (valuations.starts - origins.starts)[both]
    lag = int(lags[lags >= 0].min()) if (lags >= 0).any() else 0
    if lag == 0 or (lag % spacing == 0 and valuations.form == "period"):
        return spacing  # it names a development period by its start
    closes_a_quarter = (valuations.starts[both][0] + 1) % 3 == 0 or (lag + 1) % spacing == 0
    # Otherwise the first of a month is the close of the day before, unless it stands for the whole month.
    return int(valuations.form == "period" or (spacing > 1 and closes_a_quarter))


def _numbers(column: RawColumn) -> tuple[Ints, Mask]:
    return column.each(lambda value: (parse_age(value) or (0,))[0]), column.where(parse_age)


def _numbered_ages(
    dater: Dater, stacked: Stacked, column: RawColumn, origins: Labels, moving: Mask
) -> tuple[Labels, _Ages]:
    numbers, valid = _numbers(column)
    rule = "which is no development period. Write a whole number."
    dater.refuse(~valid & (moving | column.filled()), column, rule)
    if not valid.any():
        raise DataError(f"Column {column.title} holds no counts or ages. Check --development-unit.")
    stated = max((age[1] for value in column.values if (age := parse_age(value))), default=0)
    stated = stated or months_named(column.name)
    # The search for the spacing notes faults, which count only if the numbers turn out to be months.
    spacing, _ = replace(dater, faults=Faults(len(valid))).spacing(numbers, valid, column)
    unit = dater.options.development_unit or _unit(np.unique(numbers[valid]), spacing, origins.months)
    if unit == "months":
        spacing, valid = dater.spacing(numbers, valid, column)
        spacing = spacing or origins.months
        # Ages 0, 12, 24 count from the end of the first period, unless there is nothing at age 0.
        months = numbers + (spacing if (moving & valid & (numbers == 0)).any() else 0)
        index = months // spacing
    else:
        spacing, index = stated, numbers + (unit == "count-from-0")
    valid = dater.without_strays(index, valid, column)
    # Zeros are part of the shape, unless they fill the future and so hide it.
    step = _step(origins, index, valid & stacked.loss.filled()) or _step(origins, index, valid & moving)
    if origins.naming == "count" and origins.months == 12 and not dater.options.origin_length:
        length = months_named(stacked.origin.name) or (spacing * (step or 1) if spacing else 12)
        if length in GRAIN_NAMES:
            origins = origins.of_length(length)
    if unit != "months":
        fits = step and origins.months % step == 0 and origins.months // step in GRAIN_NAMES
        spacing = spacing or (origins.months // step if fits else origins.months)
        months = index * spacing
    words = "ages in months" if unit == "months" else unit.replace("-", " ")
    return origins, _Ages(months, valid, spacing, words)


def _unit(distinct: Ints, spacing: int, origin_months: int) -> str:
    if spacing > 1 or (spacing == 0 and distinct[0] == origin_months > 1):
        return "months"
    if distinct[0] <= 1:
        return f"count-from-{distinct[0]}"
    raise DataError(
        f"The development values {listed(distinct)} do not start at 0 or 1 and are not evenly spaced ages. "
        "Say what they are with --development-unit count-from-0, count-from-1 or months."
    )


def _step(origins: Labels, index: Ints, filled: Mask) -> int:
    """Return by how many ages each origin is shorter than the one before, or 0 if the shape does not tell."""
    filled = filled & origins.valid
    rows, inverse = np.unique(origins.starts[filled] // origins.months, return_inverse=True)
    last = np.zeros(len(rows), dtype=np.intp)
    np.maximum.at(last, inverse, index[filled])
    drops = -np.diff(last)[(np.diff(rows) == 1) & (last[1:] < last.max(initial=0))]
    step, count = Counter(drops.tolist()).most_common(1)[0] if len(drops) else (0, 0)
    return step if step > 0 and count >= max(2, 0.6 * len(drops)) else 0
