"""Development beyond the oldest age: a constant factor, or a curve through the factors."""

from typing import Any

import numpy as np

from rereserve.estimators.parameters import Parameter, Rule, is_count, is_number, optional
from rereserve.estimators.parts.sheet import UNDEFINED, ModelSheet, across, cell, down
from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.tails import ExponentialTail, InversePowerTail, TailCurve

NO_CURVE = (
    "An exponential tail needs at least two factors above 1 that decay with age, as does an inverse power, "
    "and this pattern has none such. Give a constant tail instead."
)


def is_constant(tail: Any) -> bool:
    return tail is None or is_number(tail)


def _is_tail(value: Any) -> bool:
    if isinstance(value, TailCurve):
        return (
            is_count(value.n_periods, 1, 1200)
            and is_count(value.fit_from, 1)
            and (value.fit_to is None or is_count(value.fit_to, value.fit_from + 1))
            and (value.attach_at is None or is_count(value.attach_at, 1))
        )
    return is_number(value) and value > 0


TAIL = Parameter(
    "tail",
    optional(
        Rule(
            _is_tail,
            "a factor above 0 or an ExponentialTail or InversePowerTail of 1 to 1200 periods, "
            "with ages counted from 1 and fit_to above fit_from",
        )
    ),
    "tail {}",
    always_shown=True,
    judgement=True,
    tags={"exponential": ExponentialTail, "inverse_power": InversePowerTail},
)


def write_tail(sheet: ModelSheet, links: int, beyond: float = 1.0) -> str:
    """Write the tail, as an input or as the curve through the factors in row ``links``, and return its cell.

    A constant tail comes on top of a pool's development ``beyond`` the triangle.
    """
    tail, ldf, columns = sheet.params["tail"], sheet.recorded["ldf"], sheet.columns[:-1]
    if is_constant(tail):
        given = sheet.setting("Tail factor", tail or 1.0)
        if beyond == 1:
            return given
        borrowed = sheet.setting("Pool's factor past the oldest age", beyond)
        return sheet.figure("Whole tail factor", f"{given}*{borrowed}", ldf[-1])
    used = ldf[:-1] > 1
    logs = np.log(np.where(used, ldf[:-1] - 1, np.nan))
    log_row = sheet.by_age(
        "ln(factor − 1), if above 1",
        lambda c: f'IF(N({cell(links, c)})>1+{ROUNDING:.3G},LN({cell(links, c)}-1),"{UNDEFINED}")',
        logs,
    )
    points = f"{across(log_row, columns)},{across(sheet.ages, columns)}"
    slope, intercept = np.polyfit(np.flatnonzero(used) + 1.0, logs[used], 1)
    a = sheet.figure("Slope against the period", f"SLOPE({points})", slope)
    b = sheet.figure("Intercept", f"INTERCEPT({points})", intercept)

    # The periods beyond run down the sheet, as there may be far more of them than the triangle has.
    periods = range(len(ldf), len(ldf) + tail.n_periods)
    ahead = sheet.listing(["Period beyond the triangle", "Fitted factor"], periods)
    for period, row in zip(periods, ahead, strict=True):
        # A spreadsheet may fail on an exponent so low that the result is zero.
        text = f"1+EXP(MAX({a}*{cell(row, 0)}+{b},-700))"
        sheet.formula(row, 1, text, 1 + np.exp(slope * period + intercept), "0.000000")
    return sheet.figure("Tail factor", f"IF({a}<0,PRODUCT({down(ahead, 1)}),NA())", ldf[-1], "0.000000")
