"""Bringing the data of two valuations onto one grid."""

from dataclasses import replace

import numpy as np

from rereserve.errors import DataError
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.pools import GROWTH, Pool
from rereserve.review.carrying import Stages
from rereserve.triangle.grains import refined, without_interims
from rereserve.triangle.triangle import Triangle
from rereserve.triangle.valuations import has_only_year_ends


def stages_of(old: Inputs, new: Inputs) -> Stages:
    """Prepare the data for the old model, which is taken as it is even on a triangle that never had a loss."""
    paid = stages_of(old.paid, new.paid) if old.paid and new.paid else (None, None, None)
    before, after = _on_one_grid(old.triangle, new.triangle)
    cut = after.cut(_old_valuation(before, after))
    restated = _restated(before, cut)
    # Joining, leaving or changing a pool is a change of model, so the old model keeps its own then.
    same = old.pool and new.pool and old.pool.name == new.pool.name
    same = same and old.regular.triangle.periods.step == new.regular.triangle.periods.step
    later = (
        new.pool
        if same
        else old.pool and _lengthened(old.pool, Inputs(after).regular.triangle.cumulative.shape[1] - 1)
    )
    # A pool that has lost cells or changed its members has not been restated.
    whole = np.isfinite(cut.cumulative).sum() == np.isfinite(restated.cumulative).sum()
    then = later if later and old.pool and whole and later.n_segments == old.pool.n_segments else old.pool
    return Stages(
        *(
            Inputs(triangle, partial=True, needs_ratio=False, pool=pool, paid=other, constants=old.constants)
            for triangle, pool, other in zip(
                (before, restated, after), (old.pool, then, later), paid, strict=True
            )
        )
    )


def _on_one_grid(old: Triangle, new: Triangle) -> tuple[Triangle, Triangle]:
    """Return both in the same development periods, and the new cells as far as the old model can be fitted to them."""

    def is_yearly(triangle: Triangle) -> bool:
        periods = triangle.periods
        return has_only_year_ends(triangle) or (
            periods.step == 1 and periods.first_age % periods.origin_months == 0
        )

    months = min(own.periods.development_months for own in (old, new))
    coarser = [own for own in (old, new) if own.periods.development_months > months]
    if not all(map(is_yearly, coarser)) or old.periods.origin_months != new.periods.origin_months:
        return old, new
    before, after = refined(old, months), refined(new, months)
    if before.periods.step > 1 and is_yearly(old) != is_yearly(new):
        after = without_interims(after) if is_yearly(old) else _restated(before, after)
    return _from_first_age(before, after.periods.first_age), after


def _lengthened(pool: Pool, n_links: int) -> Pool:
    """Return a pool that has nothing to say of the ages that it has not seen."""
    missing = (0, 0), (0, 0), (0, max(n_links - pool.rates[GROWTH].shape[-1], 0))
    return replace(pool, rates={kind: np.pad(rate, missing) for kind, rate in pool.rates.items()})


def _from_first_age(old: Triangle, first_age: int) -> Triangle:
    """Drop the empty ages that format 1 put before ages such as 15, 27, 39."""
    n_empty, rest = divmod(first_age - old.periods.first_age, old.periods.development_months)
    if rest or n_empty <= 0 or not np.isnan(old.cumulative[:, :n_empty]).all():
        return old
    periods = replace(old.periods, first_age=first_age)
    return Triangle(old.cumulative[:, n_empty:], periods, old.exposure, prior_origins=old.prior_origins)


def _old_valuation(old: Triangle, new: Triangle) -> int:
    """Return the old valuation as a diagonal of the new triangle."""
    shift, rest = divmod(new.periods.start - old.periods.start, old.periods.origin_months)
    if rest or old.periods.shifted(shift) != new.periods:
        raise DataError(
            f"The two runs have different periods ({old.periods.describe()}; against {new.periods.describe()}). "
            "Compare runs with the same periods and year end."
        )
    then = old.last_diagonal - shift * old.periods.step
    if then > new.last_diagonal:
        raise DataError(
            f"The old run is valued at {old.valuation}, after the new one at {new.valuation}. Give the earlier first."
        )
    return then


def _restated(old: Triangle, new: Triangle) -> Triangle:
    """Return ``old`` with the amounts of ``new`` written over it. What ``new`` no longer holds is not restated."""
    periods = min(old.periods, new.periods, key=lambda periods: periods.start)
    firsts = [(part.periods.start - periods.start) // periods.origin_months for part in (old, new)]
    parts = list(zip(firsts, (old, new), strict=True))
    n_origins = max(first + len(part.cumulative) for first, part in parts)
    cells = np.full((n_origins, max(part.cumulative.shape[1] for _, part in parts)), np.nan)
    exposure = np.full(n_origins, np.nan)
    for first, part in parts:
        rows, ages = slice(first, first + len(part.cumulative)), slice(part.cumulative.shape[1])
        np.copyto(cells[rows, ages], part.cumulative, where=~np.isnan(part.cumulative))
        if part.exposure is not None:
            np.copyto(exposure[rows], part.exposure, where=~np.isnan(part.exposure))
    return Triangle(cells, periods, None if np.isnan(exposure).all() else exposure)
