"""The prior ultimate, which is what sets one method apart from another."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.estimators.inputs import Inputs, Params, cape_cod_ratio
from rereserve.estimators.parameters import (
    CapeCodMultiple,
    Parameter,
    apriori_multiple,
    is_number,
    is_typed_apriori,
)
from rereserve.estimators.parts.levels import LEVELS, ORIGIN_METHODS, iterations, levels
from rereserve.estimators.parts.prior_formulas import (
    write_exposure,
    write_from_losses,
    write_from_ratio,
    write_levels,
    write_neighbour_weights,
    write_product,
)
from rereserve.estimators.parts.prior_parameters import APRIORI, DECAY, N_ITERS, SWITCH_AT, TREND
from rereserve.estimators.parts.sheet import (
    PERCENT,
    CellFormula,
    ModelSheet,
    OriginColumn,
    down,
)
from rereserve.kernel import priors as formulas
from rereserve.kernel.losses import Floats, Losses, divide
from rereserve.kernel.priors import Formula, Priors

if TYPE_CHECKING:
    from rereserve.estimators.fitting import Fit


class Prior(ABC):
    """What every prior offers. ``complexity`` counts its choices, for the rule that prefers the simplest."""

    parameters: tuple[Parameter, ...] = ()
    formula: Formula
    needs_exposure = True
    complexity = 1
    #: Whether it rests on a loss ratio that the actuary gives.
    has_apriori = False
    #: Whether the error of next year's claims development result has a formula.
    has_one_year_formula = False
    #: Its count of iterations where it has no ``n_iters``, and the methods that an origin may take instead.
    n_iters = 1
    origin_methods: tuple[str, ...] = ()

    def priors(self, inputs: Inputs, settings: Sequence[Params], cuts: Losses | None = None) -> Priors:
        """Return the batch of priors that ``settings`` describe, for the triangle or for some ``cuts``."""
        if self.needs_exposure and inputs.exposure_problem:
            raise DataError(inputs.exposure_problem)

        def column(name: str, default: float) -> Floats:
            values = (setting.get(name) for setting in settings)
            return np.array([default if value is None else value for value in values], dtype=np.float64)

        others = [
            parameter.name
            for parameter in self.parameters
            if parameter.name not in Priors.__annotations__ and not parameter.keys
        ]
        own = np.zeros(len(settings), dtype=[(name, np.float64) for name in others])
        for name in others:
            own[name] = column(name, np.nan)

        def given(*names: str) -> bool:
            return any(setting.get(name) is not None for setting in settings for name in names)

        on_level = loss_level = counts = None
        if given("on_level", "rate_changes", "loss_level"):
            on_level, loss_level = np.stack([levels(inputs, setting) for setting in settings], axis=1)
        if given("origin_methods") or not self.n_iters:
            counts = np.array(
                [iterations(inputs, setting, self.n_iters, self.origin_methods) for setting in settings]
            )
        return Priors(
            self.formula,
            apriori=np.zeros((len(settings), len(inputs.losses.years))),
            decay=column("decay", 0.0),
            trend=column("trend", 0.0),
            n_iters=column("n_iters", 1).astype(np.int64),
            switch_at=column("switch_at", np.inf),
            own=own,
            on_level=on_level,
            loss_level=loss_level,
            iterations=counts,
        )

    def at_horizon(
        self,
        priors: Priors,
        settings: Sequence[Params],
        shares: Callable[[], Floats],
        reach: Callable[[], Floats],
    ) -> Priors | None:
        """Return the priors that end at each cut's oldest age, or None if ``priors`` already do.

        That age has ``shares`` of today's oldest, at which the measure has its ``reach`` of a typed a-priori.
        """
        return None

    def held(self, fit: "Fit") -> Priors:
        """Return priors that keep the loss ratios of ``fit`` when the losses change."""
        return fit.priors

    def elasticity(self, fit: "Fit", ahead: Floats) -> Floats | None:
        """Return how each prior's logarithm moves with each factor's (origin, age); None if that has no formula.

        ``ahead`` marks the factors that each origin has still to pass.
        """
        return None

    def doubts(self, fit: "Fit") -> Iterator[str]:
        """Yield a sentence for each way in which this prior makes the reserve extreme."""
        return iter(())

    @abstractmethod
    def write(self, sheet: ModelSheet) -> CellFormula:
        """Add the workbook's columns that lead to the prior, and return the formula of the prior itself."""

    def reserve_words(self, sheet: ModelSheet) -> str:
        counts = sheet.priors.iterations
        other = (
            ""
            if counts is None or counts.all()
            else ", or by the expected loss ratio, prior ultimate − latest"
        )
        return f"prior ultimate × (1 − developed share){other}"

    def write_reserve(self, sheet: ModelSheet, prior: OriginColumn) -> CellFormula:
        """Return the formula of the reserve."""
        counts = sheet.priors.iterations
        return lambda i: (
            f"{prior(i)}*(1-{sheet.developed(i)})"
            if counts is None or counts[0, i]
            else f"{prior(i)}-{sheet.latest(i)}"
        )


class FromLosses(Prior):
    """The chain ladder's: the latest amount over its developed share."""

    formula = staticmethod(formulas.from_losses)
    needs_exposure, complexity, has_one_year_formula = False, 0, True

    def elasticity(self, fit: "Fit", ahead: Floats) -> Floats:
        return ahead

    def doubts(self, fit: "Fit") -> Iterator[str]:
        latest, developed = fit.losses.latest, fit.projection.developed
        if fit.priors.given is not None:
            developed = np.where(np.isnan(fit.priors.given), developed, 1.0)
        if (empty := np.flatnonzero((latest == 0) & (developed < 0.9))).size:
            origin = fit.inputs.triangle.origins[empty[-1]]
            yield f"Origin {origin} stands at zero, so the chain ladder gives it no reserve."
        if (young := np.flatnonzero((latest != 0) & (developed < 1 / fit.inputs.constants.high_factor))).size:
            origin, factor = fit.inputs.triangle.origins[young[-1]], 1 / developed[young[-1]]
            yield f"The chain ladder multiplies the losses of origin {origin} by {factor:,.0f}."

    def write(self, sheet: ModelSheet) -> CellFormula:
        return write_from_losses(sheet)


class FromApriori(Prior):
    """Bornhuetter-Ferguson's: a given loss ratio times the exposure."""

    parameters: tuple[Parameter, ...] = (APRIORI, TREND, SWITCH_AT, *LEVELS, ORIGIN_METHODS)
    origin_methods = ("cl", "benktander", "bf", "elr")
    formula = staticmethod(formulas.from_apriori)
    has_apriori = True

    def priors(self, inputs: Inputs, settings: Sequence[Params], cuts: Losses | None = None) -> Priors:
        typed = np.array([is_typed_apriori(setting["apriori"]) for setting in settings])
        priors = replace(super().priors(inputs, settings), typed=typed)
        for row, setting in zip(priors.apriori, settings, strict=True):
            row[:] = _by_origin(inputs, setting["apriori"])
        if not any(_are_multiples(settings)):
            return priors
        return _scaled(priors, _are_multiples(settings), cape_cod_ratio(cuts or inputs.regular.losses))

    def at_horizon(
        self,
        priors: Priors,
        settings: Sequence[Params],
        shares: Callable[[], Floats],
        reach: Callable[[], Floats],
    ) -> Priors | None:
        if all(multiples := _are_multiples(settings)):
            return None
        return _scaled(_scaled(priors, ~np.array(multiples), shares()), priors.typed, reach())

    def doubts(self, fit: "Fit") -> Iterator[str]:
        yield from far_from_experience(fit, fit.inputs.constants.far_from_experience)
        if np.ndim(ignored := fit.projection.ignored):
            short = np.where(np.ravel(ignored) != 0, fit.projection.ibnr[0], 0.0)
            if short.min() < 0:
                origin = fit.inputs.triangle.origins[short.argmin()]
                yield f"The expected losses of origin {origin} are {-short.min():,.0f} below its losses to date."

    def write(self, sheet: ModelSheet) -> CellFormula:
        inputs, exposure, single = sheet.inputs, write_exposure(sheet), sheet.cells.get("apriori")
        priors = sheet.priors
        values, years = priors.apriori[0], inputs.losses.years
        given = sheet.by_origin(
            "A-priori loss ratio", (lambda _: single) if single else None, values, PERCENT
        )
        months = inputs.triangle.periods.origin_months
        elapsed = sheet.by_origin("Years from the first origin", lambda i: f"{i}*{months}/12", years, "0.00")
        ratio = sheet.by_origin(
            "Loss ratio with trend",
            lambda i: f"{given(i)}*(1+{sheet.cells['trend']})^{elapsed(i)}",
            values * (1 + sheet.params["trend"]) ** years,
            PERCENT,
        )
        return write_from_ratio(sheet, priors, ratio, exposure, write_levels(sheet, priors))


class Iterated(FromApriori):
    """Benktander's: the Bornhuetter-Ferguson ultimate, fed back as the prior."""

    parameters = (APRIORI, N_ITERS, TREND, *LEVELS, ORIGIN_METHODS)
    complexity = 2


class Expected(FromApriori):
    """The expected loss ratio method's, which is the ultimate itself."""

    parameters = (APRIORI, TREND, *LEVELS, ORIGIN_METHODS)
    n_iters = 0


class FromNeighbours(Prior):
    """The generalised Cape Cod's: the loss ratio of the neighbouring origins times the exposure."""

    parameters = (DECAY, TREND, SWITCH_AT, *LEVELS, ORIGIN_METHODS)
    origin_methods = ("cl", "gcc")
    formula = staticmethod(formulas.from_neighbours)

    def held(self, fit: "Fit") -> Priors:
        ratios = formulas.cape_cod_loss_ratios(fit.priors, fit.losses, fit.projection.developed)
        return replace(
            fit.priors, formula=formulas.from_apriori, apriori=ratios, trend=np.zeros(1), on_level=None
        )

    def elasticity(self, fit: "Fit", ahead: Floats) -> Floats:
        # A prior rises with a factor by the share of its used-up exposure that still has the factor ahead.
        losses, developed = fit.losses, fit.projection.developed
        used_up = formulas.neighbour_weights(fit.priors, losses.years)[1][0].T * (losses.exposure * developed)
        pooled = divide(used_up @ ahead, used_up.sum(axis=1, keepdims=True), 0.0)
        return np.where(formulas.has_switched(fit.priors, developed)[0, :, None], ahead, pooled)

    def write(self, sheet: ModelSheet) -> CellFormula:
        exposure, latest, developed = write_exposure(sheet), sheet.latest, sheet.developed
        priors, n_origins = sheet.priors, len(latest.rows)
        plain, factors, level = replace(priors, on_level=None), write_levels(sheet, priors), exposure
        on_losses, on_exposure = (w[0] for w in formulas.neighbour_weights(plain, sheet.inputs.losses.years))
        if factors:
            level = write_product(sheet, "On-level exposure", exposure, factors[0])
            latest = write_product(sheet, "Latest at one level", latest, factors[1])
        rows = write_neighbour_weights(sheet, on_losses, on_exposure)

        def weighted(column: OriginColumn, weights: int) -> CellFormula:
            whole = down(column.rows, column.number)
            return lambda i: f"SUMPRODUCT({whole},{down(rows[n_origins - 1 - i :][:n_origins], weights)})"

        used = write_product(sheet, "Used-up exposure", level, developed)
        top = sheet.by_origin("Weighted losses", weighted(latest, 2), latest.values @ on_losses)
        bottom = sheet.by_origin("Weighted used-up exposure", weighted(used, 1), used.values @ on_exposure)
        values = divide(top.values, bottom.values, 0.0)
        ratio = sheet.by_origin(
            "Cape Cod loss ratio", lambda i: f"IF({bottom(i)}=0,0,{top(i)}/{bottom(i)})", values, PERCENT
        )
        return write_from_ratio(sheet, priors, ratio, exposure, factors)


class FromRates(Prior):
    """The additive method's: the sum of the pattern's rates times the exposure."""

    formula = staticmethod(formulas.from_rates)

    def write(self, sheet: ModelSheet) -> CellFormula:
        exposure = write_exposure(sheet)
        return lambda i: f"{sheet.cells['loss_ratio']}*{exposure(i)}"


FROM_LOSSES, FROM_APRIORI, ITERATED = FromLosses(), FromApriori(), Iterated()
FROM_NEIGHBOURS, FROM_RATES = FromNeighbours(), FromRates()
EXPECTED = Expected()


def far_from_experience(fit: "Fit", far: float) -> Iterator[str]:
    """Say so if an a-priori expects over ``far`` times the losses to date, or under one part in that."""
    if fit.parts.prior.has_apriori and (seen := fit.losses.latest.sum()) > 0:
        ratio = float(fit.projection.prior[0] @ fit.projection.developed / seen)
        if not 1 / far < ratio < far:
            yield f"The a-priori expects {ratio:,.3g} times the losses seen so far. Check it and the exposure's units."


def _are_multiples(settings: Sequence[Params]) -> list[bool]:
    return [apriori_multiple(setting) is not None for setting in settings]


def _scaled(priors: Priors, which: Any, by: Floats) -> Priors:
    """Multiply the a-prioris that are marked in ``which`` by ``by`` (..., 1)."""
    apriori = np.expand_dims(priors.apriori, tuple(range(1, 2 + by.ndim - priors.apriori.ndim)))
    return replace(priors, apriori=apriori * np.where(np.reshape(which, (-1, *(1,) * by.ndim)), by, 1.0))


def _by_origin(inputs: Inputs, value: Any) -> Floats | float:
    if isinstance(value, CapeCodMultiple):
        return value.multiple
    if is_number(value):
        return float(value)
    present = np.flatnonzero(inputs.losses.present)
    ratios = np.zeros(len(inputs.losses.present))
    if isinstance(value, Mapping | pd.Series):
        given = {inputs.triangle.periods.origin_index(label): ratio for label, ratio in value.items()}
        for row in present.tolist():
            if row not in given:
                raise SettingError(
                    f"apriori has no value for origin {inputs.triangle.origins[row]}. Add one."
                )
            ratios[row] = given[row]
        return ratios
    if len(value) < present.size or (len(value) > present.size and not inputs.partial):
        raise SettingError(
            f"apriori has {len(value)} values, but the triangle has {present.size} origins. "
            "Give one for each, oldest first, or a mapping from origin to value."
        )
    ratios[present] = list(value)[: present.size]
    return ratios
