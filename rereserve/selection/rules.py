"""From scores to a choice, for each segment of a stack. A failed candidate's score is NaN, and it is never chosen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rereserve.kernel.losses import Floats, Ints, Mask

RULES = ("consensus", "best", "one-se", "blend")
AVERAGING_RULES = ("consensus", "blend")
#: Figures this close, relatively, differ only by the order of the arithmetic and count as tied.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Evidence:
    """What a rule may look at.

    Attributes
    ----------
    score : (segment, candidate)
    parts : (segment, candidate, part)
        The score on each held-out diagonal, or in each block of draws.
    part_weights : (part,)
    ibnr : (segment, candidate, origin)
    scale : (segment, 1)
        The size of the losses, against which a score counts as zero.
    eligible : (segment, candidate)
        The others are scored, but have no weight and are not chosen.
    """

    score: Floats
    parts: Floats
    part_weights: Floats
    ibnr: Floats
    scale: Floats
    eligible: Mask


@dataclass(frozen=True)
class Choice:
    """A rule's outcome for one segment. Under ``blend``, ``chosen`` is the single candidate nearest the blend.

    ``distance`` is the root of the sum of squares, over origins, by which each candidate misses the blend, and
    ``usual_distance`` is its root mean square under the blend's ``weights``.
    """

    chosen: int
    lowest: int
    tied: Mask
    weights: Floats
    distance: Floats
    usual_distance: float


def choose(
    rule: str, evidence: Evidence, complexity: Callable[[], Floats], blend_power: float
) -> list[Choice]:
    """Apply ``rule``. Exact ties go to the earlier candidate."""
    noise = ROUNDING * evidence.scale
    score = np.where(evidence.eligible, evidence.score, np.nan)
    lowest = first_lowest(score, noise)
    tied = _within_one_se(evidence, lowest, noise)
    weights = _blend_weights(score, noise, blend_power)
    gaps = evidence.ibnr - weights[:, None] @ _or_zero(evidence.ibnr)
    squares = np.einsum("sci,sci->sc", gaps, gaps)
    squares[squares <= noise**2] = 0.0
    distance, usual = np.sqrt(squares), np.sqrt((weights * _or_zero(squares)).sum(axis=-1)) * (1 + 1e-9)
    if rule == "best":
        chosen = lowest
    elif rule == "one-se":
        costs = np.where(tied & evidence.eligible, complexity(), np.inf)
        chosen = first_lowest(np.where(costs == costs.min(axis=-1, keepdims=True), score, np.nan), noise)
    else:
        chosen = first_lowest(np.where(np.isnan(score), np.nan, distance), noise)
    return list(map(Choice, chosen.tolist(), lowest.tolist(), tied, weights, distance, usual.tolist()))


def first_lowest(values: Floats, noise: Floats | float = 0.0) -> Ints:
    return np.asarray(np.argmax(values <= _least(values) * (1 + ROUNDING) + noise, axis=-1))


def _least(values: Floats) -> Floats:
    return np.asarray(np.fmin.reduce(values, axis=-1, keepdims=True))


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _within_one_se(evidence: Evidence, lowest: Ints, noise: Floats) -> Mask:
    """Mark the candidates whose score exceeds the lowest by at most the standard error of that gap.

    The error comes from the paired differences. With a single part there is none, and nothing can be
    told apart.
    """
    weights, best = evidence.part_weights, (np.arange(len(lowest)), lowest, None)
    concentration = float(weights @ weights)
    if concentration >= 1:
        return np.asarray(~np.isnan(evidence.score))
    gaps = evidence.parts - evidence.parts[best]
    gaps -= (gaps @ weights)[..., None]
    error = np.sqrt((gaps**2 @ weights) * concentration / (1 - concentration))
    return np.asarray(evidence.score - evidence.score[best] <= error + noise)


def _blend_weights(score: Floats, noise: Floats, power: float) -> Floats:
    """Return weights that add to 1, proportional to ``(score / lowest score) ** -power``."""
    floored = np.maximum(score, np.maximum(noise, np.finfo(np.float64).tiny))
    weights = _or_zero((_least(floored) / floored) ** power)
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))
