"""What the other packages may ask of an estimator. As functions, these stay off the users' interface.

Arrays lie on the triangle's whole grid of origins, and have no row of prior origins.
"""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Flows, Payments, expected_flows
from rereserve.estimators.fitting import Fit, Parts
from rereserve.estimators.inputs import Inputs
from rereserve.kernel.losses import Floats


def parts_of(method: Method | type[Method]) -> Parts:
    return method._parts


def initials_of(method: type[Method]) -> str:
    return method._initials


def is_fitted(model: Reserver) -> bool:
    return hasattr(model, "_inputs")


def inputs_of(model: Reserver) -> Inputs:
    return model._inputs


def rows_of(model: Reserver) -> pd.DataFrame:
    """Return the cells that the model was fitted to, in the columns that they came in."""
    return model.triangle_.to_frame() if model._rows is None else model._rows


def fit_of(model: Method) -> Fit:
    return model._result


def ibnr_of(model: Reserver) -> Floats:
    return model._ibnr


def ultimate_of(model: Reserver) -> Floats:
    return model._inputs.losses.latest + model._ibnr


def prior_of(model: Reserver) -> Floats:
    """Return what the model expects of each whole origin, before its own losses."""
    return model._prior()


def before_tail_of(model: Reserver) -> Floats:
    """Return the ultimate less what the tail adds."""
    return model._before_tail()


def typed_part_of(model: Reserver) -> Floats:
    """Return the weight of a typed a-priori at the oldest age, and what the tail adds to that part: (2, origin)."""
    return model._typed_part().T


def slips_of(model: Reserver) -> list[str]:
    return model._slips()


def expected_paid_of(model: Reserver) -> Floats:
    """Return what a fit to both measures expects to be paid by the oldest age."""
    return model._both["expected_paid"]


def further_amounts(model: Reserver) -> Mapping[str, Floats]:
    """Return the columns that only a fit to both measures has: the expected paid, and each view's ultimate."""
    return model._both


def path_of(model: Reserver) -> Floats:
    """Return the expected cumulative of every cell: (origin, age)."""
    return model._path()


def amounts_of(model: Reserver) -> dict[str, list[Any]]:
    """Return the labels of the origins that have cells and the columns of amounts, after any prior origins."""
    return model._by_origin()


def payments_of(model: Reserver) -> Payments:
    return model._payments()


def unearned_of(model: Reserver, earned: Floats | None = None) -> Floats:
    """Return the part of the ultimate that is of accidents still to happen, or would be at other ``earned`` shares."""
    return model._unearned(earned)


def flows_of(model: Reserver, adjustments: Mapping[Any, float], unearned: Floats | None = None) -> Flows:
    """Return the cash flows, with ``adjustments`` by origin on top of the ultimates and less what is ``unearned``."""
    return model._flows(adjustments, model._inputs.constants.tail_years, unearned)


def emergence_of(model: Reserver, adjustments: Mapping[Any, float], unearned: Floats | None = None) -> Flows:
    """Return the same for the reported amounts, or for the one measure that there is."""
    inputs = next(iter(model._inputs.measures.values()))
    return expected_flows(
        inputs, ultimate_of(model), model._emergence(), adjustments, inputs.constants.tail_years, unearned
    )
