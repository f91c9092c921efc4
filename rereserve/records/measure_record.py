"""The record of a search on one measure."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from rereserve.errors import ReserveError, SettingError
from rereserve.estimators.access import fit_of, ibnr_of
from rereserve.estimators.base import Method, Reserver
from rereserve.estimators.plausibility import doubts, driving_ratio, numbered_periods
from rereserve.estimators.wording import typed_inputs
from rereserve.ranges.options import RangeOptions
from rereserve.records import model_tables
from rereserve.records.record import Run
from rereserve.records.schema import (
    BACKTEST_CHOICE,
    BOOKED,
    FRESH,
    LOWEST,
    NEAREST,
    PREVIOUS,
    SELECTED,
    About,
    Data,
    PoolUsed,
    PreviousChoice,
    Summary,
    Validated,
)
from rereserve.records.settings import previous_flag, select_command, settings_of, stamp
from rereserve.records.store import NO_INPUT_FILES, InputCopies
from rereserve.review.judgement_files import JudgementEntry
from rereserve.search_spaces.files import settings_to_plain, space_to_plain, tried_rows
from rereserve.selection.blend import Blend
from rereserve.selection.outcome import Outcome, baselines
from rereserve.selection.plan import Plan
from rereserve.selection.scoring import OK
from rereserve.selection.search import ReserveSearch
from rereserve.triangle.triangle import Triangle
from rereserve.uncertainty.diagnostics import mack_tests
from rereserve.uncertainty.risk import RiskOptions, measure_risk

NOT_ASKED = "It was not asked for."
Named = tuple[str, Method | Blend, int | None]


@dataclass(frozen=True)
class RunRequest:
    """What a record holds beyond the search. ``booked`` is a model, and its number if it is a candidate.

    By default a search is validated unless that would repeat Optuna's trials or a bootstrap at every cut.
    """

    given: InputCopies = NO_INPUT_FILES
    about: About = field(default_factory=About)
    risk: bool | RiskOptions = True
    validate: bool | None = None
    booked: tuple[Reserver, int | None] | None = None
    judgements: tuple[JudgementEntry, ...] = ()
    #: For a segment of a pool, the columns that made the pool.
    pool: tuple[str, ...] = ()
    #: False only to recompute a record that was made without them.
    ranges: RangeOptions | Literal[False] | None = None


def validates(plan: Plan, asked: bool | None) -> bool:
    return plan.search != "optuna" and not plan.by_risk if asked is None else asked


def measure_record(search: ReserveSearch, request: RunRequest) -> Run:
    """Work out the record of a search on one measure."""
    outcome = search._outcome
    plan, triangle, pool = outcome.plan, search.triangle_, outcome.inputs.pool
    named = _named_models(outcome, request)
    examined = [model_tables.examine(*entry, outcome) for entry in named]
    carrying = examined[0].model
    if carrying.ibnr is None or carrying.ultimate is None:
        raise SettingError(f"That model gives no reserve on this triangle. {carrying.status}")
    working = outcome.typed(next(model for _, model, _ in named if isinstance(model, Method))).fit(
        outcome.inputs
    )
    omitted: dict[str, str] = {}
    risk = _risk(working, outcome, request.risk, omitted)
    validation, validation_table, tried = _validation(search, validates(plan, request.validate), omitted)

    settings = settings_of(plan, outcome.spaces)
    flags: dict[str, object] = (
        {}
        if request.given.source.files
        else {"as_of": triangle.valuation, triangle.measure or "loss": "loss"}
    )
    flags |= {"risk": None if request.risk else False, "validate": request.validate}
    flags["previous"] = plan.previous and previous_flag(plan.previous.run)
    summary = Summary(
        **stamp(request.given.source),
        **risk,
        command=select_command(request.given.source, settings, flags),
        about=request.about,
        source=request.given.source,
        settings=settings,
        warnings=_warnings(search, working, omitted),
        stakes=_stakes(working, outcome),
        data=_data(triangle),
        held_out=tuple(outcome.held_out),
        n_candidates=len(outcome.grid),
        n_failed=int((outcome.status != OK).sum()),
        n_tied=int(outcome.choice.tied.sum()),
        latest=search.latest_.sum(),
        ibnr=carrying.ibnr,
        ultimate=carrying.ultimate,
        ibnr_range=search.ibnr_range_,
        models=tuple(entry.model for entry in examined),
        measure=triangle.measure,
        pool=PoolUsed(name=pool.name, n_segments=pool.n_segments, columns=request.pool) if pool else None,
        validation=validation,
        mack_tests=mack_tests(triangle),
        omitted=omitted,
        importances={} if outcome.study is None else {str(n): v for n, v in search.importances().items()},
        tried=tuple(map(space_to_plain, outcome.tried)) if plan.search == "optuna" else (),
        previous=_previous(search),
        unseen=outcome.unseen,
    )

    def by_model(name: str) -> pd.DataFrame:
        return pd.concat(
            [entry.tables[name] for entry in examined if name in entry.tables], ignore_index=True
        )

    return Run(
        summary,
        triangle,
        candidates=model_tables.candidate_rows(search.results_),
        diagonal_scores=search.diagonal_scores().rename(columns=str).rename_axis(columns=None).reset_index(),
        origins=by_model("origins"),
        backtest=by_model("backtest"),
        model_scores=by_model("model_scores"),
        factors=model_tables.factor_table(working),
        ratios=model_tables.ratio_table(working),
        validation=validation_table,
        decay_curve=model_tables.decay_curve(working, outcome)
        if request.risk or plan.by_risk
        else pd.DataFrame(),
        trials=pd.DataFrame() if outcome.study is None else search.trials().reset_index(),
        inputs=request.given.content,
        pool=pool.to_frame() if pool else pd.DataFrame(),
        credibility=credibility_table({triangle.measure or "losses": fit_of(working).credibility()}),
        tried=pd.DataFrame(tried, columns=["valuation", "space"]),
    )


def credibility_table(tables: Mapping[str, Mapping[str, list[float]]]) -> pd.DataFrame:
    frames = [pd.DataFrame({"rate": rate, **columns}) for rate, columns in tables.items() if columns]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _named_models(outcome: Outcome, request: RunRequest) -> list[Named]:
    """List the models that a record shows, starting with the one that carries the reserve."""
    choice, blended = outcome.choice, outcome.plan.rule == "blend"
    named: list[Any] = [(BOOKED, *request.booked)] if request.booked else []
    named.append((SELECTED, outcome.model(), None if blended else choice.chosen))
    others = {NEAREST: choice.chosen} if blended else {}
    if (stands := outcome.standing) and stands.fresh != stands.incumbent:
        others |= {FRESH: stands.fresh} if stands.kept else {PREVIOUS: stands.incumbent}
    others[LOWEST] = choice.lowest
    if outcome.plan.by_risk:
        others[BACKTEST_CHOICE] = outcome.backtest_choice.chosen
    named += [(label, outcome.grid.estimator(number), number) for label, number in others.items()]
    return named + [(label, model, None) for label, model in baselines(outcome.inputs).items()]


def _previous(search: ReserveSearch) -> PreviousChoice | None:
    given = search._outcome.plan.previous
    if given is None:
        return None
    return PreviousChoice(
        kept=bool(search.kept_),
        reason=search.standing_,
        fresh_ibnr=search.results_["ibnr"][search.fresh_index_],
        method=given.model.code,
        params=settings_to_plain(given.model.get_params(deep=False)),
        valuation=given.valuation,
        run=given.run,
    )


def _risk(
    model: Method, outcome: Outcome, asked: bool | RiskOptions, omitted: dict[str, str]
) -> dict[str, Any]:
    plan = outcome.plan
    if asked is False:
        omitted["risk"] = NOT_ASKED
        return {"risk": None, "risk_options": None}
    # A report sets its quantiles beside the IBNR, so a bias in the bootstrap must not shift them.
    usual = RiskOptions(n_sims=plan.n_sims, kind=plan.kind, seed=plan.seed, recentre=True)
    options = usual if asked is True else asked
    data: Any = outcome.inputs
    try:
        return {
            "risk": measure_risk(model, data, options, n_jobs=-1, progress=plan.progress),
            "risk_options": options,
        }
    except ReserveError as error:
        omitted["risk"] = str(error)
        return {"risk": None, "risk_options": options}


def _validation(
    search: ReserveSearch, asked: bool, omitted: dict[str, str]
) -> tuple[Validated | None, pd.DataFrame, list[tuple[str, str]]]:
    if not asked:
        omitted["validation"] = NOT_ASKED
        return None, pd.DataFrame(), []
    try:
        found = search.validate()
    except ReserveError as error:
        omitted["validation"] = str(error)
        return None, pd.DataFrame(), []
    means = {name: {str(k): v for k, v in found.summary[name].items()} for name in ("score", "ave")}
    counts = {name: getattr(found, name) for name in ("verdict", "helped", "n_cuts", "n_changes")}
    return Validated(**counts, scores=means["score"], ave=means["ave"]), found.table, tried_rows(found.tried)


def _warnings(search: ReserveSearch, working: Method, omitted: dict[str, str]) -> tuple[str, ...]:
    missing = [f"The {part} is left out. {why}" for part, why in omitted.items() if why != NOT_ASKED]
    more = filter(
        None,
        [
            typed_inputs(working),
            driving_ratio(working),
            numbered_periods(working, one_year="risk" not in omitted),
        ],
    )
    found = [text for text in search.warnings_ if text != numbered_periods(working)]
    return tuple(dict.fromkeys([*found, *doubts(working), *more, *working.fallbacks_, *missing]))


def _stakes(working: Method, outcome: Outcome) -> dict[str, float]:
    reserve = abs(float(ibnr_of(working).sum()))
    # Of the departures from the settings, only a factor that had to be assumed can move the reserve far.
    stakes = dict.fromkeys(
        working.fallbacks_, 0.0 if fit_of(working).pattern.average.bottom.all() else reserve
    )
    stakes |= {text: reserve for text in [driving_ratio(working)] if text}
    return stakes | {str(unseen): unseen.worth for unseen in outcome.unseen}


def _data(triangle: Triangle) -> Data:
    return Data(
        digest=triangle.digest(),
        periods=triangle.periods.to_dict(),
        valuation=triangle.valuation,
        hindsight_to=None if triangle.hindsight is None else triangle.hindsight.valuation,
        reading=triangle.reading,
        warnings=triangle.warnings,
        prior_origins=triangle.prior_origins,
        measure=triangle.measure,
    )
