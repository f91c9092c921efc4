"""How a record's losses over exposure are shown: as loss ratios, or as rates where the exposure is no premium."""

import re
from dataclasses import dataclass

from rereserve.estimators.parts.sheet import PERCENT
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.formatting import Digits, percent
from rereserve.triangle.rates import has_rates, overall_rate


@dataclass(frozen=True)
class RatioStyle:
    """``digits`` are those of a rate, or None for a loss ratio."""

    digits: Digits | None = None

    @classmethod
    def of(cls, run: Run | PortfolioRun) -> "RatioStyle":
        if isinstance(run, Run) and not run.summary.models:
            return cls()
        rows = run.booked_origins if isinstance(run, Run) else converted(run).origins
        reading = run.summary.data.reading if isinstance(run, Run) else run.summary.reading
        overall = overall_rate(rows)
        return cls(Digits.suiting(overall) if has_rates(reading, overall) else None)

    def __call__(self, value: float | None) -> str:
        return self.digits(value) if self.digits else percent(value)

    @property
    def exposure(self) -> str:
        """The title of the exposure."""
        return "Exposure" if self.digits else "Premium"

    @property
    def excel(self) -> str:
        return self.digits.excel if self.digits else PERCENT

    def worded(self, text: str) -> str:
        """Return a title that speaks of loss ratios in the words that suit.

        >>> RatioStyle(Digits(2)).worded("Loss ratio with trend"), RatioStyle().worded("Loss ratio")
        ('Loss rate with trend', 'Loss ratio')
        """
        return re.sub(r"(?<=[Ll]oss[ _])ratio", "rate", text) if self.digits else text
