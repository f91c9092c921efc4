"""Several triangles on one sheet, below or beside one another, each under its title."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.reading.entries import Ints
from rereserve.reading.options import ReadOptions
from rereserve.reading.tables.amounts import currencies_in, is_amount
from rereserve.reading.tables.header import (
    best_row,
    development_headers,
    has_column,
    is_wide_header,
    top_rows,
)
from rereserve.reading.tables.names import (
    both_measures,
    has_words,
    is_named,
    matching,
    measure_named,
    words_of,
)
from rereserve.reading.tables.picking import wanted_values
from rereserve.reading.tables.prior_rows import is_prior
from rereserve.reading.tables.shorthand import with_plain_headers
from rereserve.reading.tables.table import RawColumn, RawTable, as_text, combined_codes
from rereserve.triangle.checks import listed
from rereserve.triangle.labels import any_span, parse_age

#: The title of a table that is worked out from a triangle, and holds no losses.
_WORKINGS = re.compile(r"\b(?:factors?|ratios?|[lc]dfs?|ata|age.to.age)\b", re.IGNORECASE)
#: The words of lines between a title and its table: the top of a header of two rows, and the unit of money.
_CAPTION_WORD = re.compile(
    r"accident|underwriting|policy|origin|occurrence|treaty|report|development|dev|valuation|evaluation|calendar|"
    r"maturity|age|lag|(?:year|quarter|month|period)s?|earned|premium|exposure|as|at|of|in|since|all|amounts|"
    r"figures|thousands?|millions?|omitted|[kms]"
)


@dataclass(frozen=True)
class _Block:
    title: str
    table: RawTable


@dataclass(frozen=True)
class Chosen:
    """One triangle of a sheet, and the options that remain. The rest is empty where the sheet holds no other."""

    table: RawTable
    options: ReadOptions
    title: str = ""
    reading: str = ""
    all_titles: Sequence[str] = ()


def chosen_table(table: RawTable, options: ReadOptions, by: Sequence[str]) -> Chosen:
    """Return the triangle that --segment or --loss names."""
    by_column = by or options.add_up or wanted_values(options)
    title = None if wanted_values(options) else options.segment
    searched = not table.has_header and bool(title or not by_column or _may_be_title(table, options))
    stacked = _stacked(table, options) if searched else []
    blocks = [part for block in stacked for part in _side_by_side(block, options)]
    if len(blocks) < 2:
        if title is not None:
            raise SettingError(
                f"{table.name} holds one table, so --segment takes a column and its value, such as line=motor, "
                f"not {title!r}."
            )
        return Chosen(table, options)
    titles, name = [block.title for block in blocks], title or options.loss or ""
    found = matching(name, titles) if name else []
    if title and not found and title.isdecimal():
        found = [n for n in range(len(blocks)) if n + 1 == int(title)]
    if name and not found:
        found = [n for n, text in enumerate(titles) if has_words(text, name)]
    if not name:
        found = [n for n, text in enumerate(titles) if not _WORKINGS.search(text)]
    rest = replace(options, segment=None) if title else replace(options, loss=None)
    if options.role and len(found) > 1 and options.loss and title:
        found, rest = [n for n in found if has_words(titles[n], options.loss)], replace(rest, loss=None)
    elif options.role and len(found) > 1:
        found = [n for n in found if measure_named([titles[n]]) == options.role]
    if len(found) != 1:
        names = [f"{n} {text!r}" if text else f"{n} (no title)" for n, text in enumerate(titles, 1)]
        remedy = f"--segment and its title or number{both_measures(titles)}"
        remedy = f"{options.loss_flag} and its title" if options.role else remedy
        raise DataError(f"{table.name} holds several triangles: {listed(names, 12)}. Pick one with {remedy}.")
    block = blocks[found[0]]
    return Chosen(
        block.table, rest, block.title, f"number {found[0] + 1} of {len(blocks)}, {block.title!r}", titles
    )


def _may_be_title(table: RawTable, options: ReadOptions) -> bool:
    """Return whether a measure may be named by a title, though a column tells the segments apart."""
    return bool(options.role and options.loss and not has_column(table, options.loss, options))


def _stacked(table: RawTable, options: ReadOptions) -> list[_Block]:
    """Split a sheet wherever its rows of data give the same periods again after a title or a header."""
    rows = top_rows(table)
    best = best_row(rows, options)[0]
    header = next((n for n, cells in enumerate(rows[: best + 1]) if is_wide_header(cells)), best)
    if not rows or not (sides := _sides(table, rows[header], header)):
        return []
    filled = np.any([column.filled() for column in table.columns], axis=0)
    figures = np.any([c.where(is_amount) for c in table.columns if c not in sides], axis=0)
    data = np.flatnonzero(sides[0].where(_is_label) & figures & (np.arange(len(filled)) > header))
    labels, wide = combined_codes(sides, len(filled)), len(sides) == 1
    # Each block is its first row, its header and its first row of data.
    heads, seen = [(0, header, header + 1)], set[int]()
    for before, run in pairwise(np.split(data, np.flatnonzero(np.diff(data) > 1) + 1)):
        seen.update(labels[before].tolist())
        between = [n for n in range(before[-1] + 1, run[0]) if filled[n]]
        own = [n for n in between if is_wide_header(table.cells(n)) or table.cells(n) == rows[header]]
        titles = [n for n in between if not figures[n] and n < (own[-1] if own else run[0])]
        if seen.intersection(labels[run].tolist()) and ((own or titles) if wide else (own and titles)):
            start = titles[-1] if titles else own[-1]
            for row in titles[-2::-1]:
                if row < start - 1 and not _is_caption(
                    _title(table.columns, np.arange(start, titles[-1] + 1))
                ):
                    break
                start = row
            heads.append((start, own[-1] if own else heads[-1][1], int(run[0])))
            seen = set()
    blocks = []
    for (start, top, body), end in zip(heads, [*(head[0] for head in heads[1:]), len(filled)], strict=True):
        body = top + 1 if top >= start else body
        above = np.arange(start, top if top >= start else body)
        # A header that all the blocks share stands above the first title.
        below = np.arange(body, next((row for row in data if row >= body and top == header), body))
        title = _title(table.columns, below[~figures[below]]) or _title(table.columns, above)
        corner = _title(table.columns[: sides[0].position + 1], np.array([top])) if wide else ""
        blocks.append(_Block(title or corner, table.take(np.r_[above, top, body:end])))
    return blocks


def _sides(table: RawTable, names: Sequence[object], header: int) -> list[RawColumn]:
    """Return the columns that place a row: one in a wide table, and two in a long one whose header recurs."""
    if is_wide_header(names):
        before = table.columns[: max(development_headers(with_plain_headers(names))[0], 1)]
        named = [
            c
            for c, name in zip(table.columns, names, strict=True)
            if is_named(name, "origin", "vague origin")
        ]
        # Where the ages start in the first column, the origins stand among or after them.
        sides = named if named and development_headers(names)[:1] == [0] else before
        return [c for c in sides if c.where(_is_label)[header + 1 :].any()][:1]
    roles = ("origin", "development", "valuation")
    found = [c for c, name in zip(table.columns, names, strict=True) if is_named(name, *roles)]
    recurs = len(found) > 1 and np.count_nonzero(found[0].codes == found[0].codes[header]) > 1
    return found if recurs else []


def _side_by_side(block: _Block, options: ReadOptions) -> list[_Block]:
    """Split a block wherever its header starts its ages again."""
    table = block.table
    rows = top_rows(table)
    header = best_row(rows, options)[0]
    cells = with_plain_headers(rows[header])
    ages = development_headers(cells)
    starts = [n for n in ages if cells[n] == cells[ages[0]]]
    if len(starts) < 2 or any(after - before < 2 for before, after in pairwise(starts)):
        return [block]
    edges = [0, *(max(n for n in ages if n < start) + 1 for start in starts[1:]), len(cells)]
    blocks = []
    for start, (left, right) in zip(starts, pairwise(edges), strict=True):
        own = list(table.columns[left:right])
        sides = [c for c in table.columns[left:start] if c.where(_is_label)[header + 1 :].any()]
        title = _title(own, np.arange(header)) or (_corner(sides[0].at(header)) if sides else "")
        shared = [] if sides or not left else table.columns[: starts[0]]
        columns = [replace(column, position=start - len(shared) + n) for n, column in enumerate(shared)]
        own = own[start - left :] if shared else own
        blocks.append(_Block(title or block.title, replace(table, columns=[*columns, *own])))
    return blocks


def _is_label(value: object) -> bool:
    return bool(any_span(value) or parse_age(value) or is_prior(value))


def _title(columns: Sequence[RawColumn], rows: Ints) -> str:
    """Return the text of the last run of rows that have any, less captions like Development year.

    A run that holds only the top of a header, or the unit of money, is taken together with the one above it.
    """
    lines: list[str] = []
    for row in rows[::-1].tolist():
        cells = [as_text(c.at(row)) for c in columns if c.at(row) is not None]
        if not cells and not _is_caption(" ".join(lines)):
            break
        lines[:0] = filter(None, map(_corner, cells))
    return " ".join(lines)[:100]


def _is_caption(text: str) -> bool:
    """Return whether a text says nothing of what a table holds. A number or another alphabet may say something."""
    words = (word for word in words_of(text) if not currencies_in(word))
    return all(map(_CAPTION_WORD.fullmatch, words)) and not re.search(r"[1-9]|[^\W\x00-\x7f]", text)


def _corner(cell: object) -> str:
    """Return a cell's text, unless it only names an edge of the triangle."""
    return "" if is_named(cell, "origin", "vague origin", "development", "valuation") else as_text(cell)
