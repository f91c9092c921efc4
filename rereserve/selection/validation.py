"""Would selecting have helped on this triangle?"""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, counted
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import Entrant, backtest_each
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.selection.outcome import BASELINES, Outcome, baseline_names
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.scoring import OK
from rereserve.selection.selecting import select_each
from rereserve.selection.splitter import (
    N_SPLITS,
    ThinTriangleError,
    most_splits,
    observed_diagonals,
)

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


def on_both(views: Mapping[str, Validation]) -> Validation:
    """Return the validations of two measures as one, whose ``summary`` and ``n_cuts`` are those of the first."""
    tested = [view.helped for view in views.values() if view.helped is not None]
    return replace(
        next(iter(views.values())),
        table=pd.concat([view.table.assign(measure=name) for name, view in views.items()], ignore_index=True),
        n_changes=sum(view.n_changes for view in views.values()),
        helped=all(tested) if tested else None,
        verdict=" ".join(f"On {name}: {view.verdict}" for name, view in views.items()),
    )


@dataclass
class Replayed:
    """One triangle's results so far in nested validation, by strategy and then by cut."""

    outcome: Outcome
    cuts: list[int]
    plan: Plan
    results: dict[str, list[_Result]]
    tried: dict[str, tuple[Space, ...]] = field(default_factory=dict)

    @cached_property
    def _fair(self) -> list[tuple[_Result, ...]]:
        """The results at the cuts where every strategy could be scored."""
        by_cut = zip(*self.results.values(), strict=True)
        return [cut for cut in by_cut if all(result.status == OK for result in cut)]

    @cached_property
    def means(self) -> Floats:
        """The mean score and AvE score: (strategy, 2). It is empty if there was no fair cut."""
        figures = [[(result.score, result.ave) for result in cut] for cut in self._fair]
        return np.asarray(np.mean(figures, axis=0)) if figures else np.empty((0, 2))

    @property
    def helped(self) -> bool | None:
        return beats(self.means[0, 0], self.means[1:, 0].min()) if self._fair else None

    @property
    def n_changes(self) -> int:
        return sum(old[0].model != new[0].model for old, new in pairwise(self._fair))

    @property
    def verdict(self) -> str:
        if not self._fair:
            statuses = (result.status for cut in zip(*self.results.values(), strict=True) for result in cut)
            return f"Selection could not be tested at any past cut. {next(s for s in statuses if s != OK)}"
        n_cuts, scores = len(self._fair), zip(self.results, self.means[:, 0], strict=True)
        verdict = (
            f"Selecting {'beat the fixed baselines' if self.helped else 'did not beat the best fixed baseline'} "
            f"on the {counted(n_cuts, 'past diagonal')} it had not seen (mean {METRIC_TITLES[self.plan.backtest.name]} "
            f"score, lower is better: {', '.join(f'{name} {_figure(score)}' for name, score in scores)})."
        )
        if (on_ave := beats(self.means[0, 1], self.means[1:, 1].min())) != self.helped:
            verdict += f" On AvE it {'did' if on_ave else 'did not'}."
        return verdict + f" The choice changed at {self.n_changes} of {n_cuts - 1} valuations." * (n_cuts > 1)

    def validation(self) -> Validation:
        dates = pairwise(map(self.outcome.inputs.triangle.periods.valuation_label, self.cuts))
        rows = [
            (*pair, name, *found[n]) for n, pair in enumerate(dates) for name, found in self.results.items()
        ]
        strategies = pd.Index(list(self.results), name="strategy")[: len(self.means)]
        return Validation(
            pd.DataFrame(rows, columns=["cut", "valuation", "strategy", *_Result._fields]),
            pd.DataFrame(self.means, strategies, ["score", "ave"]),
            len(self._fair),
            self.n_changes,
            self.helped,
            self.verdict,
            self.tried,
        )


def validate_each(outcomes: Sequence[Outcome], n_splits: int | None = None) -> list[Replayed | ReserveError]:
    """Repeat each selection at past cuts, and score each choice on the diagonal that followed.

    A past selection is given a triangle that has been cut, so no later cell can reach it.
    """
    N_SPLITS.check("n_splits", n_splits)
    found = [_begin(outcome, n_splits) for outcome in outcomes]
    going = [(r, r.outcome.inputs.cut(r.cuts[0])) for r in found if isinstance(r, Replayed)]
    # Segments that chose the same candidate share its words, and its place among the next candidates.
    chosen = cache(lambda grid, number: (Previous(model := grid.estimator(number)), describe(model)))
    for step in count(1):
        if not (going := [(replayed, known) for replayed, known in going if step < len(replayed.cuts)]):
            break
        selections = select_each([(_within(replayed.plan, known), known) for replayed, known in going])
        going = [(replayed, replayed.outcome.inputs.cut(replayed.cuts[step])) for replayed, _ in going]
        entrants, places = [], []
        for (replayed, after), selection in zip(going, selections, strict=True):
            pair, (own, *fixed) = np.array(replayed.cuts[step - 1 : step + 1]), replayed.results.values()
            entrants += [Entrant(BASELINES, number, after, pair) for number in range(len(fixed))]
            places += [(results, chosen(BASELINES, number)[1]) for number, results in enumerate(fixed)]
            if isinstance(selection, ReserveError):
                own.append(_Result(status=str(selection)))
                continue
            (previous, words), plan = chosen(selection.grid, selection.choice.chosen), replayed.plan
            entrants.append(Entrant(*selection.entrant[:2], after, pair))
            places.append((own, selection.describe() if plan.rule == "blend" else words))
            if plan.recipe.validation_keeps and plan.rule != "blend":
                replayed.plan = replace(plan, previous=previous)
            if plan.search == "optuna":
                replayed.tried[str(selection.inputs.triangle.valuation)] = selection.tried
        for (results, words), test in zip(
            places, backtest_each(entrants, replace(going[0][0].plan.backtest, horizon=1)), strict=True
        ):
            results.append(
                _Result(status=str(test))
                if isinstance(test, ReserveError)
                else _Result(words, test.scores[0], test.plain[0, 0])
            )
    return found


def _begin(outcome: Outcome, n_splits: int | None) -> Replayed | ReserveError:
    diagonals = observed_diagonals(outcome.inputs.triangle)
    most = most_splits(outcome.inputs.triangle, outcome.plan.backtest.horizon) - 1
    if (n_splits or 1) > most:
        return ThinTriangleError(
            f"Validating on {counted(n_splits or 1, 'diagonal')} needs at least "
            f"{(n_splits or 1) + len(diagonals) - most}, but this triangle has {len(diagonals)}. "
            "Use fewer, or give more history."
        )
    n_cuts = n_splits or max(1, min(len(diagonals) // 2, most - 1, _MOST_BY_DEFAULT))
    # A past search gets as many trials as this one ran, rather than its time limit or journal.
    plan = replace(outcome.plan, timeout=None, storage=None, progress=False, previous=None)
    results: dict[str, list[_Result]] = {name: [] for name in (SELECTION, *baseline_names(outcome.inputs))}
    return Replayed(outcome, diagonals[-n_cuts - 1 :].tolist(), plan, results)


def _within(plan: Plan, known: Inputs) -> Plan:
    """Return the plan with no more splits than a past triangle allows."""
    if plan.n_splits is None:
        return plan
    return replace(
        plan, n_splits=min(plan.n_splits, max(most_splits(known.triangle, plan.backtest.horizon), 1))
    )


def beats(score: float, other: float) -> bool:
    """Whether ``score`` is lower by more than rounding, which alone parts a baseline from a choice of that baseline."""
    return bool(score < other * (1 - 1e-9))


def _figure(score: float) -> str:
    return f"{score:,.0f}" if score >= 1000 else f"{score:.4g}"
