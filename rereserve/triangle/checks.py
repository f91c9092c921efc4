"""What an actuary should know about a triangle before trusting a reserve from it."""

from collections.abc import Iterable
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from rereserve.triangle.rates import HIGHEST_LOSS_RATIO, has_rates
from rereserve.triangle.valuations import has_only_year_ends

if TYPE_CHECKING:
    from rereserve.triangle.triangle import Triangle

#: The name of the line of a reading that tells of valuations between year ends.
INTERIM = "interim valuations"
_FEWEST_CHANGES = 3
_FEWEST_STEPS = 5
_FALLING_SHARE = 0.4
_COLLAPSE = 0.5
_LATE_FALLING_SHARE = 0.7
_FADE = 0.6
_HUMP_RISE, _HUMP_FALL, _HUMP_FALLING_SHARE = 1.1, 0.9, 0.75
_UNEVEN_FALLING_SHARE, _UNEVEN_FALL = 0.25, 0.25
#: The share of its peak below which the average origin must end. Reported losses may rightly give back more.
_UNEVEN_END, _UNEVEN_END_IF_REPORTED = 0.75, 0.5
_PAID_FALLING_SHARE, _PAID_FALL = 0.3, 0.1
_HALF_PREMIUM, _STEADY_PREMIUM = 0.6, 1.25
_SWAPPED_SHARE, _SWAPPED_EXCESS, _FEWEST_COMPARED = 0.75, 1.02, 3
_ODD_LOSS_RATIO = (0.005, HIGHEST_LOSS_RATIO)
_LIKE_RATIOS_BELOW, _HIGHEST_PERCENTAGE = 0.05, 250.0
_IF_RATIOS = " If the cells are loss ratios in per cent or as fractions, multiply them by the premium."
_IF_INCREMENTS = (
    "They were taken as cumulative; if they are increments, use --incremental (incremental=True)."
)


def listed(items: Iterable[object], most: int = 5) -> str:
    """Return the first few items as text.

    >>> listed(range(8), most=3)
    '0, 1, 2 and 5 more'
    """
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _is_sparse(triangle: "Triangle") -> bool:
    """Return whether the ages between year ends are blank by design. A young segment has only its notes to say so."""
    noted = triangle.periods.step > 1 and INTERIM in dict(triangle.notes.reading)
    return noted or has_only_year_ends(triangle)


def linked_cells(triangle: "Triangle") -> np.ndarray:
    """Return the cells in columns that follow one another, which for a book kept yearly are its year ends."""
    periods, cells = triangle.periods, triangle.cumulative
    ages = periods.first_age + periods.development_months * np.arange(cells.shape[1])
    year_ends = ages % periods.origin_months == 0
    return cells[:, year_ends] if year_ends.any() and _is_sparse(triangle) else cells


def serious_warnings(triangle: "Triangle") -> list[str]:
    """Return the signs that the amounts were misread."""
    cells = linked_cells(triangle)
    steps = cells[:, 1:] - cells[:, :-1]
    falling = np.count_nonzero(steps < 0)
    moving = falling + np.count_nonzero(steps > 0)
    if moving < _FEWEST_CHANGES or falling < min(_FEWEST_CHANGES, _FALLING_SHARE * moving):
        return []
    developed = (cells == cells).sum(axis=1) > 1
    # Incurred amounts often drift down, but they do not lose half their peak as increments do.
    peak = np.fmax.reduce(cells[developed], axis=1).sum()
    collapsed = _latest(cells)[developed].sum() < _COLLAPSE * peak
    if (collapsed and falling >= _FALLING_SHARE * moving) or _fades(cells, steps):
        return [
            f"The amounts look incremental: {falling} of {moving} changes are falls, and the oldest amounts "
            f"are far below their peaks. {_IF_INCREMENTS}"
        ]
    return []


def _fades(cells: np.ndarray, steps: np.ndarray) -> bool:
    """Return whether the average origin peaks and then falls steadily, as increments of a long tail do."""
    path = _average_path(cells, steps)
    late = steps[:, path.argmax() :]
    falls = np.count_nonzero(late < 0)
    steady = falls >= max(_FEWEST_CHANGES, _LATE_FALLING_SHARE * (falls + np.count_nonzero(late > 0)))
    return bool(steady and not np.isnan(cells[0, 0]) and path[-1] < _FADE * path.max())


def _average_path(cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    moves = np.concatenate([cells[:, :1], steps], axis=1)
    known = moves == moves
    return np.asarray((np.where(known, moves, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)).cumsum())


def hump(triangle: "Triangle") -> list[str]:
    """Return a warning of amounts that rise to a peak and then fall, steadily or by fits, as payments do."""
    cells = linked_cells(triangle)
    steps = cells[:, 1:] - cells[:, :-1]
    if np.count_nonzero(steps < 0) < _FEWEST_CHANGES:
        return []
    path = _average_path(cells, steps)
    peak = int(path.argmax())
    late = steps[:, peak:]
    falls, seen = np.count_nonzero(late < 0), np.count_nonzero(late == late)
    steady = (
        path[peak] > _HUMP_RISE * path[0] > 0
        and path[-1] < _HUMP_FALL * path[peak]
        and falls >= max(_FEWEST_CHANGES, _HUMP_FALLING_SHARE * seen)
    )
    end = _UNEVEN_END_IF_REPORTED if triangle.measure == "reported" else _UNEVEN_END
    uneven = path[-1] < end * path[peak] > 0 and _often_falls(cells, _UNEVEN_FALLING_SHARE, _UNEVEN_FALL)
    if not (steady or uneven) or serious_warnings(triangle):
        return []
    return [
        f"The amounts may be incremental: they peak at development {peak + 1}, and {falls} of the {seen} later "
        f"changes are falls. {_IF_INCREMENTS}"
    ]


def _often_falls(cells: np.ndarray, share: float, size: float) -> bool:
    """Return whether at least ``share`` of the changes are falls, which come to ``size`` of the origins' peaks."""
    steps = cells[:, 1:] - cells[:, :-1]
    falls = steps[steps < 0]
    many = len(falls) >= max(_FEWEST_CHANGES, share * (len(falls) + np.count_nonzero(steps > 0)))
    return bool(many and -falls.sum() >= size * np.nansum(np.fmax.reduce(cells, axis=1)))


def falling_payments(triangle: "Triangle") -> str:
    """Return a warning for amounts that are named as paid, yet often fall, unless another says as much."""
    cells = linked_cells(triangle)
    if (
        not _often_falls(cells, _PAID_FALLING_SHARE, _PAID_FALL)
        or serious_warnings(triangle)
        or hump(triangle)
    ):
        return ""
    steps = cells[:, 1:] - cells[:, :-1]
    falls, moving = np.count_nonzero(steps < 0), np.count_nonzero(np.abs(steps) > 0)
    return f"The paid amounts may be incremental: {falls} of {moving} changes are falls. {_IF_INCREMENTS}"


def swapped(paid: "Triangle", reported: "Triangle") -> list[str]:
    """Return a warning if the paid amounts are above the reported in most cells where the two differ."""
    both = (paid.cumulative > 0) & (reported.cumulative >= 0)
    ours, theirs = paid.cumulative[both], reported.cumulative[both]
    above, differing = np.count_nonzero(ours > theirs), np.count_nonzero(ours != theirs)
    mostly_above = above >= max(_FEWEST_COMPARED, _SWAPPED_SHARE * differing)
    if not mostly_above or ours.sum() < _SWAPPED_EXCESS * theirs.sum():
        return []
    return [
        f"Paid and reported may be swapped: paid is the larger in {above} of the {differing} cells where they "
        "differ. Check --paid and --reported; if the second holds case reserves, give it as --case."
    ]


def part_premium(triangle: "Triangle") -> list[str]:
    """Return a warning of a last exposure that seems to cover only some months, though its origin seems complete."""
    exposure, whole = triangle.exposure, triangle.periods.origin_months
    if exposure is None or len(exposure) < 4 or _last_origin_age(triangle) < whole:
        return []
    # Ages that are only counted hide a valuation within the year. The first losses then do not shrink.
    before, first = exposure[-4:-1], triangle.cumulative[-4:, 0]
    halved = 0 < exposure[-1] < _HALF_PREMIUM * exposure[-2] and before.max() < _STEADY_PREMIUM * before.min()
    if not (halved and first[-1] * _STEADY_PREMIUM > first[:-1].mean() > 0):
        return []
    share = exposure[-1] / exposure[-2]
    if (months := max(round(share * whole), 1)) >= whole:
        return []
    return [
        f"The exposure of origin {triangle.origins[-1]}, {exposure[-1]:,.10g}, is {share:.0%} of the one before, "
        f"and seems to cover only {months} of its {whole} months. The pattern projects a whole period, so methods "
        f"that use exposure reserve too little. Give the whole period's, about {exposure[-1] * whole / months:,.0f}."
    ]


def _last_origin_age(triangle: "Triangle") -> int:
    periods = triangle.periods
    start = periods.start + (len(triangle.cumulative) - 1) * periods.origin_months
    return periods.valuation_month(triangle.last_diagonal) - start


def incomplete_origin(triangle: "Triangle") -> list[tuple[str, str]]:
    """Return the line of a reading for a last origin that is not complete, or none."""
    age, whole = _last_origin_age(triangle), triangle.periods.origin_months
    if age >= whole:
        return []
    earning = triangle.notes.earning
    booked = "" if earning.underwriting and earning.shares is None else ", and a run books the earned part"
    text = f"{triangle.origins[-1]} is {age} of {whole} months old; an estimator's ultimate covers the whole origin"
    return [("last origin", text + booked)]


def unusual_features(triangle: "Triangle") -> list[str]:
    """Return what is unusual in the triangle's shape and exposure."""
    return [*_shape_warnings(triangle), *_valuation_warnings(triangle), *_exposure_warnings(triangle)]


def last_ages(cells: np.ndarray) -> np.ndarray:
    """Return each origin's latest development, counted from 1, and 0 where it has no cell."""
    return np.asarray(((cells == cells) * np.arange(1, cells.shape[1] + 1)).max(axis=1))


def _latest(cells: np.ndarray) -> np.ndarray:
    return np.asarray(cells[np.arange(len(cells)), last_ages(cells) - 1])


def _origins(triangle: "Triangle", which: np.ndarray) -> str:
    return listed(compress(triangle.origins, which.tolist()))


def _cells(triangle: "Triangle", which: np.ndarray) -> str:
    return listed(f"{triangle.origins[i]} at development {j + 1}" for i, j in np.argwhere(which))


def _shape_warnings(triangle: "Triangle") -> Iterable[str]:
    cells = triangle.cumulative
    observed, zero = cells == cells, cells[:, 1:] == 0
    complete = (observed == (triangle.diagonals <= triangle.last_diagonal)).all()
    if complete and not cells[:, :-1][zero].any():
        return
    present, last = triangle.present, last_ages(cells) - 1
    ages = np.arange(observed.shape[1])
    if not present.all():
        yield f"These origins have no cells, so they get no reserve: {_origins(triangle, ~present)}."
    holes = ~observed & (ages > observed.argmax(axis=1)[:, None]) & (ages < last[:, None]) & present[:, None]
    if _is_sparse(triangle):
        holes &= np.isin(triangle.diagonals, triangle.diagonals[observed])
    if holes.any():
        yield f"These cells are blank, so the ratios on either side are left out: {_cells(triangle, holes)}."
    before = np.maximum.accumulate(np.where(observed, ages, 0), axis=1)[:, :-1]
    had_losses = np.take_along_axis(np.nan_to_num(triangle.cumulative), before, axis=1) != 0
    if (wiped := (triangle.cumulative == 0) & np.pad(had_losses, ((0, 0), (1, 0)))).any():
        yield (
            f"These cumulative amounts fall back to zero, which lowers the factors: {_cells(triangle, wiped)}. "
            "If a zero or a dash stands for an unknown amount, leave the cell blank."
        )
    if stale := stopping_early(triangle):
        yield (
            f"These origins stop before the valuation {triangle.valuation}, so they are projected from "
            f"their last known amount: {stale}."
        )


def stopping_early(triangle: "Triangle") -> str:
    """Return a list of the origins whose cells stop before both the valuation and the last age, or ``""``."""
    n_origins, n_ages = triangle.cumulative.shape
    last = last_ages(triangle.cumulative) - 1
    early = np.arange(n_origins) * triangle.periods.step + last < triangle.last_diagonal
    return _origins(triangle, triangle.present & (last < n_ages - 1) & early)


def _valuation_warnings(triangle: "Triangle") -> Iterable[str]:
    periods, n_origins = triangle.periods, len(triangle.cumulative)
    before, after = triangle.cumulative[:, :-1], triangle.cumulative[:, 1:]
    moves = (after - before)[(triangle.diagonals[:, 1:] == triangle.last_diagonal) & (after != 0)]
    if np.count_nonzero(moves == 0) >= _FEWEST_STEPS and not moves[moves == moves].any():
        yield (
            f"No origin moved in the period to {triangle.valuation}. If the future was filled with the "
            "latest amounts, give the true valuation with --as-of."
        )
    if triangle.last_diagonal >= n_origins * periods.step:
        yield (
            f"The cells run to {triangle.valuation}, after the last origin {triangle.origins[-1]}. That is "
            "right for a book in run-off. If the later cells are hindsight, cut them off with --as-of, "
            f"such as --as-of {periods.valuation_label(n_origins * periods.step - 1)}."
        )


def _exposure_warnings(triangle: "Triangle") -> Iterable[str]:
    exposure = triangle.exposure
    if exposure is None:
        return
    usable = exposure > 0
    if not usable.all():
        if (missing := np.isnan(exposure) & triangle.present).any():
            yield f"These origins have no exposure: {_origins(triangle, missing)}."
        if (exposure <= 0).any():
            yield f"These origins have zero or negative exposure: {_origins(triangle, exposure <= 0)}."
    total = exposure[usable].sum()
    ratio = _latest(triangle.cumulative)[usable].sum() / total if total else 0.0
    latest = _latest(triangle.cumulative)[usable]
    small = 0 < ratio < _LIKE_RATIOS_BELOW and latest.max() <= _HIGHEST_PERCENTAGE
    like_ratios = small and bool((latest % 1 > 0).any())
    if has_rates(triangle.notes.reading):
        return
    if ratio > 0 and not _ODD_LOSS_RATIO[0] <= ratio <= _ODD_LOSS_RATIO[1]:
        yield (
            f"The latest losses are {ratio:.3g} times the exposure. If the exposure is premium, check that "
            f"both are in the same units.{_IF_RATIOS if like_ratios else ''}"
        )
    elif like_ratios:
        yield f"The latest losses are only {ratio:.1%} of the exposure.{_IF_RATIOS}"
