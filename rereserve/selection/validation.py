"""Would selecting have helped on this triangle?"""

import html
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rereserve.errors import ReserveError, counted
from rereserve.estimators.inputs import Inputs, Stack
from rereserve.estimators.wording import describe
from rereserve.kernel.losses import Floats
from rereserve.search_spaces.grid import Grid
from rereserve.search_spaces.space import Space
from rereserve.selection.backtest import backtest
from rereserve.selection.batches import in_stacks
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.selection.outcome import BASELINES, Outcome, baseline_names
from rereserve.selection.plan import Plan
from rereserve.selection.previous import Previous
from rereserve.selection.reuse import PastScores
from rereserve.selection.scoring import OK
from rereserve.selection.selecting import Grids, select_each
from rereserve.selection.splitter import N_SPLITS, ThinTriangleError, most_splits

SELECTION = "Selection"
_FIXED = [Grid([space]) for space in BASELINES.spaces]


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


def validate_each(
    outcomes: Sequence[Outcome], n_splits: int | None = None, kept: PastScores | None = None
) -> list[Replayed | ReserveError]:
    """Repeat each selection at past cuts, and score each choice on the diagonal that followed.

    A past selection is given a triangle that has been cut, and the scores of the diagonals up to that cut.
    Those are taken from today's search if it was ``kept``.
    """
    N_SPLITS.check("n_splits", n_splits)
    grids, today = Grids(), kept or PastScores()
    # Segments that chose the same candidate share its words, and its place among the next candidates.
    chosen = cache(lambda grid, number: (Previous(model := grid.estimator(number)), describe(model)))

    def replay(alike: list[Outcome]) -> list[Replayed]:
        first, plan = alike[0], alike[0].plan
        cuts = _valuations(first, n_splits)
        replays = [_begin(outcome, cuts) for outcome in alike]
        start = first.inputs.cut(cuts[0])
        earliest = _within(plan, start).cuts(start)[0]
        diagonals = first.inputs.layout.observed
        stack = Stack([outcome.inputs for outcome in alike])
        past = today.take(stack.members)
        past.keep(first.grid, stack, diagonals[diagonals >= earliest], plan.backtest)
        known = past.cut(stack.members, cuts[0])
        for cut in cuts[1:]:
            searches = [(_within(r.plan, inputs), inputs) for r, inputs in zip(replays, known, strict=True)]
            selections = select_each(searches, None, grids, past.scores)
            known = past.cut(stack.members, cut)
            _score_next(replays, selections, known, past, chosen)
        return replays

    return in_stacks(
        outcomes, lambda outcome: (outcome.inputs, outcome.grid, today.backtest_of(outcome.inputs)), replay
    )


class _Entrant(NamedTuple):
    """A grid's candidate, whose result on the latest diagonal of ``inputs`` is to be added to ``results``."""

    grid: Grid
    number: int
    inputs: Inputs
    results: list[_Result]


def _score_next(
    replays: list[Replayed],
    selections: list[Outcome | ReserveError],
    known: Sequence[Inputs],
    past: PastScores,
    chosen: Callable[[Grid, int], tuple[Previous, str]],
) -> None:
    """Add the results of the ``selections`` and the baselines on the latest diagonal now ``known``."""
    entrants, pair, metric = [], known[0].layout.observed[-2:], replace(replays[0].plan.backtest, horizon=1)

    def of_blend(selection: Outcome, inputs: Inputs) -> _Result:
        try:
            test = backtest(selection.model(), inputs, pair, metric)
        except ReserveError as error:
            return _Result(status=str(error))
        return _Result(selection.describe(), test.scores[0], test.plain[0, 0])

    def of_stack(alike: list[_Entrant]) -> Iterator[_Result]:
        grid, numbers = alike[0].grid, [entrant.number for entrant in alike]
        # A model that has lost its last ratio since it was chosen still has an error.
        own = past.scores(grid, Stack([one.inputs for one in alike]), pair, metric, False, np.array(numbers))
        for number, score, ave, status in zip(numbers, own.score, own.plain[:, 0], own.status, strict=True):
            yield _Result(chosen(grid, number)[1], score, ave) if status == OK else _Result(status=status)

    for replayed, selection, inputs in zip(replays, selections, known, strict=True):
        (own, *fixed), plan = replayed.results.values(), replayed.plan
        entrants += [_Entrant(grid, 0, inputs, results) for grid, results in zip(_FIXED, fixed, strict=False)]
        if isinstance(selection, ReserveError):
            own.append(_Result(status=str(selection)))
            continue
        if plan.search == "optuna":
            replayed.tried[str(selection.inputs.triangle.valuation)] = selection.tried
        if plan.rule == "blend":
            own.append(of_blend(selection, inputs))
            continue
        entrants.append(_Entrant(selection.grid, selection.choice.chosen, inputs, own))
        previous = chosen(selection.grid, selection.choice.chosen)[0]
        if plan.recipe.validation_keeps and plan.previous is not previous:
            replayed.plan = replace(plan, previous=previous)
    found = in_stacks(entrants, lambda entrant: (entrant.inputs, entrant.grid, None), of_stack)
    for entrant, result in zip(entrants, found, strict=True):
        entrant.results.append(_Result(status=str(result)) if isinstance(result, ReserveError) else result)


def _valuations(outcome: Outcome, n_splits: int | None) -> list[int]:
    """Return the cuts at which to select, and today's."""
    diagonals = outcome.inputs.layout.observed
    most = most_splits(outcome.inputs.triangle, outcome.plan.backtest.horizon) - 1
    if (n_splits or 1) > most:
        raise ThinTriangleError(
            f"Validating on {counted(n_splits or 1, 'diagonal')} needs at least "
            f"{(n_splits or 1) + len(diagonals) - most}, but this triangle has {len(diagonals)}. "
            "Use fewer, or give more history."
        )
    n_cuts = n_splits or max(1, min(len(diagonals) // 2, most - 1, outcome.inputs.constants.most_validated))
    return list(diagonals[-n_cuts - 1 :].tolist())


def _begin(outcome: Outcome, cuts: list[int]) -> Replayed:
    # A past search gets as many trials as this one ran, rather than its time limit or journal.
    plan = replace(outcome.plan, timeout=None, storage=None, progress=False, previous=None)
    return Replayed(outcome, cuts, plan, {name: [] for name in (SELECTION, *baseline_names(outcome.inputs))})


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
