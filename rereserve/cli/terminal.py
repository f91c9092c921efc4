"""Printing. Whatever came from a user is shown as text: no markup, and no control characters."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_WIDE = 200
#: The warnings that were printed as they arose. The JSON lists them too.
noticed: list[str] = []


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Carry on, so that a reader who has seen enough does not cost the run its record."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())
        self.quiet = True


def _console(stderr: bool = False) -> Console:
    console = _Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _WIDE
    return console


def _text(value: object, style: str = "") -> Text:
    return Text(_CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(value)), style)


def say(line: str = "", style: str = "") -> None:
    _console().print(_text(line, style), soft_wrap=True)


def heading(line: str) -> None:
    say()
    say(line, "bold")


def alert(line: str) -> None:
    _console(stderr=True).print(_text(line, "yellow"), soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(text for text in warnings if text not in noticed):
        alert(f"Warning: {warning}")


def pairs(rows: Iterable[tuple[str, object]]) -> None:
    listed = list(rows)
    width = max((len(name) for name, _ in listed), default=0)
    for name, value in listed:
        say(f"  {name:<{width}}  {value}")


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], words: Sequence[int] = (0,)) -> None:
    """Print rows whose ``words`` columns may wrap. The others hold figures, which are never cut short."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    listed = [[_text(cell) for cell in row] for row in rows]
    needed = 0
    for n, name in enumerate(columns):
        widest = max(len(cell) for cell in [*name.split(), "", *(row[n].plain for row in listed)])
        least = min(widest, 18) if n in words else widest
        grid.add_column(
            _text(name), justify="left" if n in words else "right", overflow="fold", min_width=least
        )
        needed += least + 2
    for row in listed:
        grid.add_row(*row)
    console = _console()
    console.width = max(console.width, needed)
    console.print(grid)


def emit(result: dict[str, Any]) -> None:
    """Print the one JSON object."""
    if noticed and "warnings" in result:
        result = result | {"warnings": list(dict.fromkeys([*noticed, *result["warnings"]]))}
    try:
        print(json.dumps(result, indent=2, allow_nan=False), flush=True)
    except BrokenPipeError:
        _console().on_broken_pipe()


def records(frame: Any) -> list[dict[str, Any]]:
    """Return a DataFrame's rows for JSON, with null for a blank."""
    rows = frame.to_dict("records")
    return [{key: None if _is_blank(value) else value for key, value in row.items()} for row in rows]


def _is_blank(value: object) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


class Amounts:
    """Formats amounts with decimals that suit the size of the losses."""

    def __init__(self, scale: float) -> None:
        self.decimals = 0 if abs(scale) >= 1000 else 2 if abs(scale) >= 10 else 4

    def __call__(self, value: float | None, extra: int = 0) -> str:
        return "-" if _is_blank(value) else f"{value:z,.{self.decimals + extra}f}"

    def signed(self, value: float) -> str:
        """Write a change, with a plus sign unless it shows as zero."""
        return f"+{self(value)}" if value > 0 and self(value) != self(0.0) else self(value)


def percent(value: float | None) -> str:
    return "-" if _is_blank(value) else f"{value:z.1%}"


def interactive() -> bool:
    return sys.stderr.isatty()
