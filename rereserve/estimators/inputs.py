"""Turning a triangle and checked parameters into the kernel's arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rereserve.errors import DataError, SettingError
from rereserve.estimators.parameters import (
    CapeCodMultiple,
    apriori_multiple,
    check_together,
    is_list,
    is_number,
)
from rereserve.kernel.averages import ALL_PERIODS, ROUNDING, Averaging
from rereserve.kernel.losses import Floats, Ints, Losses, Mask
from rereserve.kernel.patterns import Development, Pattern, fit_pattern
from rereserve.kernel.priors import Priors, Source, cape_cod_loss_ratios
from rereserve.kernel.projection import developed_to_date
from rereserve.triangle.triangle import Triangle

Params = Mapping[str, Any]
_ALL = np.full((1, 1), ALL_PERIODS, dtype=np.int16)
_PLAIN = Development(Averaging(_ALL, 0 * _ALL, 0 * _ALL, np.ones((1, 1))))
_CAPE_COD = Priors(
    "neighbours", np.zeros((1, 1)), np.ones(1), np.zeros(1), np.ones(1, int), np.full(1, np.inf)
)


def cape_cod_ratio(losses: Losses) -> Floats:
    """Return the loss ratio of the classical Cape Cod on the plain pattern, at least 0: (..., 1)."""
    with np.errstate(all="ignore"):
        developed = developed_to_date(losses, fit_pattern(losses, _PLAIN).share)
        return np.maximum(cape_cod_loss_ratios(_CAPE_COD, losses, developed)[0, ..., :1], 0.0)


def are_multiples(settings: Sequence[Params]) -> Mask:
    """Mark the settings whose a-priori is a multiple of the Cape Cod loss ratio."""
    return np.array([apriori_multiple(setting) is not None for setting in settings])


@dataclass(frozen=True)
class Inputs:
    """A triangle, ready for the kernel.

    Settings that name an origin or a ratio must find it in the triangle, so that a slip is refused. A
    ``partial`` triangle is an earlier cut of the one they were written for, and may lack the later ones.
    """

    triangle: Triangle
    partial: bool = False
    #: Whether a fit is refused when no ratio at all is left to average.
    needs_ratio: bool = True
    #: The developed shares by age that bring a typed a-priori to a cut. By default, those of the plain pattern.
    apriori_shares: Floats | None = None

    @cached_property
    def losses(self) -> Losses:
        triangle = self.triangle
        known = ~np.isnan(triangle.cumulative)
        n_origins = len(known)
        exposure = np.zeros(n_origins) if triangle.exposure is None else np.nan_to_num(triangle.exposure)
        years = np.arange(n_origins, dtype=np.float64) * (triangle.periods.origin_months / 12)
        return Losses(np.where(known, triangle.cumulative, 0.0), known, exposure, years)

    @cached_property
    def origins(self) -> pd.Index:
        """The labels of the origins that have cells."""
        labels = zip(self.triangle.origins, self.losses.present, strict=True)
        return pd.Index([label for label, present in labels if present], name="origin")

    def cuts(self, diagonals: Ints) -> Losses:
        """Return the triangle as it stood at each of ``diagonals``, as one batch."""
        whole = self.losses
        known = whole.known & (self.triangle.diagonals <= diagonals[:, None, None])
        revised = self.triangle.exposure_history is not None
        exposure = np.nan_to_num(self.triangle.exposure_at(diagonals)) if revised else whole.exposure
        return Losses(whole.cumulative, known, exposure, whole.years)

    def cut(self, diagonal: int) -> Self:
        """Return the inputs as they stood at ``diagonal``."""
        return replace(self, triangle=self.triangle.cut(diagonal), partial=True)

    @property
    def scale(self) -> float:
        """The size of the losses, beside which a difference may count as rounding."""
        return float(np.abs(self.losses.latest).max())

    @cached_property
    def plain_pattern(self) -> Pattern:
        """The pattern of all the ratios, by volume and without a tail."""
        return fit_pattern(self.losses, _PLAIN)

    @cached_property
    def cape_cod_ratio(self) -> float:
        """0 where it cannot be had, and then every candidate that needs it fails."""
        return float(np.nan_to_num(cape_cod_ratio(self.losses)[0], posinf=0.0))

    def horizon_shares(self, cuts: Losses) -> Floats:
        """Return the share of today's ultimate that lies within each cut's oldest age: (cut, 1)."""
        shares = self.plain_pattern.share if self.apriori_shares is None else self.apriori_shares
        found = shares.take(cuts.last_age, mode="clip")
        return np.where(found > 0, found, 1.0)

    def typed(self, params: Params) -> dict[str, Any]:
        """Return ``params`` with any multiple of the Cape Cod loss ratio worked out on this triangle."""
        return {
            name: value.multiple * self.cape_cod_ratio if isinstance(value, CapeCodMultiple) else value
            for name, value in params.items()
        }

    def by_origin(self, values: Floats, name: str) -> "pd.Series[float]":
        """Label values that lie on the triangle's grid of origins."""
        return pd.Series(values[self.losses.present], index=self.origins, name=name)

    def development(self, shared: Params, settings: Sequence[Params], source: Source) -> Development:
        """Return a batch (setting, 1, ...) of ``settings``, which leaves one axis for cuts or draws."""
        n_links = self.losses.known.shape[1] - 1

        def by_age(name: str, default: int) -> Ints:
            counts = np.full((len(settings), 1, 1, n_links), default, dtype=np.int16)
            for row, setting in zip(counts[:, 0, 0], settings, strict=True):
                value = setting[name]
                if is_list(value):
                    given = [default if n is None else min(n, ALL_PERIODS) for n in value][:n_links]
                    row[: len(given)] = given
                elif value is not None:
                    row[:] = min(value, ALL_PERIODS)
            return counts

        fade = np.array([setting["fade"] for setting in settings], dtype=np.float64)
        check_together({**shared, "fade": fade.min()})
        averaging = Averaging(
            window=by_age("n_periods", ALL_PERIODS),
            drop_high=by_age("drop_high", 0),
            drop_low=by_age("drop_low", 0),
            fade=fade[:, None, None, None],
            drop_rule=shared["drop_rule"],
            preserve=shared["preserve"],
            average=shared["average"],
            excluded=self._excluded(shared["exclude"], shared["exclude_diagonals"]),
            min_ratio=shared.get("min_ratio"),
            max_ratio=shared.get("max_ratio"),
        )
        return Development(averaging, 1.0 if shared["tail"] is None else shared["tail"], source == "rates")

    def single_development(self, params: Params, source: Source) -> Development:
        """Return one setting with no batch axes, to be fitted to any batch of data."""
        batch = self.development(params, [params], source)
        single = {
            name: getattr(batch.averaging, name)[0, 0] for name in ("window", "drop_high", "drop_low", "fade")
        }
        return replace(batch, averaging=replace(batch.averaging, **single))

    def priors(self, settings: Sequence[Params], source: Source, cuts: Losses | None = None) -> Priors:
        """Return the batch of priors that ``settings`` describe, for the triangle or for some ``cuts`` of it."""
        if source != "losses" and self.exposure_problem:
            raise DataError(self.exposure_problem)

        def column(name: str, default: float) -> Floats:
            values = (setting.get(name) for setting in settings)
            return np.array([default if value is None else value for value in values], dtype=np.float64)

        apriori = np.zeros((len(settings), len(self.losses.exposure)))
        if source == "apriori":
            for row, setting in zip(apriori, settings, strict=True):
                row[:] = self._apriori(setting["apriori"])
            if (multiples := are_multiples(settings)).any():
                ratio = cape_cod_ratio(self.losses if cuts is None else cuts)
                axes = tuple(range(1, ratio.ndim))
                levels = np.where(np.expand_dims(multiples, (*axes, -1)), ratio, 1.0)
                apriori = np.expand_dims(apriori, axes) * levels
        return Priors(
            source=source,
            apriori=apriori,
            decay=column("decay", 0.0),
            trend=column("trend", 0.0),
            n_iters=column("n_iters", 1).astype(np.int64),
            switch_at=column("switch_at", np.inf) * (1 - ROUNDING),
        )

    @cached_property
    def exposure_problem(self) -> str:
        """Why the methods that need exposure cannot be used; empty if they can."""
        exposure = self.triangle.exposure
        if exposure is None:
            return (
                "This method needs premium or another exposure, and the triangle has none. "
                "Name its column with --exposure (exposure= in Python), or use the chain ladder."
            )
        # No premium and no losses is a period in which nothing was written, and rightly gets no reserve.
        idle = (exposure == 0) & ~self.losses.cumulative.any(axis=1)
        bad = np.flatnonzero(self.losses.present & ~(exposure > 0) & ~idle)
        if not bad.size:
            return ""
        value = exposure[bad[0]]
        others = f" and {bad.size - 1} more" if bad.size > 1 else ""
        return (
            "This method needs a positive exposure for every origin with losses, but it is "
            f"{'missing' if np.isnan(value) else f'{value:,g}'} for origin {self.triangle.origins[bad[0]]}"
            f"{others}. Correct the exposure, or use the chain ladder."
        )

    def _apriori(self, value: Any) -> Floats | float:
        if isinstance(value, CapeCodMultiple):
            return value.multiple
        if is_number(value):
            return float(value)
        present = np.flatnonzero(self.losses.present)
        ratios = np.zeros(len(self.losses.present))
        if isinstance(value, Mapping | pd.Series):
            given = {self.triangle.periods.origin_index(label): ratio for label, ratio in value.items()}
            for row in present.tolist():
                if row not in given:
                    raise SettingError(
                        f"apriori has no value for origin {self.triangle.origins[row]}. Add one."
                    )
                ratios[row] = given[row]
            return ratios
        if len(value) < present.size or (len(value) > present.size and not self.partial):
            raise SettingError(
                f"apriori has {len(value)} values, but the triangle has {present.size} origins. "
                "Give one for each, oldest first, or a mapping from origin to value."
            )
        ratios[present] = list(value)[: present.size]
        return ratios

    def _excluded(self, cells: Any, valuations: Any) -> Mask | None:
        if cells is None and valuations is None:
            return None
        triangle, known = self.triangle, self.losses.known
        ends_on = triangle.diagonals
        rows, ages = np.indices(ends_on.shape)
        named = {}
        for origin, development in () if cells is None else cells:
            row = triangle.periods.origin_index(origin)
            words = f"exclude names the ratio of origin {origin} from development {development}"
            ends = row * triangle.periods.step + development
            named[words] = (ends, (rows == row) & (ages == development))
        for valuation in () if valuations is None else valuations:
            ends = triangle.periods.diagonal(valuation)
            named[f"exclude_diagonals names the ratios that end at {valuation}"] = (ends, ends_on == ends)

        excluded = np.zeros(ends_on.shape, dtype=bool)
        for words, (ends, mask) in named.items():
            if not (mask & known)[:, 1:].any() and not (self.partial and ends > triangle.last_diagonal):
                raise SettingError(
                    f"{words}, which the triangle valued at {triangle.valuation} does not have. "
                    "Correct it or remove it."
                )
            excluded |= mask
        return excluded
