"""Prediction errors that have a formula."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.estimators.base import Data, Method, kernel_fit
from rereserve.estimators.fitting import Fit
from rereserve.kernel.averages import ALL_PERIODS
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.notebook import result_html
from rereserve.uncertainty.cells import timeline_of
from rereserve.uncertainty.tail_risk import TailStep
from rereserve.uncertainty.variances import LARGEST, mack_variances, refuse_borrowed

_REMEDY = "Use the bootstrap, which refits any model."
_NO_RERESERVING = (
    f"The one-year and run-off errors have a formula only for the chain ladder without fade. {_REMEDY}"
)


@dataclass(frozen=True, eq=False)
class PredictionError:
    """A root mean square error of prediction, where ``rmsep² = process² + parameter²``.

    Attributes
    ----------
    rmsep, process, parameter : float
        For all origins together.
    by_origin, process_by_origin, parameter_by_origin : Series by origin
    warnings : tuple of str
        What the formula assumes that this model or triangle strains.
    """

    rmsep: float
    process: float
    parameter: float
    by_origin: "pd.Series[float]"
    process_by_origin: "pd.Series[float]"
    parameter_by_origin: "pd.Series[float]"
    warnings: tuple[str, ...]

    def _repr_html_(self) -> str:
        totals = {"rMSEP": self.rmsep, "Process": self.process, "Parameter": self.parameter}
        parts = self.by_origin, self.process_by_origin, self.parameter_by_origin
        table = pd.DataFrame(dict(zip(totals, parts, strict=True)))
        return result_html("Prediction error", totals, table, notes=self.warnings)


@dataclass(frozen=True, eq=False)
class RunOffError:
    """The prediction error to ultimate, split by the year in which it emerges.

    Attributes
    ----------
    rmsep : float
        To ultimate. Its square is the sum of the squares of ``by_year``.
    by_year : Series by year from 1
        The rMSEP of each year's claims development result, as seen from today.
    by_origin : DataFrame
        The same, with a row per origin and a column per year.
    warnings : tuple of str
    """

    rmsep: float
    by_year: "pd.Series[float]"
    by_origin: pd.DataFrame
    warnings: tuple[str, ...]

    def _repr_html_(self) -> str:
        tables = self.by_year.to_frame("rMSEP"), self.by_origin
        return result_html(
            "Prediction error by year", {"rMSEP to ultimate": self.rmsep}, *tables, notes=self.warnings
        )


def prediction_error(
    model: Method, X: Data, *, tail_se: float | None = None, tail_sigma: float | None = None
) -> PredictionError:
    """Return the error of a chain ladder, Cape Cod or additive reserve, to ultimate.

    With ``q[j] = σ²[j] / f[j]²``, the ultimates ``U``, their total ``T`` and the projected cumulatives
    ``Ĉ``, the process variance is ``Σ U[i]² q[j] / Ĉ[i, j]`` over the future, and the parameter variance
    ``Σ (∂T/∂ln f[j])² q[j] / S[j]``, where ``S`` sums the earlier cells of the ratios in use. For the
    chain ladder this is Mack (1993); for the Cape Cod it follows *A Note on the Generalized Cape Cod
    Reserving Method*. The additive method has ``Σ σ²[j] F[j]`` and ``Σ σ²[j] F[j]² / E[j]``, for the exposure
    ``E`` in use at each age and ``F`` still to come (Saluz 2015).

    A tail multiplies the error at the oldest age. For the amounts ``C`` expected then, ``tail_se`` adds
    ``tail_se² (Σ C)²`` to the parameter variance and ``tail_sigma`` adds ``tail_sigma² Σ C`` to the process
    variance (Mack 1999). By default a constant tail has neither, and an exponential one its curve's error.

    Raises
    ------
    SettingError
        For another method or another average than ``"volume"``, which :func:`bootstrap` can measure.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> error = prediction_error(rr.CapeCod(decay=0.75), X)
    >>> [round(part / 1000) for part in (error.process, error.parameter, error.rmsep)]
    [427, 159, 455]
    """
    return formulas_of(kernel_fit(model, X), tail_se, tail_sigma).to_ultimate()


def one_year_error(
    model: Method, X: Data, *, tail_se: float | None = None, tail_sigma: float | None = None
) -> PredictionError:
    """Return the error of the chain ladder's claims development result over the next twelve months.

    The formula is that of Merz and Wüthrich (2008), taken over all the diagonals of a year: four of a
    quarterly triangle. A tail with relative variance ``t`` turns each relative parameter covariance ``Δ``
    into ``(1 + t)(1 + Δ) − 1``. ``tail_se`` and ``tail_sigma`` are those of :func:`prediction_error`.

    Raises
    ------
    SettingError
        For any model but a volume-weighted chain ladder. ``bootstrap(...).one_year_cdr`` has no such limit.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> round(one_year_error(rr.ChainLadder(), X).rmsep / 1000)
    420
    """
    return formulas_of(kernel_fit(model, X), tail_se, tail_sigma).one_year()


def run_off_error(
    model: Method, X: Data, *, tail_se: float | None = None, tail_sigma: float | None = None
) -> RunOffError:
    """Return the error of the chain ladder's claims development result in each year to come.

    This is the first-order formula of Merz and Wüthrich (2014), whose yearly variances add up to Mack's.
    The first year is therefore a little below :func:`one_year_error`, which keeps the higher orders. The
    error of the tail factor falls in the first year, and the process variance of an origin's tail in the
    year in which the origin reaches the oldest age.

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/wuthrich_merz.csv")
    >>> run_off = run_off_error(rr.ChainLadder(), X)
    >>> round(run_off.by_year[1] / 1000), round(run_off.rmsep / 1000)
    (420, 463)
    """
    return formulas_of(kernel_fit(model, X), tail_se, tail_sigma).run_off()


def formulas_of(fit: Fit, tail_se: float | None = None, tail_sigma: float | None = None) -> "Formulas":
    """Return the closed forms of ``fit``, refusing a model that has none."""
    fit.require_regular("The closed form")
    refuse_borrowed(fit, "The closed form")
    return (RateFormulas if fit.development.additive else LinkFormulas)(
        fit, TailStep(fit, tail_se, tail_sigma)
    )


class Formulas(ABC):
    """The closed forms of one fit."""

    warnings: tuple[str, ...]

    def __init__(self, fit: Fit, tail: TailStep) -> None:
        if (average := fit.development.averaging.average) != "volume":
            raise SettingError(
                f"The prediction error has a formula only for average='volume', not {average!r}. {_REMEDY}"
            )
        if np.abs(fit.projection.ultimate).max() > LARGEST:
            raise DataError("The ultimates are too large for their variance. Check the amounts and the tail.")
        self.fit, self.tail, self.timeline = fit, tail, timeline_of(fit.inputs.layout)
        self.tail_variance = (tail.se / tail.factor) ** 2
        self.tail_process = tail.sigma**2 * np.abs(tail.oldest)

    @abstractmethod
    def _sources(self) -> tuple[Floats, Floats, Floats]:
        """Return the process variances (origin,), the derivatives (origin, parameter) and the parameters' variances.

        The last parameter is the logarithm of the tail.
        """

    def to_ultimate(self) -> PredictionError:
        process, gradient, variance = self._sources()
        process, total = process + self.tail_process, float(gradient.sum(axis=0) ** 2 @ variance)
        return self._error(process, float(process.sum()), gradient**2 @ variance, total, self.warnings)

    def one_year(self) -> PredictionError:
        raise SettingError(_NO_RERESERVING)

    def run_off(self) -> RunOffError:
        raise SettingError(_NO_RERESERVING)

    def _error(
        self,
        process: Floats,
        all_process: float,
        parameter: Floats,
        all_parameter: float,
        notes: tuple[str, ...],
    ) -> PredictionError:
        label = self.fit.inputs.by_origin
        return PredictionError(
            rmsep=float(np.sqrt(all_process + all_parameter)),
            process=float(np.sqrt(all_process)),
            parameter=float(np.sqrt(all_parameter)),
            by_origin=label(np.sqrt(process + parameter), "rmsep"),
            process_by_origin=label(np.sqrt(process), "process"),
            parameter_by_origin=label(np.sqrt(parameter), "parameter"),
            warnings=notes,
        )


class RateFormulas(Formulas):
    """The additive method's, whose increments are independent with variance ``σ²[j] × exposure``."""

    def __init__(self, fit: Fit, tail: TailStep) -> None:
        super().__init__(fit, tail)
        self.variances = mack_variances(fit)
        self.warnings = self.variances.warnings

    def _sources(self) -> tuple[Floats, Floats, Floats]:
        sigma2, factor = self.variances.sigma2, self.tail.factor
        ahead = self.timeline.future.mask * self.fit.losses.exposure[:, None]
        variance = np.append(divide(sigma2, self.variances.volume, 0.0), self.tail_variance)
        return factor**2 * ahead @ sigma2, factor * np.column_stack([ahead, self.tail.oldest]), variance


class LinkFormulas(Formulas):
    """Those under Mack's model of the link ratios. Arrays are (origin, link) unless they say otherwise."""

    def __init__(self, fit: Fit, tail: TailStep) -> None:
        self.gradient = _gradient(fit, tail)
        super().__init__(fit, tail)
        self.future = self.timeline.future.mask[:, 1:]
        self.ultimate = tail.factor * tail.oldest if tail.multiplies else fit.projection.ultimate[0]
        self.path = fit.projection.path[0, :, :-1] * self.future
        self._check_amounts()
        variances = mack_variances(fit)
        self.volume = variances.volume
        self.q = variances.sigma2 / fit.pattern.factors**2
        self.factor_variance = divide(self.q, self.volume, 0.0)
        self.ratio_variance = divide(self.q, self.path, 0.0)
        self.warnings = variances.warnings + self._thin_origins()

    def _sources(self) -> tuple[Floats, Floats, Floats]:
        process = self.ultimate**2 * self.ratio_variance.sum(axis=1)
        return process, self.gradient, np.append(self.factor_variance, self.tail_variance)

    def one_year(self) -> PredictionError:
        warnings = self._check_rereserving()
        seen, waiting, credit, moved = self._emergence(self.timeline.per_year)
        exposed = seen + waiting * moved
        parameter = (1 + self.tail_variance) * (1 + (exposed * self.factor_variance) @ exposed.T) - 1
        process = np.ones_like(parameter)
        for link in np.flatnonzero(seen.any(axis=0)):
            new = np.flatnonzero(seen[:, link])
            effect = np.outer(waiting[:, link], credit[new, link])
            effect[new, np.arange(new.size)] = 1.0
            process *= 1 + (effect * self.ratio_variance[new, link]) @ effect.T
        amounts = np.outer(self.ultimate, self.ultimate)
        process, parameter = amounts * (process - 1), amounts * parameter
        process += np.diag(self.tail_process * self.timeline.complete(self.timeline.per_year))
        return self._error(
            process.diagonal(), float(process.sum()), parameter.diagonal(), float(parameter.sum()), warnings
        )

    def run_off(self) -> RunOffError:
        warnings = self._check_rereserving()
        to_date = np.array([self._variance_by(horizon) for horizon in self.timeline.year_ends])
        yearly = np.sqrt(np.maximum(np.diff(to_date, axis=0, prepend=0.0), 0.0))
        years = pd.RangeIndex(1, len(yearly) + 1, name="year")
        origins = yearly[:, :-1].T[self.fit.losses.present]
        return RunOffError(
            rmsep=float(np.sqrt(to_date[-1, -1])),
            by_year=pd.Series(yearly[:, -1], index=years, name="rmsep"),
            by_origin=pd.DataFrame(origins, index=self.fit.inputs.origins, columns=years),
            warnings=warnings,
        )

    def _emergence(self, horizon: int) -> tuple[Mask, Mask, Floats, Floats]:
        """Return the ratios seen by ``horizon``, those still awaited, and the new ones' weight in the factors.

        The weights are given for each ratio, and then summed by link. An assumed factor does not move.
        """
        seen = self.timeline.revealed(horizon)[:, 1:]
        added = self.path * seen * (self.volume > 0)
        credit = divide(added, self.volume + added.sum(axis=0), 0.0)
        return seen, self.future & ~seen, credit, credit.sum(axis=0)

    def _variance_by(self, horizon: int) -> Floats:
        """Return the first-order variance of the CDR to ``horizon``, for each origin and lastly the total."""
        seen, waiting, credit, moved = self._emergence(horizon)
        own = seen * (self.ratio_variance + self.factor_variance)
        learnt = (credit**2 * self.ratio_variance).sum(axis=0) + moved**2 * self.factor_variance
        origins = self.ultimate**2 * (own.sum(axis=1) + waiting @ learnt + self.tail_variance)
        effect = self.ultimate[:, None] * seen + credit * (self.ultimate @ waiting)
        total = (effect**2 * self.ratio_variance).sum() + effect.sum(axis=0) ** 2 @ self.factor_variance
        in_tail = self.tail_process * self.timeline.complete(horizon)
        return np.append(
            origins + in_tail, total + in_tail.sum() + self.ultimate.sum() ** 2 * self.tail_variance
        )

    def _check_rereserving(self) -> tuple[str, ...]:
        how = self.fit.development.averaging
        if not self.fit.parts.prior.has_one_year_formula or (how.fade != 1).any():
            raise SettingError(_NO_RERESERVING)
        if (how.window >= min(len(self.path), ALL_PERIODS)).all():
            return self.warnings
        return (
            *self.warnings,
            "The formula adds each new ratio to those in use today. A window also lets go of its oldest "
            "ratio, which moves the factors more; the bootstrap allows for that.",
        )

    def _check_amounts(self) -> None:
        fit = self.fit
        negative = (fit.pattern.average.weights > 0) & (fit.losses.cumulative[:, :-1] < 0)
        stalled = self.future & (self.path == 0) & (self.ultimate != 0)[:, None]
        for cells, what in ((negative | (self.path < 0), "negative"), (stalled, "zero")):
            if cells.any():
                row, age = np.argwhere(cells)[0]
                raise DataError(
                    f"The formula needs positive cumulative amounts, but origin "
                    f"{fit.inputs.triangle.origins[row]} is {what} at development {age + 1}. {_REMEDY}"
                )

    def _thin_origins(self) -> tuple[str, ...]:
        fit = self.fit.projection
        thin = self.future.any(axis=1) & (fit.latest < fit.prior[0] * fit.developed / 4)
        if not thin.any():
            return ()
        return (
            f"Origin {self.fit.inputs.triangle.origins[int(thin.argmax())]} has under a quarter of its expected "
            "losses to date. The formula divides by that amount, so it overstates the process error.",
        )


def _gradient(fit: Fit, tail: TailStep) -> Floats:
    """Return the derivative of each ultimate in the logarithm of each factor, the tail last: (origin, age)."""
    losses, today = fit.losses, fit.projection
    ahead = (np.arange(losses.known.shape[1]) >= losses.age[:, None]).astype(np.float64)
    if (elasticity := fit.parts.prior.elasticity(fit, ahead)) is None:
        raise SettingError(
            f"The prediction error has a formula only for the chain ladder, the Cape Cod and the additive method. "
            f"{_REMEDY}"
        )
    to_date = (today.prior[0] * today.developed)[:, None] * ahead
    if not tail.multiplies:
        return np.asarray(to_date + today.ibnr[0][:, None] * elasticity)
    by_link = (to_date + (tail.oldest - today.latest)[:, None] * elasticity)[:, :-1]
    return tail.factor * np.column_stack([by_link, tail.oldest])
