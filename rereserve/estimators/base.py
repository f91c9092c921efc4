"""What every estimator offers once it is fitted."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from inspect import signature
from itertools import compress
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rereserve.constants import CONSTANTS
from rereserve.errors import DataError, ReserveWarning, SettingError
from rereserve.estimators.cash_flows import Flows, Payments, check_paid, expected_flows
from rereserve.estimators.fitting import Fit, Parts, fit_one
from rereserve.estimators.inputs import REPORTED, Inputs
from rereserve.estimators.parameters import PARAMETERS, check_names, is_typed_apriori, slips
from rereserve.estimators.parts.levels import date_doubts
from rereserve.estimators.parts.patterns import LINK_RATIOS
from rereserve.estimators.parts.prior_parameters import APRIORI, DECAY, N_ITERS, SWITCH_AT, TREND
from rereserve.estimators.parts.priors import far_from_experience
from rereserve.estimators.parts.typed import typed_doubts
from rereserve.kernel.earning import unearned_part
from rereserve.kernel.losses import Floats, divide
from rereserve.triangle.pair import TrianglePair, as_data
from rereserve.triangle.triangle import PriorOrigins, Triangle, as_triangle

Data = Triangle | TrianglePair | pd.DataFrame
#: An a-priori that is this many times the experience is taken to be in another unit.
_ANOTHER_UNIT = 20.0


def as_inputs(X: Data | Inputs, both: bool = False) -> Inputs:
    """Prepare ``X`` for the kernel. A DataFrame may be a splitter's training rows, so it counts as partial.

    Paid and reported together are refused, unless ``both``.
    """
    if isinstance(X, Inputs):
        return X
    return Inputs.of((as_data if both else as_triangle)(X), partial=isinstance(X, pd.DataFrame))


class Reserver(BaseEstimator, ABC):  # type: ignore[misc]
    """Anything that is fitted to a triangle and gives an ultimate for each origin."""

    _inputs: Inputs
    _rows: pd.DataFrame | None = None
    _takes_both: ClassVar[bool] = False
    #: With both measures, the paid amount expected by the oldest age and each view's ultimate, by origin.
    _both: Mapping[str, Floats] = MappingProxyType({})

    def _store(self, arguments: dict[str, Any]) -> None:
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        # scikit-learn reads the signature anew on every call, which would dominate a small search.
        return list(super()._get_param_names())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter that was added after the estimator was pickled takes its default.
        added = [name for name in self._get_param_names() if name not in state]
        if "_inputs" in state and "_ibnr" not in state:
            # It was fitted by the first release. A declared gateway leads to what only that release needs.
            from rereserve.records.format_1 import restored_state

            state = restored_state(type(self), state)
        super().__setstate__({name: signature(type(self)).parameters[name].default for name in added} | state)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, refusing a name that the estimator does not have."""
        check_names(list(params), self._get_param_names(), type(self).__name__)
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def fit(self, X: Data | Inputs, y: None = None) -> Self:
        """Fit to a :class:`Triangle`, or to its long DataFrame. ``y`` is ignored."""
        self._fit(as_inputs(X, self._takes_both))
        for text in () if isinstance(X, Inputs) else self._slips():
            warnings.warn(text, ReserveWarning, stacklevel=2)
        # A scorer refits on these rows and the held-out ones, which share their columns.
        self._rows = X.copy() if isinstance(X, pd.DataFrame) else None
        return self

    @abstractmethod
    def _fit(self, inputs: Inputs) -> Self: ...

    @abstractmethod
    def _path(self) -> Floats:
        """The expected cumulative of every cell: (origin, age)."""

    def _slips(self) -> list[str]:
        """A sentence for each input that looks mistyped, or does not suit the triangle."""
        return []

    def _before_tail(self) -> Floats:
        """The ultimate less what the tail adds: (origin,)."""
        return self._path()[:, -1]

    def _typed_part(self) -> Floats:
        """As :func:`typed_part` gives it: (origin, 2)."""
        return np.zeros((len(self._ibnr), 2))

    def _prior(self) -> Floats:
        """What the model expects of each whole origin, apart from its own experience: (origin,)."""
        return self._inputs.losses.latest + self._ibnr

    def _unearned(self, earned: Floats | None = None) -> Floats:
        """The part of the ultimate that is of accidents still to happen. It leaves at least what is paid."""
        inputs = self._inputs
        if ((earned := inputs.earned if earned is None else earned) == 1).all():
            return np.zeros(len(self._ibnr))
        paid = (inputs.paid or inputs).losses.latest * (
            inputs.paid is not None or inputs.triangle.measure != REPORTED
        )
        return unearned_part(self._prior(), earned, inputs.losses.latest + self._ibnr - paid)

    def _payments(self) -> Payments:
        return Payments(self._path(), self._before_tail())

    def _emergence(self) -> Payments:
        """The same for the amounts that ``predict`` gives, which with both measures are the reported."""
        return self._payments()

    def _keep(self, inputs: Inputs, ibnr: Floats, **both: Floats) -> None:
        """Keep a fit. Its labelled tables are made on first use, as a portfolio needs none of them."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._inputs, self._ibnr, self._both, self.triangle_ = inputs, ibnr, both, inputs.triangle

    def _by_origin(self) -> dict[str, list[Any]]:
        """Return the labels of the origins and the columns of amounts, starting with any prior origins."""
        inputs, prior, present = self._inputs, self.triangle_.prior_origins, self._inputs.losses.present

        def column(values: Floats, earlier: PriorOrigins | None = prior) -> Floats:
            return np.append(earlier.latest, values[present]) if earlier else values[present]

        latest, ultimate = column(inputs.losses.latest), column(inputs.losses.latest + self._ibnr)
        ibnr = column(self._ibnr, prior and replace(prior, latest=0.0))
        columns = {"latest": latest, "ibnr": ibnr, "ultimate": ultimate}
        if inputs.paid:
            paid_before = inputs.paid.triangle.prior_origins
            paid = column(inputs.paid.losses.latest, paid_before)
            columns |= {"paid": paid, "reported": latest, "case": latest - paid, "unpaid": ultimate - paid}
            for name, values in self._both.items():
                columns[name] = column(values, paid_before if name == "expected_paid" else prior)
        labels = [prior.label] if prior else []
        return {"origin": [*labels, *compress(self.triangle_.origins, present)]} | {
            name: values.tolist() for name, values in columns.items()
        }

    def _series(self, name: str) -> "pd.Series[float]":
        columns = self._by_origin()
        if name not in columns:
            raise AttributeError(f"{name}_ needs a fit to paid and reported together.")
        return pd.Series(columns[name], pd.Index(columns["origin"], name="origin"), name=name, dtype=float)

    latest_ = cached_property(lambda self: self._series("latest"))
    ibnr_ = cached_property(lambda self: self._series("ibnr"))
    ultimate_ = cached_property(lambda self: self._series("ultimate"))
    paid_ = cached_property(lambda self: self._series("paid"))
    reported_ = cached_property(lambda self: self._series("reported"))
    case_ = cached_property(lambda self: self._series("case"))
    unpaid_ = cached_property(lambda self: self._series("unpaid"))
    unearned_ = cached_property(
        lambda self: self._inputs.by_origin(self._unearned(), "unearned").reindex(
            self.ultimate_.index, fill_value=0.0
        )
    )
    expected_paid_ = cached_property(lambda self: self._series("expected_paid"))

    def predict(self, X: Data) -> Floats:
        """Return the expected cumulative amount for each row of ``X``.

        Parameters
        ----------
        X : DataFrame with ``origin`` and ``development`` (counted from 1), or Triangle

        Returns
        -------
        ndarray
            A cell seen in the fit keeps its value. Past the oldest fitted age the amount stays level,
            since a tail has no timing. An origin that the fit has not seen gives NaN.
        """
        check_is_fitted(self)
        cells = X.to_frame() if isinstance(X, Triangle | TrianglePair) else X
        if not isinstance(cells, pd.DataFrame) or not {"origin", "development"} <= set(cells.columns):
            raise DataError("predict needs a DataFrame with the columns origin and development.")
        if (
            cells is X
            and self._rows is not None
            and "development" in self._rows
            and self.triangle_.notes.renumbered
        ):
            unit = dict(self.triangle_.reading)["development"]
            raise DataError(
                f"predict counts development from 1, but that of the fitted DataFrame was read as: {unit}. "
                "Fit on Triangle.from_frame(frame), and predict rows like those of its to_frame()."
            )
        ages = pd.to_numeric(cells["development"], errors="coerce").to_numpy(dtype=float) - 1
        if not (np.isfinite(ages) & (ages >= 0) & (ages == np.floor(ages))).all():
            raise DataError("predict needs development as a whole number of periods, counted from 1.")
        codes, labels = pd.factorize(cells["origin"], use_na_sentinel=False)
        rows = np.array([self.triangle_.periods.origin_index(label) for label in labels], dtype=int)[codes]

        losses = self._inputs.losses
        square = np.where(losses.known, losses.cumulative, self._path())
        square[~losses.present] = np.nan
        seen = (rows >= 0) & (rows < len(square))
        columns = np.minimum(ages, square.shape[1] - 1).astype(int)
        return np.where(seen, square[np.where(seen, rows, 0), columns], np.nan)

    def cash_flows(
        self,
        adjustments: "Mapping[Any, float] | pd.Series[float] | None" = None,
        tail_years: int = CONSTANTS.tail_years,
    ) -> pd.DataFrame:
        """Return the payments expected by origin and future calendar period. They add up to the unpaid amount.

        They follow the paid pattern, so reported losses alone are refused.

        Parameters
        ----------
        adjustments : mapping from origin, optional
            Amounts booked on top of the model's ultimate. Each is paid in proportion to its origin's other payments.
        tail_years : int
            What has no timing, such as a constant tail, is paid evenly over this many years after the oldest age.
        """
        check_is_fitted(self)
        return self._flows(adjustments, tail_years).to_frame()

    def _flows(
        self,
        adjustments: "Mapping[Any, float] | pd.Series[float] | None",
        tail_years: int,
        unearned: Floats | None = None,
    ) -> Flows:
        check_paid(self._inputs)
        ultimate = self._inputs.losses.latest + self._ibnr
        return expected_flows(self._inputs, ultimate, self._payments(), adjustments, tail_years, unearned)

    def summary(self) -> pd.DataFrame:
        """Return a row per origin: latest, IBNR and ultimate, with exposure and loss ratio where known.

        A row such as "2015 & prior" comes first, with no IBNR. With both measures the latest amount is the
        reported one, and there are also paid, case, unpaid, expected paid and each view's ultimate.
        All are of whole origins. Where one is not yet over, ``unearned`` is the part that a run takes off.
        """
        check_is_fitted(self)
        table = pd.DataFrame(self._by_origin()).set_index("origin")
        if self.unearned_.any():
            table["unearned"] = self.unearned_
        if self.triangle_.exposure is not None:
            table["exposure"] = self._inputs.by_origin(self.triangle_.exposure, "exposure")
            table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
        return table


# Tables show the parameters in this order, and then any that a method adds.
PARAMETERS.update({p.name: p for p in (*LINK_RATIOS.parameters, APRIORI, DECAY, TREND, N_ITERS, SWITCH_AT)})


class Method(Reserver):
    """A reserving method: a development pattern and a prior. See :class:`ChainLadder` for the parameters."""

    #: The method's name in tables, space files and on the command line.
    code: ClassVar[str]
    title: ClassVar[str]
    _initials: ClassVar[str]
    _parts: ClassVar[Parts]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        PARAMETERS.update({parameter.name: parameter for part in cls._parts for parameter in part.parameters})

    def _fit(self, inputs: Inputs) -> Self:
        fit = self._result = fit_one(self.get_params(deep=False), self._parts, inputs)
        self._keep(inputs, fit.projection.ibnr[0])
        self.tail_ = float(fit.pattern.tail[0])
        return self

    def _slips(self) -> list[str]:
        params, fit = self.get_params(deep=False), self._result
        found = [
            *slips(params),
            *date_doubts(self._inputs, params),
            *(typed_doubts(fit.learnt, params) if fit.learnt.development.typed is not None else ()),
        ]
        if is_typed_apriori(params.get("apriori")):
            found += far_from_experience(fit, _ANOTHER_UNIT)
        return found

    def _by_age(self, values: Floats, name: str) -> "pd.Series[float]":
        return pd.Series(values, pd.RangeIndex(1, values.size + 1, name="development"), name=name, copy=True)

    ldf_ = cached_property(lambda self: self._by_age(self._result.pattern.factors, "ldf"))
    cdf_ = cached_property(
        lambda self: self._by_age(divide(np.ones(()), self._result.pattern.share, np.nan), "cdf")
    )
    prior_ = cached_property(lambda self: self._inputs.by_origin(self._result.projection.prior[0], "prior"))
    developed_ = cached_property(
        lambda self: self._inputs.by_origin(self._result.projection.developed, "developed")
    )
    credibility_ = cached_property(lambda self: pd.DataFrame(self._result.credibility()))
    fallbacks_ = cached_property(lambda self: self._result.fallbacks())

    def _path(self) -> Floats:
        return np.asarray(self._result.projection.path[0])

    def _before_tail(self) -> Floats:
        return np.asarray(self._result.projection.before_tail[0])

    def _typed_part(self) -> Floats:
        return self._result.typed_part()

    def _payments(self) -> Payments:
        return Payments(
            self._path(), self._before_tail(), *self._result.later_factors(), self._result.pattern.share
        )

    def _prior(self) -> Floats:
        return np.asarray(self._result.projection.prior[0])


def kernel_fit(model: object, X: Data | Inputs) -> Fit:
    """Fit a method's settings to ``X`` and return the kernel's view. ``model`` itself is left as it is."""
    if not isinstance(model, Method):
        raise SettingError(
            f"This needs one reserving method, such as ChainLadder(), not a {type(model).__name__}. "
            "From a search, pass best_estimator_; a blend is not one method."
        )
    return fit_one(model.get_params(deep=False), model._parts, as_inputs(X))
