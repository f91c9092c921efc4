"""The parts of a selection that are not settings, yet decide its result."""

from dataclasses import dataclass
from typing import Literal

from rereserve.constants import CONSTANTS, Constants

#: Every flag that a portfolio's review list may raise. New ones go last.
REVIEW_FLAGS = (
    "failed",
    "fallback",
    "unstable choice",
    "far from expected",
    "lost to baseline",
    "data warning",
    "extreme reserve",
    "risk not measured",
    "doubtful risk figure",
    "not backtested",
    "doubtful reading",
    "one ratio drives",
    "pooled",
    "judgement",
    "view left out",
    "ultimate below reported",
    "views disagree",
    "paid-to-reported drift",
    "still developing",
    "unlike its pool",
    "heavy start",
)


@dataclass(frozen=True)
class Recipe:
    """What a record states so that it can be recomputed after the defaults have changed.

    Attributes
    ----------
    presets, splits, streams : int
        The versions of the preset spaces, of the default numbers of diagonals, and of the random numbers.
    apriori_at_horizon : bool
        Whether the matched CDR brings a typed a-priori to the oldest age known at each cut.
    first_of_unseen : bool
        Whether a setting that the backtest cannot see takes its first listed value.
    validation_keeps : bool
        Whether nested validation lets each choice stand until the evidence moves it.
    stand_in_for : {"presets", "all", "none"}
        The spaces that give way to a fixed baseline where no losses moved on the held-out diagonals.
    flags : tuple of str
        The review flags that may be raised.
    of_own_reserve, of_mean_reserve : float
        The shares of its segment's reserve, and of the mean segment's, that a finding must reach to be listed.
    constants : Constants
    """

    presets: Literal[1, 2] = 2
    splits: Literal[1] = 1
    streams: Literal[1] = 1
    apriori_at_horizon: bool = True
    first_of_unseen: bool = True
    validation_keeps: bool = True
    flags: tuple[str, ...] = REVIEW_FLAGS
    of_own_reserve: float = 0.1
    of_mean_reserve: float = 0.05
    stand_in_for: Literal["presets", "all", "none"] = "presets"
    constants: Constants = CONSTANTS
