"""The sheets that add a portfolio up: by segment, and in subtotals by each ``by`` column and by currency."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rereserve.estimators.parts.sheet import cell, down
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records.currencies import converted
from rereserve.records.record import PortfolioRun
from rereserve.reporting import wording as words
from rereserve.reporting.workbook.booking import UNEARNED, amount_titles
from rereserve.reporting.workbook.exchange import Exchange
from rereserve.reporting.workbook.sheets import OutputBook, Sheet, TableRanges, sum_where
from rereserve.selection.views import FAILED

#: The amounts that are one amount less another.
_DIFFERENCES = {
    "case": ("latest", "paid"),
    "ibnr": ("ultimate", "latest"),
    "unpaid": ("ultimate", "paid"),
    "judged": ("ultimate", "selected"),
}


class SegmentsWriter:
    """The sheets take their places in the book at once, and are filled when the table of origins has its own."""

    def __init__(self, book: OutputBook, run: PortfolioRun) -> None:
        self.run, summary = run, run.summary
        self.sheet = Sheet(book, "Reserve")
        # The subtotals by a single column would be the segments themselves.
        self._keys = run.keys if run.keys.shape[1] > 1 else run.keys[[]]
        self._subtotals = Sheet(book, "Subtotals") if summary.source.fx or self._keys.shape[1] else None
        self.exchange = Exchange(book, run) if summary.source.fx else None
        self._titles = amount_titles(summary.measure)
        if summary.unearned:
            self._titles["unearned"] = UNEARNED
        if summary.judgements:
            self._titles |= {"selected": "Ultimate as selected", "judged": "Effect of judgements"}
        self._own, self._converted = self._amounts(run), self._amounts(converted(run))
        first, n_amounts = 5 if self.exchange else 3, len(self._titles)
        #: The column of each amount in the reporting currency, and in the segment's own.
        self._place = {name: at for at, name in enumerate(self._titles, first)}
        self._own_place = {name: at + n_amounts * bool(self.exchange) for name, at in self._place.items()}
        self._first_key = max(self._own_place.values()) + 1

    def _amounts(self, run: PortfolioRun) -> pd.DataFrame:
        """Return the amounts of the segments that have a reserve, by their numbers."""
        table = run.segments[run.segments["status"] != FAILED].set_index("segment")
        if run.summary.judgements:
            selected = table["selected_ultimate"].fillna(table["ultimate"])
            table = table.assign(selected=selected, judged=table["ultimate"] - selected)
        return table.reindex(columns=list(self._titles)).fillna(0.0)

    def write(self, origins: TableRanges) -> dict[str, str]:
        """Add up the sheet of ``origins`` by segment and in total. Return the address of each total."""
        sheet, summary, exchange = self.sheet, self.run.summary, self.exchange
        sheet.opening("The reserve by segment", RESERVE_WORDS[summary.measure][1], words.left_out(summary))
        sheet.notes("Each row adds up its segment on the sheet Origins.")
        if exchange:
            sheet.notes(
                "That is in the segment's own currency, to the right, and is converted before it is added."
            )
        total = self._write_head()
        own, whole = self._own.to_dict("index"), self._converted.to_dict("index")
        segments = self.run.segments[["name", "segment", "status"]].itertuples(index=False)
        for (name, number, status), key in zip(segments, self._keys.to_numpy().tolist(), strict=True):
            row = sheet.line(name, number, status, look="left")
            rate = exchange.write_rate(sheet, row, 3, exchange.of_segment[number]) if exchange else ""
            for column, value in enumerate(key, self._first_key):
                sheet.put(row, column, value, look="right")
            if number in own:
                self._write_own(row, own[number], origins)
                for amount, column in self._place.items() if rate else ():
                    text = f"{cell(row, self._own_place[amount])}*{rate}"
                    sheet.formula(row, column, text, whole[number][amount], sheet.book.amount)
        self._rows = range(total + 1, sheet.row)
        sheet.add_up(total, self._rows, self._converted.sum(), min(self._place.values()))
        totals = {name: cell(total, column, fixed=True) for name, column in self._place.items()}
        scale = float(self._converted.abs().to_numpy().sum())
        reserve = totals[words.reserve_field(summary)]
        sheet.take(1)
        sheet.check(sheet.take(3), words.reserve_title(summary), reserve, words.reserve(summary), scale)
        if self._subtotals:
            self._write_subtotals(self._subtotals)
        return {name: sheet.outside(address) for name, address in totals.items()}

    def _write_head(self) -> int:
        """Write the titles, and return the row for the totals."""
        sheet, exchange, titles = self.sheet, self.exchange, list(self._titles.values())
        sheet.page.set_column(0, 0, min(max(self.run.segments["name"].str.len().max() + 2, 26), 60))
        sheet.page.set_column(1, self._first_key + self._keys.shape[1], sheet.book.width)
        if exchange:
            (band,) = sheet.take(1)
            sheet.put(band, min(self._place.values()), f"In {exchange.reporting}", look="heading")
            sheet.put(band, min(self._own_place.values()), "In the segment's own currency", look="heading")
            titles = ["Currency", "Rate", *titles, *titles]
        head = sheet.head(["Segment", "Number", "Status", *titles, *self._keys], range(3), 32)
        sheet.page.freeze_panes(head + 2, 1)
        sheet.page.repeat_rows(head)
        return sheet.line("Total", *" " * (min(self._place.values()) - 1), look="total")

    def _write_own(self, row: int, amounts: Mapping[Any, float], origins: TableRanges) -> None:
        sheet, place = self.sheet, self._own_place
        for name, value in amounts.items():
            if name == "selected":
                sheet.put(row, place[name], value, sheet.book.amount)
                continue
            text = "-".join(cell(row, place[part]) for part in _DIFFERENCES.get(name, ()))
            text = text or f"SUMIF({origins['segment']},{cell(row, 1)},{origins[name]})"
            sheet.formula(row, place[name], text, value, sheet.book.amount)

    def _write_subtotals(self, sheet: Sheet) -> None:
        exchange = self.exchange
        sheet.opening("Subtotals", "Each row adds up its segments on the sheet Reserve.")
        sheet.notes(words.left_out(self.run.summary))
        sheet.page.set_column(0, 0, 32)
        sheet.page.set_column(1, len(self._titles), sheet.book.width)
        unit = f", in {exchange.reporting}" if exchange else ""
        for column, (name, labels) in enumerate(self._keys.items(), self._first_key):
            sheet.heading(f"By {name}{unit}")
            self._write_groups(sheet, str(name), labels, column)
        if exchange:
            currencies = pd.Series(exchange.of_segment)
            sheet.heading(f"By currency{unit}")
            self._write_groups(sheet, "Currency", currencies, 3)
            sheet.heading("By currency, each in its own", "These cannot be added up.")
            self._write_groups(sheet, "Currency", currencies, 3, in_own=True)

    def _write_groups(
        self, sheet: Sheet, title: str, labels: "pd.Series[str]", column: int, in_own: bool = False
    ) -> None:
        """Write a row for each of the ``labels``, which are in this ``column`` of the sheet of segments."""
        amounts, place = (self._own, self._own_place) if in_own else (self._converted, self._place)
        sums = amounts.groupby(labels[amounts.index], sort=False).sum()
        keys = self.sheet.outside(down(self._rows, column))
        head = sheet.head([title, *self._titles.values()], height=32)
        for label, *values in sums.itertuples():
            row = sheet.line(label)
            for at, (own, value) in enumerate(zip(place.values(), values, strict=True), 1):
                text = sum_where(keys, cell(row, 0), self.sheet.outside(down(self._rows, own)))
                sheet.formula(row, at, text, value, sheet.book.amount)
        if len(sums) and not in_own:
            total = sheet.line("Total", look="total")
            sheet.add_up(total, range(head + 1, total), sums.sum())
