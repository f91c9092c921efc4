"""One small book, and ways to write it out."""

import numpy as np

ROWS = {2020: [400, 700, 820, 860], 2021: [440, 760, 900], 2022: [480, 850], 2023: [520]}
PREMIUM = {2020: 1000, 2021: 1250, 2022: 1600, 2023: 2000}


def long(header, line, rows=ROWS):
    """A line per cell, from its origin, its development counted from 1, and its amount."""
    cells = (line(year, lag, amount) for year, row in rows.items() for lag, amount in enumerate(row, 1))
    return "\n".join([header, *filter(None, cells)])


def wide(header, label=str, cell=lambda year, amount: amount, rows=ROWS, separator=","):
    lines = (separator.join([label(year), *(str(cell(year, a)) for a in row)]) for year, row in rows.items())
    return "\n".join([header, *lines])


def increments(rows=ROWS):
    return {year: np.diff(row, prepend=0).tolist() for year, row in rows.items()}


def cells(X):
    """A triangle's rows without their future."""
    return [[round(amount, 6) for amount in row if amount == amount] for row in X.cumulative.tolist()]


def is_the_book(X):
    return cells(X) == list(ROWS.values())


def of_reading(X):
    """A triangle's warnings, but for the one that underwriting origins get however they are laid out."""
    return tuple(
        text for text in X.warnings if not (X.notes.earning.underwriting and "--earned-premium" in text)
    )
