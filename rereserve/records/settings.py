"""A search's settings as the record keeps them, and the search that a record describes."""

import json
import platform
import re
import secrets
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import pandas as pd

from rereserve import __version__
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import CASE, CaseDevelopment, Joint, join
from rereserve.estimators.pools import Pool
from rereserve.records import format_1
from rereserve.records.record import Run
from rereserve.records.schema import Settings, Source
from rereserve.search_spaces.files import estimator_from_plain, space_from_plain, space_to_plain
from rereserve.search_spaces.space import Space
from rereserve.selection.metrics import one_name
from rereserve.selection.plan import Plan, make_plan
from rereserve.selection.previous import Previous
from rereserve.selection.rules import RULES
from rereserve.selection.search import ReserveSearch
from rereserve.selection.selecting import select
from rereserve.selection.splitter import DiagonalSplit
from rereserve.selection.views import view_searches
from rereserve.triangle.triangle import Triangle

_PACKAGES = ("numpy", "pandas", "scikit-learn", "scipy", "optuna")
#: The command of a record that no other command can repeat.
VERIFY = ("rereserve", "verify", ".")
_METRIC_OPTIONS = ("weighted", "alpha", "bias_penalty", "recency")
_AS_PLANNED = (
    "metric",
    "rule",
    "search",
    "n_splits",
    "seed",
    "n_trials",
    "timeout",
    "pareto",
    "n_sims",
    "kind",
    "recipe",
    "view_weights",
)


def settings_of(plan: Plan, spaces: list[Space]) -> Settings:
    return Settings(
        preset=plan.space if isinstance(plan.space, str) else None,
        spaces=tuple(map(space_to_plain, spaces)),
        horizon=plan.backtest.horizon,
        sampler=None if plan.sampler is None else type(plan.sampler).__name__,
        **{name: getattr(plan, name) for name in _AS_PLANNED},
        **{name: getattr(plan.backtest, name) for name in _METRIC_OPTIONS},
    )


def plan_of(settings: Settings) -> Plan:
    """Return the recorded plan. It has no time limit or journal, and a user's sampler is not kept."""
    same = ("metric", "search", "n_trials", "pareto", "n_sims", "kind", *_METRIC_OPTIONS)
    search = ReserveSearch(
        settings.preset or [space_from_plain(space) for space in settings.spaces],
        cv=DiagonalSplit(settings.n_splits, settings.horizon),
        view_weights=settings.view_weights,
        random_state=settings.seed,
        **{name: getattr(settings, name) for name in same},
    )
    plan = make_plan(search.get_params(deep=False))
    presets = format_1.PRESETS if settings.recipe.presets == 1 else plan.presets
    return replace(plan, rule=one_name("rule", settings.rule, RULES), recipe=settings.recipe, presets=presets)


def preparer_of(faults: frozenset[str]) -> Callable[[Triangle], Inputs]:
    """Return what makes a triangle ready for the kernel, with some ``faults`` of format 1 left in."""
    return partial(format_1.uncorrected, faults) if faults else Inputs


def recorded_inputs(run: Run, faults: frozenset[str] = frozenset()) -> Inputs:
    """Return a record's data ready for the kernel, with its pool and its paid losses where it has them."""
    used = run.summary.pool
    pool = Pool.from_frame(used.name, used.n_segments, run.pool) if used else None
    paid = recorded_inputs(run.paid) if run.paid else None
    return replace(preparer_of(faults)(run.triangle), partial=True, pool=pool, paid=paid)


def stored_model(run: Run) -> Reserver:
    """Return the model that carries a record's reserve, fitted. Amounts added by judgement are not in it."""
    summary, inputs = run.summary, recorded_inputs(run)
    if summary.joint:
        views = {name: stored_model(view) for name, view in run.views.items()}
        if summary.joint.case_params is not None:
            views[CASE] = CaseDevelopment(**summary.joint.case_params).fit(inputs)
        return join(inputs, {name: views[name] for name in summary.joint.weights}, summary.joint.weights)
    if summary.models[0].method == "blend":
        return search_again(run).best_estimator_
    return summary.models[0].estimator().fit(replace(inputs, needs_ratio=False))


def search_again(run: Run, faults: frozenset[str] = frozenset()) -> ReserveSearch:
    """Redo a record's selection on its triangle and its spaces; for Optuna, on the candidates it tried."""
    summary, inputs = run.summary, recorded_inputs(run, faults)
    if views := run.views:
        outcomes = {name: search_again(view)._outcome for name, view in views.items()}
        return ReserveSearch()._adopt_views(plan_of(summary.settings), inputs, outcomes)
    plan, tried = plan_of(summary.settings), tried_from(run.tried)
    if summary.tried:
        tried[str(summary.data.valuation)] = [space_from_plain(point) for point in summary.tried]
    if given := summary.previous:
        model = estimator_from_plain(given.method, given.params)
        plan = replace(plan, previous=Previous(model, given.valuation, given.run))
    spaces = [space_from_plain(space) for space in summary.settings.spaces]
    outcome = select(replace(plan, tried=tried), inputs, spaces)
    # Without recorded trials, a nested validation samples its own.
    return ReserveSearch()._adopt(outcome if len(run.tried) else replace(outcome, plan=plan))


def refitted(method: str, params: Mapping[str, Any], plan: Plan, inputs: Inputs) -> Reserver:
    """Fit a recorded model again. A blend has no settings of its own, so it is selected again by ``plan``."""
    if method == Joint.code:
        searches = view_searches(plan, inputs) | {CASE: (plan, inputs)}
        views = {
            name: refitted(params[name]["method"], params[name]["params"], *searches[name])
            for name in params["weights"]
        }
        return join(inputs, views, params["weights"])
    if method == "blend":
        return select(plan, inputs).fitted()
    model = CaseDevelopment(**params) if method == CASE else estimator_from_plain(method, params)
    return model.fit(replace(inputs, needs_ratio=False, partial=True))


def tried_from(table: pd.DataFrame) -> dict[str, list[Space]]:
    """Return the candidates of a table of :func:`tried_rows`, by valuation."""
    tried: dict[str, list[Space]] = {}
    for row in table.to_dict("records"):
        tried.setdefault(str(row["valuation"]), []).append(space_from_plain(json.loads(row["space"])))
    return tried


def previous_flag(run: str | None) -> str:
    return f"../{run}" if run else ""


def stamp(source: Source) -> dict[str, Any]:
    """Return a new record's name, its time, and the versions that made it."""
    now = datetime.now(UTC)
    words = [PurePath(source.files[0].name).stem if source.files else "triangle", *source.segment.values()]
    slug = "-".join(re.findall(r"[a-z0-9]+", " ".join(words).lower()))[:32].strip("-")
    versions = {"rereserve": __version__, "python": platform.python_version()}
    return {
        "id": "-".join(part for part in (f"{now:%Y%m%d-%H%M%S}", slug, secrets.token_hex(3)) if part),
        "created": now.isoformat(timespec="seconds"),
        "versions": versions | {name: version(name) for name in _PACKAGES},
    }


def select_command(source: Source, settings: Settings, more: Mapping[str, object]) -> tuple[str, ...]:
    """Return the words of the command that repeats a selection, when run in its record's folder.

    An empty ``previous`` in ``more`` stands for a previous model that has no record.
    """
    if settings.sampler is not None or more.get("previous") == "":
        return VERIFY
    paths = {file.role: file.stored for file in source.files}
    options: dict[str, object] = {**source.options, "exposure_file": paths.get("exposure")}
    options |= {role: path for role, path in paths.items() if role not in ("losses", "exposure")}
    if weights := settings.view_weights:
        options["view_weights"] = ",".join(f"{name}={weight!r}" for name, weight in weights.items())
    options |= {"space": settings.preset or "run.json", "metric": settings.metric, "rule": settings.rule}
    usual = settings_of(make_plan(ReserveSearch().get_params(deep=False)), [])
    for name in (
        *_METRIC_OPTIONS,
        "search",
        "n_splits",
        "horizon",
        "seed",
        "n_trials",
        "pareto",
        "n_sims",
        "kind",
    ):
        if getattr(settings, name) != getattr(usual, name):
            options["splits" if name == "n_splits" else name] = getattr(settings, name)
    words = ["rereserve", "select", paths.get("losses", "triangle.csv")]
    for name, value in {**options, **more, "runs": ".."}.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value is not None:
            words += [f"--{flag}", str(value)]
    return tuple(words)
