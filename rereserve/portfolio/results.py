"""What a portfolio keeps of each segment."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

#: A ``POOLED`` segment could not be backtested, and has its pool's pattern.
SELECTED, POOLED, FALLBACK, FAILED = "selected", "pooled", "fallback", "failed"
#: The flag of a caution about a judgement.
JUDGEMENT = "judgement"
#: The amounts that a segment has on paid and reported together, beside its latest, IBNR and ultimate.
BOTH_AMOUNTS = ("paid", "reported", "case", "unpaid", "expected_paid")


class Finding(NamedTuple):
    """A reason to look at a segment. ``at_stake`` is None only for one that could not be read."""

    flag: str
    at_stake: float | None
    detail: str


@dataclass(frozen=True)
class SegmentResult:
    """A segment's result in plain values. What could not be had is None."""

    status: str
    reason: str = ""
    method: str = ""
    params: dict[str, Any] = field(default_factory=dict)
    description: str = ""
    latest: float | None = None
    ibnr: float | None = None
    ultimate: float | None = None
    exposure: float | None = None
    ibnr_low: float | None = None
    ibnr_high: float | None = None
    score: float | None = None
    cl_ibnr: float | None = None
    gcc_ibnr: float | None = None
    rmsep: float | None = None
    n_candidates: int = 0
    digest: str = ""
    apriori_multiple: float | None = None
    previous: str = ""
    choice: str = ""
    why: str = ""
    fresh_ibnr: float | None = None
    #: Valuation and candidate, for Optuna.
    tried: list[tuple[str, str]] = field(default_factory=list)
    #: The further columns of a segment that has both measures, or a pool.
    more: dict[str, Any] = field(default_factory=dict)
    #: The amounts by origin, as columns.
    origins: dict[str, list[Any]] = field(default_factory=dict)
    #: The expected payments, as the columns of :meth:`Booking.cash_flows`.
    cash_flows: dict[str, list[Any]] = field(default_factory=dict)
    #: In a pool: the kind of rate, then the columns of :meth:`Fit.credibility`.
    credibility: list[tuple[Any, ...]] = field(default_factory=list)
    #: Each judgement's number, and its effect on the ultimate.
    effects: list[tuple[int, float]] = field(default_factory=list)
    #: The fields of its :class:`Profile`, from which the ranges are drawn.
    profile: dict[str, Any] | None = None
    findings: list[Finding] = field(default_factory=list)
