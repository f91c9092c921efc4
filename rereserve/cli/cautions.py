"""Which of a record's warnings the terminal prints."""

from typing import TYPE_CHECKING

from rereserve.errors import counted

if TYPE_CHECKING:
    from rereserve.records.schema import Header, Summary

_MOST_SHOWN = 3
#: A warning is worth a line from this share of the reserve.
_OF_RESERVE = 0.05
_DOUBTFUL_RANGE = "The bootstrap's risk figures are less reliable than usual. The reserve is not affected."


def range_notices(summary: "Header") -> list[str]:
    return list(summary.ranges.warnings) if summary.ranges else []


def printed_warnings(summary: "Summary") -> list[str]:
    """Return every notice, the warnings with most at stake, and a count of the rest. The data's are left out.

    A notice is a warning with no amount. The bootstrap's warnings are summed up in one sentence.
    """
    reserve = abs(summary.ibnr if summary.unpaid is None else summary.unpaid)
    own = [text for text in dict.fromkeys(summary.warnings) if text not in summary.data.warnings]
    stakes = {text: summary.stakes[text] for text in own if text in summary.stakes}
    of_risk = summary.risk.warnings if summary.risk else ()
    if summary.risk and of_risk:
        stakes[_DOUBTFUL_RANGE] = min(summary.risk.rmsep, reserve)
    largest = sorted(stakes, key=lambda text: -stakes[text])[:_MOST_SHOWN]
    shown = [text for text in own if text not in stakes] + range_notices(summary)
    shown += [text for text in largest if stakes[text] >= _OF_RESERVE * reserve]
    if others := {*own, *of_risk} - {*shown}:
        count = counted(len(others), "further warning")
        shown.append(f"The report and run.json have {count}, technical or with less at stake.")
    return shown
