"""A ledger as the record of a portfolio."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from rereserve.errors import DataError, counted
from rereserve.estimators.wording import given_names, reported_alone, typed_inputs
from rereserve.memory import without_collection
from rereserve.portfolio.steps import Task
from rereserve.records.currencies import FX, converted, fx_of
from rereserve.records.ledger import Ledger, booked_figures, undiscounted
from rereserve.records.range_tables import booked_draws, stored_profiles
from rereserve.records.record import PortfolioRun
from rereserve.records.schema import PortfolioSummary
from rereserve.review.flags import DOUBTFUL_INPUT, JUDGEMENT, material
from rereserve.search_spaces.files import space_from_plain
from rereserve.search_spaces.space import given_models
from rereserve.selection.results import typed_rivals
from rereserve.selection.verdict import CHANGED, KEPT, Finding
from rereserve.selection.views import FAILED, FALLBACK, POOLED, SELECTED
from rereserve.triangle.checks import listed
from rereserve.triangle.keys import named_like_a_total, segment_name

_REVIEW = ["segment", "name", *Finding._fields]
_MOST_DOUBTS = 5


@without_collection()
def portfolio_record(
    ledger: Ledger, task: Task, stated: Mapping[str, Any], inputs: Mapping[str, bytes]
) -> PortfolioRun:
    """Return the record. ``stated`` holds the fields of its summary that do not follow from the tables."""
    if rates := stated["source"].fx:
        ledger = replace(
            ledger, segments=ledger.segments.assign(**{FX: ledger.segments["currency"].map(rates)})
        )
    recipe, total = task.plan.recipe, converted(ledger)
    segments = total.segments
    figures = {**stated, **booked_figures(ledger, recipe.constants), **segment_counts(total)}
    figures |= {"validated": task.validate, "risk_options": task.risk, "ranges": None}
    if previous := stated["previous"]:
        figures["previous"] = previous.model_copy(update=_standings(segments))
    named = total.findings.assign(name=segments["name"].to_numpy()[ledger.findings["segment"].to_numpy(int)])
    review = _with_currencies(material(named[_REVIEW], segments, recipe), ledger.segments)
    warnings = [
        f"{row['name']}: {row['detail']}" for row in review[review["flag"] == JUDGEMENT].to_dict("records")
    ]
    ranges, no_ranges = pd.DataFrame(), []
    if task.ranges:
        try:
            draws = booked_draws(ledger, stored_profiles(ledger), task.ranges, recipe.constants)
        except DataError as error:
            no_ranges = [f"The ranges are left out. {error}"]
        else:
            ranges, figures["ranges"] = (
                draws.by_segment().rename(columns={"segment": "name"}),
                draws.summary(),
            )
            ranges.insert(0, "segment", ledger.profiles["segment"].to_numpy())
    summary = PortfolioSummary(**figures, warnings=())
    summary = summary.model_copy(update={"warnings": (*warnings, *_warnings(summary, ledger), *no_ranges)})
    keys = pd.DataFrame(list(ledger.keys), columns=list(summary.by))
    tables: dict[str, Any] = ledger.tables | {
        "cash_flows": undiscounted(ledger),
        "ranges": ranges,
        "review": review,
    }
    return PortfolioRun(summary, keys, inputs=inputs, **tables)


def segment_counts(ledger: Ledger) -> dict[str, Any]:
    ledger = converted(ledger)
    segments, counts = ledger.segments, Counter(ledger.segments["status"])
    omitted, errors = (
        segments["latest"][segments["status"] == FAILED],
        ledger.reserved["rmsep"].dropna().tolist(),
    )
    return {
        "n_segments": len(segments),
        **{f"n_{status}": counts[status] for status in (SELECTED, POOLED, FALLBACK, FAILED)},
        "omitted_latest": None if omitted.isna().any() else math.fsum(omitted),
        "n_measured": len(errors),
        "rmsep_independent": math.hypot(*errors) if errors else None,
        "rmsep_correlated": math.fsum(errors) if errors else None,
    }


def _with_currencies(review: pd.DataFrame, segments: pd.DataFrame) -> pd.DataFrame:
    """Name the currency of a finding's words, where it is not that of the amount at stake."""
    foreign = segments[fx_of(segments) != 1]
    if foreign.empty or review.empty:
        return review
    notes = review["segment"].map(
        {n: f" Any amount here is in {own}." for n, own in foreign["currency"].items()}
    )
    return review.assign(detail=review["detail"] + notes.fillna(""))


def _standings(segments: pd.DataFrame) -> dict[str, Any]:
    counts = Counter(segments["choice"])
    fresh = math.fsum(segments["fresh_ibnr"].where(segments["choice"] != "", segments["ibnr"]).dropna())
    return {"n_kept": counts[KEPT], "n_changed": counts[CHANGED], "fresh_ibnr": fresh}


def _warnings(summary: PortfolioSummary, ledger: Ledger) -> Iterator[str]:
    keys, segments = ledger.keys, ledger.segments
    if 0 < len(totals := [segment_name(key) for key in keys if named_like_a_total(key)]) < len(keys):
        yield (
            f"These segments are named like totals, and are added in like any other: {listed(totals)}. If they "
            "hold other segments' losses, those count twice, so remove them from the file."
        )
    spaces = [] if summary.settings.preset else list(map(space_from_plain, summary.settings.spaces))
    models = given_models(spaces)
    alone = reported_alone(given_names(*models)) if summary.measure == "both" else ""
    yield from filter(None, [typed_rivals(spaces), typed_inputs(*models), alone])
    doubts = ledger.findings[ledger.findings["flag"] == DOUBTFUL_INPUT]
    by_detail = list(doubts.groupby("detail", sort=False)["segment"])
    for detail, numbers in by_detail[:_MOST_DOUBTS]:
        yield f"{listed(segments['name'].iloc[numbers.tolist()].tolist())}: {detail}"
    if more := len(by_detail[_MOST_DOUBTS:]):
        yield f"The review list has {counted(more, 'more doubt')} about what was typed."
    if summary.n_failed:
        yield failed_words(summary)
    unpooled = segments[(segments["digest"] != "") & (segments.get("pool_name", "") == "")]
    if summary.pool is not None and len(unpooled):
        fewest, names = summary.settings.recipe.constants.fewest_pooled, listed(unpooled["name"].tolist())
        yield f"These segments are not pooled, as a pool needs {fewest} with losses and the same periods: {names}."
    if summary.n_fallback:
        yield f"A fixed fallback stands in for {counted(summary.n_fallback, 'segment')} that could not be backtested."


def failed_words(summary: PortfolioSummary) -> str:
    failed = f"The totals leave out {counted(summary.n_failed, 'failed segment')}"
    if (latest := summary.omitted_latest) is None:
        return f"{failed}. How much that is cannot be said, as some of the data could not be read."
    return f"{failed}, with latest losses of {latest:,.{0 if abs(latest) >= 100 or latest % 1 == 0 else 2}f}."
