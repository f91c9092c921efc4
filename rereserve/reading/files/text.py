"""Delimited text in any common encoding."""

import codecs
import csv
import io
import re
from collections import Counter

import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.reading.files.spaced import looks_spaced, spaced_rows
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.header import SEARCHED_ROWS, best_row
from rereserve.reading.tables.table import NUL, RawTable
from rereserve.triangle.limits import check_cells
from rereserve.triangle.notes import Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949", "big5"]
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SPACE = " "
_SAMPLE = 2**18


def read_text(data: bytes, name: str, options: ReadOptions) -> tuple[RawTable, Notes]:
    """Return the cells of a text file, and how it was decoded."""
    text, encoding, warning = _decode(data, name, options.encoding)
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", NUL)
    if not text.strip():
        raise DataError(f"{name} is empty.")
    separator = _separator(text, options)
    check_cells(text.count("\n") + 1, 1, name)
    cells = _spaced(text, name, options) if separator == _SPACE else _delimited(text, name, separator)
    words = _SEPARATORS.get(separator, "spaces")
    notes = Notes((("format", f"text separated by {words}"), ("encoding", encoding)))
    return RawTable.of_cells(name, "text", cells, separator), notes.plus(warnings=[warning])


def _spaced(text: str, name: str, options: ReadOptions) -> pd.DataFrame:
    lines = text.split("\n")
    check_cells(len(lines), max(len(line.split()) for line in lines), name)
    rows = spaced_rows(lines, name, options)
    width = max(map(len, rows))
    return pd.DataFrame([[*row, *[None] * (width - len(row))] for row in rows], dtype=object)


def _delimited(text: str, name: str, separator: str) -> pd.DataFrame:
    content = text.encode(errors="replace")
    width = _width(content, separator)
    check_cells(text.count("\n") + 1, width, name)
    try:
        # The row of separators in front fixes the width, as titles and notes are shorter than the table.
        cells = pd.read_csv(
            io.BytesIO(f"x{separator * width}\n".encode() + content),
            sep=separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        raise DataError(
            f"{name} cannot be split into cells; look for a stray quotation mark. {error}".strip()
        ) from error
    return cells.iloc[1:]


def _width(content: bytes, separator: str) -> int:
    """Return the most cells in any line. Stripped to their punctuation, few lines differ."""
    mark = separator.encode()
    shapes = set(io.BytesIO(content.translate(None, bytes(set(range(256)) - set(mark + b'"\n')))))
    unquoted = (shape if shape.count(b'"') % 2 else re.sub(rb'"[^"]*"', b"", shape) for shape in shapes)
    return 1 + max(shape.count(mark) for shape in unquoted)


def _decode(data: bytes, name: str, given: str | None) -> tuple[str, str, str]:
    """Return the text, its encoding, and a warning if that was a guess."""
    encoding = given or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), encoding or "utf-8", ""
    except LookupError as error:
        raise SettingError(f"--encoding {given!r} is not a known encoding. Try utf-8 or cp1252.") from error
    except UnicodeError as error:
        if encoding:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise DataError(
                f"Line {line} of {name} is not valid {encoding}. Give the right --encoding."
            ) from error
    if re.search(rb"[\x01-\x08\x0e-\x19]", head):
        raise DataError(f"{name} is not text, a workbook or a Parquet file. Save it as CSV or xlsx.")
    encoding = _code_page(data)
    warning = f"{name} is not UTF-8, and was read as {encoding}. If names look wrong, give --encoding."
    return data.decode(encoding, errors="replace"), encoding, warning


def _code_page(data: bytes) -> str:
    # Lone accents and currency signs are too little to detect anything from, and are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = re.split(rb"[,;\t\r\n]", data[:_SAMPLE])[:-1]
    words = dict.fromkeys(word for word in cells if not word.isascii())
    best = from_bytes(b" ".join(words), cp_isolation=_CODE_PAGES).best() if words else None
    return best.encoding if best else "cp1252"


def _separator(text: str, options: ReadOptions) -> str:
    if (declared := re.match(r'"?sep=(.)', text)) and declared[1] in _SEPARATORS:
        return declared[1]
    lines = [line[: csv.field_size_limit() - 1] for line in text[:_SAMPLE].split("\n")[:SEARCHED_ROWS]]

    def merit(separator: str) -> tuple[int, bool]:
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in lines]
        split = [[cell.strip() or None for cell in row] for row in rows if len(row) > 1]
        return best_row(split, options)[1], 2 * len(split) > sum(map(bool, rows))

    # Commas come last, since they also appear inside the amounts of files that have another separator.
    present = [separator for separator in _SEPARATORS if separator in text[:_SAMPLE]]
    best = max(present, key=merit, default=",")
    # Spaces are a last resort, where no separator gives a header.
    # Names may hold spaces, but then every line has the same separators, that of the headings too.
    counts = Counter(line.count(best) for line in lines if best in line)
    even = len(counts) == 1 and counts.total() >= sum(bool(re.search(r"\d", line)) for line in lines)
    return _SPACE if looks_spaced(lines, list(_SEPARATORS)) and merit(best)[0] < 2 and not even else best
