"""The search across methods, as a scikit-learn estimator."""

import html
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from rereserve.errors import ReserveError, ReserveWarning, SettingError
from rereserve.estimators.access import before_tail_of, ibnr_of, path_of, payments_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.cash_flows import Payments
from rereserve.estimators.inputs import REPORTED, Inputs
from rereserve.estimators.joint import Joint
from rereserve.estimators.joint_doubts import joint_doubts
from rereserve.estimators.plausibility import doubts, driving_ratio, numbered_periods
from rereserve.kernel.losses import Floats
from rereserve.search_spaces.space import Space
from rereserve.selection import results
from rereserve.selection.backtest import backtest
from rereserve.selection.batches import only
from rereserve.selection.blend import Blend
from rereserve.selection.metrics import DEFAULT_METRIC
from rereserve.selection.outcome import Outcome
from rereserve.selection.plan import Plan, make_plan
from rereserve.selection.previous import Previous
from rereserve.selection.selecting import select, select_each
from rereserve.selection.splitter import DiagonalSplit
from rereserve.selection.validation import Validation, on_both, validate_each
from rereserve.selection.views import NEEDS_BOTH, joined, joint_ibnr, view_searches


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
        With both measures, the fitted search on each. ``results_`` and :meth:`backtest` hold them both, the
        reported first, and the candidates' numbers and the other tables are those of the reported.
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

    def _as_previous(self) -> Previous:
        if not hasattr(self, "results_"):
            raise SettingError("The previous search has not been fitted, so it has no choice to keep.")
        views = tuple((name, view._as_previous().model) for name, view in self.views_.items())
        model, X = self._outcome.grid.estimator(self.best_index_), self.triangle_
        return Previous(model, X.valuation, None, None if views else X.measure, views)

    def _fit(self, inputs: Inputs) -> Self:
        return self._search(make_plan(self.get_params(deep=False)), inputs)

    def _search(self, plan: Plan, inputs: Inputs) -> Self:
        if inputs.paid:
            searches = view_searches(plan, inputs)
            self._adopt_views(
                plan, inputs, dict(zip(searches, select_each(list(searches.values())), strict=True))
            )
        elif plan.view_weights:
            raise SettingError(NEEDS_BOTH)
        else:
            self._adopt(select(plan, inputs))
        self._previous_run = plan.previous and plan.previous.record
        for outcome in [view._outcome for view in self.views_.values()] or [self._outcome]:
            unseen = () if isinstance(plan.space, str) else outcome.unseen
            for text in filter(None, (results.failures(outcome), *map(str, unseen))):
                warnings.warn(text, ReserveWarning, stacklevel=4)
        return self

    def _adopt_views(
        self, plan: Plan, inputs: Inputs, outcomes: Mapping[str, Outcome | ReserveError]
    ) -> Self:
        views = {}
        for name, outcome in outcomes.items():
            if isinstance(outcome, ReserveError):
                raise type(outcome)(f"On {name}: {outcome}")
            views[name] = ReserveSearch()._adopt(outcome)
        self._adopt(views[REPORTED]._outcome)
        model, missing = joined(plan, inputs, {name: view.best_estimator_ for name, view in views.items()})
        reported = {name: value for name, value in vars(self).items() if name.endswith("_")}
        self._keep(inputs, ibnr_of(model), **model._both)
        self.__dict__ |= reported
        self.views_: dict[str, ReserveSearch] = views
        self.best_estimator_: Reserver = model
        self.results_ = self._of_views(lambda view: view.results_).rename_axis("candidate")
        self.best_params_ = {"method": model.code, "weights": model.weights_}
        self.best_params_ |= {name: view.best_params_ for name, view in views.items()}
        low, high = (
            joint_ibnr(model, {name: view.ibnr_range_[end] for name, view in views.items()}) for end in (0, 1)
        )
        self.ibnr_range_ = low, high
        kept = [view.kept_ for view in views.values() if view.kept_ is not None]
        self.kept_ = all(kept) if kept else None
        self.standing_ = " ".join(
            f"On {name}: {view.standing_}" for name, view in views.items() if view.standing_
        )
        own = [f"On {name}: {text}" for name, view in views.items() for text in view.warnings_]
        self._left_out = missing
        self.warnings_ = (*missing, *(text for _, _, text in joint_doubts(model)), *own)
        return self

    def _of_views(self, table: Callable[["ReserveSearch"], pd.DataFrame]) -> pd.DataFrame:
        tables = [table(view).assign(measure=name) for name, view in self.views_.items()]
        return pd.concat(tables, ignore_index=True)

    def _adopt(self, outcome: Outcome) -> Self:
        self._outcome, inputs, choice = outcome, outcome.inputs, outcome.choice
        self._keep(inputs, (model := outcome.fitted())._ibnr)
        self.views_ = {}
        self.results_ = results.candidate_table(outcome)
        self.best_index_, self.lowest_index_ = choice.chosen, choice.lowest
        self.backtest_index_ = outcome.backtest_choice.chosen
        self.best_params_ = {
            "method": self.estimator(choice.chosen).code,
            **inputs.typed(outcome.grid.params(choice.chosen)),
        }
        self.best_estimator_ = model
        self.kept_ = outcome.standing.kept if outcome.standing else None
        self.fresh_index_ = outcome.standing.fresh if outcome.standing else choice.chosen
        self.best_score_, self.ibnr_range_ = outcome.selected_score(), outcome.ibnr_range
        self.standing_ = results.standing_words(outcome)
        self.rule_ = outcome.plan.rule
        self.warnings_ = (
            *results.cautions(outcome),
            *doubts(model),
            *filter(None, [driving_ratio(model), numbered_periods(model)]),
        )
        return self

    def _path(self) -> Floats:
        return path_of(self.best_estimator_)

    def _before_tail(self) -> Floats:
        return before_tail_of(self.best_estimator_)

    def _payments(self) -> Payments:
        return payments_of(self.best_estimator_)

    @property
    def _fitted(self) -> Outcome:
        check_is_fitted(self)
        return self._outcome

    def estimator(self, candidate: int) -> Method:
        """Return the unfitted estimator of a row of ``results_``."""
        return self._outcome.typed(self._outcome.grid.estimator(candidate))

    def backtest(self, candidate: int | Method | None = None) -> pd.DataFrame:
        """Return the backtest of the choice, of a row of ``results_``, or of any estimator.

        There is a row per cut and origin, with ``actual``, ``expected``, ``ave``, ``cdr`` and ``matched_cdr``.
        """
        outcome = self._fitted
        model = outcome.model() if candidate is None else candidate
        if not isinstance(model, Method | Blend):
            model = outcome.grid.estimator(model)
        if self.views_ and candidate is None:
            return self._of_views(ReserveSearch.backtest)
        return backtest(model, outcome.inputs, outcome.cuts, outcome.plan.backtest).table()

    def diagonal_scores(self) -> pd.DataFrame:
        """Return each candidate's backtest score on each held-out diagonal."""
        outcome = self._fitted
        columns = pd.Index(outcome.held_out, name="valuation")
        return pd.DataFrame(outcome.scores.by_diagonal, index=self.results_.index, columns=columns, copy=True)

    def baselines(self) -> pd.DataFrame:
        """Return the results of the plain chain ladder and, with exposure, of the Cape Cod with decay 0.75."""
        return results.baseline_table(self._fitted)

    def pareto_front(self) -> pd.DataFrame:
        """Return the rows of ``results_`` that no other candidate beats on both AvE and CDR."""
        check_is_fitted(self)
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
        from rereserve.selection.trials import finished_trials

        tried = [
            trial.user_attrs["candidate"]
            for trial in finished_trials(self._study(), self._outcome.plan.n_trials)
        ]
        index = pd.RangeIndex(len(tried), name="trial")
        return pd.DataFrame({"candidate": tried, "score": self._outcome.score[np.array(tried)]}, index=index)

    def importances(self) -> "pd.Series[float]":
        """Return how much each parameter of an Optuna search matters to the score, by PED-ANOVA."""
        from rereserve.selection.trials import importances

        return pd.Series(importances(self._study()), name="importance", dtype=float).rename_axis("parameter")

    def _study(self) -> Any:
        if self._fitted.study is None:
            raise SettingError('Only an Optuna search has trials. Fit with search="optuna".')
        return self._outcome.study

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
            *filter(None, [results.standing_words(self._outcome)]),
            *self.warnings_,
        ]
        shown = dict.fromkeys([self.best_index_, *self.results_["score"].nsmallest(5).index])
        table = self.results_.loc[list(shown)].to_html(na_rep="", float_format="{:,.6g}".format)
        return {
            "text/plain": repr(self),
            "text/html": "".join(f"<p>{html.escape(x)}</p>" for x in lines) + table,
        }

    @property
    def _repr_html_(self) -> Any:
        return lambda: self._repr_mimebundle_().get("text/html")
