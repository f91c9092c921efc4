"""What the commands show of a triangle, a reserve, a search and a portfolio."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rereserve.cli import changes, ranging
from rereserve.cli.terminal import Amounts, heading, pairs, percent, records, say, table
from rereserve.errors import counted
from rereserve.estimators.wording import RESERVE_WORDS, describe
from rereserve.records import basis
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.selection.outcome import baselines
from rereserve.selection.search import ReserveSearch, outcome_of, selection_of
from rereserve.triangle.rates import Reading, has_rates, overall_rate

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run

_LEADERS = 5
_REVIEW_ROWS = 10
_SEGMENT_ROWS = 25
_CASH_YEARS = 3


def reading(file: Path | str, understood: Iterable[tuple[str, str]]) -> None:
    say(f"Read {file}", "bold")
    pairs(understood)


def totals(amounts: Any, measure: str | None, amount: Amounts) -> list[tuple[str, str]]:
    """Return the lines that give the reserve, and say what it is."""
    name, meaning = RESERVE_WORDS[measure]
    lines = [(name, f"{amount(amounts['ibnr'])}. {meaning}")]
    if measure == "both":
        lines = [
            (
                "unpaid",
                f"{amount(amounts['unpaid'])}: case reserves of "
                f"{amount(amounts['case'])} and IBNR of {amount(amounts['ibnr'])}",
            )
        ]
    return [*lines, ("ultimate", amount(amounts["ultimate"]))]


def noted(name: str, words: str) -> list[tuple[str, str]]:
    """Return a line for :func:`pairs`, or none if there is nothing to say."""
    return [(name, words)] if words else []


def fitted_unearned(origins: pd.DataFrame) -> None:
    """Say how much of a fitted model's table is unearned, if any is."""
    if "unearned" in origins:
        say()
        say(basis.included_words(origins["unearned"].sum(), Amounts(origins["ultimate"].abs().max())))


def ratio_style(origins: pd.DataFrame, understood: Reading) -> tuple[str, Callable[[float | None], str]]:
    """Return the title of losses over exposure, and how to write them."""
    overall = overall_rate(origins)
    return ("Loss rate", Amounts(overall)) if has_rates(understood, overall) else ("Loss ratio", percent)


def reserve(origins: pd.DataFrame, measure: str | None, understood: Reading, earned: bool = False) -> None:
    """Show the amounts by origin, which is the index. They are ``earned`` if an unearned part was taken off."""
    amount = Amounts(origins["ultimate"].abs().max())
    titles = {"latest": "Latest", "ibnr": RESERVE_WORDS[measure][0]}
    if measure == "both":
        titles = {"paid": "Paid", "case": "Case", "ibnr": "IBNR", "unpaid": "Unpaid"}
    titles |= {"ultimate": "Ultimate"} | {
        name: name.replace("_", " ").capitalize()
        for name in origins.columns
        if name == "judgement" or name.endswith("_view")
    }
    has_views = any(name.endswith("_view") for name in titles)
    if earned and has_views:
        titles["unearned"] = "Unearned"
    rows = [[origin, *map(amount, values)] for origin, *values in origins[list(titles)].itertuples()]
    rows.append(["Total", *map(amount, origins[list(titles)].sum())])
    columns = ["Origin", *titles.values()]
    if "loss_ratio" in origins and origins["loss_ratio"].notna().any():
        overall = (
            origins["ultimate"].sum() / origins["exposure"].sum()
            if origins["loss_ratio"].notna().all()
            else None
        )
        title, written = ratio_style(origins, understood)
        rows = [
            [*row, written(ratio)] for row, ratio in zip(rows, [*origins["loss_ratio"], overall], strict=True)
        ]
        columns.append(title)
    say()
    table(columns, rows)
    if earned and has_views:
        say("  The views are of whole origins. The unearned part is taken off their weighted average.")


def _as_booked(search: ReserveSearch, whole_origins: bool) -> pd.DataFrame:
    """Return the table by origin that the record of a search will book."""
    from rereserve.review.booking import booked_amounts, earned_exposure, unearned_under

    selection = selection_of(search)
    plan, model, inputs = (
        replace(selection.plan, whole_origins=whole_origins),
        selection.model,
        selection.inputs,
    )
    rows = pd.DataFrame(booked_amounts(model, unearned_under(plan, model))).set_index("origin")
    if inputs.triangle.exposure is not None:
        exposure = inputs.by_origin(earned_exposure(plan, inputs), "exposure")
        rows["exposure"] = exposure.where(search.summary()["exposure"].notna())
        rows["loss_ratio"] = rows["ultimate"] / rows["exposure"].where(rows["exposure"] > 0)
    return rows


def choice(search: ReserveSearch, whole_origins: bool) -> None:
    """Show the outcome of a search. This comes before the record, whose risk figures take longer."""
    outcome, results, measure = (
        outcome_of(search),
        search.results_,
        "both" if search.views_ else search.triangle_.measure,
    )
    amount, metric = Amounts(search.ultimate_.abs().max()), METRIC_TITLES[outcome.plan.metric]
    origins = _as_booked(search, whole_origins)
    unearned = float(origins["unearned"].sum())
    low, high = (end - unearned for end in search.ibnr_range_)
    of_candidates = basis.of_candidates(search.triangle_, unearned)
    heading(f"Selected: {search.describe()}")
    held_out = outcome.held_out
    pairs(
        [
            *totals(origins.sum(), measure, amount),
            *noted("unearned", basis.unearned_words(unearned, amount, whole_origins)),
            *noted("year ends", basis.year_ends_words(search.triangle_)),
            ("chosen by", f"the {search.rule_} rule on {metric}, from {len(results):,} candidates"),
            ("backtest", f"{len(held_out)} diagonals, {held_out[0]} to {held_out[-1]}"),
            (
                f"{RESERVE_WORDS[measure][0]} range",
                f"{amount(low)} to {amount(high)}, over the {counted(results['tied'].sum(), 'candidate')} "
                "that cannot be told apart from the lowest score",
            ),
        ]
    )
    if search.standing_:
        heading(f"Previous choice: {'kept' if search.kept_ else 'changed'}")
        say(f"  {search.standing_}")
    reserve(origins, measure, search.triangle_.reading, bool(unearned))
    for on, view in [(f" on {name}", view) for name, view in search.views_.items()] or [("", search)]:
        heading(f"Leaders and baselines{on} (score: {metric}; lower is better)")
        _leaders(view, amount, of_candidates)


def _leaders(search: ReserveSearch, amount: Amounts, of_candidates: str) -> None:
    outcome, results = outcome_of(search), search.results_
    marks = {search.lowest_index_: ["lowest"]}
    marks.setdefault(search.best_index_, []).append(
        "nearest the blend" if search.rule_ == "blend" else "selected"
    )
    if outcome.plan.by_risk:
        marks.setdefault(search.backtest_index_, []).append("backtest's choice")
    shown = dict.fromkeys(
        [search.lowest_index_, *results["score"].dropna().nsmallest(_LEADERS).index, *marks]
    )
    entries: list[tuple[str, str, Any]] = [
        (
            " ".join([str(number), *marks.get(number, [])]),
            describe(outcome.grid.estimator(number), outcome.inputs),
            results.loc[number],
        )
        for number in shown
    ]
    fixed = search.baselines()
    entries += [(name, describe(model), fixed.loc[name]) for name, model in baselines(outcome.inputs).items()]
    figures = {"score": "Score", "rmsep_se": "MC error", "ave": "AvE", "cdr": "CDR"}
    figures["ibnr"] = RESERVE_WORDS[search.triangle_.measure][0] + of_candidates
    figures = {
        name: title
        for name, title in (figures | {"hindsight_rmse": "Hindsight RMSE"}).items()
        if name in results
    }
    rows = [
        [label, words, *(amount(row.get(name), extra=0 if name == "ibnr" else 1) for name in figures)]
        for label, words, row in entries
    ]
    table(["Candidate", "Model", *figures.values()], rows, words=(0, 1))


def assurance(run: "Run") -> None:
    """Show what the record adds to the search: validation and risk."""
    from rereserve.records.record import measure_runs

    summary, amount = run.summary, Amounts(run.origins["ultimate"].abs().max())
    if summary.settings.metric.startswith("rmsep") and not run.decay_curve.empty:
        heading("Cape Cod by decay")
        curve = run.decay_curve[["decay", "rmsep", "rmsep_se", "ave", "cdr", "ibnr"]].to_numpy().tolist()
        rows = [[f"{decay:.2f}", *(amount(value, 1) for value in values)] for decay, *values in curve]
        title = f"IBNR{basis.of_candidates(run.triangle, summary.unearned)}"
        table(["Decay", "rMSEP", "MC error", "AvE", "CDR", title], rows, words=())
    if summary.importances:
        heading("What mattered to the score")
        pairs((name, percent(share)) for name, share in list(summary.importances.items())[:8])
    if tested := {name: own for name, view in measure_runs(run).items() if (own := view.summary.validation)}:
        heading("Would selecting have helped?")
        for name, validation in tested.items():
            say(f"  On {name}: {validation.verdict}" if summary.joint else f"  {validation.verdict}")
    changes.since_last_time(run, amount)
    ranging.show(summary.ranges, amount)
    cash_flows(run, amount)
    if risk := summary.risk:
        heading(
            "Plain bootstrap"
            + {"blend": " of the single model nearest the blend", "joint": " of the reported view"}.get(
                summary.models[0].method, ""
            )
            + (", on whole origins" if summary.unearned else "")
        )
        pairs(
            [
                ("rMSEP", f"{amount(risk.rmsep)} (Monte Carlo error {amount(risk.rmsep_standard_error)})"),
                ("one-year 99.5%", amount(risk.one_year_capital)),
                ("draws", f"{risk.options.n_sims:,}, of which {percent(risk.redrawn)} redrawn"),
                *([("a-priori", risk.apriori)] if risk.apriori else []),
            ]
        )


def portfolio(recorded: "PortfolioRun") -> None:
    from rereserve.records.currencies import converted

    run = converted(recorded)
    summary, amount = run.summary, Amounts(run.summary.ultimate)
    heading(f"Portfolio of {summary.n_segments:,} segments by {', '.join(summary.by)}")
    lines = [
        (
            "segments",
            f"{summary.n_selected:,} selected, {summary.n_fallback:,} fallback, {summary.n_failed:,} failed"
            + f", {summary.n_pooled:,} on their pool's pattern" * bool(summary.n_pooled)
            + ". The totals leave out the failed" * bool(summary.n_failed),
        ),
        *totals(vars(summary), summary.measure, amount),
        *noted("unearned", basis.unearned_line(summary, amount)),
        *noted("currency", basis.rates_words(summary)),
        *noted("year ends", basis.portfolio_year_ends_words(summary)),
    ]
    if summary.n_measured:
        low, high = amount(summary.rmsep_independent), amount(summary.rmsep_correlated)
        lines.append(
            (
                "plain bootstrap's rMSEP",
                f"{low} if independent, {high} if fully correlated ({summary.n_measured:,} segments"
                f"{basis.of_whole_origins(summary)})",
            )
        )
    pairs(lines)
    ranging.show(summary.ranges, amount)
    if summary.n_failed < summary.n_segments:
        cash_flows(run, amount)
    if summary.previous:
        from rereserve.reporting.wording import kept_segments

        heading("Previous choice")
        say(f"  {kept_segments(summary)}")
        changed = run.segments[run.segments["choice"] == "changed"]
        rows = [[r["name"], r["why"]] for r in records(changed[:_REVIEW_ROWS])]
        _some("Changed", len(changed), ["Segment", "Why"], rows, (0, 1))

    changes.booked(summary, amount)
    changes.since_last_time(run, amount)
    column, title = (
        ("unpaid", "Unpaid") if summary.unpaid is not None else ("ibnr", RESERVE_WORDS[summary.measure][0])
    )
    reserved = run.segments.dropna(subset=column).sort_values(column, key=abs, ascending=False, kind="stable")
    failed = run.segments[run.segments["status"] == "failed"]
    # A model on both measures takes several lines to describe, so its amounts are shown instead.
    words = {"name": "Segment", "status": "Status"} | ({} if column == "unpaid" else {"description": "Model"})
    figures = ({"paid": "Paid", "case": "Case", "ibnr": "IBNR"} if column == "unpaid" else {}) | {
        column: title
    }
    if basis.foreign_rates(summary):
        reserved = reserved.assign(own=recorded.segments[column][reserved.index])
        words["currency"], figures["own"] = "Own currency", f"{title} in own currency"
    rows = [[*map(r.get, words), *(amount(r[n]) for n in figures)] for r in records(reserved[:_SEGMENT_ROWS])]
    _some(
        "Largest reserves",
        len(reserved),
        [*words.values(), *figures.values()],
        rows,
        tuple(range(len(words))),
    )
    if len(reserved):
        _subtotals(recorded, column, title, amount)
    rows = [
        [r["name"], r["flag"], amount(r["at_stake"]), r["detail"]] for r in records(run.review[:_REVIEW_ROWS])
    ]
    _some("To review first", len(run.review), ["Segment", "Flag", "At stake", "Detail"], rows, (0, 1, 3))
    rows = [[r["name"], r["reason"]] for r in records(failed[:_SEGMENT_ROWS])]
    _some("Failed", len(failed), ["Segment", "Reason"], rows, (0, 1))


def _subtotals(run: "PortfolioRun", column: str, title: str, amount: Amounts) -> None:
    """Show the reserve, which is in this ``column``, by each ``by`` column and by currency."""
    from rereserve.reporting.totals import by_currency, by_key

    converts = bool(basis.foreign_rates(run.summary))
    for name, sums in by_key(run).items():
        if converts and name.casefold() == "currency":
            continue
        shown = sums[[column, "ultimate"]].head(_SEGMENT_ROWS)
        rows = [[key, *map(amount, values)] for key, *values in shown.itertuples()]
        _some(f"By {name}", len(sums), [name, title, "Ultimate"], rows, (0,))
    if converts:
        shown = by_currency(run)[["own", "fx", column]]
        rows = [
            [name, amount(own), f"{fx:.10g}", amount(value)] for name, own, fx, value in shown.itertuples()
        ]
        _some("By currency", len(rows), ["Currency", f"{title} in own currency", "Rate", title], rows, (0,))


def cash_flows(run: "Run | PortfolioRun", amount: Amounts) -> None:
    heading("Cash flows")
    if (total := run.summary.cash_flows) is None:
        return say("  There are none, as they need paid losses. Name those with --paid.")
    by_year = run.cash_flows.groupby(run.cash_flows["years"].clip(upper=_CASH_YEARS) // 1)["amount"].sum()
    lines: list[tuple[str, object]] = [
        (f"year {year + 1:.0f}" if year < _CASH_YEARS else "later", amount(value))
        for year, value in zip(by_year.index, by_year, strict=True)
    ]
    lines.append(("in all", amount(total.undiscounted)))
    if total.discounted is not None:
        basis = "on the curve" if total.rate is None else f"at {100 * total.rate:g}%"
        lines.append((f"discounted {basis}", amount(total.discounted)))
    return pairs(lines)


def _some(title: str, count: int, columns: list[str], rows: list[list[Any]], words: tuple[int, ...]) -> None:
    if rows:
        heading(title if count == len(rows) else f"{title} ({len(rows)} of {count:,}; the record has all)")
        table(columns, rows, words)


def recorded(run: "Run") -> None:
    """Show the reserve of a record that was made from another."""
    files = run.summary.source.files
    reading(files[0].name if files else "the stored triangle", run.summary.data.reading)
    as_booked(run)


def as_booked(run: "Run") -> None:
    summary, carrying = run.summary, run.summary.models[0]
    amount = Amounts(run.origins["ultimate"].abs().max())
    heading(f"{carrying.label}: {carrying.description}")
    lines = totals(vars(summary), summary.measure, amount)
    lines += noted("unearned", basis.unearned_line(summary, amount))
    lines += noted("currency", basis.currency(summary) or "")
    lines += noted("year ends", basis.year_ends_words(run.triangle))
    lines += [("score", amount(carrying.score, 1))] * (carrying.score is not None)
    if judgement := summary.judgement:
        lines.append(("change in reserve", amount(judgement.ibnr_change)))
        if judgement.score_change is not None:
            lines.append(("change in score", f"{amount(judgement.score_change, 1)} (positive is worse)"))
        lines += [("from run", judgement.parent), ("reason", judgement.reason)]
    pairs(lines)
    changes.booked(summary, amount)
    reserve(
        run.booked_origins.set_index("origin"), summary.measure, summary.data.reading, bool(summary.unearned)
    )
