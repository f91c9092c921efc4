"""scikit-learn scorers for :class:`DiagonalSplit`. As there, higher is better, so scores are negated."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from rereserve.errors import DataError, ReserveWarning, SettingError
from rereserve.estimators.access import inputs_of, rows_of
from rereserve.estimators.base import Data, Method, Reserver, as_inputs
from rereserve.estimators.inputs import plain_shares
from rereserve.estimators.parameters import CapeCodMultiple
from rereserve.kernel.losses import Floats
from rereserve.kernel.replay import recency_weights
from rereserve.selection.backtest import backtest
from rereserve.selection.metrics import DEFAULT_METRIC, Metric
from rereserve.selection.splitter import DiagonalSplit, cut_diagonals
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import as_triangle

_NO_HORIZON = (
    "This scorer has not seen the whole triangle, so it favours an a-priori that is too low. "
    'Use make_scorer("matched_cdr", X=X).'
)


@dataclass(frozen=True)
class Scorer:
    """Scores a fitted estimator on the rows of the diagonals that follow its training data."""

    metric: Metric
    #: By held-out valuation, with a mean of 1, so that scikit-learn's plain mean is the weighted one.
    emphasis: Mapping[Label, float] | None = None
    #: The plain pattern of the whole triangle, which brings a typed a-priori to each cut.
    shares: Floats | None = field(default=None, compare=False, repr=False)

    def __call__(self, estimator: object, X: pd.DataFrame, y: None = None) -> float:
        if not isinstance(estimator, Reserver):
            raise SettingError(
                f"These scorers need one of rereserve's estimators, not a {type(estimator).__name__}. In a "
                "Pipeline the last step has seen only transformed rows, so its refit would be wrong. "
                "Transform the cells first, and pass the bare estimator."
            )
        check_is_fitted(estimator)
        if inputs_of(estimator).paid:
            raise SettingError("These scorers judge one measure at a time. ReserveSearch backtests both.")
        misuse = DataError(
            "A scorer needs the rows of the diagonals after the training data, in the same columns. "
            "Use cv=DiagonalSplit(...)."
        )
        known = rows_of(estimator)
        if not isinstance(X, pd.DataFrame) or set(X.columns) != set(known.columns):
            raise misuse
        inputs = as_inputs(pd.concat([known, X], ignore_index=True))
        cuts = np.array(
            [inputs.triangle.periods.diagonal(estimator.triangle_.valuation), inputs.triangle.last_diagonal]
        )
        held_out = inputs.losses.known & (inputs.triangle.diagonals > cuts[0])
        if np.count_nonzero(held_out) != len(X) or inputs.triangle.cut(int(cuts[0])) != estimator.triangle_:
            raise misuse

        model: Any = estimator._outcome.model() if hasattr(estimator, "_outcome") else estimator
        apriori = getattr(model, "apriori", None) if isinstance(model, Method) else None
        typed = apriori is not None and not isinstance(apriori, CapeCodMultiple)
        if typed and self.shares is None and self.metric.name == "matched_cdr":
            warnings.warn(_NO_HORIZON, ReserveWarning, stacklevel=2)
        score = float(
            backtest(model, replace(inputs, apriori_shares=self.shares), cuts, self.metric).scores[0]
        )
        if self.emphasis is None:
            return -score
        if inputs.triangle.valuation not in self.emphasis:
            raise SettingError(
                f"This scorer's recency weights do not cover {inputs.triangle.valuation}. "
                "Give make_scorer the same X and cv as the search."
            )
        return -score * self.emphasis[inputs.triangle.valuation]


def make_scorer(
    metric: str = DEFAULT_METRIC,
    *,
    weighted: bool = True,
    alpha: float = 0.5,
    bias_penalty: float = 0.0,
    recency: float = 1.0,
    X: Data | None = None,
    cv: DiagonalSplit | None = None,
) -> Scorer:
    """Return a scikit-learn scorer: minus ``sqrt(Σ w e²)`` over the origins of one held-out diagonal.

    Parameters
    ----------
    metric : {"matched_cdr", "cdr", "ave", "alpha_cdr"}
        The error ``e``.
    weighted : bool
        Make ``w`` proportional to the size of the actual increment, or else equal.
    alpha : float
        α-CDR is ``AvE + alpha × (CDR − AvE)``.
    bias_penalty : float
        Add this multiple of ``abs(Σ w e)``, the size of the diagonal's mean error.
    recency : float
        Each diagonal counts this many times as much as the next. A scorer sees one diagonal at a time,
        so below 1 it also needs the search's ``X`` and ``cv``.
    X : Triangle or DataFrame, optional
        The whole triangle. The matched CDR needs it to bring an a-priori to the oldest age known at each cut.

    Examples
    --------
    >>> import rereserve as rr
    >>> from sklearn.model_selection import cross_val_score
    >>> cells = rr.read_triangle("examples/wuthrich_merz.csv").to_frame()
    >>> scorer = rr.make_scorer("ave", weighted=False)
    >>> cross_val_score(rr.CapeCod(), cells, cv=rr.DiagonalSplit(3), scoring=scorer, error_score="raise").shape
    (3,)
    """
    options = Metric(metric, weighted, alpha, bias_penalty, recency)
    shares = None if X is None else plain_shares(as_inputs(X).losses)
    if recency == 1:
        return Scorer(options, None, shares)
    if X is None or not isinstance(cv, DiagonalSplit):
        raise SettingError(
            "recency needs to know all the held-out diagonals. Pass the search's X and cv too."
        )
    triangle = as_triangle(X)
    held_out = cut_diagonals(triangle, cv.n_splits, cv.horizon)[cv.horizon :].tolist()
    weights = recency_weights(len(held_out), recency) * len(held_out)
    return Scorer(
        options,
        dict(zip(map(triangle.periods.valuation_label, held_out), weights.tolist(), strict=True)),
        shares,
    )


ave_scorer = make_scorer("ave")
cdr_scorer = make_scorer("cdr")
matched_cdr_scorer = make_scorer("matched_cdr")
