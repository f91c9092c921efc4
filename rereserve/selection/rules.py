"""From scores to a choice. A failed candidate's score is NaN, and it is never chosen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rereserve.kernel.losses import Floats, Mask

RULES = ("consensus", "best", "one-se", "blend")
AVERAGING_RULES = ("consensus", "blend")
BLEND_POWER = 8
#: Figures this close, relatively, differ only by the order of the arithmetic and count as tied.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Evidence:
    """What a rule may look at.

    Attributes
    ----------
    score : (candidate,)
    parts : (candidate, part)
        The score on each held-out diagonal, or in each block of draws.
    part_weights : (part,)
    ibnr : (candidate, origin)
    scale : float
        The size of the losses, against which a score counts as zero.
    eligible : (candidate,)
        The others are scored, but have no weight and are not chosen.
    """

    score: Floats
    parts: Floats
    part_weights: Floats
    ibnr: Floats
    scale: float
    eligible: Mask


@dataclass(frozen=True)
class Choice:
    """A rule's outcome. Under ``blend``, ``chosen`` is the single candidate nearest the blend.

    ``distance`` is the root of the sum of squares, over origins, by which each candidate misses the blend.
    """

    chosen: int
    lowest: int
    tied: Mask
    weights: Floats
    distance: Floats

    @property
    def usual_distance(self) -> float:
        """The root mean square distance of the blend's members from it, allowing for rounding."""
        return float(np.sqrt(self.weights @ np.nan_to_num(self.distance) ** 2)) * (1 + 1e-9)


def choose(rule: str, evidence: Evidence, complexity: Callable[[], Floats]) -> Choice:
    """Apply ``rule``. Exact ties go to the earlier candidate."""
    noise = ROUNDING * evidence.scale
    score = np.where(evidence.eligible, evidence.score, np.nan)
    lowest = first_lowest(score, noise)
    tied = within_one_se(evidence, lowest, noise)
    weights = blend_weights(score, noise)
    gaps = evidence.ibnr - np.einsum("c,ci->i", weights, np.nan_to_num(evidence.ibnr))
    distance = np.sqrt(np.einsum("ci,ci->c", gaps, gaps))
    distance[distance <= noise] = 0.0
    if rule == "best":
        chosen = lowest
    elif rule == "one-se":
        costs = np.where(tied & evidence.eligible, complexity(), np.inf)
        chosen = first_lowest(np.where(costs == costs.min(), score, np.nan), noise)
    else:
        chosen = first_lowest(np.where(np.isnan(score), np.nan, distance), noise)
    return Choice(chosen, lowest, tied, weights, distance)


def first_lowest(values: Floats, noise: float = 0.0) -> int:
    return int(np.argmax(values <= np.nanmin(values) * (1 + ROUNDING) + noise))


def within_one_se(evidence: Evidence, lowest: int, noise: float) -> Mask:
    """Mark the candidates whose score exceeds the lowest by at most the standard error of that gap.

    The error comes from the paired differences. With a single part there is none, and nothing can be
    told apart.
    """
    weights = evidence.part_weights
    concentration = float(weights @ weights)
    if concentration >= 1:
        return np.asarray(~np.isnan(evidence.score))
    gaps = evidence.parts - evidence.parts[lowest]
    gaps -= (gaps @ weights)[:, None]
    error = np.sqrt((gaps**2 @ weights) * concentration / (1 - concentration))
    return np.asarray(evidence.score - evidence.score[lowest] <= error + noise)


def blend_weights(score: Floats, noise: float) -> Floats:
    """Return weights that add to 1, proportional to ``(score / lowest score) ** -8``."""
    floored = np.maximum(score, max(noise, np.finfo(np.float64).tiny))
    weights = np.nan_to_num((np.nanmin(floored) / floored) ** BLEND_POWER)
    return np.asarray(weights / weights.sum())
