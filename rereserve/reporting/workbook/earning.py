"""The formulas that take the unearned part off the ultimates of whole origins."""

from collections.abc import Callable
from typing import NamedTuple

from rereserve.estimators.cash_flows import earned_at_oldest
from rereserve.estimators.parts.sheet import PERCENT, OriginColumn
from rereserve.kernel.losses import Floats
from rereserve.reporting.workbook.formulas import FormulaSheet
from rereserve.reporting.workbook.model import LossesWriter


class Earned(NamedTuple):
    """The columns of the earned part. Only a run on both measures has the amount ``paid`` by the oldest age."""

    ultimate: OriginColumn
    unearned: OriginColumn
    paid: OriginColumn | None


def write_earned(
    sheet: FormulaSheet,
    write_whole: Callable[[], tuple[OriginColumn, OriginColumn]],
    recorded: Floats,
    lead: LossesWriter,
    paid: LossesWriter | None,
    expected: OriginColumn | None,
) -> Earned:
    """Write the table that leads to the ``recorded`` unearned amounts.

    ``write_whole`` adds the columns of the whole origins' ultimate and prior. The ultimate that is left is at least
    the latest amount on the sheet ``paid``, or zero without one. ``expected`` is what is paid by the oldest age.
    """
    sheet.heading(
        "The earned part",
        "The models project whole origins. Accidents that have not yet happened are not booked.",
        "Unearned = prior ultimate × (1 − earned share). It is never negative, and leaves an ultimate of at least "
        + ("what is paid." if paid else "zero."),
        "The earned share does not change the premium, which is that of the whole origin.",
    )
    sheet.start_table()
    whole, prior = write_whole()
    share = sheet.by_origin("Earned share", None, sheet.inputs.earned, PERCENT)
    floor = paid and sheet.linked("Paid to date", paid, paid.latest)

    def taken_off(at: int) -> str:
        most = f"{whole(at)}-{floor(at)}" if floor else whole(at)
        return f"MAX(MIN({prior(at)}*(1-{share(at)}),{most}),0)"

    unearned = sheet.by_origin("Unearned", taken_off, recorded)
    ultimate = sheet.by_origin(
        "Earned ultimate", lambda i: f"{whole(i)}-{unearned(i)}", whole.values - recorded
    )
    for column in (whole, ultimate):
        sheet.total(column, *lead.carried_latest())
    sheet.total(unearned, 0.0)
    if not (expected and paid):
        return Earned(ultimate, unearned, None)
    by_then = sheet.by_origin(
        "Earned part of expected paid",
        lambda i: f"{expected(i)}*IF({whole(i)}=0,1,{ultimate(i)}/{whole(i)})",
        earned_at_oldest(expected.values, whole.values, recorded),
    )
    sheet.total(by_then, *paid.carried_latest())
    return Earned(ultimate, unearned, by_then)
