"""What a record's figures are of: the earned part or whole origins, which currency, and which valuation."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from rereserve.triangle import grains
from rereserve.triangle.checks import INTERIM
from rereserve.triangle.triangle import Triangle

if TYPE_CHECKING:
    from rereserve.records.schema import AnySummary, PortfolioSummary

_WHOLE = (
    "The figures are of whole origins, so they include any accidents still to happen in one that is not over."
)
_YEAR_ENDS = (
    "Models were tested and chosen on the year ends{}. "
    "The booked figures carry that pattern to the losses at {}."
)


def unearned_words(unearned: float, amount: Callable[[float], str], whole_origins: bool = False) -> str:
    """Say in one line what a booking leaves out as unearned; empty if nothing.

    >>> unearned_words(250.0, "{:.0f}".format)
    'A further 250 is expected on accidents after the valuation. It is unearned, and is not booked.'
    """
    if whole_origins:
        return _WHOLE
    if not unearned:
        return ""
    return (
        f"A further {amount(unearned)} is expected on accidents after the valuation. "
        "It is unearned, and is not booked."
    )


def unearned_line(summary: "AnySummary", amount: Callable[[float], str]) -> str:
    return unearned_words(summary.unearned, amount, summary.settings.whole_origins)


def included_words(unearned: float, amount: Callable[[float], str]) -> str:
    """Say how much of a fitted model's figures is unearned; empty if nothing."""
    if not unearned:
        return ""
    return (
        f"These figures are of whole origins. They include {amount(unearned)} on accidents after the valuation, "
        "which a run does not book."
    )


def of_whole_origins(summary: "AnySummary") -> str:
    """Return what follows the name of a figure that still has the unearned part in it."""
    return " of whole origins" if summary.unearned else ""


def last_year_end(triangle: Triangle) -> str:
    """Name the valuation that the search saw, if the data is year ends and an interim valuation; else nothing."""
    return str(grains.year_ends(triangle).valuation) if grains.has_only_year_ends(triangle) else ""


def year_ends_words(triangle: Triangle) -> str:
    """Say what is of the last year end and what is of today; empty unless they differ."""
    year_end = last_year_end(triangle)
    return _YEAR_ENDS.format(f" up to {year_end}", triangle.valuation) if year_end else ""


def portfolio_year_ends_words(summary: "PortfolioSummary") -> str:
    """Say the same of a portfolio, which keeps no triangle, from how its segments were read."""
    interim = any(name.endswith(INTERIM) and text.startswith("year ends") for name, text in summary.reading)
    return _YEAR_ENDS.format("", summary.valuation) if interim else ""


def of_candidates(triangle: Triangle, unearned: float) -> str:
    """Return what follows the name of a candidate's reserve, where that is not on the booked basis."""
    if year_end := last_year_end(triangle):
        return f" at the {year_end} year end"
    return " of whole origins" if unearned else ""


def currency(summary: "AnySummary") -> str | None:
    """Name the currency of the totals, as the preparer or else the data gives it."""
    return summary.about.currency or (summary.data.currency if summary.kind == "selection" else None)


def foreign_rates(summary: "AnySummary") -> dict[str, float]:
    """Return the rates that the totals were converted at. A segment's own record is in its own currency."""
    rates = summary.source.fx if summary.kind == "portfolio" else {}
    return {name: rate for name, rate in rates.items() if rate != 1 or name != summary.about.currency}


def rates_words(summary: "AnySummary", most: int | None = None) -> str:
    """Name the reporting currency and the first of the rates; empty if nothing was converted."""
    if not (rates := [f"{rate:.10g} for one {name}" for name, rate in foreign_rates(summary).items()]):
        return ""
    shown = rates[:most]
    more = f" and {len(rates) - len(shown)} more" if len(shown) < len(rates) else ""
    return f"Amounts are in {currency(summary) or 'the reporting currency'}, at {', '.join(shown)}{more}."
