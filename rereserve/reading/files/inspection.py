"""Looking through a zipped workbook's XML before it is loaded.

The workbook library reads an error cell as a blank, and allocates the whole rectangle of a sheet at once.
So the error cells are found, and the size is checked, here. So is what only the look of a sheet shows.
"""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from rereserve.reading.tables.table import UNCALCULATED, Appearance
from rereserve.triangle.limits import check_bytes, check_cells

Flaws = dict[tuple[int, int], str]
"""The text of each error cell, or ``"="`` for a formula without a result, by (row, column) from 0."""
_BUILT_IN_PERCENTAGES = {"9", "10"}
_TRUE, _FALSE = ("1", "true"), ("0", "false")


@dataclass(frozen=True)
class Inspection:
    """What a sheet holds beside the values that the workbook library gives."""

    flaws: Flaws = field(default_factory=Flaws)
    appearance: Appearance = field(default_factory=Appearance)


class _Extent:
    """The rectangle and the text that a sheet will fill in memory."""

    def __init__(self, what: str) -> None:
        self.what, self.rows, self.columns, self.characters = what, 0, 0, 0

    def include(self, rows: int, columns: int, characters: int) -> None:
        self.rows, self.columns = max(self.rows, rows), max(self.columns, columns)
        self.characters += characters
        check_cells(self.rows, self.columns, self.what, sheet=True)
        check_bytes(self.characters, f"The text of {self.what}")


def inspect_xlsx(archive: ZipFile, sheet: str, what: str) -> Inspection:
    """Check the size of one sheet of an Excel workbook, and return its flawed cells and its appearance."""
    parts = {name.lower(): name for name in archive.namelist()}
    strings = parts.get("xl/sharedstrings.xml")
    lengths = [len(_text(item)) for item in _elements(archive, strings, "si")] if strings else []
    extent, found, row = _Extent(what), Inspection(), 0
    percent_styles = _percent_styles(archive, parts.get("xl/styles.xml"))
    zero_results, calculated = [], False
    for line in _elements(archive, parts[_sheet_part(archive, sheet).lower()], "row"):
        row, column = int(line.get("r", row + 1)), 0
        if line.get("hidden") in _TRUE:
            found.appearance.hidden_rows.add(row)
        for cell in line:
            reference = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper())
            row, column = (
                (int(reference[2]), _column_number(reference[1])) if reference else (row, column + 1)
            )
            content = {_local(child.tag): _text(child) for child in cell}
            if not content:
                continue
            kind, value = cell.get("t"), content.get("v", "")
            extent.include(row, column, lengths[int(value)] if kind == "s" and value else 0)
            if kind == "e" or ("f" in content and not value and kind not in ("str", "inlineStr")):
                found.flaws[row - 1, column - 1] = value or UNCALCULATED
            elif "f" in content and value == "0" and kind in (None, "n"):
                zero_results.append((row, column - 1))
            elif "f" in content and value:
                calculated = True
            if cell.get("s") in percent_styles:
                found.appearance.percentages.add((row, column - 1))
    # A program that cannot calculate stores 0 for each formula, and asks the spreadsheet to do it on opening.
    if zero_results and _awaits_calculation(archive):
        if calculated:
            found.appearance.unsure_zeros.update(zero_results)
        else:
            found.flaws.update({(row - 1, position): UNCALCULATED for row, position in zero_results})
    return found


def _awaits_calculation(archive: ZipFile) -> bool:
    return any(
        settings.get("fullCalcOnLoad") in _TRUE or settings.get("calcOnSave") in _FALSE
        for settings in _elements(archive, "xl/workbook.xml", "calcPr")
    )


def _percent_styles(archive: ZipFile, part: str | None) -> set[str]:
    """Return the numbers of the styles that show a cell as a percentage."""
    formats, styles = set(_BUILT_IN_PERCENTAGES), []
    for group in _elements(archive, part, "numFmts", "cellXfs") if part else ():
        if _local(group.tag) == "numFmts":
            formats |= {own.get("numFmtId", "") for own in group if "%" in own.get("formatCode", "")}
        else:
            styles = [style.get("numFmtId") for style in group]
    return {str(number) for number, style in enumerate(styles) if style in formats}


def inspect_ods(archive: ZipFile, name: str) -> dict[str, Inspection]:
    """Check the size of an OpenDocument workbook, whose sheets load together, and inspect each of them."""
    sheets, found, row, filled = {}, Inspection(), 0, 0
    extent = _Extent(f"A sheet of {name}")
    for element in _elements(archive, "content.xml", "table-row", "table"):
        if _local(element.tag) == "table":
            sheets[_attributes(element).get("name", "")] = found
            filled += extent.rows * extent.columns
            check_cells(filled, 1, f"All of {name}, laid end to end,")
            found, row, extent.rows, extent.columns = Inspection(), 0, 0, 0
            continue
        height, column = int(_attributes(element).get("number-rows-repeated", 1)), 0
        for cell in element:
            attributes, text = _attributes(cell), _text(cell)
            width = int(attributes.get("number-columns-repeated", 1))
            if "value-type" in attributes or "formula" in attributes:
                spaces = sum(int(_attributes(part).get("c", 0)) for part in cell.iter())
                size = len(text) + len(attributes.get("string-value", "")) + spaces
                extent.include(row + height, column + width, size * height * width)
                unsaved = "value-type" not in attributes and not len(cell)
                cells = ((row + i, column + j) for i in range(height) for j in range(width))
                if unsaved or "error" in cell.attrib.values() or text.startswith(("#", "Err:")):
                    found.flaws.update(dict.fromkeys(cells, text or UNCALCULATED))
                elif attributes.get("value-type") == "percentage":
                    found.appearance.percentages.update((i + 1, j) for i, j in cells)
            column += width
        if extent.rows > row and _attributes(element).get("visibility", "visible") != "visible":
            found.appearance.hidden_rows.update(range(row + 1, row + height + 1))
        row += height
    return sheets


def _sheet_part(archive: ZipFile, sheet: str) -> str:
    sheets = map(_attributes, _elements(archive, "xl/workbook.xml", "sheet"))
    links = {attributes["name"]: attributes["id"] for attributes in sheets}
    relations = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    target = {relation.get("Id"): relation.get("Target", "") for relation in relations}[links[sheet]]
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _elements(archive: ZipFile, part: str, *tags: str) -> Iterator[Element]:
    """Yield the elements with these names, freeing each after use."""
    with archive.open(part) as stream:
        for _, element in iterparse(stream):
            if _local(element.tag) in tags:
                yield element
                element.clear()


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _text(element: Element) -> str:
    return "".join(element.itertext()).strip()


def _column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters)))
