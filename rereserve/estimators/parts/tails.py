"""Development beyond the oldest age: a constant factor, or a curve through the factors."""

from typing import Any

import numpy as np

from rereserve.estimators.parameters import Parameter, Rule, is_count, is_number, optional, unusual
from rereserve.estimators.parts.sheet import UNDEFINED, ModelSheet, across, cell, down
from rereserve.kernel.averages import ROUNDING
from rereserve.kernel.losses import Floats
from rereserve.kernel.tails import ExponentialTail, InversePowerTail, TailCurve, fit_curve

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
    slip=unusual(0.75, 2, "It is a factor, so 5% more is written 1.05, and neither 0.05 nor 5."),
    tags={"exponential": ExponentialTail, "inverse_power": InversePowerTail},
)


def write_constant_tail(sheet: ModelSheet, later: Floats | None = None, beyond: float = 1.0) -> str:
    """Write the tail as an input, times any ``later`` typed factors or a pool's ``beyond``. Return its cell."""
    given, n_ages = sheet.setting("Tail factor", sheet.params["tail"] or 1.0), len(sheet.columns)
    if later is not None:
        titles = [f"Typed factor from {n_ages + ahead}" for ahead in range(later.size - 1)]
        first, *_ = cells = list(map(sheet.setting, [*titles, "Typed factor to ultimate"], later))
        sheet.later_factors = cells[:-1]
        more = f"PRODUCT({first}:{cells[-1]})"
    elif beyond != 1:
        more = sheet.setting("Pool's factor past the oldest age", beyond)
    else:
        return given
    return sheet.figure("Whole tail factor", f"{given}*{more}", sheet.recorded["ldf"][-1])


def write_curve(
    sheet: ModelSheet, links: int, factors: Floats, typed: Floats | None = None
) -> tuple[str, int]:
    """Write the curve through the ``factors`` in row ``links``. Return the tail's cell and the final row."""
    shape, ldf, columns = sheet.params["tail"], sheet.recorded["ldf"], sheet.columns[:-1]
    curve = fit_curve(shape, np.where(factors > 1 + ROUNDING, factors, 1.0), sheet.inputs.losses.last_age)
    fitted = columns[shape.fit_from - 1 : shape.fit_to]
    log_row = sheet.by_age(
        "ln(factor − 1), if above 1",
        lambda c: f'IF(N({cell(links, c)})>1+{ROUNDING:.3G},LN({cell(links, c)}-1),"{UNDEFINED}")',
        np.log(np.where(factors > 1 + ROUNDING, factors - 1, np.nan)),
    )
    # The exponential's line runs along the period counted from 1, which is one more than its position.
    along, start, positions = "{}", 1, sheet.ages
    if isinstance(shape, InversePowerTail):
        along, start, values = "LN({})", 0, shape.position(np.arange(factors.size))
        positions = sheet.by_age("ln(period)", lambda c: along.format(cell(sheet.ages, c)), values)
    points = f"{across(log_row, fitted)},{across(positions, fitted)}"
    a = sheet.figure(
        f"Slope against {'the period' if start else 'ln(period)'}", f"SLOPE({points})", curve.slope[0]
    )
    b = sheet.figure(
        "Intercept", f"INTERCEPT({points})", (curve.level - curve.slope * (curve.centre + start))[0]
    )

    def on_curve(period: str) -> str:
        # A spreadsheet may fail on an exponent so low that the result is zero.
        return f"1+EXP(MAX({a}*{along.format(period)}+{b},-700))"

    def final(column: int) -> str:
        link = column - columns[0]
        attached = link >= shape.attach_at - 1 and (typed is None or np.isnan(typed[link]))
        return on_curve(cell(sheet.ages, column)) if attached else cell(links, column)

    row = sheet.by_age("Factor, with the curve attached", final, ldf[:-1]) if shape.attach_at else links
    # The periods beyond run down the sheet, as there may be far more of them than the triangle has.
    ahead = sheet.listing(
        ["Period beyond the triangle", "Fitted factor"], range(len(ldf), len(ldf) + shape.n_periods)
    )
    for at, growth in zip(ahead, curve.growth(curve.ahead), strict=True):
        sheet.formula(at, 1, on_curve(cell(at, 0)), 1 + growth, "0.000000")
    sheet.later_factors = [cell(at, 1, fixed=True) for at in ahead]
    return sheet.figure("Tail factor", f"IF({a}<0,PRODUCT({down(ahead, 1)}),NA())", ldf[-1], "0.000000"), row
