"""What a search found on one measure, in plain values that a record keeps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rereserve.estimators.access import ibnr_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Stack
from rereserve.selection.outcome import Outcome
from rereserve.selection.results import standing_words
from rereserve.selection.rules import ROUNDING
from rereserve.selection.scoring import replay_at
from rereserve.selection.validation import Replayed

KEPT, CHANGED = "kept", "changed"


class Finding(NamedTuple):
    """A reason to look at a segment. ``at_stake`` is None only for one that could not be read."""

    flag: str
    at_stake: float | None
    detail: str


@dataclass(frozen=True)
class Verdict:
    """All that a booking needs of a search, so that it need not be repeated. What could not be had is None.

    Attributes
    ----------
    ibnr_low, ibnr_high : float
        The range of IBNR over the candidates that cannot be told apart from the lowest.
    cl_ibnr, gcc_ibnr : float
        Those of the baselines.
    choice, why, fresh_ibnr
        Whether last valuation's model was "kept" or "changed", the reason, and the IBNR of a fresh choice.
    """

    description: str = ""
    score: float | None = None
    n_candidates: int = 0
    ibnr_low: float | None = None
    ibnr_high: float | None = None
    cl_ibnr: float | None = None
    gcc_ibnr: float | None = None
    choice: str = ""
    why: str = ""
    fresh_ibnr: float | None = None
    findings: tuple[Finding, ...] = ()


def verdict_of(
    outcome: Outcome, past: Replayed | None, model: Reserver, fixed: Sequence[float | None]
) -> Verdict:
    """Sum up a search whose choice is the fitted ``model``, where the baselines give ``fixed``."""
    ibnr = math.fsum(ibnr_of(model))
    findings = [
        *_surprise(outcome),
        *(Finding("not backtested", one.worth, str(one)) for one in outcome.unseen),
    ]
    if past:
        findings += _lost_to_baseline(past, ibnr, fixed)
    (low, high), stands = outcome.range_around(model), outcome.standing
    return Verdict(
        description=outcome.describe(),
        score=outcome.selected_score(),
        n_candidates=len(outcome.grid),
        ibnr_low=low,
        ibnr_high=high,
        cl_ibnr=fixed[0],
        gcc_ibnr=fixed[1],
        choice="" if stands is None else KEPT if stands.kept else CHANGED,
        why=standing_words(outcome),
        fresh_ibnr=float(outcome.scores.ibnr[stands.fresh].sum()) + outcome.run_off(model)
        if stands
        else None,
        findings=tuple(findings),
    )


def _surprise(outcome: Outcome) -> Iterator[Finding]:
    """Flag a latest diagonal whose total AvE is material, and over twice its usual size."""
    *earlier, latest = outcome.ave.tolist()
    if not abs(latest) > 2 * math.hypot(*earlier) / math.sqrt(len(earlier) or 1):
        return
    replay = replay_at(Stack([outcome.inputs]), outcome.cuts, outcome.plan.backtest.horizon)
    actual = float(replay.actual[0, 0, -1].sum())
    if abs(latest) > outcome.inputs.constants.surprise_share * abs(actual - latest):
        detail = f"The latest diagonal brought {actual:,.0f} where {actual - latest:,.0f} was expected."
        yield Finding("far from expected", abs(latest), detail)


def _lost_to_baseline(past: Replayed, ibnr: float, fixed: Sequence[float | None]) -> Iterator[Finding]:
    if past.helped is False:
        gap = abs(ibnr - (fixed[int(past.means[1:, 0].argmin())] or 0.0))
        if gap > ROUNDING * abs(ibnr):
            yield Finding("lost to baseline", gap, past.verdict)
