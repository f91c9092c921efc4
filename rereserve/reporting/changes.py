"""What changed since the last valuation: actual against expected, and the movement by kind of business.

In both, a plus is adverse. All amounts are in the reporting currency.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.records.experience import in_total, recorded_experience, with_surprise
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import Header
from rereserve.reporting import totals
from rereserve.reporting.wording import NEW_ORIGINS, RUN_OFF, SURPRISE
from rereserve.review.comparison import ADDED, RATES, REMOVED, UNEXPLAINED
from rereserve.review.expected import PARTS
from rereserve.review.movement import (
    CLOSING,
    CORRECTIONS,
    JUDGEMENTS,
    NEWLY_EARNED,
    OPENING,
    ORIGINS_REMOVED,
    PRIOR_ORIGINS,
)

#: The parts of actual against expected, and their titles.
PART_TITLES = dict(zip(PARTS, ("Expected", "Expected on newly earned", "Actual"), strict=True))
PART_TITLES["surprise"] = "Actual less expected"
EARLIER, NEW_BUSINESS, SCOPE = "earlier business", "newly earned business", "added or removed"
#: What each step is of. Any other is the development of earlier business.
_KINDS = {step: step for step in (OPENING, CORRECTIONS, JUDGEMENTS, UNEXPLAINED, RATES, CLOSING)}
_KINDS |= dict.fromkeys((NEW_ORIGINS, NEWLY_EARNED), NEW_BUSINESS)
_KINDS |= dict.fromkeys((ORIGINS_REMOVED, PRIOR_ORIGINS, ADDED, REMOVED), SCOPE)


def kind_of(step: str) -> str:
    return _KINDS.get(step, EARLIER)


def is_news(step: str) -> bool:
    """Whether a step, or a kind of step, is adverse when it raises the ultimate. More business is not."""
    return step not in (RUN_OFF, NEW_BUSINESS, SCOPE) and kind_of(step) in (EARLIER, JUDGEMENTS, RATES)


def by_kind(steps: pd.DataFrame) -> pd.DataFrame:
    """Add up columns of steps by their kind."""
    return steps.T.groupby(kind_of, sort=False).sum().T


def kinds_words(ultimates: "pd.Series[float]", amount: Callable[[float], str]) -> str:
    """Say, from the ultimate's steps, how earlier business developed and what has been earned since."""
    kinds = ultimates.groupby(kind_of).sum()
    if UNEXPLAINED in kinds and not kinds.get(EARLIER):
        return ""
    earlier, new = (float(kinds.get(kind, 0.0)) for kind in (EARLIER, NEW_BUSINESS))
    moved = f"{'worsened' if earlier > 0 else 'improved'} by {amount(abs(earlier))}"
    return (
        f"The ultimate of earlier business {'is unchanged' if amount(earlier) == amount(0.0) else moved}"
        + (" before judgements" if kinds.get(JUDGEMENTS) else "")
        + (f", and newly earned business adds {amount(new)}." if new else ".")
    )


def measure_title(header: Header, measure: str) -> str:
    return measure.capitalize() if header.measure else "Losses"


def experience(run: Run | PortfolioRun, compared: pd.DataFrame | None = None) -> dict[str, pd.DataFrame]:
    """Return, for each measure, the parts of actual against expected by ``segment`` and ``origin``.

    They are the record's own, or those of a table that ``compared`` an earlier run with it. An old record has
    only its movement, and so only one of the two labels.
    """
    if compared is not None:
        if isinstance(run, PortfolioRun) and len(compared):
            numbers = dict(zip(run.segments["name"], run.segments["segment"], strict=True))
            compared = compared.assign(segment=compared["name"].map(numbers))
        run = replace(run, actual_vs_expected=compared)
    if len(run.actual_vs_expected) or compared is not None or not run.summary.movement:
        return recorded_experience(run)
    return _from_movement(run)


def _from_movement(run: Run | PortfolioRun) -> dict[str, pd.DataFrame]:
    if RUN_OFF not in run.movement["step"].to_numpy():
        return {}
    ultimate, found = totals.by_step(run, "ultimate", (RUN_OFF, SURPRISE)), {}
    for name, measure in (("unpaid", PAID), ("ibnr", PAID if run.summary.measure == PAID else REPORTED)):
        if name in run.movement:
            # What is in the ultimate and not in a reserve has been paid, or reported.
            moved = ultimate - totals.by_step(run, name, (RUN_OFF, SURPRISE))
            parts: dict[str, Any] = dict(zip(PARTS, (moved[RUN_OFF], 0.0, moved.sum(axis=1)), strict=True))
            found[measure] = with_surprise(pd.DataFrame(parts).rename_axis(run.movement.columns[1]))
    return found


def experience_by(run: Run | PortfolioRun, label: str) -> dict[str, pd.DataFrame]:
    """Add up :func:`experience` by "origin", the oldest first, or by "segment", the largest surprises first."""
    found = {
        measure: rows.groupby(label, sort=False).sum()
        for measure, rows in experience(run).items()
        if label in rows.index.names
    }
    if not found:
        return {}
    # One order for every measure lets a reader look from one table to the next.
    sizes = pd.concat([sums["surprise"].abs() for sums in found.values()], axis=1).sum(axis=1)
    largest = sizes.sort_values(ascending=False, kind="stable").index.tolist()
    order = totals.oldest_first(largest) if label == "origin" else largest
    return {measure: sums.loc[[at for at in order if at in sums.index]] for measure, sums in found.items()}


def experience_totals(
    run: Run | PortfolioRun, compared: pd.DataFrame | None = None
) -> dict[str, dict[str, float]]:
    """Return the totals of :func:`experience`, by measure and part."""
    return in_total(experience(run, compared))
