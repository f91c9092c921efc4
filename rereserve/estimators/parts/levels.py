"""What the actuary gives by origin: the level of its premium and of its losses, and its method."""

from calendar import monthrange
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rereserve.errors import DataError, SettingError
from rereserve.estimators.inputs import Inputs, Params
from rereserve.estimators.parameters import Parameter, count_from, is_list, is_number, unusual
from rereserve.estimators.parts.typed import is_factor, table_of, table_words
from rereserve.kernel.losses import Floats
from rereserve.triangle.periods import Periods
from rereserve.triangle.valuations import valuation_month

#: How often each method feeds its ultimate back as its prior, counting the first estimate.
ITERATIONS = {"elr": 0.0, "bf": 1.0, "gcc": 1.0, "benktander": 2.0, "cl": np.inf}
_TYPED: dict[str, Any] = {"judgement": True, "typed": True, "keys": str}


def _is_label(key: Any) -> bool:
    return key is not None and not is_list(key)


_FACTORS = table_of(_is_label, is_factor, "a table of factors above 0 by origin, such as {1996: 1.08}")
_LEVEL_SLIP = unusual(1 / 3, 3, "It is a factor, so 8% more is written 1.08, and neither 0.08 nor 108.")
LEVELS = (
    Parameter(
        "on_level",
        _FACTORS,
        table_words("on-level factors", "for"),
        "On-level factors",
        slip=_LEVEL_SLIP,
        **_TYPED,
    ),
    Parameter(
        "rate_changes",
        table_of(
            _is_label,
            lambda change: is_number(change) and -1 < change <= 2,
            "a table of changes above -1 and up to 2 by date or origin, such as {'1996-07-01': 0.05}",
        ),
        table_words("rate changes", "from"),
        "Rate changes",
        slip=unusual(-0.5, 0.5, "A rise of 5% is written 0.05, and neither 1.05 nor 5."),
        **_TYPED,
    ),
    Parameter(
        "policy_months",
        count_from(0, 120),
        "rate changes earned over {} months",
        "Months of a policy",
        slip=lambda months: "is 1. It counts months, so a yearly policy has 12." * (months == 1),
        whole=True,
        judgement=True,
    ),
    Parameter(
        "loss_level",
        _FACTORS,
        table_words("loss level factors", "for"),
        "Loss level factors",
        slip=_LEVEL_SLIP,
        **_TYPED,
    ),
)
ORIGIN_METHODS = Parameter(
    "origin_methods",
    table_of(
        _is_label,
        lambda code: isinstance(code, str) and code in ITERATIONS,
        f"a table of methods by origin, such as {{1996: 'cl'}}, from {', '.join(ITERATIONS)}",
    ),
    table_words("methods by origin", "for"),
    "Methods by origin",
    **_TYPED,
)


def levels(inputs: Inputs, params: Params) -> Floats:
    """Return the factors that bring each origin's exposure, and its losses, to one level: (2, origin)."""
    table = np.ones((2, len(inputs.losses.present)))
    for row, name in zip(table, ("on_level", "loss_level"), strict=True):
        named = _by_row(inputs, name, params.get(name))
        row[list(named)] = list(named.values())
    if (changes := params.get("rate_changes")) is not None and len(changes):
        table[0] *= _parallelogram(inputs.triangle.periods, table.shape[1], changes, params["policy_months"])
    return table


def date_doubts(inputs: Inputs, params: Params) -> Iterator[str]:
    """Yield a sentence for a rate change that is dated like another, or after the valuation."""
    triangle, seen = inputs.triangle, dict[float, Any]()
    for date, _ in () if params.get("rate_changes") is None else params["rate_changes"].items():
        if (month := _month(triangle.periods, date)) in seen:
            yield f"rate_changes names one date twice, as {seen[month]} and as {date}, so both changes count."
        elif month > valuation_month(triangle):
            yield f"rate_changes names {date}, after the valuation, so loss ratios are taken to be at that later level."
        seen[month] = date


def iterations(inputs: Inputs, params: Params, own: float, allowed: tuple[str, ...]) -> Floats:
    """Return each origin's count, as in ``ITERATIONS``. Those that are not named have the method's ``own``."""
    counts = np.full(len(inputs.losses.present), params.get("n_iters", own), dtype=np.float64)
    for row, code in _by_row(inputs, "origin_methods", params.get("origin_methods")).items():
        if code not in allowed:
            raise SettingError(
                f"origin_methods cannot give origin {inputs.triangle.origins[row]} the method {code!r}, as all "
                f"origins share one source of loss ratios. Choose from {', '.join(allowed)}."
            )
        counts[row] = params.get("n_iters", ITERATIONS[code]) if code == "benktander" else ITERATIONS[code]
    return counts


def _by_row(inputs: Inputs, name: str, table: Mapping[Any, Any] | None) -> dict[int, Any]:
    triangle, named = inputs.triangle, {}
    for origin, value in () if table is None else table.items():
        row = triangle.periods.origin_index(origin)
        if row in named:
            raise SettingError(f"{name} names origin {triangle.origins[row]} twice. Give it once.")
        if 0 <= row < len(triangle.origins):
            named[row] = value
        elif not inputs.partial:
            raise SettingError(
                f"{name} names origin {origin}, but the triangle's run from {triangle.origins[0]} to "
                f"{triangle.origins[-1]}. Correct it or remove it."
            )
    return named


def _parallelogram(periods: Periods, n_origins: int, changes: Mapping[Any, float], term: int) -> Floats:
    """Return the last rate level over each origin's mean earned level, for policies written evenly."""
    starts, rises = np.array(sorted((_month(periods, date), change) for date, change in changes.items())).T
    level = np.cumprod(1 + rises)
    since = np.maximum(
        periods.start + periods.origin_months * np.arange(n_origins + 1)[:, None] - starts, 0.0
    )
    # The months' worth of premium that has been earned, by each origin's start, on policies written since each change.
    earned = np.where(since < term, since**2 / (2 * max(term, 1)), since - term / 2)
    shares = np.diff(earned, axis=0) / periods.origin_months
    return np.asarray(level[-1] / (1 + shares @ np.diff(level, prepend=1.0)))


def _month(periods: Periods, date: Any) -> float:
    try:
        span = periods.span(date, periods.origin_label(0))
    except DataError as error:
        raise SettingError(f"rate_changes takes dates like 1996-07-01, or origins. {error}") from error
    return span.start + (
        (span.day - 1) / monthrange(span.start // 12, span.start % 12 + 1)[1] if span.day else 0
    )
