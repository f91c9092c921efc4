"""Regular valuations followed by an update within the period, such as year ends and then one June."""

from dataclasses import replace

import numpy as np

from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.names import says_incremental
from rereserve.reading.tables.stacked import Stacked
from rereserve.triangle.labels import month_name, parse_age, valuation_span

_FEWEST_REGULAR = 2


def without_later_update(stacked: Stacked, options: ReadOptions) -> Stacked:
    """Return the entries without the valuations after --as-of that break the spacing of those up to it."""
    cut = valuation_span(options.as_of, options.year_end)
    if cut is None or stacked.layout == "transactions":
        return stacked
    ends = _ends(stacked, options)
    dates = np.unique(ends[(ends >= 0) & stacked.loss.filled()])
    regular, later = dates[dates <= cut.end], dates[dates > cut.end]
    gaps = set(np.diff(regular).tolist())
    if len(regular) < _FEWEST_REGULAR or gaps not in ({3}, {6}, {12}) or regular[-1] != cut.end:
        return stacked
    if not len(odd := later[(later - cut.end) % gaps.pop() != 0]):
        return stacked
    # Later increments would be incomplete without those of the update, so they go too.
    incremental = options.incremental or says_incremental(stacked.loss.name)
    gone = ends >= odd[0] if incremental else np.isin(ends, odd)
    reading = ("later cells", f"left out off the regular valuations, the first at {month_name(odd[0] - 1)}")
    return replace(
        stacked,
        development=stacked.development.blanked(gone),
        loss=stacked.loss.blanked(gone),
        valuation=stacked.valuation and stacked.valuation.blanked(gone),
        exposure=stacked.exposure and stacked.exposure.blanked(gone),
        reading=(*stacked.reading, reading),
    )


def _ends(stacked: Stacked, options: ReadOptions) -> Ints:
    """Return the first month after each entry's valuation, or -1 where its labels do not tell."""

    def end(value: object) -> int:
        return span.end if (span := valuation_span(value, options.year_end)) else -1

    def start(value: object) -> int:
        span = valuation_span(value, options.year_end)
        return span.start if span and span.months > 1 else -1

    dated = (
        stacked.valuation if stacked.valuation and len(stacked.valuation.values) > 1 else stacked.development
    )
    ages = [age[0] for value in dated.values if (age := parse_age(value))]
    if not ages or any(age == 0 or age % 3 for age in ages):
        return dated.each(end)
    starts, months = stacked.origin.each(start), dated.each(lambda value: (parse_age(value) or (-1,))[0])
    return np.where((starts >= 0) & (months >= 0), starts + months, -1)
