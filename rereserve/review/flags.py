"""Why a segment needs an actuary's eye, and how much is at stake."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError
from rereserve.estimators.access import ibnr_of, inputs_of, slips_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.joint import Joint, ibnr_with
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.plausibility import (
    doubts,
    driving_ratio,
    input_doubts,
    numbered_periods,
    short_history,
)
from rereserve.review.booking import Booking
from rereserve.review.missed import STILL_DEVELOPING, missed
from rereserve.selection.recipe import Recipe
from rereserve.selection.verdict import Finding
from rereserve.selection.views import FAILED, SELECTED, Selection, View, verdicts
from rereserve.triangle.checks import listed
from rereserve.uncertainty.bootstrap import Draws

DATA_WARNING, DOUBTFUL_READING, EXTREME_RESERVE = "data warning", "doubtful reading", "extreme reserve"
#: The flag of a caution about a judgement.
JUDGEMENT = "judgement"
DOUBTFUL_INPUT = "doubtful input"
#: Findings that are warnings like any other: a later release may add to them, whatever a record's recipe.
CAUTIONS = (JUDGEMENT, DOUBTFUL_INPUT)
#: These put the reserve itself in doubt, so that its size is no guide to what is at stake.
_ALWAYS_LISTED = (FAILED, DOUBTFUL_READING, *CAUTIONS)
#: The reserve may be far lower than these can show.
_UNDERSTATED = (EXTREME_RESERVE, STILL_DEVELOPING)
#: In the review list, the number of the segment of a line that stands for most of them.
SHARED = -1
_BROUGHT_IN = (
    "The segment had failed, so the effect of its first judgement includes its losses to date. An age with no ratio "
    "develops no further unless a judgement says so."
)


def material(findings: pd.DataFrame, segments: pd.DataFrame, recipe: Recipe) -> pd.DataFrame:
    """List the findings that matter both to their segment and to the portfolio, or outweigh a whole mean segment.

    The largest comes first, after any of a segment that could not be read, whose amount is not known.
    """
    reserves = segments["unpaid" if "unpaid" in segments else "ibnr"].abs()
    own, mean = reserves.to_numpy()[findings["segment"].to_numpy(dtype=int)], reserves.mean()
    least = np.maximum(np.minimum(recipe.of_own_reserve * own, mean), recipe.of_mean_reserve * mean)
    weights = np.where(findings["flag"].isin(_UNDERSTATED), recipe.constants.extreme_weight, 1)
    matters = ~(findings["at_stake"] * weights < least) | findings["flag"].isin(_ALWAYS_LISTED)
    # Two segments are too few to be "most", unless they are all.
    most = max(recipe.constants.common_share * len(segments), 1 if len(segments) <= 2 else 2)
    common = findings["flag"].value_counts().max() > most
    lines = _shared_once(findings, matters, segments, most) if common else findings[matters]
    return lines.sort_values(
        "at_stake", ascending=False, na_position="first", kind="stable", ignore_index=True
    )


def _shared_once(
    findings: pd.DataFrame, matters: "pd.Series[bool]", segments: pd.DataFrame, most: float
) -> pd.DataFrame:
    """Return the findings that matter, with one line for any that more than ``most`` segments share."""
    shared = findings.groupby(["flag", "detail"])["segment"].transform("nunique") > most
    lines = []
    for (flag, detail), own in findings[shared].groupby(["flag", "detail"], sort=False):
        if matters[own.index].any():
            others = segments["name"].drop(segments.index[own["segment"].unique()]).tolist()
            name = f"{len(segments) - len(others):,} of" if others else "All"
            line = {"segment": SHARED, "name": f"{name} {len(segments):,} segments", "flag": flag}
            words = f"{detail} This is not so of {listed(others)}." if others else detail
            lines.append(line | {"at_stake": own["at_stake"].sum(skipna=False), "detail": words})
    rest: pd.DataFrame = findings[matters & ~shared]
    return pd.concat([pd.DataFrame(lines), rest])[list(findings)] if lines else rest


def findings_of(
    booking: Booking, totals: Mapping[str, float], draws: Mapping[str, Draws | ReserveError]
) -> list[Finding]:
    """Return every reason to look at a segment, from its booked ``totals`` and each view's bootstrap."""
    selection, model = booking.selection, booking.model
    effect = math.fsum(booking.effects.values())
    found = [Finding(JUDGEMENT, abs(effect), note) for note in booking.notes]
    if selection.failure:
        found.append(Finding(JUDGEMENT, abs(totals["ultimate"]), _BROUGHT_IN))
    inputs = [text for own in booking.models.values() for text in slips_of(own)]
    if changed := [input_doubts(own) for own in booking.changed.values()]:
        # A setting is idle only if it is so in every view that it went to.
        inputs += [text for text in changed[0] if all(text in own for own in changed)]
    reserve = abs(totals.get("unpaid", totals["ibnr"]))
    found += [Finding(DOUBTFUL_INPUT, reserve, text) for text in dict.fromkeys(inputs)]
    found += missed(booking, totals.get("unpaid", totals["ibnr"]) - totals.get("judgement", 0.0))
    by_view = {name: list(_of_view(view, draws.get(name))) for name, view in selection.views.items()}
    if not isinstance(model, Joint):
        (own,) = by_view.values()
        return [*found, *_unstable(selection.model, selection, math.fsum(ibnr_of(selection.model))), *own]
    unpaid = abs(totals["unpaid"] - totals.get("judgement", 0.0))
    found += [Finding("view left out", unpaid, text) for text in selection.left_out.values()]
    found += [Finding(*doubt) for doubt in joint_doubts(model)]
    return [*found, *_merged(by_view, model.weights_), *_unstable(model, selection, unpaid)]


def _unstable(model: Reserver, selection: Selection, reserve: float) -> Iterator[Finding]:
    low, high = (ibnr_with(model, verdicts(selection, end)) for end in ("ibnr_low", "ibnr_high"))
    if high - low > selection.inputs.constants.unstable_share * abs(reserve):
        detail = f"Candidates that the backtest cannot tell apart give IBNR from {low:,.0f} to {high:,.0f}."
        yield Finding("unstable choice", high - low, detail)


def _of_view(view: View, draws: Draws | ReserveError | None) -> Iterator[Finding]:
    ibnr = math.fsum(ibnr_of(view.model))
    if view.status != SELECTED:
        yield Finding(view.status, abs(ibnr), view.reason)
    yield from view.verdict.findings
    yield from data_warnings(view.model, ibnr)
    yield from extreme_reserve(view.model)
    yield from doubtful_risk(draws, ibnr)


def _merged(by_view: Mapping[str, list[Finding]], weights: Mapping[str, float]) -> Iterator[Finding]:
    """Yield one finding for each flag that a view with weight raises, with each view's amount at its weight."""
    found = [(name, finding) for name, own in by_view.items() if name in weights for finding in own]
    for flag in dict.fromkeys(finding.flag for _, finding in found):
        own = [(name, finding) for name, finding in found if finding.flag == flag]
        at_stake = math.fsum(weights[name] * (finding.at_stake or 0.0) for name, finding in own)
        shared = len(own) > 1 and len({finding.detail for _, finding in own}) == 1
        detail = own[0][1].detail if shared else " ".join(f"On {name}: {one.detail}" for name, one in own)
        yield Finding(flag, at_stake, detail)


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
