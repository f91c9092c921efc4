"""What the commands show of a triangle, a reserve, a search and a portfolio."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from rereserve.cli.terminal import Amounts, heading, pairs, percent, records, say, table
from rereserve.errors import counted
from rereserve.estimators.wording import describe
from rereserve.selection.metrics import METRIC_TITLES
from rereserve.selection.outcome import baselines
from rereserve.selection.search import ReserveSearch

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run

_LEADERS = 5
_REVIEW_ROWS = 10
_SEGMENT_ROWS = 25


def reading(file: Path | str, understood: Iterable[tuple[str, str]]) -> None:
    say(f"Read {file}", "bold")
    pairs(understood)


def reserve(origins: pd.DataFrame) -> None:
    """Show latest, IBNR and ultimate by origin, which is the index."""
    amount = Amounts(origins["ultimate"].abs().max())
    names = ["latest", "ibnr", "ultimate"]
    rows = [[origin, *map(amount, values)] for origin, *values in origins[names].itertuples()]
    rows.append(["Total", *map(amount, origins[names].sum())])
    columns = ["Origin", "Latest", "IBNR", "Ultimate"]
    if "loss_ratio" in origins and origins["loss_ratio"].notna().any():
        overall = (
            origins["ultimate"].sum() / origins["exposure"].sum()
            if origins["loss_ratio"].notna().all()
            else None
        )
        rows = [
            [*row, percent(ratio)] for row, ratio in zip(rows, [*origins["loss_ratio"], overall], strict=True)
        ]
        columns.append("Loss ratio")
    say()
    table(columns, rows)


def choice(search: ReserveSearch) -> None:
    """Show the outcome of a search. This comes before the record, whose risk figures take longer."""
    outcome, results = search._outcome, search.results_
    amount, metric = Amounts(search.ultimate_.abs().max()), METRIC_TITLES[outcome.plan.metric]
    low, high = search.ibnr_range_
    heading(f"Selected: {search.describe()}")
    held_out = outcome.held_out
    pairs(
        [
            ("IBNR", amount(search.ibnr_.sum())),
            ("chosen by", f"the {search.rule_} rule on {metric}, from {len(results):,} candidates"),
            ("backtest", f"{len(held_out)} diagonals, {held_out[0]} to {held_out[-1]}"),
            (
                "IBNR range",
                f"{amount(low)} to {amount(high)}, over the {counted(results['tied'].sum(), 'candidate')} "
                "that cannot be told apart from the lowest score",
            ),
        ]
    )
    if search.standing_:
        heading(f"Previous choice: {'kept' if search.kept_ else 'changed'}")
        say(f"  {search.standing_}")
    reserve(search.summary())
    heading(f"Leaders and baselines (score: {metric}; lower is better)")
    _leaders(search, amount)


def _leaders(search: ReserveSearch, amount: Amounts) -> None:
    outcome, results = search._outcome, search.results_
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
    figures = {"score": "Score", "rmsep_se": "MC error", "ave": "AvE", "cdr": "CDR", "ibnr": "IBNR"}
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
    summary, amount = run.summary, Amounts(run.origins["ultimate"].abs().max())
    if summary.settings.metric.startswith("rmsep") and not run.decay_curve.empty:
        heading("Cape Cod by decay")
        curve = run.decay_curve[["decay", "rmsep", "rmsep_se", "ave", "cdr", "ibnr"]].to_numpy().tolist()
        rows = [[f"{decay:.2f}", *(amount(value, 1) for value in values)] for decay, *values in curve]
        table(["Decay", "rMSEP", "MC error", "AvE", "CDR", "IBNR"], rows, words=())
    if summary.importances:
        heading("What mattered to the score")
        pairs((name, percent(share)) for name, share in list(summary.importances.items())[:8])
    if summary.validation:
        heading("Would selecting have helped?")
        say(f"  {summary.validation.verdict}")
    if risk := summary.risk:
        heading(
            "Risk" if summary.models[0].method != "blend" else "Risk of the single model nearest the blend"
        )
        pairs(
            [
                ("rMSEP", f"{amount(risk.rmsep)} (Monte Carlo error {amount(risk.rmsep_standard_error)})"),
                ("one-year 99.5%", amount(risk.one_year_capital)),
                ("draws", f"{risk.options.n_sims:,}, of which {percent(risk.redrawn)} redrawn"),
                *([("a-priori", risk.apriori)] if risk.apriori else []),
            ]
        )


def carrying_origins(run: "Run") -> pd.DataFrame:
    return run.origins[run.origins["model"] == run.summary.models[0].label].drop(columns="model")


def run_json(run: "Run") -> dict[str, Any]:
    summary = run.summary.model_dump(mode="json")
    kept = ("ibnr", "ultimate", "latest", "ibnr_range", "n_candidates", "n_failed", "held_out", "models")
    return {
        **{name: summary[name] for name in (*kept, "judgement", "validation", "risk", "previous", "unseen")},
        "selected": summary["models"][0],
        **{name: summary["settings"][name] for name in ("metric", "rule")},
        "origins": records(carrying_origins(run)),
        "reading": dict(run.summary.data.reading),
        "warnings": run_warnings(run),
        **saved_json(run),
    }


def saved_json(run: "Run | PortfolioRun") -> dict[str, Any]:
    return {"run": run.path and str(run.path.resolve()), "digest": run.digest}


def run_warnings(run: "Run") -> list[str]:
    summary = run.summary
    return list(
        dict.fromkeys(
            [*summary.data.warnings, *summary.warnings, *(summary.risk.warnings if summary.risk else ())]
        )
    )


def portfolio(run: "PortfolioRun") -> None:
    summary, amount = run.summary, Amounts(run.summary.ultimate)
    heading(f"Portfolio of {summary.n_segments:,} segments by {', '.join(summary.by)}")
    without = f", without the {summary.n_failed:,} failed" if summary.n_failed else ""
    lines = [
        (
            "segments",
            f"{summary.n_selected:,} selected, {summary.n_fallback:,} fallback, {summary.n_failed:,} failed",
        ),
        ("IBNR", amount(summary.ibnr) + without),
        ("ultimate", amount(summary.ultimate) + without),
    ]
    if summary.n_measured:
        low, high = amount(summary.rmsep_independent), amount(summary.rmsep_correlated)
        lines.append(
            ("rMSEP", f"{low} if independent, {high} if fully correlated ({summary.n_measured:,} segments)")
        )
    pairs(lines)
    if summary.previous:
        from rereserve.reporting.wording import kept_segments

        say(f"  {kept_segments(summary)}")
        changed = run.segments[run.segments["choice"] == "changed"]
        rows = [[r["name"], r["why"]] for r in records(changed[:_REVIEW_ROWS])]
        _some("Changed", len(changed), ["Segment", "Why"], rows, (0, 1))

    reserved = run.segments.dropna(subset="ibnr").sort_values("ibnr", key=abs, ascending=False, kind="stable")
    failed = run.segments[run.segments["status"] == "failed"]
    rows = [
        [r["name"], r["status"], r["description"], amount(r["ibnr"])]
        for r in records(reserved[:_SEGMENT_ROWS])
    ]
    _some("Largest reserves", len(reserved), ["Segment", "Status", "Model", "IBNR"], rows, (0, 1, 2))
    rows = [
        [r["name"], r["flag"], amount(r["at_stake"]), r["detail"]] for r in records(run.review[:_REVIEW_ROWS])
    ]
    _some("To review first", len(run.review), ["Segment", "Flag", "At stake", "Detail"], rows, (0, 1, 3))
    rows = [[r["name"], r["reason"]] for r in records(failed[:_SEGMENT_ROWS])]
    _some("Failed", len(failed), ["Segment", "Reason"], rows, (0, 1))


def _some(title: str, count: int, columns: list[str], rows: list[list[Any]], words: tuple[int, ...]) -> None:
    if rows:
        heading(title if count == len(rows) else f"{title} ({len(rows)} of {count:,}; the record has all)")
        table(columns, rows, words)


def portfolio_json(run: "PortfolioRun") -> dict[str, Any]:
    summary = run.summary.model_dump(mode="json")
    counts = ("n_segments", "n_selected", "n_fallback", "n_failed", "n_measured")
    amounts = ("ibnr", "ultimate", "latest", "omitted_latest", "rmsep_independent", "rmsep_correlated")
    segments = [
        {**row, "key": key, "params": json.loads(row["params"])}
        for row, key in zip(records(run.segments), records(run.keys), strict=True)
    ]
    return {
        **{name: summary[name] for name in (*amounts, *counts, "by", "warnings", "previous")},
        "n_candidates": int(run.segments["n_candidates"].sum()),
        "selected": {row["name"]: row["description"] for row in segments if row["status"] != "failed"},
        "segments": segments,
        "review": records(run.review),
        "reading": dict(run.summary.reading),
        **saved_json(run),
    }


def recorded(run: "Run") -> None:
    """Show the reserve of a record that was made from another."""
    summary, carrying = run.summary, run.summary.models[0]
    reading(
        summary.source.files[0].name if summary.source.files else "the stored triangle", summary.data.reading
    )
    amount = Amounts(run.origins["ultimate"].abs().max())
    heading(f"{carrying.label}: {carrying.description}")
    lines = [("IBNR", amount(summary.ibnr)), ("score", amount(carrying.score, 1))]
    if judgement := summary.judgement:
        lines += [
            ("change in IBNR", amount(judgement.ibnr_change)),
            ("change in score", f"{amount(judgement.score_change, 1)} (positive is worse)"),
            ("from run", judgement.parent),
            ("reason", judgement.reason),
        ]
    pairs(lines)
    reserve(carrying_origins(run).set_index("origin"))
