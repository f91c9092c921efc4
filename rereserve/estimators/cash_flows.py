"""When the unpaid amount is expected to be paid, and what it is worth today."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rereserve.errors import DataError, InputWarning, ReserveWarning, SettingError, choices
from rereserve.estimators.inputs import REPORTED, Inputs
from rereserve.estimators.parameters import Rule, count_from, is_count, is_number
from rereserve.kernel.earning import earned_development
from rereserve.kernel.losses import Floats, Mask, divide, increments

NO_CASH_FLOWS = (
    "Reported losses do not show when claims are paid, so there are no cash flows. Give the paid losses too, with "
    "--paid and --reported."
)
RATE = Rule(
    lambda value: is_number(value) and -0.1 <= value <= 0.5, "a yearly rate from -0.1 to 0.5, such as 0.03"
)
_LONGEST_TERM, _HIGH_RATE = 200, 0.2
_YEARS = count_from(1, 100)
#: The key in a table's ``attrs`` of the length of its periods.
PERIOD_MONTHS = "period_months"
#: A flat yearly rate, or spot rates by their term in years.
Rates: TypeAlias = "float | Mapping[float, float] | pd.Series[float]"


class Payments(NamedTuple):
    """What a fitted model expects to be paid.

    Attributes
    ----------
    path : (origin, age)
        The paid pattern's cumulative amounts, which give the timing.
    at_oldest : (origin,)
        The amount paid by the triangle's oldest age.
    later, rest
        The paid pattern's factors for each period after that, and its tail without a timing.
    share : (age,) or None
        The pattern's developed shares, which time the earned part of an origin that is not yet over.
    """

    path: Floats
    at_oldest: Floats
    later: Floats = np.ones(0)
    rest: float = 1.0
    share: Floats | None = None


class Flows(NamedTuple):
    """The ``amounts`` (origin, period) to be paid, with the labels of both and the ``months`` in a period."""

    amounts: Floats
    origins: list[Any]
    periods: list[Any]
    months: int

    def to_frame(self) -> pd.DataFrame:
        table = pd.DataFrame(
            self.amounts, pd.Index(self.origins, name="origin"), pd.Index(self.periods, name="period")
        )
        table.attrs[PERIOD_MONTHS] = self.months
        return table


def timing_words(tail_years: int) -> str:
    """State the timing, for a table's note."""
    return (
        "Payments follow the paid pattern. Past the oldest age they follow the tail curve, given pattern or pool, and "
        f"what has no timing is paid evenly over the next {tail_years} year{'s' * (tail_years > 1)}."
    )


def check_paid(inputs: Inputs) -> None:
    measure = (inputs.paid or inputs).triangle.measure
    if measure == REPORTED:
        raise DataError(NO_CASH_FLOWS)
    if measure is None:
        text = "The cash flows take these losses to be paid. On reported losses they would mean nothing."
        warnings.warn(text, ReserveWarning, stacklevel=4)


def earned_at_oldest(at_oldest: Floats, ultimate: Floats, unearned: Floats) -> Floats:
    """Take off the amount at the oldest age its share of what is unearned."""
    return at_oldest * (1 - divide(unearned, ultimate, 0.0))


def _earned_timing(inputs: Inputs, share: Floats, row: int) -> Floats:
    """Return how an origin's earned part develops by age, if that is its earliest accidents, or else the whole."""
    length, today = inputs.triangle.periods.origin_months, inputs.ages[inputs.losses.age[row]]
    if inputs.triangle.notes.earning.underwriting or today >= length:
        return share
    return earned_development(share, inputs.ages, today, length)


def expected_flows(
    inputs: Inputs,
    ultimate: Floats,
    payments: Payments,
    adjustments: "Mapping[Any, float] | pd.Series[float] | None",
    tail_years: int,
    unearned: Floats | None = None,
) -> Flows:
    """Work out :meth:`Reserver.cash_flows`, for the ultimate less any ``unearned`` part."""
    _YEARS.check("tail_years", tail_years)
    paid = inputs.paid or inputs
    triangle, losses = paid.triangle, paid.losses
    months = triangle.periods.development_months
    n_even = tail_years * 12 // months

    ahead = np.arange(losses.known.shape[1]) > losses.age[:, None]
    within = np.where(ahead, increments(payments.path), 0.0)
    if unearned is not None and unearned.any():
        payments = payments._replace(at_oldest=earned_at_oldest(payments.at_oldest, ultimate, unearned))
        ultimate = ultimate - unearned
        shape = within.copy()
        for row in np.flatnonzero(unearned).tolist() if payments.share is not None else ():
            assert payments.share is not None
            developed = _earned_timing(paid, np.nan_to_num(payments.share), row)
            shape[row] = increments(np.maximum.accumulate(developed)) * ahead[row]
        earned = _in_proportion(payments.at_oldest - losses.latest, shape, ahead)
        within = np.where(unearned[:, None] != 0, earned, within)
    within += _in_proportion(payments.at_oldest - losses.latest - within.sum(axis=1), within, ahead)
    by_age = np.concatenate(
        [
            within,
            (ultimate - payments.at_oldest)[:, None]
            * _tail_shares(payments, n_even, inputs.constants.last_of_tail),
        ],
        1,
    )

    # What falls due before the valuation, for an origin whose latest cells are missing, is paid in the next period.
    n_closed, months_over = divmod(inputs.months_closed, months)
    periods = np.maximum(triangle.periods.diagonals(by_age.shape) - triangle.last_diagonal - n_closed - 1, 0)
    flows = np.zeros((len(by_age), max(periods[-1, -1] + 1, n_even)))
    np.add.at(flows, (np.arange(len(by_age))[:, None], periods), by_age)
    if months_over:
        # The book's periods end later than the triangle's own, so each takes a part of the next.
        early = flows[:, 1:] * months_over / months
        flows[:, 1:] -= early
        flows[:, :-1] += early
    labels, flows = list(compress(triangle.origins, losses.present)), flows[losses.present]
    unpaid = (ultimate - losses.latest)[losses.present]
    if (prior := inputs.triangle.prior_origins) and (paid_before := triangle.prior_origins):
        labels, flows = [prior.label, *labels], np.pad(flows, ((1, 0), (0, 0)))
        unpaid = np.append(prior.latest - paid_before.latest, unpaid)

    gap = unpaid + _added(adjustments, labels) - flows.sum(axis=1)
    rounding = 1e-12 * np.abs(ultimate).max()
    flows[np.abs(flows) <= rounding] = 0.0
    if np.count_nonzero(gap := gap * (np.abs(gap) > rounding)):
        flows += _in_proportion(gap, flows, np.arange(flows.shape[1]) < n_even)
    n_periods = np.flatnonzero(flows.any(axis=0)).max(initial=0) + 1
    today = inputs.month
    columns = [triangle.periods.label_before(today + months * (n + 1)) for n in range(n_periods)]
    return Flows(flows[:, :n_periods], labels, columns, months)


def _in_proportion(amounts: Floats, flows: Floats, otherwise: Mask) -> Floats:
    """Spread each origin's amount by the size of its ``flows``, or if it has none, evenly over ``otherwise``."""
    weights: Floats = np.where(flows.any(axis=1, keepdims=True), np.abs(flows), otherwise)
    return divide(amounts[:, None] * weights, weights.sum(axis=1, keepdims=True), 0.0)


def _tail_shares(payments: Payments, n_even: int, last_of_tail: float) -> Floats:
    """Return the share of the tail that is paid in each period after the oldest age."""
    even = np.full(n_even, 1 / n_even)
    if not payments.later.size:
        return even
    timed = np.cumprod(np.append(1.0, payments.later))
    path = np.append(timed, np.linspace(timed[-1], timed[-1] * payments.rest, n_even + 1)[1:])
    if path[-1] <= 1 + 1e-12:
        return even
    left = (path[-1] - path) / (path[-1] - 1)
    return np.asarray(-np.diff(left[: np.flatnonzero(np.abs(left) > last_of_tail)[-1] + 1], append=0.0))


def _added(adjustments: "Mapping[Any, float] | pd.Series[float] | None", labels: list[Any]) -> Floats:
    rows, added = {str(label): row for row, label in enumerate(labels)}, np.zeros(len(labels))
    if not isinstance(adjustments, Mapping | pd.Series | None):
        raise SettingError(f"adjustments must map origins to amounts, not {adjustments!r}.")
    for origin, amount in () if adjustments is None else adjustments.items():
        if str(origin) not in rows:
            raise SettingError(f"{origin!r} is not an origin of the triangle. {choices(str(origin), rows)}")
        Rule(is_number, "an amount").check(f"The adjustment of {origin}", amount)
        added[rows[str(origin)]] += amount
    return added


def discount(
    flows: pd.DataFrame,
    rate: Rates,
    period_months: int | None = None,
) -> pd.DataFrame:
    """Return the present value of each cash flow, taking it to fall in the middle of its period.

    Parameters
    ----------
    flows : DataFrame
        A column for each successive period from the valuation date, as ``model.cash_flows()`` gives.
    rate : float, or mapping from term in years
        A yearly effective rate, or spot rates as :func:`read_curve` gives. A curve is linear between its terms,
        and level outside them.
    period_months : int, optional
        The length of a period. A table straight from ``cash_flows`` knows its own.

    Examples
    --------
    >>> discount(pd.DataFrame([[105.0, 115.7625]]), 0.1025, period_months=12).round(6).values.tolist()
    [[100.0, 100.0]]
    """
    months = flows.attrs.get(PERIOD_MONTHS) if period_months is None else period_months
    Rule(lambda value: is_count(value, 1, 12), "the months in a period of the cash flows").check(
        PERIOD_MONTHS, months
    )
    assert months is not None
    return pd.DataFrame(flows * discount_factors(payment_years(flows.shape[1], months), typed_curve(rate)))


def payment_years(n_periods: int, months: int) -> Floats:
    """Return the years from the valuation to the middle of each later period."""
    return (np.arange(n_periods) + 0.5) * months / 12


def discount_factors(years: Floats, rate: Rates) -> Floats:
    curve = checked_curve(rate)
    return np.asarray((1 + np.interp(years, curve.index, curve)) ** -years)


def typed_curve(rates: Any) -> "pd.Series[float]":
    """Check rates that a user has just given, and warn of what looks like a slip of unit."""
    curve = checked_curve(rates)
    if curve.index[-1] > _LONGEST_TERM:
        raise SettingError(
            f"A term counts the years from the valuation, such as 1, 2, 3, so it cannot be {curve.index[-1]:g}. "
            "Give neither calendar years nor months."
        )
    for text in curve_doubts(curve):
        warnings.warn(text, InputWarning, stacklevel=3)
    return curve


def curve_doubts(rates: Rates) -> Iterator[str]:
    curve = checked_curve(rates)
    terms = curve.index.to_numpy()
    long = terms[terms >= 12]
    if long.size > 1 and not ((long % 12).any() and (terms % 3).any()):
        yield (
            f"The curve's terms are taken as years, but {long[0]:g} and {long[1]:g} look like months. If they are, "
            'divide them by 12, or head their column "term (months)".'
        )
    if curve.max() > _HIGH_RATE:
        yield f"The discount rate is as high as {curve.max():.0%} a year. A rate of 0.25% is written 0.0025."


def checked_curve(rates: Any) -> "pd.Series[float]":
    """Return spot rates in the order of their terms. A flat rate has the one term 0."""
    rates = rates if isinstance(rates, Mapping | pd.Series) else {0: rates}
    for term, rate in rates.items():
        Rule(lambda value: is_number(value) and value >= 0, "a number of years from 0").check("A term", term)
        RATE.check("rate", rate)
    curve = pd.Series(rates, dtype=float, name="rate").rename_axis("term").sort_index()
    if curve.empty or curve.index.has_duplicates:
        raise SettingError(
            f"A curve needs one rate for each of its terms, but its terms are {curve.index.tolist()}."
        )
    return curve
