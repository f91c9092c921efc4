"""Plots as SVG that can stand inside a page."""

import io
import re
import threading

import matplotlib.style

from rereserve.evidence.plots.catalogue import CHARTS
from rereserve.evidence.record import Run

# matplotlib takes these choices only from its global settings, which are swapped for the length of a drawing.
_SETTINGS = threading.Lock()


def inline_svg(run: Run, name: str) -> str:
    """Draw a plot in matplotlib's default style, whatever the user's, with its words kept as text."""
    text = io.StringIO()
    with _SETTINGS, matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": name}]):
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        CHARTS[name].draw(run).savefig(text, format="svg", dpi=130, metadata=metadata)
    svg = text.getvalue()
    # The groups' ids would repeat from plot to plot, and a style sheet would reach the whole page.
    svg = re.sub(
        r'(?<=<g) id="[^"]*"|<style.*?</style>| xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :]
    )
    return re.sub(r"\s*\n\s*", " ", svg)
