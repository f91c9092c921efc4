"""The sheet of exchange rates, to which every sum over segments in several currencies refers."""

from rereserve.estimators.parts.sheet import cell
from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.workbook.sheets import OutputBook, Sheet

RATE = "0.0000####"


def reporting_name(run: Run | PortfolioRun) -> str:
    """Name the currency of a portfolio's totals; empty if nothing was converted."""
    if isinstance(run, Run) or not run.summary.source.fx:
        return ""
    return run.summary.about.currency or "the reporting currency"


class Exchange:
    """The ``rates`` of a portfolio that has them, and the currency ``of_segment`` by its number."""

    def __init__(self, book: OutputBook, run: PortfolioRun) -> None:
        self.reporting, self.rates = reporting_name(run), dict(run.summary.source.fx)
        self.of_segment: list[str] = run.segments["currency"].tolist()
        sheet = Sheet(book, "Exchange rates")
        sheet.mark_live()
        sheet.page.set_column(0, 1, 16)
        sheet.opening(
            "Exchange rates",
            f"Each is the amount in {self.reporting} for one unit of the currency. They are inputs.",
            "The totals, subtotals, cash flows and actual against expected follow a change here.",
            "The ranges, the judgements' effects, the movement and the review list stay at the recorded rates.",
        )
        sheet.take(1)
        sheet.head(["Currency", "Rate"])
        self._cells = {}
        for currency, rate in self.rates.items():
            row = sheet.line(currency)
            sheet.put(row, 1, rate, RATE, "input")
            self._cells[currency] = sheet.outside(cell(row, 1, fixed=True))

    def rate(self, currency: str) -> tuple[str, float]:
        """Return the formula of a rate, and its value. As in the record, a segment with no currency has 1."""
        return self._cells.get(currency, "1"), self.rates.get(currency, 1.0)

    def write_rate(self, sheet: Sheet, row: int, column: int, currency: str) -> str:
        """Write a currency and, beside it, its rate. Return the cell of that."""
        sheet.put(row, column, currency, look="right")
        sheet.formula(row, column + 1, *self.rate(currency), RATE)
        return cell(row, column + 1)
