"""What every estimator offers once it is fitted."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from rereserve.errors import DataError, SettingError
from rereserve.estimators.fitting import Fit, fit_one
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parameters import check_names
from rereserve.kernel.losses import Floats, divide
from rereserve.kernel.priors import Source
from rereserve.triangle.triangle import Triangle, as_triangle

Data = Triangle | pd.DataFrame
_FROM_1 = "count from 1"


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
    def _get_param_names(cls) -> list[str]:
        # scikit-learn reads the signature anew on every call, which would dominate a small search.
        code = cls.__init__.__code__
        return sorted(code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount])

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
        self._inputs = inputs
        self.triangle_ = inputs.triangle
        prior, latest = inputs.triangle.prior_origins, inputs.losses.latest

        def by_origin(values: Floats, name: str, share: float) -> "pd.Series[float]":
            """Label the values, after a first row with ``share`` of the amount of any prior origins."""
            own = inputs.by_origin(values, name)
            if prior is None:
                return own
            return pd.Series([share * prior.latest, *own], own.index.insert(0, prior.label), name=name)

        self.latest_ = by_origin(latest, "latest", 1.0)
        self.ibnr_ = by_origin(ibnr, "ibnr", 0.0)
        self.ultimate_ = by_origin(latest + ibnr, "ultimate", 1.0)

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
        unit = dict(self.triangle_.reading).get("development", _FROM_1)
        if cells is X and self._rows is not None and "development" in self._rows and unit != _FROM_1:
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
        table = pd.concat([self.latest_, self.ibnr_, self.ultimate_], axis=1)
        if self.triangle_.exposure is not None:
            table["exposure"] = self._inputs.by_origin(self.triangle_.exposure, "exposure")
            table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
        return table


class Method(Reserver):
    """A reserving method: a development pattern and a prior. See :class:`ChainLadder` for the parameters."""

    #: The method's name in tables, space files and on the command line.
    code: ClassVar[str]
    title: ClassVar[str]
    _source: ClassVar[Source]

    def _fit(self, inputs: Inputs) -> Self:
        fit = self._result = fit_one(self.get_params(deep=False), self._source, inputs)
        self._keep(inputs, fit.projection.ibnr[0])
        ages = pd.RangeIndex(1, fit.pattern.share.size + 1, name="development")
        self.ldf_ = pd.Series(fit.pattern.factors, index=ages[:-1], name="ldf", copy=True)
        self.cdf_ = pd.Series(divide(np.ones(()), fit.pattern.share, np.nan), index=ages, name="cdf")
        self.tail_ = float(fit.pattern.tail[0])
        self.prior_ = inputs.by_origin(fit.projection.prior[0], "prior")
        self.developed_ = inputs.by_origin(fit.projection.developed, "developed")
        self.fallbacks_ = fit.fallbacks()
        return self

    def _path(self) -> Floats:
        return np.asarray(self._result.projection.path[0])


def kernel_fit(model: object, X: Data | Inputs) -> Fit:
    """Fit a method's settings to ``X`` and return the kernel's view. ``model`` itself is left as it is."""
    if not isinstance(model, Method):
        raise SettingError(
            f"This needs one reserving method, such as ChainLadder(), not a {type(model).__name__}. "
            "From a search, pass best_estimator_; a blend is not one method."
        )
    return fit_one(model.get_params(deep=False), model._source, X if isinstance(X, Inputs) else as_inputs(X))
