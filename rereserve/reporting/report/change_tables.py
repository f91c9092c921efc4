"""The tables of judgements, and of the movement since the last valuation."""

from collections.abc import Sequence

import pandas as pd

from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import AppliedJudgement
from rereserve.reporting import totals, wording
from rereserve.reporting.formatting import shorten
from rereserve.reporting.report.table import LONGEST_NAME, Column, Row, Table, by_label
from rereserve.reporting.wording import RUN_OFF, SURPRISE, amounts
from rereserve.review.movement import CLOSING, OPENING

_MOST_ROWS = 40


def _what(judged: AppliedJudgement) -> str:
    segment = judged.entry.segment
    return f"{shorten(segment, LONGEST_NAME)}: {judged.description}" if segment else judged.description


def reserve_effect(run: Run | PortfolioRun) -> float:
    """Return what the judgements add to the reserve."""
    return wording.judged_effect(run.summary) - totals.brought_in(run).get(
        wording.reserve_field(run.summary), 0.0
    )


def judgements(run: Run | PortfolioRun) -> Table:
    """Lead from the selected figures, through each judgement, to the booked ones."""
    summary, amount = run.summary, amounts(run.summary)
    brought_in = totals.brought_in(run).get(wording.reserve_field(summary), 0.0)
    before = amount(wording.reserve(summary) - reserve_effect(run))
    rows = [Row(["", "Selected", "", before, amount(summary.selected_ultimate)], "chosen")]
    for j in summary.judgements:
        rows.append(Row([str(j.entry.number), _what(j), j.entry.reason, *[amount.signed(j.effect)] * 2]))
    if brought_in:
        rows.append(Row(["", totals.BROUGHT_IN, "", amount.signed(-brought_in), ""]))
    rows.append(Row(["", "Booked", "", amount(wording.reserve(summary)), amount(summary.ultimate)], "total"))
    note = "Each effect is measured after the judgements above it. They were not backtested."
    return Table(
        ["No.", "Judgement", "Reason", wording.reserve_title(summary), "Ultimate"], rows, (1, 2), note
    )


def largest(judged: Sequence[AppliedJudgement], most: int) -> list[AppliedJudgement]:
    return sorted(judged, key=lambda one: -abs(one.effect))[:most]


def earlier(run: Run | PortfolioRun) -> Table:
    """List last time's judgements, and whether each has a successor now."""
    summary, amount, rows = run.summary, amounts(run.summary), []
    for old in summary.earlier_judgements:
        if new := next((j.entry for j in summary.judgements if j.entry.renews(old.entry)), None):
            fate = f"Renewed as no. {new.number}"
        else:
            fate = "Dropped" if summary.judgement else "To renew or drop"
        rows.append(Row([_what(old), old.entry.reason, amount.signed(old.effect), fate]))
    return Table(["Judgement", "Reason", "Effect then", "Now"], rows, (0, 1, 3))


def steps(run: Run | PortfolioRun, brief: bool = False) -> Table:
    summary, amount, table = run.summary, amounts(run.summary), totals.steps(run)
    titles = {wording.reserve_field(summary): wording.reserve_title(summary)}
    titles |= ({} if brief else {"ibnr": wording.ibnr_title(summary)}) | {"ultimate": "Ultimate"}
    rows = []
    for step, *values in table.reindex(columns=list(titles)).itertuples():
        end = step in (OPENING, CLOSING)
        cells = map(amount if end else amount.signed, values)
        rows.append(
            Row(
                [wording.step_title(step), wording.step_meaning(summary, step), *cells],
                "chosen" if end else "",
            )
        )
    return Table(["Step", "What it is", *titles.values()], rows, (0, 1))


def _by_step(run: Run | PortfolioRun, amount: str) -> pd.DataFrame:
    """Return one amount of the movement by origin, or by segment with the largest movers first."""
    table = totals.by_step(run, amount, totals.steps(run).index)
    moved = table.drop(columns=[OPENING, CLOSING]).abs().sum(axis=1)
    return table if isinstance(run, Run) else table.loc[moved.sort_values(ascending=False).index]


def _listed(run: Run | PortfolioRun, labels: "pd.Index[str]", columns: dict[str, Column]) -> Table:
    if isinstance(run, Run):
        return by_label("Origin", labels, columns, len(labels))
    return by_label("Segment", labels, columns, _MOST_ROWS)


def detail(run: Run | PortfolioRun) -> Table:
    """Split the movement of the ultimate by origin, or by segment with the largest movers first."""
    amount, table = amounts(run.summary), _by_step(run, "ultimate").drop(columns=RUN_OFF)
    columns = {
        wording.step_title(str(step)): Column(
            table[step], amount if step in (OPENING, CLOSING) else amount.signed
        )
        for step in table
    }
    return _listed(run, table.index, columns)


def actual_and_expected(run: Run | PortfolioRun) -> Table:
    """Set each measure's movement beside what the last valuation expected of it."""
    summary, amount, ultimate = run.summary, amounts(run.summary), _by_step(run, "ultimate")
    measures = {"unpaid": "Paid", "ibnr": wording.latest_title(summary) if summary.measure else "Losses"}
    columns = {}
    for name in [name for name in measures if name in run.movement]:
        # What is in the ultimate and not in a reserve has been paid, or reported.
        moved = ultimate - _by_step(run, name).loc[ultimate.index]
        columns[f"{measures[name]}: expected"] = Column(moved[RUN_OFF], amount)
        columns[f"{measures[name]}: actual"] = Column(moved[RUN_OFF] + moved[SURPRISE], amount)
        columns[f"{measures[name]}: difference"] = Column(moved[SURPRISE], amount.signed)
    return _listed(run, ultimate.index, columns)
