"""What the commands show of the change since an earlier valuation."""

from typing import TYPE_CHECKING

import pandas as pd

from rereserve.cli.terminal import Amounts, heading, say, table

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run


def movement(steps: pd.DataFrame, titles: dict[str, str], amount: Amounts) -> None:
    """Show the amounts that have ``titles`` by step, which is the index."""
    from rereserve.reporting.changes import kinds_words
    from rereserve.review.movement import CLOSING, OPENING

    rows = [
        [str(step).capitalize(), *map(amount if step in (OPENING, CLOSING) else amount.signed, values)]
        for step, *values in steps[list(titles)].itertuples()
    ]
    table(["Step", *titles.values()], rows)
    if words := kinds_words(steps["ultimate"], amount):
        say(f"  {words}")


def actual_against_expected(
    run: "Run | PortfolioRun", amount: Amounts, compared: pd.DataFrame | None = None
) -> None:
    from rereserve.reporting.changes import PART_TITLES, experience_totals, measure_title

    if not (found := experience_totals(run, compared)):
        return
    parts = [p for p in PART_TITLES if p != "newly_earned" or any(own[p] for own in found.values())]
    heading("Actual against expected, on last time's origins (plus is adverse)")
    rows = [
        [
            measure_title(run.summary, measure),
            *((amount.signed if part == "surprise" else amount)(own[part]) for part in parts),
        ]
        for measure, own in found.items()
    ]
    table(["", *(PART_TITLES[part] for part in parts)], rows)
