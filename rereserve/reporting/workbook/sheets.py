"""Writing cells, so that text stays text and every formula has a value."""

import io
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import xlsxwriter

from rereserve.estimators.parts.sheet import GENERAL, UNDEFINED, cell, down
from rereserve.records.schema import AnySummary
from rereserve.reporting.formatting import Digits, is_known, printable
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.plots.colours import ADVERSE
from rereserve.reporting.wording import amounts

MOST_CHARACTERS = 32_767
_TALLEST = 409
#: The address of each column of a table, by its name, as another sheet must write it.
TableRanges = Mapping[str, str]
_CUT = " … (cut at Excel's limit; the record's CSV and JSON files have the whole text)"
_HEAD = {"bold": True, "bottom": 1, "bg_color": "#eef3f9", "text_wrap": True}
_LOOKS: dict[str, dict[str, Any]] = {
    "plain": {},
    "right": {"align": "right"},
    "left": {"align": "left"},
    "top": {"align": "right", "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top", "align": "left"},
    "title": {"bold": True, "font_size": 14, "font_color": "#1b4f8a"},
    "heading": {"bold": True, "font_size": 12, "font_color": "#1b4f8a"},
    "note": {"font_color": "#56606c", "italic": True},
    "aside": {"font_color": "#56606c", "italic": True, "indent": 1},
    "head": _HEAD | {"align": "right"},
    "text head": _HEAD | {"align": "left"},
    "input": {"font_color": "#0000ff", "bg_color": "#fffbe6"},
    "total": {"bold": True, "top": 1},
}


class OutputBook:
    """A workbook in memory."""

    def __init__(self, summary: AnySummary, ratio_style: RatioStyle) -> None:
        amount, self.ratio_style = amounts(summary), ratio_style
        self.amount = amount.excel
        n_characters = len(Digits(min(amount.decimals, 9))(1.0)) + len(f"{abs(summary.ultimate):,.0f}")
        #: A column of this width holds amounts well above the totals, such as exposure.
        self.width = max(13, n_characters + 5)
        self._content = io.BytesIO()
        self.file = xlsxwriter.Workbook(self._content, {"in_memory": True})
        created = datetime.fromisoformat(summary.created)
        self.file.set_properties({"title": "Reserve selection", "created": created})
        self.adverse, self.rounding = self.file.add_format({"font_color": ADVERSE}), 0.5 / 10**amount.decimals
        self._formats: dict[tuple[str, str], Any] = {}

    def format(self, look: str, digits: str = GENERAL) -> Any:
        if (look, digits) not in self._formats:
            self._formats[look, digits] = self.file.add_format({**_LOOKS[look], "num_format": digits})
        return self._formats[look, digits]

    def fill(self, colour: str) -> Any:
        return self.file.add_format({"bg_color": colour})

    def close(self) -> bytes:
        self.file.close()
        return self._content.getvalue()


class Sheet:
    """A worksheet that is filled from the top. ``row`` is the next free one."""

    def __init__(self, book: OutputBook, name: str) -> None:
        self.book, self.name, self.page, self.row = book, name, book.file.add_worksheet(name), 0
        self.page.set_landscape()
        self.page.fit_to_pages(1, 0)

    def mark_live(self) -> None:
        """Colour the tab of a sheet whose figures are formulas on inputs."""
        self.page.set_tab_color("#f2c94c")

    def outside(self, address: str) -> str:
        """Return an address on this sheet as another sheet must write it."""
        return f"'{self.name}'!{address}"

    def take(self, n_rows: int) -> range:
        """Set the next rows aside."""
        self.row += n_rows
        return range(self.row - n_rows, self.row)

    def put(self, row: int, column: int, value: Any, digits: str = GENERAL, look: str = "plain") -> None:
        """Write a constant. What is missing stays blank."""
        if isinstance(value, str):
            # The format "@" keeps it text even if someone edits the cell, but shows a long text as ###.
            active = value.startswith(("=", "+", "-", "@")) and len(value) < 255
            text, style = _fitted(value), self.book.format(look, "@" if active else GENERAL)
            if text.startswith("<r>") and text.endswith("</r>"):
                # Some versions of XlsxWriter take this for their own markup, and write it unescaped.
                self.page.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
            elif text:
                self.page.write_string(row, column, text, style)
        elif isinstance(value, bool):
            self.page.write_boolean(row, column, value, self.book.format(look))
        elif is_known(value):
            self.page.write_number(row, column, _storable(value), self.book.format(look, digits))
        elif look == "input":
            self.page.write_blank(row, column, None, self.book.format(look, digits))

    def put_down(self, first: int, column: int, values: Iterable[Any], digits: str) -> None:
        """Write a column of constants. Most are numbers, which share one format."""
        style = self.book.format("plain", digits)
        for row, value in enumerate(values, first):
            if type(value) in (float, int) and math.isfinite(value):
                self.page.write_number(row, column, _storable(value), style)
            else:
                self.put(row, column, value, digits)

    def formula(self, row: int, column: int, text: str, value: Any, digits: str, look: str = "right") -> None:
        """Write a formula with the value that it comes to. ``text`` has no "=", unless it is an array's "{=...}"."""
        if not isinstance(value, str):
            value = _storable(value) if math.isfinite(value) else UNDEFINED
        text = text if text.startswith("{") else f"={text}"
        self.page.write_formula(row, column, text, self.book.format(look, digits), value)

    def line(self, *values: Any, look: str = "plain", digits: str = GENERAL) -> int:
        """Write constants along the next row, and return it."""
        (row,) = self.take(1)
        for column, value in enumerate(values):
            self.put(row, column, value, digits, look)
        return row

    def fit_row(self, row: int, texts: Sequence[Any], widths: Sequence[int]) -> None:
        """Make room for wrapped text, which not every spreadsheet does by itself."""
        n_lines = max(
            sum(int(len(line) / (0.95 * width)) + 1 for line in str(text).split("\n"))
            for text, width in zip(texts, widths, strict=True)
        )
        self.page.set_row(row, min(15.5 * n_lines, _TALLEST))

    def notes(self, *notes: str) -> None:
        for note in notes:
            self.line(note, look="note")

    def opening(self, title: str, *notes: str) -> None:
        self.line(title, look="title")
        self.notes(*notes)

    def heading(self, title: str, *notes: str) -> None:
        self.take(1)
        self.line(title, look="heading")
        self.notes(*notes)

    def head(self, titles: Sequence[Any], texts: Container[int] = (0,), height: int = 0) -> int:
        """Write titles, each aligned with its column. ``texts`` are the columns that hold no numbers."""
        (row,) = self.take(1)
        if height:
            self.page.set_row(row, height)
        for column, title in enumerate(titles):
            self.put(row, column, title, look="text head" if column in texts else "head")
        return row

    def add_up(self, row: int, rows: range, totals: Iterable[float], first: int = 1) -> None:
        """Write the sums of ``rows`` along ``row``, from the column ``first`` on."""
        for column, total in enumerate(totals, first):
            self.formula(row, column, f"SUM({down(rows, column)})", total, self.book.amount, "total")

    def mark_adverse(self, rows: range, column: int) -> None:
        """Colour the amounts in a column that are above zero by more than rounding."""
        rule = {"type": "cell", "criteria": ">", "value": self.book.rounding, "format": self.book.adverse}
        self.page.conditional_format(rows[0], column, rows[-1], column, rule)

    def check(self, rows: range, name: str, total: str, recorded: float, scale: float) -> None:
        """Fill three rows: a live total, the record's, and whether they agree to rounding."""
        live, kept = (cell(row, 1) for row in rows[:2])
        self.put(rows[0], 0, f"{name} by these formulas")
        self.formula(rows[0], 1, total, recorded, self.book.amount)
        self.put(rows[1], 0, f"{name} in the record")
        self.put(rows[1], 1, recorded, self.book.amount)
        self.put(rows[2], 0, "Check")
        test = f'IFERROR(IF(ABS({live}-{kept})<={1e-9 * scale:.1E},"agrees","DIFFERS"),"DIFFERS")'
        self.formula(rows[2], 1, test, "agrees", GENERAL)
        for text, colour in (("agrees", "#d8efdc"), ("DIFFERS", "#f6c7c4")):
            rule = {"type": "cell", "criteria": "==", "value": f'"{text}"', "format": self.book.fill(colour)}
            self.page.conditional_format(rows[2], 1, rows[2], 1, rule)


def sum_where(labels: str, label: str, *ranges: str) -> str:
    """Return the formula that adds the product of ``ranges`` over the rows with this ``label``.

    SUMIF would take a label for a pattern, a number or a comparison, and ignore its case.
    """
    return f"SUMPRODUCT(--EXACT({labels},{label}),{','.join(ranges)})"


def _storable(value: float) -> float:
    """Excel has no numbers as small as the smallest of Python's."""
    return float(value) if abs(value) > 1e-300 else 0.0


@lru_cache(maxsize=4096)
def _fitted(text: str) -> str:
    """Return text that fits a cell. Excel counts a character outside the basic plane as two."""
    units = printable(text).encode("utf-16-le")
    if len(units) <= 2 * MOST_CHARACTERS:
        return units.decode("utf-16-le")
    return units[: 2 * (MOST_CHARACTERS - len(_CUT))].decode("utf-16-le", errors="ignore") + _CUT
