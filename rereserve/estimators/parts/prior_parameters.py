"""The settings of the priors, with their rules and words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rereserve.estimators.parameters import (
    FADING,
    SHARE,
    CapeCodMultiple,
    Parameter,
    Rule,
    count_from,
    is_list,
    is_number,
    optional,
    unusual,
    value_words,
)


def _is_apriori(value: Any) -> bool:
    ratios = (
        [value.multiple] if isinstance(value, CapeCodMultiple) else [value] if is_number(value) else value
    )
    ratios = list(ratios.values()) if isinstance(ratios, Mapping) else ratios
    return is_list(ratios) and all(is_number(ratio) and ratio >= 0 for ratio in ratios)


def _apriori_words(value: Any) -> str:
    if is_list(value) or isinstance(value, Mapping):
        ratios = list(value.values() if isinstance(value, Mapping) else value)
        return f"a-priori loss ratios by origin from {value_words(min(ratios))} to {value_words(max(ratios))}"
    return f"a-priori loss ratio {value_words(value)}"


def _odd_one_out(value: Any) -> str:
    if not (is_list(value) or isinstance(value, Mapping)) or not len(value):
        return ""
    table = (
        value
        if isinstance(value, Mapping | pd.Series)
        else {f"origin no. {n}": v for n, v in enumerate(value, 1)}
    )
    usual = float(np.median([ratio for _, ratio in table.items()]))
    return (
        unusual(usual / 5, usual * 5, f"Most are near {usual:.3g}, so check its unit.")(table)
        if usual
        else ""
    )


APRIORI = Parameter(
    "apriori",
    Rule(_is_apriori, "a loss ratio of 0 or more, such as 0.6, or one for each origin"),
    _apriori_words,
    "A-priori loss ratio",
    always_said=True,
    always_shown=True,
    by_position=True,
    slip=_odd_one_out,
    tags={"cape_cod": CapeCodMultiple},
)
DECAY = Parameter("decay", SHARE, "decay {}", always_said=True, always_shown=True)
TREND = Parameter(
    "trend",
    Rule(lambda value: is_number(value) and -1 < value <= 1, "a yearly rate above -1, up to 1"),
    "trend {} a year",
    "Trend a year",
    slip=unusual(-0.3, 0.3, "It is a yearly rate, so 3% is written 0.03."),
    always_shown=True,
    optional=True,
)
N_ITERS = Parameter(
    "n_iters",
    count_from(1, 100),
    "{} iterations",
    "Iterations",
    always_said=True,
    whole=True,
)
SWITCH_AT = Parameter(
    "switch_at",
    optional(FADING),
    "chain ladder from a developed share of {}",
    "Switch to CL at",
    optional=True,
)
