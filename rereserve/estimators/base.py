"""What every estimator offers once it is fitted."""

from abc import ABC, abstractmethod
from functools import cache, cached_property
from itertools import compress
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit, Parts, fit_one
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import PARAMETERS, check_names
from rereserve.kernel.losses import Floats, divide
from rereserve.triangle.periods import Label
from rereserve.triangle.triangle import Triangle, as_triangle

Data = Triangle | pd.DataFrame


def as_inputs(X: Data) -> Inputs:
    """Prepare ``X`` for the kernel. A DataFrame may be a splitter's training rows, so it counts as partial."""
    return Inputs(as_triangle(X), partial=not isinstance(X, Triangle))


class Reserver(BaseEstimator, ABC):  # type: ignore[misc]
    """Anything that is fitted to a triangle and gives an ultimate for each origin."""

    _inputs: Inputs
    _rows: pd.DataFrame | None = None

    def _store(self, arguments: dict[str, Any]) -> None:
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    @classmethod
    @cache
    def _get_param_names(cls) -> list[str]:
        # scikit-learn reads the signature anew on every call, which would dominate a small search.
        return list(super()._get_param_names())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_inputs" in state and "_ibnr" not in state:
            # It was fitted by release 0.1.0. A declared gateway leads to what only that release needs.
            from rereserve.records.format_1 import restore_estimator

            restore_estimator(self)

    def set_params(self, **params: Any) -> Self:
        """Set parameters, refusing a name that the estimator does not have."""
        check_names(list(params), self._get_param_names(), type(self).__name__)
        for name, value in params.items():
            setattr(self, name, value)
        return self

    def fit(self, X: Data, y: None = None) -> Self:
        """Fit to a :class:`Triangle`, or to its long DataFrame. ``y`` is ignored."""
        self._fit(as_inputs(X))
        # A scorer refits on these rows and the held-out ones, which share their columns.
        self._rows = X.copy() if isinstance(X, pd.DataFrame) else None
        return self

    @abstractmethod
    def _fit(self, inputs: Inputs) -> Self: ...

    @abstractmethod
    def _path(self) -> Floats:
        """The expected cumulative of every cell: (origin, age)."""

    def _keep(self, inputs: Inputs, ibnr: Floats) -> None:
        """Keep a fit. Its labelled tables are made on first use, as a portfolio needs none of them."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._inputs, self._ibnr, self.triangle_ = inputs, ibnr, inputs.triangle

    def _rows_by_origin(self) -> list[tuple[Label, float, float, float]]:
        """Return each origin's label, latest amount, IBNR and ultimate, starting with any prior origins."""
        losses, prior = self._inputs.losses, self.triangle_.prior_origins
        columns = (losses.latest, self._ibnr, losses.latest + self._ibnr)
        rows = zip(self.triangle_.origins, *(column.tolist() for column in columns), strict=True)
        first = [(prior.label, prior.latest, 0.0, prior.latest)] if prior else []
        return [*first, *compress(rows, losses.present)]

    def _series(self, column: int, name: str) -> "pd.Series[float]":
        rows = self._rows_by_origin()
        return pd.Series(
            [row[column] for row in rows], pd.Index([row[0] for row in rows], name="origin"), name=name
        )

    latest_ = cached_property(lambda self: self._series(1, "latest"))
    ibnr_ = cached_property(lambda self: self._series(2, "ibnr"))
    ultimate_ = cached_property(lambda self: self._series(3, "ultimate"))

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
        cells = X.to_frame() if isinstance(X, Triangle) else X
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

    def summary(self) -> pd.DataFrame:
        """Return a row per origin: latest, IBNR and ultimate, with exposure and loss ratio where known.

        A row such as "2015 & prior" comes first, with no IBNR.
        """
        check_is_fitted(self)
        table: pd.DataFrame = pd.concat([self.latest_, self.ibnr_, self.ultimate_], axis=1)
        if self.triangle_.exposure is not None:
            table["exposure"] = self._inputs.by_origin(self.triangle_.exposure, "exposure")
            table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
        return table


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
    fallbacks_ = cached_property(lambda self: self._result.fallbacks())

    def _path(self) -> Floats:
        return np.asarray(self._result.projection.path[0])


def kernel_fit(model: object, X: Data | Inputs) -> Fit:
    """Fit a method's settings to ``X`` and return the kernel's view. ``model`` itself is left as it is."""
    if not isinstance(model, Method):
        raise SettingError(
            f"This needs one reserving method, such as ChainLadder(), not a {type(model).__name__}. "
            "From a search, pass best_estimator_; a blend is not one method."
        )
    return fit_one(model.get_params(deep=False), model._parts, X if isinstance(X, Inputs) else as_inputs(X))
