"""The view of a small result in a notebook."""

import html
from collections.abc import Iterable, Mapping

import pandas as pd


def _number(value: float) -> str:
    return f"{value:z,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"


def result_html(
    title: str, figures: Mapping[str, float | None], *tables: pd.DataFrame, notes: Iterable[str] = ()
) -> str:
    """Return a title, the figures that are known, the tables and the notes. All text is escaped.

    >>> "<strong>a &lt; b</strong><br>Mean: 1,235</p>" in result_html("a < b", {"Mean": 1234.6, "Other": None})
    True
    """
    lines = [html.escape(f"{name}: {_number(value)}") for name, value in figures.items() if value is not None]
    parts = [f"<p>{'<br>'.join([f'<strong>{html.escape(title)}</strong>', *lines])}</p>"]
    parts += [table.to_html(float_format=_number, na_rep="", max_rows=30, max_cols=15) for table in tables]
    parts += [f"<p>{html.escape(note)}</p>" for note in notes]
    # These classes keep Jupyter from typesetting text between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
