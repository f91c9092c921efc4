"""What MLflow is told of a record. Keys are our own; users' text goes only into values."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from rereserve.errors import counted
from rereserve.estimators.access import initials_of
from rereserve.estimators.inputs import PAID
from rereserve.estimators.joint import Joint
from rereserve.estimators.methods import METHODS
from rereserve.estimators.parameters import PARAMETERS, is_number
from rereserve.estimators.wording import RESERVE_WORDS
from rereserve.records import basis
from rereserve.records.currencies import FX, converted
from rereserve.records.experience import in_total, recorded_experience
from rereserve.records.record import PortfolioRun, Run, measure_runs
from rereserve.records.schema import BACKTEST_CHOICE, Header, Model
from rereserve.selection.scoring import OK
from rereserve.tracking.client import Entry

N_LEADERS = 10
#: Later judgements have their effect logged, and their words only in the artifacts.
N_JUDGEMENTS = 20
_FIGURES = ("score", "ave", "cdr", "matched_cdr", "ibnr", "ultimate", "hindsight_rmse", "rmsep", "rmsep_se")
_OWN_FIGURES = ("latest", "ibnr", "ultimate", "unpaid")
_RANGE_FIGURES = (
    "reserve",
    "sd",
    "one_year_sd",
    "capital",
    "one_year_capital",
    "risk_adjustment",
    "cost_of_capital_margin",
)
_DIGEST_LENGTH = 12
_LONGEST, _LONGEST_NAME = 2000, 240


def _measure(entry: Entry, figures: Mapping[str, Any], step: int = 0) -> None:
    """Add the figures that are finite: MLflow would store an infinity as a large number."""
    entry.metrics += [(key, float(value), step) for key, value in figures.items() if is_number(value)]


def _amounts(figures: Mapping[Any, Any], *but: str) -> dict[str, Any]:
    """Return the figures but for those named, and with an unearned part only where there is one."""
    return {
        name: value for name, value in figures.items() if name not in but and (name != "unearned" or value)
    }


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
    entry = Entry(run_name(run), _texts(summary.settings.model_dump(mode="json")))
    entry.params |= _texts({"measure": summary.measure}) | _texts({"segment": summary.source.segment or None})
    entry.params |= _texts(summary.source.options, "read.") | _texts(summary.about.model_dump())
    entry.params |= _texts({"currency": basis.currency(summary)})
    entry.params |= _texts({f"{file.role}_file": file.name for file in summary.source.files})
    entry.tags = _texts({"record_digest": run.digest, "record": summary.id, "kind": summary.kind})
    entry.tags |= _texts({f"{file.role}_sha256": file.sha256 for file in summary.source.files})
    entry.tags |= _texts(summary.versions, "version.")
    _measure(entry, _amounts(vars(summary), "format"))
    digest = (
        run.summary.data.digest if isinstance(run, Run) else "".join(f.sha256 for f in summary.source.files)
    )
    entry.dataset = _data_name(summary), digest[:_DIGEST_LENGTH]
    entry.tags["reserve"] = RESERVE_WORDS[summary.measure][1]
    if summary.measure == PAID:
        _measure(entry, {"unpaid": summary.ibnr})
    _add_booking(entry, summary)
    for measure, parts in in_total(recorded_experience(run)).items():
        _measure(entry, {f"actual_vs_expected.{measure}_{part}": value for part, value in parts.items()})
    if flows := summary.cash_flows:
        entry.params |= _texts({"discount": flows.rates})
        _measure(
            entry, {"cash_flows.undiscounted": flows.undiscounted, "cash_flows.discounted": flows.discounted}
        )
    if len(run.cash_flows):
        for step, amount in enumerate(converted(run).cash_flows.groupby("years")["amount"].sum(), 1):
            _measure(entry, {"cash_flows.by_period": amount}, step)
    if ranges := summary.ranges:
        figures = vars(ranges) | {"risk_adjustment": ranges.risk_adjustment.amount}
        _measure(entry, {f"range.{name}": figures[name] for name in _RANGE_FIGURES})
        _measure(entry, {f"range.reserve_{100 * q.level:.10g}": q.value for q in ranges.quantiles})
    if isinstance(run, PortfolioRun):
        entry.params |= _texts({"by": run.summary.by, "valuation": run.summary.valuation})
        entry.params |= _texts({"pool": _pool_name(run.summary.pool), "fx": summary.source.fx or None})
    else:
        _add_selection(entry, run)
    return entry


def run_name(run: Run | PortfolioRun) -> str:
    """Name the valuation, the measure, the data and the model. MLflow's table shows only the start."""
    if isinstance(run, PortfolioRun):
        valuation, pool = run.summary.valuation, _pool_name(run.summary.pool)
        model = f"{counted(run.summary.n_segments, 'segment')}, {run.summary.settings.rule} rule"
    else:
        valuation, pool = run.summary.data.valuation, run.summary.pool.name if run.summary.pool else None
        model = run.summary.models[0].description
        for method in METHODS.values():
            model = model.replace(method.title, initials_of(method))
    measure = "paid+reported" if run.summary.measure == "both" else run.summary.measure
    booked = "booked" if run.summary.judgement or run.summary.judgements else ""
    parts = (valuation, booked, measure, _data_name(run.summary), pool and f"pool {_text(pool, 40)}", model)
    return _text(" · ".join(str(part) for part in parts if part not in (None, "")), _LONGEST_NAME)


def _data_name(summary: Header) -> str:
    source = summary.source
    file = PurePath(source.files[0].name).stem if source.files else "triangle"
    return _text(" ".join([file, *source.segment.values()]), 80)


def _pool_name(columns: tuple[str, ...] | None) -> str | None:
    return None if columns is None else ",".join(columns) or "all"


def _add_booking(entry: Entry, summary: Header) -> None:
    if summary.judgement:
        entry.tags |= _texts(summary.judgement.model_dump(), "judgement.")
    if judgements := summary.judgements:
        _measure(entry, {"n_judgements": len(judgements), "judgements": sum(j.effect for j in judgements)})
    for judged in judgements[:N_JUDGEMENTS]:
        said = {"segment": judged.entry.segment, "change": judged.description, "reason": judged.entry.reason}
        entry.tags |= _texts(said, f"judgement.{judged.entry.number}.")
    for judged in judgements:
        _measure(entry, {"judgement_effect": judged.effect}, judged.entry.number)
    if movement := summary.movement:
        entry.tags["previous_record"] = movement.run
        _measure(
            entry, {f"movement.{step['step'].replace(' ', '_')}": step["ultimate"] for step in movement.steps}
        )


def _add_selection(entry: Entry, run: Run) -> None:
    summary, carrying = run.summary, run.summary.models[0]
    entry.params |= _texts({"data_digest": summary.data.digest, "valuation": summary.data.valuation})
    entry.params |= _texts({"held_out": summary.held_out}) | _texts(_settings(carrying), "selected.")
    entry.params |= _texts({"selected_at": basis.last_year_end(run.triangle) or None})
    entry.tags |= _texts({"selected": carrying.description})
    if pool := summary.pool:
        entry.params |= _texts(
            {"pool": _pool_name(pool.columns), "pool.name": pool.name, "pool.n_segments": pool.n_segments}
        )
    _measure(entry, dict(zip(("ibnr_low", "ibnr_high"), summary.ibnr_range, strict=True)))
    if joint := summary.joint:
        entry.params |= _texts(joint.case_params or {}, "selected.case.")
        _measure(entry, {f"{name}_view": ultimate for name, ultimate in joint.ultimates.items()})
        _measure(entry, {f"{name}_weight": weight for name, weight in joint.weights.items()})
        for name, view in run.views.items():
            if not view.summary.models:
                continue
            own = Entry(name)
            _add_backtest(own, view)
            entry.params |= _texts(_settings(view.summary.models[0]), f"selected.{name}.")
            entry.tags |= _texts(own.tags, f"{name}.")
            entry.metrics += [(f"{name}.{key}", value, step) for key, value, step in own.metrics]
    else:
        _add_backtest(entry, run)


def _add_backtest(entry: Entry, run: Run) -> None:
    """Add what was measured of the model of one measure."""
    summary, carrying = run.summary, run.summary.models[0]
    entry.tags |= _texts(
        {"backtest_choice": next((m.description for m in summary.models if m.label == BACKTEST_CHOICE), None)}
    )
    _measure(
        entry,
        {name: getattr(carrying, name) for name in ("score", "ave", "cdr", "matched_cdr", "hindsight_rmse")},
    )
    if summary.risk:
        _measure(
            entry, {name: getattr(summary.risk, name) for name in ("rmsep", "one_year_capital", "redrawn")}
        )
    if summary.validation:
        entry.tags["validation"] = _text(summary.validation.verdict)
    _add_diagonals(entry, _scores_of(run, carrying))
    for row in run.decay_curve.to_dict("records"):
        _measure(
            entry,
            {f"{name}_by_decay": row[name] for name in ("rmsep", "ave", "cdr")},
            round(100 * row["decay"]),
        )
    for row in run.trials.to_dict("records"):
        _measure(entry, {"trial_score": row["score"]}, row["trial"])


def _scores_of(run: Run, model: Model) -> list[float]:
    return [row["score"] for row in run.model_scores.to_dict("records") if row["model"] == model.label]


def _add_diagonals(entry: Entry, scores: list[float]) -> None:
    for step, score in enumerate(scores, start=1):
        _measure(entry, {"diagonal_score": score}, step)


def children(run: Run | PortfolioRun, all_candidates: bool) -> Iterator[Entry]:
    if isinstance(run, PortfolioRun):
        yield from _segments(run)
        return
    for name, view in measure_runs(run).items():
        for entry in _models(view, all_candidates):
            if run.summary.joint:
                entry.name, entry.tags["view"] = _text(f"{name} · {entry.name}", _LONGEST_NAME), name
            yield entry


def _models(run: Run, all_candidates: bool) -> Iterator[Entry]:
    for model in run.summary.models:
        tags = _texts({"role": model.label, "candidate": model.candidate, "status": model.status})
        entry = Entry(
            _text(f"{model.label}: {model.description}", _LONGEST_NAME), _texts(_settings(model)), tags
        )
        _measure(
            entry,
            _amounts({name: value for name, value in vars(model).items() if name in (*_FIGURES, "unearned")}),
        )
        _add_diagonals(entry, _scores_of(run, model))
        yield entry
    table: pd.DataFrame = run.candidates
    if table.empty:
        return
    rows = table if all_candidates else table[table["status"] == OK].nsmallest(N_LEADERS, "score")
    named = {model.candidate for model in run.summary.models}
    of_candidates = basis.of_candidates(run.triangle, run.summary.unearned).strip()
    for row in rows[~rows["candidate"].isin(named)].to_dict("records"):
        tags = _texts({"role": "Candidate", "candidate": row["candidate"], "status": row["status"]})
        tags |= _texts({"ibnr_is": of_candidates or None})
        params = _texts({name: row[name] for name in ("method", *PARAMETERS) if name in row})
        entry = Entry(f"Candidate {row['candidate']}", params, tags)
        _measure(entry, {name: row[name] for name in _FIGURES if name in row})
        _add_diagonals(entry, run.diagonal_scores.iloc[row["candidate"], 1:].tolist())
        yield entry


def _segments(run: PortfolioRun) -> Iterator[Entry]:
    """Yield each segment with its amounts in the reporting currency, so that they add up to the parent's."""
    ranges = {row.pop("segment"): row for row in run.ranges.to_dict("records")}
    both = (table.to_dict("records") for table in (converted(run).segments, run.segments))
    for row, unconverted in zip(*both, strict=True):
        own = {
            "segment": row["name"],
            "method": row["method"] or None,
            "pool.name": row.get("pool_name") or None,
            "own_currency": row.get("currency") or None,
        }
        params, settings = _texts(own), json.loads(row["params"])
        if row["method"] == Joint.code:
            for view in settings["weights"]:
                params |= _texts({"method": settings[view]["method"], **settings[view]["params"]}, f"{view}.")
        else:
            params |= _texts(settings)
        tags = _texts({name: row[name] or None for name in ("status", "reason", "description", "digest")})
        entry = Entry(_text(row["name"].strip() or "(blank)", _LONGEST_NAME), params, tags)
        _measure(entry, _amounts(row, "segment", FX))
        if FX in unconverted:
            _measure(
                entry, {FX: unconverted[FX]} | {f"own.{name}": unconverted.get(name) for name in _OWN_FIGURES}
            )
        spread = ranges.get(row["segment"], {})
        _measure(entry, {f"range.{name}": spread[name] for name in _RANGE_FIGURES if name in spread})
        yield entry
