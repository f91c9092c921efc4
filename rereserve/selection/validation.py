"""Would selecting have helped on this triangle?"""

import html
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, counted
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Ints
from rereserve.selection.backtest import backtest
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import METRIC_TITLES, Metric
from rereserve.selection.outcome import Outcome, baselines, select
from rereserve.selection.scoring import OK
from rereserve.selection.splitter import MIN_TRAINING, N_SPLITS, ThinTriangleError, observed_diagonals

SELECTION = "Selection"
_MOST_BY_DEFAULT = 12
_COLUMNS = ("cut", "valuation", "strategy", "model", "score", "ave", "status")


@dataclass(frozen=True)
class Validation:
    """The out-of-sample record of selecting, beside the fixed baselines.

    Attributes
    ----------
    table : DataFrame
        A row per cut and strategy: the ``model`` used, and its ``score`` and ``ave`` on the next diagonal.
    summary : DataFrame
        The mean ``score`` and ``ave`` by strategy, over the cuts at which all could be scored.
    n_cuts, n_changes : int
        How many such cuts there are, and how often the choice differed from the one before.
    helped : bool or None
        Whether selection scored lower than every baseline; None if there was no cut to compare at.
    verdict : str
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    n_cuts: int
    n_changes: int
    helped: bool | None
    verdict: str

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self.verdict)}</p>{self.summary.to_html()}"


def validate(outcome: Outcome, n_splits: int | None = None) -> Validation:
    """Repeat the whole selection at past cuts, and score each choice on the diagonal that followed."""
    N_SPLITS.check("n_splits", n_splits)
    diagonals = observed_diagonals(outcome.inputs.triangle)
    most = len(diagonals) - MIN_TRAINING - 1
    if (n_splits or 1) > most:
        raise ThinTriangleError(
            f"Validating on {counted(n_splits or 1, 'diagonal')} needs at least "
            f"{(n_splits or 1) + MIN_TRAINING + 1}, but this triangle has {len(diagonals)}. "
            "Use fewer, or give more history."
        )
    count = n_splits or max(1, min(len(diagonals) // 2, most - 1, _MOST_BY_DEFAULT))
    rows = []
    for position in range(len(diagonals) - count - 1, len(diagonals) - 1):
        rows += _one_cut(outcome, diagonals[position : position + 2], position + 1 - MIN_TRAINING)
    return summarise(pd.DataFrame(rows, columns=list(_COLUMNS)), METRIC_TITLES[outcome.plan.backtest.name])


def _one_cut(outcome: Outcome, cuts: Ints, most_splits: int) -> list[tuple[object, ...]]:
    plan, triangle = outcome.plan, outcome.inputs.triangle
    known, after = (Inputs(triangle.cut(cut), partial=True) for cut in cuts.tolist())
    # A past search gets as many trials as this one ran, rather than its time limit or journal.
    n_splits = plan.n_splits and min(plan.n_splits, most_splits)
    past = replace(plan, n_splits=n_splits, timeout=None, storage=None, progress=False)
    strategies: dict[str, Method | Blend | None] = {SELECTION: None, **baselines(outcome.inputs)}
    rows: list[tuple[object, ...]] = []
    for strategy, model in strategies.items():
        head = (known.triangle.valuation, after.triangle.valuation, strategy)
        try:
            if model is None:
                found = select(past, known)
                model, words = found.model(), found.describe()
            else:
                assert isinstance(model, Method)
                words = describe(model)
            test = backtest(model, after, cuts)
        except ReserveError as error:
            rows.append((*head, "", np.nan, np.nan, str(error)))
        else:
            ave = test.scores(Metric("ave", plan.backtest.weighted))[0]
            rows.append((*head, words, test.scores(plan.backtest)[0], ave, OK))
    return rows


def summarise(table: pd.DataFrame, metric_title: str) -> Validation:
    """Compare the strategies of a validation table, and say what it shows."""
    fair = table[~table["cut"].isin(table["cut"][table["status"] != OK])]
    summary = fair.groupby("strategy", sort=False)[["score", "ave"]].mean()
    if fair.empty:
        reason = table["status"][table["status"] != OK].iloc[0]
        return Validation(
            table, summary, 0, 0, None, f"Selection could not be tested at any past cut. {reason}"
        )
    choices = fair["model"][fair["strategy"] == SELECTION].tolist()
    n_changes = sum(old != new for old, new in pairwise(choices))
    # A selection that merely picked the baseline differs from it by rounding alone.
    beats = summary.loc[SELECTION] < summary.drop(index=SELECTION).min() * (1 - 1e-9)
    figures = ", ".join(f"{strategy} {_figure(score)}" for strategy, score in summary["score"].items())
    verdict = (
        f"Selecting {'beat the fixed baselines' if beats['score'] else 'did not beat the best fixed baseline'} "
        f"on the {counted(len(choices), 'past diagonal')} it had not seen (mean {metric_title} score, "
        f"lower is better: {figures})."
    )
    if beats["ave"] != beats["score"]:
        verdict += f" On AvE it {'did' if beats['ave'] else 'did not'}."
    if len(choices) > 1:
        verdict += f" The choice changed at {n_changes} of {len(choices) - 1} valuations."
    return Validation(table, summary, len(choices), n_changes, bool(beats["score"]), verdict)


def _figure(score: float) -> str:
    return f"{score:,.0f}" if score >= 1000 else f"{score:.4g}"
