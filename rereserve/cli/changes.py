"""What the commands show of judgements, and of the change since an earlier valuation."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pandas as pd

from rereserve.cli.terminal import Amounts, heading, say, table
from rereserve.estimators.wording import RESERVE_WORDS

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run
    from rereserve.records.schema import AppliedJudgement, Header


def booked(summary: "Header", amount: Amounts) -> None:
    """Show the way from the selected ultimate to the booked one."""
    if summary.judgements and (start := summary.selected_ultimate) is not None:
        heading("From selected to booked ultimate")
        rows = [["Selected", "", "", amount(start)], *_judgement_rows(summary.judgements, amount)]
        rows.append(["Booked", "", "", amount(start + sum(judged.effect for judged in summary.judgements))])
        table(["Judgement", "What", "Why", "Amount"], rows, (0, 1, 2))


def _judgement_rows(judgements: Iterable["AppliedJudgement"], amount: Amounts) -> list[list[str]]:
    return [
        [f"{j.entry.number} {j.entry.segment or ''}".strip(), j.description, j.entry.reason, amount(j.effect)]
        for j in judgements
    ]


def since_last_time(run: "Run | PortfolioRun", amount: Amounts) -> None:
    summary = run.summary
    if moved := summary.movement:
        actual_against_expected(run, amount)
        heading(f"Movement since {moved.valuation}")
        names = (
            {"unpaid": "Unpaid"}
            if "unpaid" in moved.steps[0]
            else {"ibnr": RESERVE_WORDS[summary.measure][0]}
        )
        names["ultimate"] = "Ultimate"
        movement(pd.DataFrame(list(moved.steps)).set_index("step"), names, amount)
    if summary.earlier_judgements and not summary.judgement:
        heading("Last valuation's judgements, to renew or drop")
        table(
            ["Judgement", "What", "Why", "Effect then"],
            _judgement_rows(summary.earlier_judgements, amount),
            (0, 1, 2),
        )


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
