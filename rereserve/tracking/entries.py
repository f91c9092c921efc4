"""What MLflow is told of a record. Keys are our own; users' text goes only into values."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from rereserve.estimators.parameters import PARAMETERS, is_number
from rereserve.records.record import BACKTEST_CHOICE, Model, PortfolioRun, Run
from rereserve.selection.scoring import OK
from rereserve.tracking.client import Entry

N_LEADERS = 10
_FIGURES = ("score", "ave", "cdr", "matched_cdr", "ibnr", "ultimate", "hindsight_rmse", "rmsep", "rmsep_se")
_LONGEST = 2000


def _measure(entry: Entry, figures: Mapping[str, Any], step: int = 0) -> None:
    """Add the figures that are finite: MLflow would store an infinity as a large number."""
    entry.metrics += [(key, float(value), step) for key, value in figures.items() if is_number(value)]


def _texts(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    given = {
        k: v for k, v in values.items() if v is not None and not (isinstance(v, float) and math.isnan(v))
    }
    return {f"{prefix}{name}": _text(value) for name, value in given.items()}


def _text(value: Any, longest: int = _LONGEST) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = (value if isinstance(value, str) else json.dumps(value)).replace("\0", "\ufffd")
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _settings(model: Model) -> dict[str, Any]:
    return {"method": model.method, **model.params}


def parent(run: Run | PortfolioRun) -> Entry:
    summary = run.summary
    entry = Entry(summary.id, _texts(summary.settings.model_dump(mode="json")))
    entry.params |= _texts(summary.source.options, "read.") | _texts(summary.about.model_dump())
    entry.params |= _texts({f"{file.role}_file": file.name for file in summary.source.files})
    entry.tags = _texts({"record_digest": run.digest, "record": summary.id, "kind": summary.kind})
    entry.tags |= _texts({f"{file.role}_sha256": file.sha256 for file in summary.source.files})
    entry.tags |= _texts(summary.versions, "version.")
    _measure(entry, {name: value for name, value in vars(summary).items() if name != "format"})
    if isinstance(run, PortfolioRun):
        entry.params |= _texts({"by": run.summary.by, "valuation": run.summary.valuation})
    else:
        _add_selection(entry, run)
    return entry


def _add_selection(entry: Entry, run: Run) -> None:
    summary, carrying = run.summary, run.summary.models[0]
    entry.params |= _texts({"data_digest": summary.data.digest, "valuation": summary.data.valuation})
    entry.params |= _texts({"held_out": summary.held_out}) | _texts(_settings(carrying), "selected.")
    by_backtest = next(
        (model.description for model in summary.models if model.label == BACKTEST_CHOICE), None
    )
    entry.tags |= _texts({"selected": carrying.description, "backtest_choice": by_backtest})
    if summary.judgement:
        entry.tags |= _texts(summary.judgement.model_dump(), "judgement.")
    _measure(
        entry,
        {name: getattr(carrying, name) for name in ("score", "ave", "cdr", "matched_cdr", "hindsight_rmse")},
    )
    _measure(entry, dict(zip(("ibnr_low", "ibnr_high"), summary.ibnr_range, strict=True)))
    if summary.risk:
        _measure(
            entry, {name: getattr(summary.risk, name) for name in ("rmsep", "one_year_capital", "redrawn")}
        )
    if summary.validation:
        entry.tags["validation"] = _text(summary.validation.verdict)
    _add_diagonals(entry, run.model_scores["score"][run.model_scores["model"] == carrying.label].tolist())
    for row in run.decay_curve.to_dict("records"):
        _measure(
            entry,
            {f"{name}_by_decay": row[name] for name in ("rmsep", "ave", "cdr")},
            round(100 * row["decay"]),
        )
    for row in run.trials.to_dict("records"):
        _measure(entry, {"trial_score": row["score"]}, row["trial"])


def _add_diagonals(entry: Entry, scores: list[float]) -> None:
    for step, score in enumerate(scores, start=1):
        _measure(entry, {"diagonal_score": score}, step)


def children(run: Run | PortfolioRun, all_candidates: bool) -> Iterator[Entry]:
    return _segments(run) if isinstance(run, PortfolioRun) else _models(run, all_candidates)


def _models(run: Run, all_candidates: bool) -> Iterator[Entry]:
    for model in run.summary.models:
        tags = _texts({"role": model.label, "candidate": model.candidate, "status": model.status})
        entry = Entry(_text(f"{model.label}: {model.description}", 240), _texts(_settings(model)), tags)
        _measure(entry, {name: value for name, value in vars(model).items() if name in _FIGURES})
        _add_diagonals(entry, run.model_scores["score"][run.model_scores["model"] == model.label].tolist())
        yield entry
    table: pd.DataFrame = run.candidates
    rows = table if all_candidates else table[table["status"] == OK].nsmallest(N_LEADERS, "score")
    named = {model.candidate for model in run.summary.models}
    for row in rows[~rows["candidate"].isin(named)].to_dict("records"):
        tags = _texts({"role": "Candidate", "candidate": row["candidate"], "status": row["status"]})
        params = _texts({name: row[name] for name in ("method", *PARAMETERS) if name in row})
        entry = Entry(f"Candidate {row['candidate']}", params, tags)
        _measure(entry, {name: row[name] for name in _FIGURES if name in row})
        _add_diagonals(entry, run.diagonal_scores.iloc[row["candidate"], 1:].tolist())
        yield entry


def _segments(run: PortfolioRun) -> Iterator[Entry]:
    for row in run.segments.to_dict("records"):
        params = _texts(
            {"segment": row["name"], "method": row["method"] or None, **json.loads(row["params"])}
        )
        tags = _texts({name: row[name] or None for name in ("status", "reason", "description", "digest")})
        entry = Entry(_text(row["name"].strip() or "(blank)", 240), params, tags)
        _measure(entry, {str(name): value for name, value in row.items() if name != "segment"})
        yield entry
