"""Why a segment needs an actuary's eye, and how much is at stake."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rereserve.errors import ReserveError
from rereserve.estimators.base import Method, Reserver, kernel_fit
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.plausibility import doubts, driving_ratio, numbered_periods, short_history
from rereserve.selection.backtest import Backtest
from rereserve.selection.validation import SELECTION, Validation
from rereserve.uncertainty.bootstrap import Draws
from rereserve.uncertainty.risk import RiskOptions
from rereserve.uncertainty.simulation import make_sampler, simulate

#: The range of IBNR over tied candidates, and the latest AvE, matter beyond this share of what they measure.
_MATERIAL = 0.25


class Finding(NamedTuple):
    """``at_stake`` is None only for a segment that could not be read."""

    flag: str
    at_stake: float | None
    detail: str


def unstable_choice(ibnr: float, low: float, high: float) -> Iterator[Finding]:
    if high - low > _MATERIAL * abs(ibnr):
        detail = f"Candidates that the backtest cannot tell apart give IBNR from {low:,.0f} to {high:,.0f}."
        yield Finding("unstable choice", high - low, detail)


def surprise(test: Backtest) -> Iterator[Finding]:
    """Flag a latest diagonal whose total AvE is material, and over twice its usual size."""
    totals, actual = test.errors.ave.sum(axis=1), float(test.replay.actual[-1].sum())
    expected = actual - totals[-1]
    usual = np.sqrt(np.mean(totals[:-1] ** 2)) if len(totals) > 1 else 0.0
    if abs(totals[-1]) > max(2 * usual, _MATERIAL * abs(expected)):
        detail = f"The latest diagonal brought {actual:,.0f} where {expected:,.0f} was expected."
        yield Finding("far from expected", float(abs(totals[-1])), detail)


def lost_to_baseline(
    validation: Validation, ibnr: float, fixed: Mapping[str, float | None]
) -> Iterator[Finding]:
    if validation.helped is False:
        other = fixed[str(validation.summary["score"].drop(SELECTION).idxmin())]
        if gap := abs(ibnr - (other or 0.0)):
            yield Finding("lost to baseline", gap, validation.verdict)


def data_warnings(model: Reserver, ibnr: float) -> Iterator[Finding]:
    inputs = model._inputs
    doubtful = inputs.triangle.reading_doubts
    if warnings := [text for text in inputs.triangle.warnings if text not in doubtful]:
        yield Finding("data warning", abs(ibnr), " ".join(warnings))
    if detail := " ".join([*doubtful, numbered_periods(model)]).strip():
        yield Finding("doubtful reading", abs(ibnr), detail)
    if detail := driving_ratio(model):
        yield Finding("one ratio drives", abs(ibnr), detail)


def extreme_reserve(model: Reserver) -> Iterator[Finding]:
    if detail := " ".join(doubts(model)):
        # A young book's reserve may be nil, which says nothing of what is missing from it.
        missing = abs(model.latest_.sum()) if short_history(model._inputs.losses) else 0.0
        yield Finding("extreme reserve", float(max(np.abs(model.ibnr_.to_numpy()).sum(), missing)), detail)


def measured_risk(
    model: Method, inputs: Inputs, options: RiskOptions, ibnr: float
) -> tuple[float | None, list[Finding]]:
    """Return the bootstrap rMSEP, and a finding if it cannot be had or trusted."""
    try:
        sampler = make_sampler(kernel_fit(model, inputs), options)
        draws = Draws(sampler, simulate(sampler, (), None, False), None, False)
    except ReserveError as error:
        return None, [Finding("risk not measured", abs(ibnr), str(error))]
    if draws.warnings:
        return draws.rmsep, [
            Finding("doubtful risk figure", min(draws.rmsep, abs(ibnr)), " ".join(draws.warnings))
        ]
    return draws.rmsep, []
