"""Development beyond the oldest age: a constant factor, or a curve through the factors."""

from typing import Any

from rereserve.estimators.parameters import Parameter, Rule, is_count, is_number, optional
from rereserve.kernel.tails import ExponentialTail

NO_CURVE = (
    "An exponential tail needs at least two factors above 1 that decay with age, and this pattern "
    "has none such. Give a constant tail instead."
)


def is_constant(tail: Any) -> bool:
    return tail is None or is_number(tail)


def _is_tail(value: Any) -> bool:
    if isinstance(value, ExponentialTail):
        return is_count(value.n_periods, 1, 1200)
    return is_number(value) and value > 0


TAIL = Parameter(
    "tail",
    optional(Rule(_is_tail, "a factor above 0 or an ExponentialTail of 1 to 1200 periods")),
    "tail {}",
    always_shown=True,
    judgement=True,
    tags={"exponential": ExponentialTail},
)
