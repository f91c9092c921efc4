"""The workbook's formulas for a rate that is weighted by credibility with its pool's."""

from collections.abc import Callable

from rereserve.estimators.parts.sheet import PERCENT, AgeRows, cell
from rereserve.kernel.averages import Average, Ratios, weighted_total
from rereserve.kernel.credibility import credible
from rereserve.kernel.losses import Complement


def write_pooled(
    sheet: AgeRows,
    name: str,
    own_row: int,
    own: Average,
    ratios: Ratios,
    pool: Complement,
    neutral: float,
    volume: Callable[[int, int], str],
) -> int:
    """Write the steps from a segment's ``own`` average to the pooled one, and return the row of that.

    ``volume`` gives the formula of Σ weight × volume from a column, and from the power of the weights.
    """
    pooled, weight = credible(own.value, ratios, own.weights, pool, neutral)
    sums = [weighted_total(own.weights**power, ratios.bottom) for power in (1, 2)]
    total = sheet.by_age("Σ weight × volume", lambda c: volume(c, 1), sums[0], "")
    squares = sheet.by_age("Σ weight² × volume", lambda c: volume(c, 2), sums[1], "")
    constant = sheet.by_age("Volume for half credibility", None, pool.constant, "")

    def credibility(column: int) -> str:
        first, second = cell(total, column), cell(squares, column)
        return f"IF(AND({first}>0,{second}>0),1/(1+{cell(constant, column)}*{second}/{first}^2),0)"

    share = sheet.by_age(f"Credibility of own {name}", credibility, weight, PERCENT)
    theirs = sheet.by_age(f"Pool's {name}", None, neutral + pool.rate)
    return sheet.by_age(
        f"Pooled {name}",
        lambda c: f"{cell(share, c)}*{cell(own_row, c)}+(1-{cell(share, c)})*{cell(theirs, c)}",
        pooled,
    )
