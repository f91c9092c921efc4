"""Checking a run's ranges against its own past diagonals."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from rereserve.api.inputs import read_again
from rereserve.api.simulating import split_settings
from rereserve.errors import DataError, ReserveError, SettingError
from rereserve.estimators.base import Reserver
from rereserve.estimators.parameters import is_count
from rereserve.portfolio.pooling import currency_of, regular
from rereserve.portfolio.segments import SegmentData
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.hindsight import compared, one_year_result
from rereserve.ranges.profiles import USUAL_BOOTSTRAP, Profile, profile_of
from rereserve.records.record import PortfolioRun
from rereserve.records.settings import plan_of
from rereserve.records.store import PathLike, as_run
from rereserve.selection.plan import Plan
from rereserve.selection.views import Selection, select_segments
from rereserve.triangle.keys import segment_name
from rereserve.triangle.periods import Label
from rereserve.uncertainty.bootstrap import RandomState

_AT_ONCE = 100


def check_ranges(
    run: PortfolioRun | PathLike,
    n_years: int = 3,
    n_sims: int = 10_000,
    random_state: RandomState = 0,
    **settings: Any,
) -> pd.DataFrame:
    """Set a portfolio's one-year ranges of past years against what then happened.

    On this date in each of the last ``n_years``, every segment's model is selected anew from the cells known then.
    A year later it is fitted again, and the move in its ultimates is placed among the one-year draws of
    :func:`simulate`, whose other arguments these are. A segment that then had no model or no range is left out.

    Returns
    -------
    DataFrame
        By ``valuation`` and ``segment``: ``reserve``, ``one_year_sd``, the ``result``, and its ``percentile``
        from 0 to 1. Each valuation ends with the total, whose ``segment`` is missing. If the ranges are right,
        the percentiles are spread evenly. Amounts are of whole origins, and at the run's exchange rates.

    Examples
    --------
    >>> import rereserve as rr
    >>> file = "examples/schedule_p_sample.csv"
    >>> run = rr.select_portfolio(file, ["line", "company"], paid="paid", as_of=1997, risk=False)
    >>> check_ranges(run, n_years=1).shape
    (13, 6)
    """
    options, bootstrap = split_settings(n_sims, random_state, settings)
    if not is_count(n_years, 1, 100):
        raise SettingError(f"n_years must be a count from 1 to 100, not {n_years!r}.")
    if not isinstance(found := as_run(run), PortfolioRun):
        raise SettingError(
            "Checking the ranges needs a portfolio: one triangle has too few diagonals to tell."
        )
    summary = found.summary
    segments = read_again(found)
    usual = replace(summary.risk_options or replace(USUAL_BOOTSTRAP, seed=summary.settings.seed), **bootstrap)
    cases: dict[Label, list[tuple[Profile, float]]] = {}
    for years in range(n_years, 0, -1):
        for name, model, result in replayed(segments, plan_of(summary.settings), years):
            rate = (summary.source.fx or {}).get(currency_of(model.triangle_) or "", 1.0)
            profile = profile_of(name, model, options=usual).converted(rate)
            if profile.ultimate != profile.to_date or profile.error:
                cases.setdefault(model.triangle_.valuation, []).append((profile, rate * result))
    if not cases:
        raise DataError("No segment had a reserve a year ago, so there is no past range to check.")
    return pd.DataFrame(
        {"valuation": valuation, **row}
        for valuation, pairs in cases.items()
        for row in compared(
            RangeDraws([profile for profile, _ in pairs], options), {p.name: result for p, result in pairs}
        )
    )


def replayed(
    segments: Sequence[SegmentData], plan: Plan, years: int
) -> Iterator[tuple[str, Reserver, float]]:
    """Yield each segment's name, its model as selected ``years`` ago, and the result of the year after."""
    for start in range(0, len(segments), _AT_ONCE):
        cuts = []
        for segment in segments[start : start + _AT_ONCE]:
            with suppress(DataError):
                cuts.append(_a_year_apart(segment, years))
        selections = select_segments([then.search(plan) for then, _ in cuts])
        for (then, later), selection in zip(cuts, selections, strict=True):
            if isinstance(selection, Selection):
                with suppress(DataError):
                    result = one_year_result(selection.model, later.inputs(plan.recipe.constants))
                    yield segment_name(then.key), selection.model, result


def _a_year_apart(segment: SegmentData, years: int) -> tuple[SegmentData, SegmentData]:
    if isinstance(data := segment.data, ReserveError):
        raise DataError(str(data))
    data = regular(data)
    per_year = 12 // data.periods.development_months
    if (diagonal := data.last_diagonal - years * per_year) <= 0:
        raise DataError("The segment had not begun.")
    then, later = (
        SegmentData(segment.key, data.cut(at), segment.pools) for at in (diagonal, diagonal + per_year)
    )
    return then, later
