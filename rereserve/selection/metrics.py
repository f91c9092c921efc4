"""How errors become a score. Lower is better."""

from dataclasses import dataclass

import numpy as np

from rereserve.errors import SettingError, choices
from rereserve.estimators.parameters import FADING, FLAG, SHARE, Rule, is_count, is_number
from rereserve.kernel.losses import Floats
from rereserve.kernel.replay import Errors, diagonal_scores, recency_weights

BACKTEST_METRICS = ("matched_cdr", "cdr", "ave", "alpha_cdr")
RISK_METRICS = ("rmsep", "rmsep_formula")
DEFAULT_METRIC = "matched_cdr"
METRIC_TITLES = {
    "matched_cdr": "matched CDR",
    "cdr": "CDR",
    "ave": "AvE",
    "alpha_cdr": "α-CDR",
    "rmsep": "bootstrap rMSEP",
    "rmsep_formula": "closed-form rMSEP",
}
HORIZON = Rule(lambda value: is_count(value, 1), "a count of diagonals from 1")
NOT_NEGATIVE = Rule(lambda value: is_number(value) and value >= 0, "a number from 0")


def one_name(kind: str, given: object, valid: tuple[str, ...]) -> str:
    """Return the valid name that ``given`` spells, with a hyphen or an underscore."""
    for name in valid:
        if isinstance(given, str) and given.lower().replace("-", "_") == name.replace("-", "_"):
            return name
    raise SettingError(f"{given!r} is not a {kind}. {choices(given, valid)}")


@dataclass(frozen=True)
class Metric:
    """A backtest metric with its options, which :func:`make_scorer` and :class:`DiagonalSplit` describe."""

    name: str = DEFAULT_METRIC
    weighted: bool = True
    alpha: float = 0.5
    bias_penalty: float = 0.0
    recency: float = 1.0
    horizon: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", one_name("backtest metric", self.name, BACKTEST_METRICS))
        FLAG.check("weighted", self.weighted)
        SHARE.check("alpha", self.alpha)
        NOT_NEGATIVE.check("bias_penalty", self.bias_penalty)
        HORIZON.check("horizon", self.horizon)
        FADING.check("recency", self.recency)

    def overall(self, by_diagonal: Floats) -> Floats:
        """Average the scores of the diagonals, which are the last axis."""
        return np.asarray(by_diagonal @ recency_weights(by_diagonal.shape[-1], self.recency))

    def by_diagonal(self, errors: Errors, weights: Floats) -> tuple[list[Floats], Floats]:
        """Score each held-out diagonal (..., split): by each of the three errors alone, and by this metric."""
        plain = [diagonal_scores(kind, weights) for kind in errors]
        if self.name in Errors._fields and not self.bias_penalty:
            return plain, plain[Errors._fields.index(self.name)]
        chosen = errors.alpha_cdr(self.alpha) if self.name == "alpha_cdr" else getattr(errors, self.name)
        return plain, diagonal_scores(chosen, weights, self.bias_penalty)
