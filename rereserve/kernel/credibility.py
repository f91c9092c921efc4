"""Pooling a rate over like segments, after Bühlmann and Straub."""

import warnings

import numpy as np

from rereserve.constants import Constants
from rereserve.kernel.averages import ROUNDING, Ratios, weighted_total
from rereserve.kernel.losses import Complement, Floats, divide


def credible(
    own: Floats, ratios: Ratios, weights: Floats, pool: Complement, neutral: float
) -> tuple[Floats, Floats]:
    """Return ``Z × own + (1 − Z) × the pool's``, and ``Z = V / (V + constant)``: (..., link) each.

    ``V = (Σ w bottom)² / Σ w² bottom`` is the volume behind the average ``own``, which fading lessens.
    """
    total, squares = weighted_total(weights, ratios.bottom), weighted_total(weights**2, ratios.bottom)
    volume = np.where((total > 0) & (squares > 0), divide(total**2, squares, 0.0), 0.0)
    weight = divide(volume, volume + pool.constant, 0.0)
    return weight * own + (1 - weight) * (neutral + pool.rate), weight


def running_sums(top: Floats, bottom: Floats) -> Floats:
    """Return what :func:`pool_rates` needs, summed over ever more origins from none: (4, ..., origin + 1, link).

    Only a cell whose ``bottom`` is positive counts, and NaN is no cell.
    """
    used = (bottom > 0) & np.isfinite(top)
    top, bottom = np.where(used, top, 0.0), np.where(used, bottom, 0.0)
    sums = np.zeros((4, *top.shape[:-2], top.shape[-2] + 1, top.shape[-1]))
    np.cumsum([used, top, bottom, divide(top**2, bottom, 0.0)], axis=-2, out=sums[..., 1:, :])
    return sums


def pool_rates(sums: Floats, constants: Constants) -> tuple[Floats, Floats]:
    """Return the pool's rate (..., link) and each segment's constant (segment, ..., link).

    ``sums`` is (4, segment, ..., link): the count of cells, Σ top, Σ bottom and Σ top² / bottom. The rate is a
    mean in which no segment can be very large or very far out. A plain mean would follow a few wild segments,
    and a median of skewed rates would be too low.
    """
    count, top, volume, squares = sums
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        volume = np.where(count > 0, volume, np.nan)
        rate, n_segments = top / volume, (count > 0).sum(axis=0)
        # Rounding must not pass for a tiny scatter, whose inverse would outweigh every other segment.
        scatter = np.where(squares - top * rate > ROUNDING * squares, squares - top * rate, 0.0)
        usual = _median(np.where(count > 1, scatter / (count - 1), np.nan))
        within = (scatter + 2 * usual) / (count + 1)
        noise = within / volume

        weights = np.nan_to_num(1 / noise, posinf=0.0)
        total = weights.sum(axis=0)
        spread = np.nansum(weights * (rate - np.nansum(weights * rate, axis=0) / total) ** 2, axis=0)
        between = (spread - ((weights > 0).sum(axis=0) - 1)) / (total - (weights**2).sum(axis=0) / total)
        # The pool's own rate is uncertain too, so that a very large segment always keeps its own.
        between = constants.between_segments * np.fmax(between, 0.0) + _median(noise) / n_segments
        constant = np.where(within == 0, 0.0, within / between)

        middle, size = _median(rate), np.minimum(volume, _quantile(volume, constants.pool_quantile))
        distance = (rate - middle) * np.sqrt(size)
        reach = constants.pool_reach * _quantile(np.abs(distance), constants.pool_quantile)
        centre = middle + np.nansum(np.clip(distance, -reach, reach) * np.sqrt(size), axis=0) / np.nansum(
            size, axis=0
        )
    for link in range(1, constant.shape[-1]):
        # Where no segment has two cells, nothing shows the noise, and that of the age before stands in.
        constant[..., link] = np.where(
            np.isfinite(constant[..., link]), constant[..., link], constant[..., link - 1]
        )
    pooled = (n_segments >= constants.fewest_pooled) & np.isfinite(constant)
    return np.where(n_segments > 0, centre, 0.0), np.where(pooled, constant, 0.0)


def _quantile(values: Floats, level: float) -> Floats:
    """Return a quantile over the first axis, leaving out NaN. NumPy's own loops over the other axes.

    It is the value at or below the position. In a small pool, interpolating would let the largest value in.
    """
    position = level * np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), position.astype(int)[None], axis=0)[0])


def _median(values: Floats) -> Floats:
    return (_quantile(values, 0.5) - _quantile(-values, 0.5)) / 2
