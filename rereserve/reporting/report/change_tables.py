"""The tables of judgements, of actual against expected, and of the movement since the last valuation."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from rereserve.records.record import PortfolioRun, Run
from rereserve.records.schema import AppliedJudgement
from rereserve.reporting import changes, totals, wording
from rereserve.reporting.formatting import percent, shorten
from rereserve.reporting.report.table import LONGEST_NAME, Column, Marked, Row, Table, as_news, by_label
from rereserve.reporting.wording import RUN_OFF, amounts
from rereserve.review.movement import CLOSING, OPENING

_MOST_ROWS = 40
_LEAST_DUE = 0.001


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
        rows.append(Row([str(j.entry.number), _what(j), j.entry.reason, *[as_news(amount)(j.effect)] * 2]))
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
        rows.append(Row([_what(old), old.entry.reason, as_news(amount)(old.effect), fate]))
    return Table(["Judgement", "Reason", "Effect then", "Now"], rows, (0, 1, 3))


def steps(run: Run | PortfolioRun, brief: bool = False) -> Table:
    summary, amount, table = run.summary, amounts(run.summary), totals.steps(run)
    titles = {wording.reserve_field(summary): wording.reserve_title(summary)}
    titles |= ({} if brief else {"ibnr": wording.ibnr_title(summary)}) | {"ultimate": "Ultimate"}
    rows = []
    for step, *reserves, ultimate in table.reindex(columns=list(titles)).itertuples():
        end = step in (OPENING, CLOSING)
        cells = [*map(amount if end else amount.signed, reserves), _writer(run, step)(ultimate)]
        rows.append(
            Row(
                [wording.step_title(step), wording.step_meaning(summary, step), *cells],
                "chosen" if end else "",
            )
        )
    return Table(["Step", "What it is", *titles.values()], rows, (0, 1))


def _writer(run: Run | PortfolioRun, step: str) -> Callable[[Any], str | Marked]:
    """Return how to write what a step, or a kind of step, does to the ultimate."""
    amount = amounts(run.summary)
    if step in (OPENING, CLOSING):
        return amount
    return as_news(amount) if changes.is_news(step) else amount.signed


def kinds_words(run: Run | PortfolioRun) -> str:
    return changes.kinds_words(totals.steps(run)["ultimate"], amounts(run.summary))


def _listed(label: str, labels: "pd.Index[str]", columns: dict[str, Column]) -> Table:
    return by_label(label.capitalize(), labels, columns, len(labels) if label == "origin" else _MOST_ROWS)


def labels(run: Run | PortfolioRun) -> list[str]:
    """Name what a record's changes can be split by. An old portfolio has them by segment alone."""
    return (
        ["origin"] if isinstance(run, Run) else ["segment", *["origin"] * bool(len(run.movement_by_origin))]
    )


def detail(run: Run | PortfolioRun, label: str) -> tuple[Table, Table]:
    """Split the movement of the ultimate by origin or segment: by kind of business, and earlier business by cause."""
    by_origin = label == "origin" and isinstance(run, PortfolioRun)
    table = totals.by_step(run, "ultimate", totals.steps(run).index, by_origin)
    if label == "segment":
        moved = table.drop(columns=[OPENING, CLOSING]).abs().sum(axis=1)
        table = table.loc[moved.sort_values(ascending=False).index]
    kinds = changes.by_kind(table)
    causes = table[[step for step in table.columns if changes.kind_of(step) == changes.EARLIER]]
    causes = causes.drop(columns=RUN_OFF, errors="ignore").join(kinds.filter([changes.EARLIER]))

    def tabled(own: pd.DataFrame) -> Table:
        columns = {wording.step_title(step): Column(own[step], _writer(run, step)) for step in own.columns}
        return _listed(label, own.index, columns)

    return tabled(kinds), tabled(causes)


def actual_and_expected(run: Run | PortfolioRun, label: str) -> list[Table]:
    """Set what each measure did beside what the last booking expected of it, by origin or segment."""
    amount, tables = amounts(run.summary), []
    for measure, rows in changes.experience_by(run, label).items():
        name = changes.measure_title(run.summary, measure)
        columns = {
            f"{name}: {title.lower()}": Column(rows[part], as_news(amount) if part == "surprise" else amount)
            for part, title in changes.PART_TITLES.items()
            if part != "newly_earned" or rows[part].any()
        }
        due = rows["expected"] + rows["newly_earned"]
        overall = rows["actual"].sum() / due.sum() if due.sum() > 0 else None
        # A share of next to nothing says nothing.
        shares = rows["actual"] / due.where(due > _LEAST_DUE * due.abs().sum())
        columns["Actual over expected"] = Column(shares, lambda share: percent(share, 0), percent(overall, 0))
        tables.append(_listed(label, rows.index, columns))
    return tables


def surprises(run: Run | PortfolioRun) -> list[tuple[str, str, str, str | Marked]]:
    """Return each measure's title, and in total its actual amount, its expected one and their difference."""
    amount = amounts(run.summary)
    return [
        (
            changes.measure_title(run.summary, measure),
            amount(own["actual"]),
            f"{amount(own['expected'] + own['newly_earned'])} expected"
            + " with newly earned business" * bool(own["newly_earned"]),
            as_news(amount)(own["surprise"]),
        )
        for measure, own in changes.experience_totals(run).items()
    ]
