"""Triangles of loss ratios, which become money only when multiplied by their premium."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from rereserve.errors import DataError
from rereserve.reading.tables.amounts import currencies_in, is_amount
from rereserve.reading.tables.columns import amount_columns
from rereserve.reading.tables.stacked import Stacked
from rereserve.reading.tables.table import RawColumn, as_text, combined_codes, shown
from rereserve.triangle.arrays import Floats
from rereserve.triangle.notes import Notes

#: The name of the line of a reading that says that ratios were multiplied.
MULTIPLIED = "loss ratios"
_RATIOS = re.compile(
    r"(?:loss|claims?|paid|incurred|reported)[ _-]*ratios?|(?<![a-z])[piu]?lrs?(?![a-z])|schadenquote|"
    r"(?:paid|incurred|reported|loss(?:es)?|claims) ?(?:/|over|to) ?(?:\w+ )?premium|"
    r"(?:%|per ?cent(?:age)?s?) of (?:\w+ ){0,3}premium",
    re.IGNORECASE,
)
_PER_CENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
#: A title with any of these speaks of an assumed ratio, or of amounts as well.
_OTHER_THINGS = re.compile(
    r"\d ?%|000|\b(?:expected|priori|target|plan|budget|selected|assumed|and|thousands?|millions?)\b|&",
    re.IGNORECASE,
)
#: Where the highest ratio of the middle origin lies, in a triangle of fractions and in one of percentages.
_FRACTIONS, _PERCENTAGES = (0.1, 2.5), (10.0, 250.0)
_LARGEST_RATIO = 1000.0
_FEWEST_FRACTIONS = 10
_ALL_SMALL = "Every amount is below 1, so the cells may be loss ratios. They were added up as amounts."


def without_percent_signs(stacked: Stacked) -> tuple[Stacked, bool]:
    """Return the entries with losses like 24.6% as 24.6, and whether they were written so."""
    loss = stacked.loss
    signed = [
        isinstance(value, str) and value.endswith("%") and is_amount(value[:-1]) for value in loss.values
    ]
    figures = (
        [is_amount(value) and any(map(str.isdigit, as_text(value))) for value in loss.values]
        if any(signed)
        else []
    )
    if not any(signed) or any(figures):
        return stacked, False
    if not _title(stacked):
        first = int(np.array(signed)[loss.codes].argmax())
        raise DataError(
            f"{shown(loss.at(first))} in {stacked.place(first)} is a percentage, and not an amount. Give amounts or, "
            "for loss ratios, title them 'Loss ratios' and put a column of premium beside them."
        )
    values = [value[:-1].strip() if sign else value for value, sign in zip(loss.values, signed, strict=True)]
    return replace(stacked, loss=replace(loss, values=values)), True


def as_money(stacked: Stacked, losses: Floats, premium: Floats | None, signed: bool) -> tuple[Floats, Notes]:
    """Return loss ratios times their premium where that is safe, and otherwise the losses with any warning.

    ``signed`` says that the cells were written with a percent sign.
    """
    title, moving = _title(stacked), np.abs(losses) > 0
    formatted = 2 * stacked.among(stacked.table.appearance.percentages)[moving].sum() > moving.sum()
    in_name = _RATIOS.search(stacked.table.name)
    if not moving.any():
        return losses, Notes()
    if not (title or formatted or in_name):
        small = premium is None and moving.sum() >= _FEWEST_FRACTIONS and np.abs(losses[moving]).max() < 1
        return losses, Notes(serious=(_ALL_SMALL,) * bool(small))
    origins = combined_codes([*stacked.keys, stacked.origin], len(losses))
    typical = float(pd.Series(np.abs(losses[moving])).groupby(origins[moving]).max().median())
    if typical > _LARGEST_RATIO:
        return losses, Notes()
    # A file's name is not kept in a record's copy of it, so it must not decide a figure.
    alone = bool(title) and not _OTHER_THINGS.search(title) and not currencies_in(title)
    stated = signed or formatted or bool(_PER_CENT.search(title)) or title == stacked.loss.name
    # Above a table that has other figures, the words may head one of those.
    alone = alone and (title != stacked.table.caption or not amount_columns(stacked.spare))
    if alone and stated and premium is not None:
        premium = _by_origin(premium, origins)
        whole = 100 if signed else _whole(typical)
        if whole and not np.isnan(premium[moving]).any():
            return np.where(moving, losses * premium / whole, losses), _multiplied(title, whole)
    sign = (
        f"are titled {shown(title)}"
        if title
        else "are shown as percentages"
        if formatted
        else "are in a file or sheet of that name"
    )
    doubt = (
        f"The cells may be loss ratios, as they {sign}, but they were added up as amounts. Give amounts, or title "
        "them just 'Loss ratios (%)' and put each origin's premium in the same table."
    )
    return losses, Notes(serious=(doubt,))


def _title(stacked: Stacked) -> str:
    """Return the name, corner or caption that calls the cells loss ratios, or ``""``."""
    corner: RawColumn = stacked.development if stacked.origin.header is None else stacked.origin
    texts = [stacked.loss.name, corner.name, stacked.table.caption]
    return next((text for text in texts if _RATIOS.search(text)), "")


def _whole(typical: float) -> int:
    """Return how a ratio of 100% is written, or 0 if the size of the cells does not tell."""
    sizes = {1: _FRACTIONS, 100: _PERCENTAGES}
    return next((whole for whole, (low, high) in sizes.items() if low <= typical <= high), 0)


def _by_origin(premium: Floats, origins: np.ndarray) -> Floats:
    """Return each entry's own premium or else, where its origin has just one, that."""
    given = pd.Series(np.where(premium > 0, premium, np.nan))
    groups = given.groupby(origins)
    only = groups.transform("max").where(groups.transform("nunique") == 1)
    return np.asarray(given.fillna(only), dtype=np.float64)


def _multiplied(title: str, whole: int) -> Notes:
    text = f"{'percentages' if whole == 100 else 'fractions'}, multiplied by each origin's exposure"
    warning = f"The cells are titled {shown(title)}, so they were read as loss ratios: {text}."
    return Notes(
        ((MULTIPLIED, text),), (f"{warning} Check that it is the premium which they are ratios of.",)
    )
