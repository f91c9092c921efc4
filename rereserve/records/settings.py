"""A search's settings as the record keeps them, and the search that a record describes."""

import json
import platform
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import pandas as pd

from rereserve import __version__
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.pools import Pool
from rereserve.portfolio.segments import SegmentData, valued_at
from rereserve.records import format_1
from rereserve.records.record import Run, measure_runs
from rereserve.records.schema import Settings, Source
from rereserve.search_spaces.files import estimator_from_plain, space_from_plain, space_to_plain
from rereserve.search_spaces.space import Space
from rereserve.selection.metrics import one_name
from rereserve.selection.plan import Plan, make_plan
from rereserve.selection.previous import Previous, of_views
from rereserve.selection.rules import RULES
from rereserve.selection.search import ReserveSearch
from rereserve.selection.splitter import DiagonalSplit
from rereserve.triangle.pair import TrianglePair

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
    "whole_origins",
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
    return replace(
        plan,
        rule=one_name("rule", settings.rule, RULES),
        recipe=settings.recipe,
        presets=presets,
        whole_origins=settings.whole_origins,
    )


def recorded_data(run: Run) -> SegmentData:
    """Return a record's own cells, with its pool and all else that its selection started from."""
    views = measure_runs(run)
    pools = {
        name: Pool.from_frame(used.name, used.n_segments, view.pool)
        for name, view in views.items()
        if (used := view.summary.pool)
    }
    previous: dict[str, Previous] = {}
    tried: dict[str, list[Space]] = {}
    for name, view in views.items():
        if given := view.summary.previous:
            previous[name] = Previous(
                estimator_from_plain(given.method, given.params), given.valuation, given.run
            )
        own = tried_from(view.tried)
        if view.summary.tried:
            own[str(view.summary.data.valuation)] = [space_from_plain(point) for point in view.summary.tried]
        tried |= {f"{name} {date}": points for date, points in own.items()}
    segment = SegmentData(
        tuple(run.summary.source.segment.values()),
        TrianglePair(run.paid.triangle, run.triangle) if run.paid else run.triangle,
        pools,
        partial=True,
        previous=of_views(previous) if run.paid else next(iter(previous.values()), None),
        tried=tried,
    )
    later = run.summary.data.book_valuation
    return segment if later is None else valued_at(segment, later)


def recorded_inputs(run: Run) -> Inputs:
    return recorded_data(run).inputs(run.summary.settings.recipe.constants)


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


def select_command(
    source: Source, settings: Settings, more: Mapping[str, object], ranges: Sequence[str]
) -> tuple[str, ...]:
    """Return the words of the command that repeats a selection, when run in its record's folder.

    An empty ``previous`` in ``more`` stands for a previous model that has no record.
    """
    if settings.sampler is not None or more.get("previous") == "":
        return VERIFY
    paths = {file.role: file.stored for file in source.files}
    options: dict[str, object] = {**source.options, "exposure_file": paths.get("exposure")}
    options |= {role: path for role, path in paths.items() if role not in ("losses", "exposure")}
    options["fx"] = json.dumps(source.fx) if source.fx else None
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
        "whole_origins",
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
    return (*words, *ranges)
