"""The sheet of actual against expected: what came since last time, beside what that booking expected."""

from collections.abc import Callable, Sequence

import pandas as pd

from rereserve.estimators.inputs import PAID, REPORTED
from rereserve.estimators.parts.sheet import cell, down
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.totals import oldest_first
from rereserve.reporting.workbook import tables
from rereserve.reporting.workbook.exchange import Exchange
from rereserve.reporting.workbook.sheets import Sheet, sum_where
from rereserve.review.expected import PARTS

_TITLES = ("Expected", "Expected on newly earned", "Actual", "Difference")


class ExpectedWriter:
    """A portfolio's sums stand above the rows by segment and origin that they add up."""

    def __init__(self, sheet: Sheet, run: Run | PortfolioRun, exchange: Exchange | None) -> None:
        self.sheet, self.run, self.exchange = sheet, run, exchange
        table = run.actual_vs_expected
        self._measures = [name for name in (PAID, REPORTED) if table[f"{name}_actual"].notna().any()]
        self._amounts = [f"{name}_{part}" for name in self._measures for part in PARTS]
        #: The column of the first amount, after those that say whose it is.
        self._first = 1 if isinstance(run, Run) else 4 if exchange else 2

    def write(self) -> None:
        sheet, run, movement = self.sheet, self.run, self.run.summary.movement
        sheet.opening(
            f"Actual against expected since {(movement and movement.valuation) or 'last time'}",
            "Expected is by what was booked then, so on paid it is that booking's cash flow. Newly earned is what was "
            "expected on accidents that had not yet happened.",
            "Difference = actual − expected − expected on newly earned. A plus is adverse, and red.",
            "Only the origins that both valuations have are here.",
        )
        sheet.page.set_column(0, 0, 32)
        sheet.page.set_column(1, self._first + len(self._measures) * len(_TITLES), sheet.book.width)
        sheet.page.freeze_panes(0, 1)
        if isinstance(run, PortfolioRun):
            self._write_portfolio(run)
            return
        table = self._tidy(run)
        self._write_sums("By origin", "Origin", table.set_index("origin")[self._amounts])

    def _tidy(self, run: Run | PortfolioRun) -> pd.DataFrame:
        return run.actual_vs_expected.astype({"origin": str}).fillna(dict.fromkeys(self._amounts, 0.0))

    def _write_portfolio(self, run: PortfolioRun) -> None:
        sheet, exchange = self.sheet, self.exchange
        own, whole = self._tidy(run), self._tidy(converted(run))
        if own.size > tables.MOST_CELLS:
            sheet.notes("There are too many rows to show each origin. actual_vs_expected.csv has them all.")
            own, whole = (
                rows.groupby(["segment", "name"], as_index=False)[self._amounts].sum().assign(origin="all")
                for rows in (own, whole)
            )
        by_segment = whole.groupby("name", sort=False)[self._amounts].sum()
        by_origin = whole.groupby("origin")[self._amounts].sum()
        by_origin = by_origin.loc[oldest_first(by_origin.index)]
        # A block has a blank row, a heading, two rows of titles and a total.
        top = sheet.take(len(by_segment) + len(by_origin) + 10)
        rows = self._write_detail(own)
        sheet.row, unit = top.start, f", in {exchange.reporting} at today's rates" if exchange else ""
        rates = [down(rows, 3)] if exchange else []
        for key, (by, sums) in enumerate((("segment", by_segment), ("origin", by_origin))):

            def text(row: int, column: int, key: int = key) -> str:
                return sum_where(down(rows, key), cell(row, 0), down(rows, column), *rates)

            self._write_sums(f"By {by}{unit}", by.capitalize(), sums, text)

    def _write_detail(self, table: pd.DataFrame) -> range:
        sheet, exchange = self.sheet, self.exchange
        sheet.heading("By segment and origin" + ", in each segment's own currency" * bool(exchange))
        first = self._write_head(["Segment", "Origin", *["Currency", "Rate"] * bool(exchange)])
        columns = ["segment", "name", "origin", *self._amounts]
        for number, name, origin, *values in table[columns].itertuples(index=False):
            row = sheet.line(name)
            sheet.put(row, 1, origin, look="right")
            if exchange:
                exchange.write_rate(sheet, row, 2, exchange.of_segment[number])
            self._write_amounts(row, values)
        self._colour(range(first, sheet.row))
        return range(first, sheet.row)

    def _write_sums(
        self, heading: str, by: str, table: pd.DataFrame, text: Callable[[int, int], str] | None = None
    ) -> None:
        """Write a block with a total. ``text`` gives each amount's formula from its row and column."""
        sheet, blanks = self.sheet, " " * (self._first - 1)
        sheet.heading(heading)
        first = self._write_head([by, *blanks])
        for label, *values in table.itertuples():
            self._write_amounts(sheet.line(label), values, text)
        total = sheet.line("Total", *blanks, look="total")
        self._write_amounts(
            total, table.sum().tolist(), lambda _, c: f"SUM({down(range(first, total), c)})", "total"
        )
        self._colour(range(first, sheet.row))

    def _starts(self) -> range:
        """Return the first column of each measure."""
        return range(self._first, self._first + len(self._measures) * len(_TITLES), len(_TITLES))

    def _write_head(self, labels: Sequence[str]) -> int:
        """Write the measures above the titles, and return the row after those."""
        sheet = self.sheet
        (band,) = sheet.take(1)
        for column, name in zip(self._starts(), self._measures, strict=True):
            sheet.put(
                band, column, name.capitalize() if self.run.summary.measure else "Losses", look="heading"
            )
        return sheet.head([*labels, *_TITLES * len(self._measures)], height=32) + 1

    def _write_amounts(
        self,
        row: int,
        values: Sequence[float],
        text: Callable[[int, int], str] | None = None,
        look: str = "right",
    ) -> None:
        sheet, digits = self.sheet, self.sheet.book.amount
        for at, start in enumerate(self._starts()):
            expected, newly_earned, actual = own = values[at * len(PARTS) :][: len(PARTS)]
            for column, value in enumerate(own, start):
                if text:
                    sheet.formula(row, column, text(row, column), value, digits, look)
                else:
                    sheet.put(row, column, value, digits)
            difference = "-".join(cell(row, start + step) for step in (2, 0, 1))
            sheet.formula(row, start + len(PARTS), difference, actual - expected - newly_earned, digits, look)

    def _colour(self, rows: range) -> None:
        for start in self._starts():
            self.sheet.mark_adverse(rows, start + len(PARTS))
