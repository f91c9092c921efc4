"""The search across methods, as a scikit-learn estimator."""

import html
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from rereserve.errors import ReserveWarning, SettingError
from rereserve.estimators.access import (
    before_tail_of,
    further_amounts,
    ibnr_of,
    inputs_of,
    path_of,
    payments_of,
    slips_of,
    unearned_of,
)
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Payments
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import Joint, ibnr_with
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.parameters import is_count
from rereserve.kernel.losses import Floats
from rereserve.search_spaces.space import Space
from rereserve.selection import results
from rereserve.selection.backtest import backtest
from rereserve.selection.batches import only
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import DEFAULT_METRIC
from rereserve.selection.outcome import Outcome, typed
from rereserve.selection.plan import make_plan
from rereserve.selection.previous import Previous, check_previous, earlier_run, of_models, of_views
from rereserve.selection.splitter import DiagonalSplit
from rereserve.selection.validation import Validation, on_both, validate_each
from rereserve.selection.views import (
    SELECTED,
    Selection,
    View,
    check_views,
    joined,
    on_measure,
    require_a_search,
    search_cautions,
    select_views,
    space_notice,
    view_searches,
)


class ReserveSearch(Reserver):
    """Re-reserve the past diagonals with every candidate, score them out of sample, and choose one.

    Parameters
    ----------
    space : Space, list of Space, preset name or TOML path, optional
        By default, one built from the data.
    metric : {"matched_cdr", "cdr", "ave", "alpha_cdr", "rmsep", "rmsep_formula"}
    rule : {"consensus", "best", "one-se", "blend"}, optional
        By default ``"consensus"``; but ``"best"`` for rMSEP, and for Optuna unless it samples evenly.
    cv : DiagonalSplit or int, optional
    search : {"grid", "optuna", "two-step"}
    weighted, alpha, bias_penalty, recency
        As in :func:`make_scorer`.
    n_trials, sampler, timeout, storage, pareto
        For Optuna: the number of trials; its sampler (by default TPE); a limit in seconds; a journal file
        from which the same search resumes; and whether to pursue AvE and CDR together.
    n_sims, kind
        For ``metric="rmsep"``, as in :func:`bootstrap`.
    random_state : int or None
        Seeds Optuna's default sampler and the bootstrap.
    progress : bool
        Show a progress bar for trials and bootstraps.
    previous : fitted search, estimator, run or its folder, optional
        Last valuation's choice. It stands unless its reserves lie further from the score-weighted average
        of the candidates than is usual among them.
    view_weights : mapping, optional
        With both measures, the weights of the views ``"paid"``, ``"reported"`` and ``"case"``. See :class:`Joint`.

    Attributes
    ----------
    results_ : DataFrame
        A row per candidate. Scores are positive errors, and ``status`` is ``"ok"`` or the reason it failed.
    best_estimator_, best_params_, best_score_, best_index_
        The choice. Under ``"blend"`` the estimator and score are the blend's, and the parameters and
        index are those of the candidate nearest to it.
    lowest_index_ : int
        The candidate with the lowest score, whatever the rule.
    backtest_index_ : int
        The backtest's choice, which differs from ``best_index_`` only under rMSEP.
    kept_ : bool or None
        Whether the ``previous`` model stands; None if none was given.
    standing_ : str
        That in words, with the reason and what a fresh choice would have booked; empty without ``previous``.
    fresh_index_ : int
        The candidate that would have been chosen without ``previous``.
    ibnr_range_ : (float, float)
        The range of IBNR over the candidates that cannot be told apart from the lowest.
    ibnr_, ultimate_, latest_ : Series by origin
    unpaid_, case_, paid_, reported_, expected_paid_ : Series by origin
        With both measures. ``best_estimator_`` is then a :class:`Joint`.
    views_ : dict
        With both measures, the fitted search on each that could be backtested, the reported first. ``results_``
        and the tables of its candidates hold them all. The choice's numbers and the other tables are of the first.
    rule_ : str
    warnings_ : tuple of str

    Examples
    --------
    >>> import rereserve as rr
    >>> X = rr.read_triangle("examples/liability.csv")
    >>> search = rr.ReserveSearch("paper-quarterly", metric="cdr", rule="best", cv=rr.DiagonalSplit(11)).fit(X)
    >>> search.best_params_
    {'method': 'bf', 'n_periods': 11, 'drop_high': 0, 'drop_low': 0, 'apriori': 0.41}
    """

    _takes_both = True
    _previous_run: Any = None
    # A search that was pickled before these parameters existed has none.
    previous: object = None
    view_weights: Mapping[str, float] | None = None
    kept_: bool | None
    standing_: str
    ibnr_range_: tuple[float, float]
    warnings_: tuple[str, ...]

    def __init__(
        self,
        space: Space | Sequence[Space | Method] | str | os.PathLike[str] | None = None,
        *,
        metric: str = DEFAULT_METRIC,
        rule: str | None = None,
        cv: DiagonalSplit | int | None = None,
        search: str = "grid",
        weighted: bool = True,
        alpha: float = 0.5,
        bias_penalty: float = 0.0,
        recency: float = 1.0,
        n_trials: int = 200,
        sampler: Any = None,
        timeout: float | None = None,
        storage: str | os.PathLike[str] | None = None,
        pareto: bool = False,
        n_sims: int = 5000,
        kind: str = "odp",
        random_state: int | None = 0,
        progress: bool = False,
        previous: object = None,
        view_weights: Mapping[str, float] | None = None,
    ) -> None:
        self._store(locals())

    def __sklearn_clone__(self) -> Self:
        # A clone of the previous search would be unfitted, and so have no choice.
        params = self.get_params(deep=False)
        return type(self)(**clone(params | {"previous": None}, safe=False) | {"previous": self.previous})

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_outcome" in state and "_selection" not in state:
            # An earlier release kept only the outcomes, and searched whether or not any losses had moved.
            outcomes = {name: view._outcome for name, view in state.get("views_", {}).items()}
            outcomes = outcomes or dict.fromkeys(self._inputs.measures, self._outcome)
            plan = self._outcome.plan
            plan = replace(plan, recipe=replace(plan.recipe, stand_in_for="none"))
            if self._inputs.views:
                chosen = {name: outcome.plan.previous for name, outcome in outcomes.items()}
                plan = replace(plan, previous=of_views({name: one for name, one in chosen.items() if one}))
            views = {name: View(one.fitted(), one.single, outcome=one) for name, one in outcomes.items()}
            self._adopt(joined(plan, self._inputs, views))

    def _as_previous(self) -> Previous | None:
        if not hasattr(self, "results_"):
            raise SettingError("The previous search has not been fitted, so it has no choice to keep.")
        chosen = {
            name: view.single for name, view in self._selection.views.items() if view.status == SELECTED
        }
        return of_models(chosen, bool(self.views_), self.triangle_.valuation)

    def _fit(self, inputs: Inputs) -> Self:
        earlier = earlier_run(self.previous)
        plan = make_plan(self.get_params(deep=False) | {"previous": earlier or self.previous})
        check_views(plan, inputs)
        check_previous([plan.previous] if plan.previous else [], inputs)
        (views,) = select_views([(plan, inputs)])
        require_a_search(inputs, views)
        self._adopt(joined(plan, inputs, views))
        self._previous_run = earlier
        notices = [*self._selection.left_out.values(), space_notice(plan, inputs)]
        for name, view in self._selection.views.items():
            notices.append(on_measure(inputs, name, view.reason))
            if outcome := view.outcome:
                unseen = () if isinstance(plan.space, str) else outcome.unseen
                notices += [results.failures(outcome), *map(str, unseen)]
        for text in filter(None, notices):
            warnings.warn(text, ReserveWarning, stacklevel=3)
        return self

    def _slips(self) -> list[str]:
        return slips_of(self.best_estimator_)

    def _adopt(self, selection: Selection) -> Self:
        """Show a selection as scikit-learn would. The numbers of candidates are those of its first search."""
        inputs, model, views = selection.inputs, selection.model, selection.views
        outcomes = {name: view.outcome for name, view in views.items() if view.outcome}
        self._keep(inputs, ibnr_of(model), **further_amounts(model))
        self._selection, self._outcome = selection, (outcome := next(iter(outcomes.values())))
        self.best_estimator_, self.rule_, self.best_score_ = (
            model,
            outcome.plan.rule,
            outcome.selected_score(),
        )
        self.best_index_, self.lowest_index_ = outcome.choice.chosen, outcome.choice.lowest
        self.backtest_index_ = outcome.backtest_choice.chosen
        self.fresh_index_ = outcome.standing.fresh if outcome.standing else outcome.choice.chosen
        low, high = (
            ibnr_with(model, {n: one.range_around(views[n].model)[end] for n, one in outcomes.items()})
            for end in (0, 1)
        )
        self.ibnr_range_ = low, high
        kept = [one.standing.kept for one in outcomes.values() if one.standing]
        self.kept_ = all(kept) if kept else None
        standings = (on_measure(inputs, name, results.standing_words(one)) for name, one in outcomes.items())
        self.standing_ = " ".join(filter(None, standings))
        self.warnings_ = (
            *filter(None, [space_notice(selection.plan, inputs)]),
            *selection.left_out.values(),
            *(text for _, _, text in joint_doubts(model)),
            *(
                on_measure(inputs, name, text)
                for name, view in views.items()
                for text in (*search_cautions(view), *results.model_cautions(view.model))
            ),
        )
        self.views_: dict[str, ReserveSearch] = {}
        if isinstance(model, Joint):
            self.views_ = {name: ReserveSearch()._adopt(_alone(selection, name)) for name in outcomes}
            self.results_ = self._of_views(lambda view: view.results_).rename_axis("candidate")
            self.best_params_ = {"method": model.code, "weights": model.weights_}
            self.best_params_ |= {name: _params(view) for name, view in views.items()}
        else:
            self.results_, self.best_params_ = results.candidate_table(outcome), _params(*views.values())
        return self

    def _of_views(self, table: Callable[["ReserveSearch"], pd.DataFrame]) -> pd.DataFrame:
        tables = [table(view).assign(measure=name) for name, view in self.views_.items()]
        return pd.concat(tables, ignore_index=True)

    def _candidate(self, row: int) -> tuple[Outcome, Method]:
        """Return the search that a row of ``results_`` belongs to, and its model as backtested."""
        *earlier, last = [view._outcome for view in self.views_.values()] or [self._outcome]
        for outcome in earlier:
            if not is_count(row, len(outcome.grid), len(self.results_) - 1):
                return outcome, outcome.grid.estimator(row)
            row -= len(outcome.grid)
        return last, last.grid.estimator(row)

    def _path(self) -> Floats:
        return path_of(self.best_estimator_)

    def _before_tail(self) -> Floats:
        return before_tail_of(self.best_estimator_)

    def _unearned(self, earned: Floats | None = None) -> Floats:
        return unearned_of(self.best_estimator_, earned)

    def _payments(self) -> Payments:
        return payments_of(self.best_estimator_)

    @property
    def _fitted(self) -> Outcome:
        check_is_fitted(self)
        return self._outcome

    def estimator(self, candidate: int) -> Method:
        """Return the unfitted estimator of a row of ``results_``."""
        outcome, model = self._candidate(candidate)
        return typed(model, outcome.inputs)

    def backtest(self, candidate: int | Method | None = None) -> pd.DataFrame:
        """Return the backtest of the choice, of a row of ``results_``, or of any estimator.

        There is a row per cut and origin, with ``actual``, ``expected``, ``ave``, ``cdr`` and ``matched_cdr``.
        """
        outcome = self._fitted
        model = outcome.model() if candidate is None else candidate
        if not isinstance(model, Method | Blend):
            outcome, model = self._candidate(model)
        if self.views_ and candidate is None:
            return self._of_views(ReserveSearch.backtest)
        return backtest(model, outcome.inputs, outcome.cuts, outcome.plan.backtest).table()

    def diagonal_scores(self) -> pd.DataFrame:
        """Return each candidate's backtest score on each held-out diagonal, in the rows of ``results_``."""
        outcome = self._fitted
        if self.views_:
            tables = [view.diagonal_scores() for view in self.views_.values()]
            return pd.concat(tables).set_axis(self.results_.index)
        return results.diagonal_table(outcome)

    def baselines(self) -> pd.DataFrame:
        """Return the results of the plain chain ladder and, with exposure, of the Cape Cod with decay 0.75."""
        return results.baseline_table(self._fitted)

    def pareto_front(self) -> pd.DataFrame:
        """Return the rows of ``results_`` that no other candidate of their measure beats on both AvE and CDR."""
        check_is_fitted(self)
        if self.views_:
            by_measure = self.results_.groupby("measure", sort=False)
            return pd.concat([results.pareto_front(rows) for _, rows in by_measure])
        return results.pareto_front(self.results_)

    def validate(self, n_splits: int | None = None) -> Validation:
        """Test out of sample whether selecting would have beaten the fixed baselines.

        At each past cut the search is run again, a preset space being rebuilt, from the earlier diagonals
        alone. As under ``previous``, each choice stands until the evidence moves it. It is scored on the next
        diagonal. By default the latest half of the diagonals
        are tested, and at most 12.
        """
        if self._fitted and self.views_:
            return on_both({name: view.validate(n_splits) for name, view in self.views_.items()})
        return only(validate_each([self._fitted], n_splits)).validation()

    def trials(self) -> pd.DataFrame:
        """Return an Optuna search's trials in order: the ``candidate`` that each tried, and its ``score``."""
        return results.trial_table(self._sampled())

    def importances(self) -> "pd.Series[float]":
        """Return how much each parameter of an Optuna search matters to the score, by PED-ANOVA."""
        return results.importances_of(self._sampled())

    def _sampled(self) -> Outcome:
        if self._fitted.study is None:
            raise SettingError('Only an Optuna search has trials. Fit with search="optuna".')
        return self._outcome

    def describe(self) -> str:
        """Return the choice in plain words."""
        if self._fitted and isinstance(self.best_estimator_, Joint):
            return self.best_estimator_.describe(
                {name: view.describe() for name, view in self.views_.items()}
            )
        return self._fitted.describe()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        if not hasattr(self, "results_"):
            return {"text/plain": repr(self)}
        low, high = self.ibnr_range_
        lines = [
            f"{self.describe()}. IBNR {self.ibnr_.sum():,.0f}; candidates that cannot be told apart from the "
            f"lowest score give {low:,.0f} to {high:,.0f}.",
            *filter(None, [self.standing_]),
            *self.warnings_,
        ]
        first = self.results_[: len(self._outcome.grid)]
        shown = dict.fromkeys([self.best_index_, *first["score"].nsmallest(5).index])
        table = self.results_.loc[list(shown)].to_html(na_rep="", float_format="{:,.6g}".format)
        return {
            "text/plain": repr(self),
            "text/html": "".join(f"<p>{html.escape(x)}</p>" for x in lines) + table,
        }

    @property
    def _repr_html_(self) -> Any:
        return lambda: self._repr_mimebundle_().get("text/html")


def selection_of(search: object) -> Selection:
    if not isinstance(search, ReserveSearch) or not hasattr(search, "results_"):
        raise SettingError(f"A record needs a fitted ReserveSearch, not {search!r}. Call its fit first.")
    return search._selection


def outcome_of(search: ReserveSearch) -> Outcome:
    """Return the outcome of the search, on the first measure if there are two."""
    return search._outcome


def previous_run_of(search: ReserveSearch) -> Any:
    """Return the record that the search was given as ``previous``, if any."""
    return search._previous_run


def _alone(selection: Selection, measure: str) -> Selection:
    view = selection.views[measure]
    plan, inputs = view_searches(selection.plan, selection.inputs)[measure]
    return joined(replace(plan, view_weights=None), inputs, {measure: view})


def _params(view: View) -> dict[str, Any]:
    chosen = view.outcome.grid.params(view.outcome.choice.chosen) if view.outcome else {}
    return {"method": view.single.code, **inputs_of(view.model).typed(chosen)}
