"""Plots as SVG that can stand inside a page."""

import io
import re
import threading
import warnings

import matplotlib.style
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG

from rereserve.records.record import PortfolioRun, Run
from rereserve.reporting.loss_ratios import RatioStyle
from rereserve.reporting.plots.canvas import NothingToPlot
from rereserve.reporting.plots.catalogue import CHARTS

# matplotlib takes these choices only from its global settings, which are swapped for the length of a drawing.
_SETTINGS = threading.Lock()


def inline_svg(run: Run | PortfolioRun, name: str) -> str:
    """Draw a plot in matplotlib's default style, whatever the user's, with its words kept as text."""
    text = io.StringIO()
    style = matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": name}])
    with _SETTINGS, style, warnings.catch_warnings():
        # The browser draws the words, in fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure = CHARTS[name].draw(run)
        figure.set_dpi(130)
        # savefig would draw the whole figure twice, the first time only to lay it out.
        FigureCanvasSVG(figure).print_svg(text, metadata=metadata)  # type: ignore[no-untyped-call]
    svg = "<svg" + text.getvalue().partition("<svg")[2]
    # The groups' ids would repeat from plot to plot, and a style sheet would reach the whole page.
    svg = re.sub(r'(?<=<g) id="[^"]*"|<style.*?</style>| xmlns(:xlink)?="[^"]*"', "", svg)
    return re.sub(r"\s*\n\s*", " ", svg)


def drawn(run: Run | PortfolioRun, name: str) -> dict[str, str]:
    """Return a plot's ``title`` and its ``svg``, or else the reason that it is ``missing``."""
    title = RatioStyle.of(run).worded(CHARTS[name].title)
    try:
        # matplotlib escapes the text that it writes.
        return {
            "title": title,
            "svg": Markup(inline_svg(run, name)),
            "missing": "",
        }
    except NothingToPlot as reason:
        return {"missing": str(reason)}
