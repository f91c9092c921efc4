"""Triangles as the kernel's arrays, alone or in a stack."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rereserve.constants import CONSTANTS, Constants
from rereserve.estimators.layout import Layout, layout_of
from rereserve.estimators.parameters import CapeCodMultiple, EstimatedRatio
from rereserve.estimators.pools import GROWTH, Pool
from rereserve.kernel.averages import ALL_PERIODS, Averaging
from rereserve.kernel.losses import Complement, Floats, Ints, Losses
from rereserve.kernel.patterns import Development, fit_pattern
from rereserve.kernel.priors import Priors, cape_cod_loss_ratios, from_neighbours
from rereserve.kernel.projection import developed_to_date
from rereserve.triangle import grains
from rereserve.triangle.pair import TrianglePair
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuations import valuation_month

Params = Mapping[str, Any]
PAID, REPORTED = "paid", "reported"
#: The key of a measure that is not known to be paid or reported.
LOSSES = "losses"
_ALL = np.full((1, 1), ALL_PERIODS, dtype=np.int16)
_PLAIN = Development(Averaging(_ALL, 0 * _ALL, 0 * _ALL, np.ones((1, 1))))
_CAPE_COD = Priors(
    from_neighbours, np.zeros((1, 1)), np.ones(1), np.zeros(1), np.ones(1, int), np.full(1, np.inf)
)


def plain_shares(losses: Losses) -> Floats:
    """Return the developed shares from all the ratios, by volume and without a tail: (..., age)."""
    with np.errstate(all="ignore"):
        return fit_pattern(losses, _PLAIN).share


def cape_cod_ratio(losses: Losses) -> Floats:
    """Return the loss ratio of the classical Cape Cod on the plain pattern, at least 0: (..., 1)."""
    with np.errstate(all="ignore"):
        developed = developed_to_date(losses, plain_shares(losses))
        return np.maximum(cape_cod_loss_ratios(_CAPE_COD, losses, developed)[0, ..., :1], 0.0)


def _scale(losses: Losses) -> Floats:
    return np.asarray(np.abs(losses.latest).max(axis=-1))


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
    pool: Pool | None = None
    #: With both measures, ``triangle`` holds the reported losses and this the paid.
    paid: "Inputs | None" = None
    constants: Constants = CONSTANTS
    #: The month after the whole book's valuation, if the triangle's own cells may stop before that.
    valued_at: int | None = None
    #: For the paid of two measures, the reported losses.
    beside: Triangle | None = None
    #: Whether these are the year ends of a triangle that goes on to a later valuation.
    before_interim: bool = False

    @classmethod
    def of(cls, data: Triangle | TrianglePair, partial: bool = False) -> Self:
        if isinstance(data, Triangle):
            return cls(data, partial)
        return cls(data.reported, partial, paid=cls(data.paid, partial, beside=data.reported))

    @cached_property
    def views(self) -> "dict[str, Inputs]":
        """Each measure's inputs by itself, the reported first; nothing if there is only one."""
        return {REPORTED: replace(self, paid=None), PAID: self.paid} if self.paid else {}

    @property
    def measures(self) -> "dict[str, Inputs]":
        """The inputs of each measure, whether there is one or more."""
        return self.views or {self.triangle.measure or LOSSES: self}

    @property
    def month(self) -> int:
        """The month after the valuation, which is the whole book's if the triangle's own cells stop before it."""
        return self.valued_at or valuation_month(self.triangle)

    @property
    def months_closed(self) -> int:
        """How long before the whole book's valuation the triangle's own cells stop."""
        return self.month - valuation_month(self.triangle)

    @cached_property
    def year_ends(self) -> "Inputs | None":
        """The yearly triangle within one that has only year ends and interim valuations after the last of them."""
        if not grains.has_only_year_ends(self.triangle):
            return None
        return replace(
            self,
            triangle=grains.year_ends(self.triangle),
            partial=True,
            paid=self.paid and self.paid.year_ends,
            beside=self.beside and grains.year_ends(self.beside),
            valued_at=None,
            before_interim=True,
        )

    @property
    def regular(self) -> "Inputs":
        """The inputs that a pattern is learnt and backtested on."""
        return self.year_ends or self

    @cached_property
    def ages(self) -> Floats:
        """Each development period's age in months."""
        periods = self.triangle.periods
        return periods.first_age + periods.development_months * np.arange(
            self.triangle.cumulative.shape[1], dtype=float
        )

    @cached_property
    def earned(self) -> Floats:
        """The share of each origin that is earned at the valuation."""
        triangle, periods, earning = self.triangle, self.triangle.periods, self.triangle.notes.earning
        if earning.shares is not None or earning.underwriting:
            shares = dict(earning.shares or ())
            return np.array([shares.get(str(origin), 1.0) for origin in triangle.origins])
        begun = (self.month - periods.start) / periods.origin_months - np.arange(len(triangle.cumulative))
        return np.asarray(np.minimum(begun, 1.0))

    def complement(self, diagonals: Ints | int, kind: str = GROWTH) -> Complement | None:
        """Return what the triangle borrows from its pool at ``diagonals``."""
        if self.pool is None or self.year_ends:
            return None
        periods, n_links = self.triangle.periods, self.triangle.cumulative.shape[1] - 1
        return self.pool.at(
            periods.valuation_month(0) + diagonals * periods.development_months, n_links, kind
        )

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.triangle)

    @property
    def _exposure(self) -> Floats:
        return self.layout.blank.exposure if self.triangle.exposure is None else self.triangle.exposure

    @cached_property
    def losses(self) -> Losses:
        pool = self.complement(self.layout.observed[-1])
        return self.layout.losses(self.triangle.cumulative, self._exposure, pool)

    @cached_property
    def origins(self) -> pd.Index:
        """The labels of the origins that have cells."""
        labels = zip(self.triangle.origins, self.losses.present, strict=True)
        return pd.Index([label for label, present in labels if present], name="origin")

    def cut(self, diagonal: int) -> Self:
        """Return the inputs as they stood at ``diagonal``."""
        paid, beside = self.paid and self.paid.cut(diagonal), self.beside and self.beside.cut(diagonal)
        return replace(
            self, triangle=self.triangle.cut(diagonal), partial=True, paid=paid, valued_at=None, beside=beside
        )

    def share_of(self, reported: "Inputs") -> float:
        """Return these paid losses over the ``reported`` at the oldest age, kept within their usual limits."""
        oldest = reported.losses.age == reported.losses.last_age
        paid, whole = self.losses.latest[oldest].sum(), reported.losses.latest[oldest].sum()
        return float(np.clip(paid / whole, reported.constants.least_paid_share, 1.0)) if whole > 0 else 1.0

    @cached_property
    def reach(self) -> float:
        """The share of a typed a-priori that this measure comes to by the oldest age, but for any tail."""
        return self.share_of(Inputs(self.beside, constants=self.constants)) if self.beside else 1.0

    @cached_property
    def scale(self) -> float:
        """The size of the losses, beside which a difference may count as rounding."""
        return float(_scale(self.losses))

    @cached_property
    def plain_shares(self) -> Floats:
        return plain_shares(self.losses)

    @cached_property
    def cape_cod_ratio(self) -> float:
        """0 where it cannot be had, and then every candidate that needs it fails."""
        return ratio if math.isfinite(ratio := float(cape_cod_ratio(self.regular.losses)[0])) else 0.0

    def typed(self, params: Params) -> dict[str, Any]:
        """Return ``params`` with any multiple of the Cape Cod loss ratio worked out on this triangle."""
        return {
            name: EstimatedRatio(value.multiple * self.cape_cod_ratio, value.multiple)
            if isinstance(value, CapeCodMultiple)
            else value
            for name, value in params.items()
        }

    def by_origin(self, values: Floats, name: str) -> "pd.Series[float]":
        """Label values that lie on the triangle's grid of origins."""
        return pd.Series(values[self.losses.present], index=self.origins, name=name)

    @cached_property
    def exposure_problem(self) -> str:
        """Why the methods that need exposure cannot be used; empty if they can."""
        exposure = self.triangle.exposure
        if exposure is None:
            return (
                "This method needs premium or another exposure, and the triangle has none. "
                "Name its column with --exposure (exposure= in Python), or use the chain ladder."
            )
        if np.count_nonzero(exposure > 0) == exposure.size:
            return ""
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


@dataclass(frozen=True)
class Stack:
    """Triangles of one layout, on a batch axis. Settings are turned into arrays on the ``first`` of them."""

    members: Sequence[Inputs]

    @property
    def first(self) -> Inputs:
        return self.members[0]

    @cached_property
    def _whole(self) -> Losses:
        cumulative = np.array([member.triangle.cumulative for member in self.members])
        exposure = np.array([member._exposure for member in self.members])
        return self.first.layout.losses(cumulative[:, None, None], exposure[:, None, None])

    @property
    def scale(self) -> Floats:
        """Each member's :attr:`Inputs.scale`: (segment, 1)."""
        return _scale(self._whole)[:, 0]

    def cuts(self, diagonals: Ints) -> Losses:
        """Return the triangles as they stood at each of ``diagonals``. The batch is (segment, 1, cut)."""
        whole = self._whole
        known, exposure = (
            whole.known & (self.first.layout.diagonals <= diagonals[:, None, None]),
            whole.exposure,
        )
        if any(member.triangle.exposure_history is not None for member in self.members):
            exposure = np.nan_to_num([member.triangle.exposure_at(diagonals) for member in self.members])[
                :, None
            ]
        pool = None
        if self.first.pool:
            borrowed = [vars(member.complement(diagonals)).values() for member in self.members]
            pool = Complement(*(np.array(arrays)[:, None] for arrays in zip(*borrowed, strict=True)))
        return replace(whole, known=known, exposure=exposure, pool=pool)

    def horizon_shares(self, cuts: Losses) -> Floats:
        """Return the share of today's ultimate that lies within each cut's oldest age: (segment, 1, cut, 1)."""
        shares = self.first.apriori_shares
        if shares is None and len(self.members) == 1:
            shares = self.first.plain_shares
        if shares is None:
            shares = plain_shares(self.cuts(np.array([self.first.triangle.last_diagonal])))
        found = shares.reshape(-1, 1, shares.shape[-1]).take(cuts.last_age, axis=-1, mode="clip")
        return np.where(found > 0, found, 1.0)

    @cached_property
    def reach(self) -> Floats:
        """Each member's :attr:`Inputs.reach`: (segment, 1, 1, 1)."""
        return np.array([member.reach for member in self.members]).reshape(-1, 1, 1, 1)
