"""Why a segment needs an actuary's eye, and how much is at stake."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError
from rereserve.estimators.access import ibnr_of, inputs_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Stack
from rereserve.estimators.plausibility import doubts, driving_ratio, numbered_periods, short_history
from rereserve.portfolio.reduction import Reserved, unstable_choice
from rereserve.portfolio.results import FAILED, JUDGEMENT, Finding, SegmentResult
from rereserve.selection.outcome import Outcome
from rereserve.selection.recipe import Recipe
from rereserve.selection.rules import ROUNDING
from rereserve.selection.scoring import replay_at
from rereserve.selection.validation import Replayed
from rereserve.uncertainty.bootstrap import Draws

#: The latest AvE matters beyond this share of the expected amount.
_MATERIAL = 0.25
DATA_WARNING, DOUBTFUL_READING, EXTREME_RESERVE = "data warning", "doubtful reading", "extreme reserve"
#: These put the reserve itself in doubt, so that its size is no guide to what is at stake.
_ALWAYS_LISTED = (FAILED, JUDGEMENT, DOUBTFUL_READING)
#: An extreme reserve may be far too low, so it is listed as if this many times as much were at stake.
_EXTREME_WEIGHT = 10


def material(review: pd.DataFrame, segments: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """Keep the findings that matter both to their segment and to the portfolio, or outweigh a whole mean segment."""
    reserves = segments["unpaid" if "unpaid" in segments else "ibnr"].abs()
    own, mean = reserves.to_numpy()[review["segment"].to_numpy(dtype=int)], reserves.mean()
    least = np.maximum(np.minimum(recipe.of_own_reserve * own, mean), recipe.of_mean_reserve * mean)
    weighed = review["at_stake"] * np.where(review["flag"] == EXTREME_RESERVE, _EXTREME_WEIGHT, 1)
    listed: pd.DataFrame = review[~(weighed < least) | review["flag"].isin(_ALWAYS_LISTED)]
    return listed.reset_index(drop=True)


def findings(segment: Reserved, result: SegmentResult) -> Iterator[Finding]:
    """Yield every reason to look at a segment that has a reserve."""
    ibnr = result.ibnr or 0.0
    if segment.outcome is None:
        yield Finding(segment.status, abs(ibnr), segment.reason)
    else:
        yield from unstable_choice(ibnr, result.ibnr_low or 0.0, result.ibnr_high or 0.0)
        yield from surprise(segment.outcome)
        yield from (Finding("not backtested", unseen.worth, str(unseen)) for unseen in segment.outcome.unseen)
    if isinstance(segment.past, Replayed):
        yield from lost_to_baseline(segment.past, ibnr, (result.cl_ibnr, result.gcc_ibnr))
    yield from data_warnings(segment.model, ibnr)
    yield from extreme_reserve(segment.model)
    yield from doubtful_risk(segment.draws, ibnr)


def surprise(outcome: Outcome) -> Iterator[Finding]:
    """Flag a latest diagonal whose total AvE is material, and over twice its usual size."""
    *earlier, latest = outcome.ave.tolist()
    if not abs(latest) > 2 * math.hypot(*earlier) / math.sqrt(len(earlier) or 1):
        return
    replay = replay_at(Stack([outcome.inputs]), outcome.cuts, outcome.plan.backtest.horizon)
    actual = float(replay.actual[0, 0, -1].sum())
    if abs(latest) > _MATERIAL * abs(actual - latest):
        detail = f"The latest diagonal brought {actual:,.0f} where {actual - latest:,.0f} was expected."
        yield Finding("far from expected", abs(latest), detail)


def lost_to_baseline(past: Replayed, ibnr: float, fixed: Sequence[float | None]) -> Iterator[Finding]:
    if past.helped is False and (
        gap := abs(ibnr - (fixed[int(past.means[1:, 0].argmin())] or 0.0))
    ) > ROUNDING * abs(ibnr):
        yield Finding("lost to baseline", gap, past.verdict)


def data_warnings(model: Reserver, ibnr: float) -> Iterator[Finding]:
    inputs = inputs_of(model)
    doubtful = inputs.triangle.reading_doubts
    if warnings := [text for text in inputs.triangle.warnings if text not in doubtful]:
        yield Finding(DATA_WARNING, abs(ibnr), " ".join(warnings))
    if detail := " ".join([*doubtful, numbered_periods(model)]).strip():
        yield Finding(DOUBTFUL_READING, abs(ibnr), detail)
    if detail := driving_ratio(model):
        yield Finding("one ratio drives", abs(ibnr), detail)


def extreme_reserve(model: Reserver) -> Iterator[Finding]:
    if detail := " ".join(doubts(model)):
        # A young book's reserve may be nil, which says nothing of what is missing from it.
        missing = abs(inputs_of(model).losses.latest.sum()) if short_history(inputs_of(model).losses) else 0.0
        yield Finding(EXTREME_RESERVE, float(max(np.abs(ibnr_of(model)).sum(), missing)), detail)


def doubtful_risk(draws: Draws | ReserveError | None, ibnr: float) -> Iterator[Finding]:
    if isinstance(draws, ReserveError):
        yield Finding("risk not measured", abs(ibnr), str(draws))
    elif draws and draws.warnings:
        yield Finding("doubtful risk figure", min(draws.rmsep, abs(ibnr)), " ".join(draws.warnings))
