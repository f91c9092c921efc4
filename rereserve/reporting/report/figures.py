"""The plots of one report."""

from dataclasses import dataclass
from typing import NamedTuple

from markupsafe import Markup

from rereserve.records.record import Run
from rereserve.reporting.plots.canvas import NothingToPlot
from rereserve.reporting.plots.catalogue import CHARTS
from rereserve.reporting.plots.svg import inline_svg


class Drawn(NamedTuple):
    """A plot, or else the reason that it is ``missing``."""

    title: str
    svg: Markup
    missing: str


@dataclass(frozen=True)
class Figures:
    """Draws each plot when a template asks for it."""

    run: Run

    def __call__(self, name: str) -> Drawn:
        title = CHARTS[name].title
        try:
            # matplotlib escapes the text that it writes.
            return Drawn(title, Markup(inline_svg(self.run, name)), "")
        except NothingToPlot as reason:
            return Drawn(title, Markup(), str(reason))
