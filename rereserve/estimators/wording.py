"""A model in plain words."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import pandas as pd

from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import CapeCodMultiple, is_list
from rereserve.kernel.tails import ExponentialTail

_ALWAYS_SAID = ("apriori", "decay", "n_iters", "n_periods")
_PHRASES = {
    "apriori": "a-priori loss ratio {}",
    "decay": "decay {}",
    "n_iters": "{} iterations",
    "trend": "trend {} a year",
    "switch_at": "chain ladder from a developed share of {}",
    "n_periods": "latest {} periods",
    "fade": "older ratios faded by {} a period",
    "drop_high": "highest {} dropped",
    "drop_low": "lowest {} dropped",
    "drop_rule": "drops by {}",
    "preserve": "drops only where {} ratios remain",
    "average": "{} average",
    "tail": "tail {}",
    "exclude": "ratio of {} excluded",
    "exclude_diagonals": "diagonals {} excluded",
    "min_ratio": "ratios below {} excluded",
    "max_ratio": "ratios above {} excluded",
}


@cache
def defaults(method: type[Method]) -> Mapping[str, Any]:
    return dict(method().get_params(deep=False))


def is_default(method: type[Method], name: str, value: Any) -> bool:
    if is_list(value):
        return name.startswith("exclude") and not len(value)
    return bool(value == defaults(method)[name])


def describe(model: Method, inputs: Inputs | None = None) -> str:
    """Return the method and the settings that matter. ``inputs`` give the value of an a-priori that is a multiple.

    >>> import rereserve as rr
    >>> describe(rr.BornhuetterFerguson(0.59, n_periods=11, drop_high=1))
    'Bornhuetter-Ferguson, a-priori loss ratio 0.59, latest 11 periods, highest ratio dropped'
    """
    params = model.get_params(deep=False)
    if all(is_default(type(model), name, params[name]) for name in ("drop_high", "drop_low")):
        del params["drop_rule"], params["preserve"]
    said = [
        _phrase(name, params[name], inputs)
        for name in _PHRASES
        if name in params and (name in _ALWAYS_SAID or not is_default(type(model), name, params[name]))
    ]
    both = "highest and lowest ratios dropped"
    return ", ".join([model.title, *said]).replace("highest ratio dropped, lowest ratio dropped", both)


def _phrase(name: str, value: Any, inputs: Inputs | None) -> str:
    if isinstance(value, CapeCodMultiple) and inputs is not None:
        return _PHRASES[name].format(f"{inputs.typed({name: value})[name]:.4g} ({_text(value)})")
    if name == "n_periods" and value is None:
        return "all periods"
    if name == "apriori" and (is_list(value) or isinstance(value, Mapping)):
        ratios = list(value.values() if isinstance(value, Mapping) else value)
        return f"a-priori loss ratios by origin from {_text(min(ratios))} to {_text(max(ratios))}"
    if name in ("n_periods", "drop_high", "drop_low") and is_list(value):
        return f"{_PHRASES[name].format(_text(value))} by age"
    if name == "exclude":
        return _PHRASES[name].format(
            " and ".join(f"{origin} from development {age}" for origin, age in value)
        )
    if name in ("drop_high", "drop_low"):
        return _PHRASES[name].format("ratio" if value == 1 else f"{value} ratios")
    return _PHRASES[name].format(_text(value))


def _text(value: Any) -> str:
    if isinstance(value, CapeCodMultiple):
        return f"{value.multiple:g} × the Cape Cod's"
    if isinstance(value, ExponentialTail):
        return f"exponential over {value.n_periods} periods"
    if is_list(value):
        return f"[{', '.join(_text(item) for item in value)}]"
    if pd.api.types.is_float(value):
        return f"{value:.6g}"
    return "all" if value is None else str(value)


def value_words(name: str, value: Any) -> str:
    """Write one parameter's value."""
    return "none" if value is None and name != "n_periods" else _text(value)
