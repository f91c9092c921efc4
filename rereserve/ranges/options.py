"""The settings of the calibrated ranges. ``benchmarks/calibration.py`` fits the defaults of the constants."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from rereserve.errors import SettingError
from rereserve.estimators.parameters import Rule, count_from, is_list, is_number
from rereserve.uncertainty.options import option
from rereserve.uncertainty.risk import RiskOptions

Correlation = float | dict[str, dict[str, float]]
_ROUNDING = 1e-9


def _between(low: float, high: float) -> Rule:
    return Rule(lambda value: is_number(value) and low <= value <= high, f"a number from {low} to {high}")


def _as_in_risk(name: str) -> Any:
    (setting,) = (setting for setting in fields(RiskOptions) if setting.name == name)
    return option(setting.default, setting.metadata["type"], setting.metadata["rule"])


@dataclass(frozen=True, kw_only=True)
class RangeOptions:
    """The settings of :func:`simulate`. The defaults of the constants were fitted to US annual data.

    A reserve's variance is ``(multiple × bootstrap error)² + (doubt × reserve)²``.

    Parameters
    ----------
    n_sims, seed : int
    multiple, joint_multiple : float
        What the bootstrap's error is multiplied by, on one measure and on paid and reported together.
    doubt, reported_doubt : float
        The error that all origins share and the bootstrap cannot see, as a share of the reserve: a wrong
        model, inflation, or a change in the speed of settlement. The second is for reported losses alone,
        whose reserve is only the IBNR.
    emergence : float
        The share of the doubt over later years' development that is settled within the first year.
    tail_weight : float
        How much likelier far outcomes are than under a normal curve, which is 0.
    unmeasured : float
        The error as a share of the reserve, where the bootstrap fails or shows no variation.
    correlation : float, DataFrame or dict of dicts
        Between the shocks of any two segments, or a matrix with the segments' names on both sides.
    quantiles, confidence, cost_of_capital, discount_rate
        As in :class:`RiskOptions`.

    Examples
    --------
    >>> RangeOptions(doubt=12)
    Traceback (most recent call last):
    rereserve.errors.SettingError: doubt must be a number from 0 to 2, not 12.
    """

    n_sims: int = option(10_000, int, count_from(100, 10**6))
    seed: int = _as_in_risk("seed")
    multiple: float = option(1.13, float, _between(0, 10))
    joint_multiple: float = option(0.69, float, _between(0, 10))
    doubt: float = option(0.23, float, _between(0, 2))
    reported_doubt: float = option(0.49, float, _between(0, 2))
    emergence: float = option(0.18, float, _between(0, 1))
    tail_weight: float = option(0.72, float, _between(0, 1))
    unmeasured: float = option(1.3, float, _between(0, 10))
    correlation: Correlation = 0.19
    quantiles: tuple[float, ...] = _as_in_risk("quantiles")
    confidence: float = _as_in_risk("confidence")
    cost_of_capital: float = _as_in_risk("cost_of_capital")
    discount_rate: float = _as_in_risk("discount_rate")

    def __post_init__(self) -> None:
        for setting in fields(self):
            if setting.metadata:
                value, kind = getattr(self, setting.name), setting.metadata["type"]
                setting.metadata["rule"].check(setting.name, value)
                plain = tuple(map(kind, value)) if is_list(value) else kind(value)
                object.__setattr__(self, setting.name, plain)
        object.__setattr__(self, "correlation", _plain_correlation(self.correlation))


def _plain_correlation(given: Any) -> Correlation:
    if isinstance(given, pd.DataFrame):
        if given.index.has_duplicates or given.columns.has_duplicates:
            raise SettingError(
                "The correlation matrix names a segment twice. Give each one row and one column."
            )
        given = given.to_dict("index")
    if not (given and isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values())):
        if is_number(given) and 0 <= given <= 1:
            return float(given)
        raise SettingError(
            "correlation must be a number from 0 to 1, or a DataFrame with the segments' names as its rows "
            f"and columns, not {given!r}."
        )
    rows = {str(name): {str(other): value for other, value in row.items()} for name, row in given.items()}
    names, entry = sorted(rows), _between(-1, 1)
    for name in names:
        if odd := set(rows[name]) ^ set(names):
            raise SettingError(
                f"The correlation matrix needs the same names in its rows and columns, but {min(odd)!r} is "
                f"in only one of them, in the row {name!r}."
            )
    for name in names:
        for other, value in rows[name].items():
            near_one = name == other and is_number(value) and abs(value - 1) <= _ROUNDING
            entry.check(f"The correlation of {name!r} with {other!r}", 1 if near_one else value)
    matrix = np.array([[rows[name][other] for other in names] for name in names], dtype=float)
    if np.abs(matrix - matrix.T).max() > _ROUNDING or np.abs(np.diag(matrix) - 1).max() > _ROUNDING:
        raise SettingError("The correlation matrix must be symmetric, with 1 on its diagonal.")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        raise SettingError(
            f"No segments can have these correlations: the matrix has the negative eigenvalue {least:.3g}. "
            "Move the correlations towards 0."
        )
    return {
        name: dict(zip(names, row, strict=True)) for name, row in zip(names, matrix.tolist(), strict=True)
    }
