"""Text whose columns are separated by spaces, as R writes it and as a printed table is pasted."""

import re
from collections.abc import Sequence
from itertools import pairwise

from rereserve.errors import DataError
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.header import SEARCHED_ROWS, best_row
from rereserve.triangle.labels import parse_age

Row = Sequence[str | None]
#: A cell ends at two spaces, so that it may hold one, or else at any but that of a name like Accident year.
_CELLS = (
    re.compile(r'"[^"]*"|\S+(?: [^\s"]+)*'),
    re.compile(r'"[^"]*"|\S+'),
    re.compile(r'"[^"]*"|[a-z]+ (?:year|quarter|month|period|date|premium)\b|\S+', re.IGNORECASE),
)


def looks_spaced(lines: Sequence[str], separators: Sequence[str]) -> bool:
    """Return whether most lines with figures start with a cell that a space ends, and no separator."""
    figures = [line.strip() for line in lines if re.search(r"\d", line)]
    marks = re.escape("".join(separators))
    others = re.escape("".join(separators).replace(",", ""))
    # A comma may stand within an amount, between two digits.
    spaced = re.compile(rf'(?:"[^"]*"|[^\s{marks}]+) +(?:[^{others},]|(?<=\d),(?=\d))+')
    return 2 * sum(bool(spaced.fullmatch(line)) for line in figures) > len(figures)


def spaced_rows(lines: Sequence[str], name: str, options: ReadOptions) -> list[Row]:
    """Return the cells of each line, refusing a table in which a blank would shift the cells after it."""
    fault = ""
    for pattern in _CELLS:
        found = [list(pattern.finditer(line)) for line in lines]
        rows: list[list[str]] = [[cell[0].strip('"') for cell in cells] for cells in found]
        header = best_row(rows[:SEARCHED_ROWS], options)[0]
        body = [n for n in range(header + 1, len(rows)) if re.search(r"\d", lines[n])]
        if not body or len(rows[header]) < 2:
            continue
        # R writes no name above the names of its rows.
        named_rows = len(rows[body[0]]) == len(rows[header]) + 1 and len({rows[n][0] for n in body}) == len(
            body
        )
        names: Row = [None] * named_rows + rows[header]
        lengths = [len(rows[n]) for n in body]
        aligned = len(names) in lengths and all(_is_under(found[n][named_rows:], found[header]) for n in body)
        if set(lengths) == {len(names)} or aligned or _is_staircase(names, lengths):
            cells = {n: rows[n] for n in body} | {header: names}
            return [cells.get(n, [line.strip()]) for n, line in enumerate(lines)]
        odd = next(n for n in body if len(rows[n]) != len(names))
        fault = f", but line {odd + 1} has {len(rows[odd])} cells and the header has {len(rows[header])}"
    raise DataError(
        f"The columns of {name} seem to be separated by spaces{fault}. Spaces cannot show which cell is blank, or "
        "where a name ends. Separate the columns with commas or tabs."
    )


def _is_under(cells: Sequence[re.Match[str]], names: Sequence[re.Match[str]]) -> bool:
    """Return whether each cell of a printed line ends, or each starts, where the name in its place does."""
    pairs = list(zip(cells, names, strict=False))[1:]
    lined_up = all(c.end() == n.end() for c, n in pairs) or all(c.start() == n.start() for c, n in pairs)
    apart = all(cell.end() < name.start() for cell, name in zip(cells[1:], names[2:], strict=False))
    return len(cells) <= len(names) and lined_up and apart


def _is_staircase(names: Row, lengths: Sequence[int]) -> bool:
    """Return whether rows under ages start full and shorten evenly to one age, so that they lack only the future."""
    ages = [name for name in names[1:] if parse_age(name)]
    drops = {before - after for before, after in pairwise(lengths) if before < len(names) or after < before}
    if len(ages) < 2 or not parse_age(names[-1]) or lengths[0] != len(names) or len(drops) != 1:
        return False
    return 0 < lengths[-1] - (len(names) - len(ages)) <= drops.pop()
