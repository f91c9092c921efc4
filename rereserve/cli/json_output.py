"""The object that ``--json`` prints for a record. Released fields keep their names and meanings."""

import json
from typing import TYPE_CHECKING, Any

from rereserve.cli.terminal import records
from rereserve.portfolio.rows import BOTH_AMOUNTS

if TYPE_CHECKING:
    from rereserve.records.record import PortfolioRun, Run

_BOOKED = (
    "measure",
    *BOTH_AMOUNTS,
    "unearned",
    "selected_ultimate",
    "judgements",
    "earlier_judgements",
    "movement",
    "ranges",
    "cash_flows",
)


def run_json(run: "Run") -> dict[str, Any]:
    summary = run.summary.model_dump(mode="json")
    kept = ("ibnr", "ultimate", "latest", "ibnr_range", "n_candidates", "n_failed", "held_out", "models")
    return {
        **{
            name: summary[name]
            for name in (
                *kept,
                "judgement",
                "validation",
                "risk",
                "previous",
                "unseen",
                "joint",
                "pool",
                *_BOOKED,
            )
        },
        "selected": summary["models"][0],
        **{name: summary["settings"][name] for name in ("metric", "rule")},
        "origins": records(run.booked_origins),
        "origin_ranges": records(run.ranges),
        "payments": records(run.cash_flows),
        "actual_vs_expected": records(run.actual_vs_expected),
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


def portfolio_json(run: "PortfolioRun") -> dict[str, Any]:
    summary = run.summary.model_dump(mode="json")
    counts = ("n_segments", "n_selected", "n_fallback", "n_failed", "n_measured")
    amounts = ("ibnr", "ultimate", "latest", "omitted_latest", "rmsep_independent", "rmsep_correlated")
    segments = [
        {**row, "key": key, "params": json.loads(row["params"])}
        for row, key in zip(records(run.segments), records(run.keys), strict=True)
    ]
    return {
        **{
            name: summary[name]
            for name in (
                *amounts,
                *counts,
                "by",
                "warnings",
                "previous",
                "pool",
                "n_pooled",
                "judgement",
                *_BOOKED,
            )
        },
        "n_candidates": int(run.segments["n_candidates"].sum()),
        "selected": {row["name"]: row["description"] for row in segments if row["status"] != "failed"},
        "segments": segments,
        "fx": run.summary.source.fx,
        "currency": run.summary.about.currency,
        "segment_ranges": records(run.ranges),
        "payments": records(run.cash_flows),
        "actual_vs_expected": records(run.actual_vs_expected),
        "review": records(run.review),
        "reading": dict(run.summary.reading),
        **saved_json(run),
    }
