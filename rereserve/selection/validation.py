"""Would selecting have helped on this triangle?"""

import html
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, counted
from rereserve.estimators.base import Method
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Ints
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import METRIC_TITLES, Metric
from rereserve.selection.outcome import Outcome, baselines, select
from rereserve.selection.previous import Previous
from rereserve.selection.scoring import OK
from rereserve.selection.splitter import MIN_TRAINING, N_SPLITS, ThinTriangleError, observed_diagonals

SELECTION = "Selection"
_MOST_BY_DEFAULT = 12


class _Result(NamedTuple):
    """How one strategy fared at one cut."""

    model: str = ""
    score: float = np.nan
    ave: float = np.nan
    status: str = OK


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
    tried : dict
        After an Optuna search, the candidates that it proposed at each past valuation.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    n_cuts: int
    n_changes: int
    helped: bool | None
    verdict: str
    tried: dict[str, tuple[Space, ...]] = field(default_factory=dict, repr=False)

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
    cuts, metric = diagonals[-count - 1 :], outcome.plan.backtest
    past = [outcome.inputs.cut(cut) for cut in cuts.tolist()]
    most_splits = range(len(diagonals) - count - MIN_TRAINING, len(diagonals) - MIN_TRAINING)
    # A past search gets as many trials as this one ran, rather than its time limit or journal.
    plan = replace(outcome.plan, timeout=None, storage=None, progress=False, previous=None)
    results: dict[str, list[_Result]] = {SELECTION: []}
    tried = {}
    for (known, after), most in zip(pairwise(past), most_splits, strict=True):
        try:
            found = select(replace(plan, n_splits=plan.n_splits and min(plan.n_splits, most)), known)
        except ReserveError as error:
            results[SELECTION].append(_Result(status=str(error)))
            continue
        chosen, pair = found.model(), np.array([known.triangle.last_diagonal, after.triangle.last_diagonal])
        words = describe(chosen) if isinstance(chosen, Method) else found.describe()
        results[SELECTION] += _score(chosen, words, after, pair, metric)
        if plan.recipe.validation_keeps and isinstance(chosen, Method):
            plan = replace(plan, previous=Previous(chosen))
        if plan.search == "optuna":
            tried[str(known.triangle.valuation)] = found.tried
    for name, model in baselines(outcome.inputs).items():
        results[name] = _score(model, describe(model), outcome.inputs, cuts, metric)
    rows = [
        (known.triangle.valuation, after.triangle.valuation, strategy, *found[n])
        for n, (known, after) in enumerate(pairwise(past))
        for strategy, found in results.items()
    ]
    table = pd.DataFrame(rows, columns=["cut", "valuation", "strategy", *_Result._fields])
    return replace(_summarise(table, results, METRIC_TITLES[metric.name]), tried=tried)


def beats(score: float, other: float) -> bool:
    """Whether ``score`` is lower by more than rounding, which alone parts a baseline from a choice of that baseline."""
    return bool(score < other * (1 - 1e-9))


def _score(model: Method | Blend, words: str, inputs: Inputs, cuts: Ints, metric: Metric) -> list[_Result]:
    """Score the diagonal after each cut. A cut at which the model fails does not take the others with it."""
    try:
        test = backtest(model, inputs, cuts)
    except ReserveError as error:
        if len(cuts) == 2:
            return [_Result(status=str(error))]
        return [_score(model, words, inputs, np.array(pair), metric)[0] for pair in pairwise(cuts)]
    scores = zip(test.scores(metric), test.scores(Metric("ave", metric.weighted)), strict=True)
    return [_Result(words, score, ave) for score, ave in scores]


def _summarise(table: pd.DataFrame, results: dict[str, list[_Result]], metric_title: str) -> Validation:
    """Compare the strategies at the cuts where all could be scored, and say what that shows."""
    fair = [cut for cut in zip(*results.values(), strict=True) if all(result.status == OK for result in cut)]
    strategies, columns = pd.Index(list(results), name="strategy"), ["score", "ave"]
    if not fair:
        reason = table["status"][table["status"] != OK].iloc[0]
        verdict = f"Selection could not be tested at any past cut. {reason}"
        return Validation(
            table, pd.DataFrame(index=strategies[:0], columns=columns, dtype=float), 0, 0, None, verdict
        )
    means = np.mean([[(result.score, result.ave) for result in cut] for cut in fair], axis=0)
    choices = [cut[0].model for cut in fair]
    n_changes = sum(old != new for old, new in pairwise(choices))
    helped, on_ave = map(beats, means[0], means[1:].min(axis=0))
    figures = ", ".join(
        f"{strategy} {_figure(score)}" for strategy, score in zip(results, means[:, 0], strict=True)
    )
    verdict = (
        f"Selecting {'beat the fixed baselines' if helped else 'did not beat the best fixed baseline'} "
        f"on the {counted(len(choices), 'past diagonal')} it had not seen (mean {metric_title} score, "
        f"lower is better: {figures})."
    )
    if on_ave != helped:
        verdict += f" On AvE it {'did' if on_ave else 'did not'}."
    if len(choices) > 1:
        verdict += f" The choice changed at {n_changes} of {len(choices) - 1} valuations."
    return Validation(
        table, pd.DataFrame(means, strategies, columns), len(choices), n_changes, helped, verdict
    )


def _figure(score: float) -> str:
    return f"{score:,.0f}" if score >= 1000 else f"{score:.4g}"
