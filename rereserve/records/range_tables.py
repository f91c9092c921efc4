"""The calibrated ranges of a record: around what is booked, in total and by origin or segment."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from rereserve.errors import SettingError
from rereserve.kernel.losses import Floats
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import Profile
from rereserve.records.record import PortfolioRun, Run
from rereserve.records.settings import VERIFY
from rereserve.records.store import Record
from rereserve.triangle.keys import segment_name
from rereserve.uncertainty.risk import RiskOptions

#: The name of a triangle that is no segment of a file.
UNNAMED = "total"
AS_IN_RISK = ("seed", "quantiles", "confidence", "cost_of_capital", "discount_rate")
_ROUNDING = 1e-10


def range_options(asked: RangeOptions | None, risk: RiskOptions | None) -> RangeOptions | None:
    """Return the options of a record's ranges. Without ``risk`` it has none, and by default they follow it."""
    if asked is None:
        return RangeOptions(**{name: getattr(risk, name) for name in AS_IN_RISK}) if risk else None
    if not isinstance(asked, RangeOptions):
        raise SettingError(f"ranges must be a RangeOptions, not {asked!r}.")
    if risk is None:
        raise SettingError("The ranges start from the bootstrap, so their settings need risk to be on.")
    return asked


def name_of(run: Run) -> str:
    key = tuple(run.summary.source.segment.values())
    return segment_name(key) if key else UNNAMED


def booked_draws(run: Run | PortfolioRun, profiles: Sequence[Profile], options: RangeOptions) -> RangeDraws:
    """Return the draws of the models' ``profiles``, centred on the record's ultimates.

    Those differ from a model's by the amounts of judgement, or by a fault that has been corrected since.
    """
    if isinstance(run, Run):
        booked = {name_of(run): run.booked_origins["ultimate"].to_numpy()}
    else:
        names, ultimates = (
            run.segments.set_index("segment")["name"].to_dict(),
            run.origins["ultimate"].to_numpy(),
        )
        booked = {names[n]: ultimates[rows] for n, rows in run.origins.groupby("segment").indices.items()}
    return RangeDraws(profiles, options, {p.name: _gaps(booked[p.name], p.ultimate) for p in profiles})


def _gaps(booked: Floats, fitted: Sequence[float]) -> Floats:
    # An old record may have no row of prior origins.
    gaps = np.pad(booked - fitted[-len(booked) :], (len(fitted) - len(booked), 0))
    return np.asarray(gaps * (np.abs(gaps) > _ROUNDING * np.abs(fitted)))


def with_ranges(run: Record, profiles: Sequence[Profile], options: RangeOptions) -> Record:
    draws, summary = booked_draws(run, profiles, options), run.summary
    table: pd.DataFrame
    if isinstance(run, Run):
        table = draws.by_origin().drop(columns="segment").assign(origin=run.booked_origins["origin"].tolist())
    else:
        table = draws.by_segment().rename(columns={"segment": "name"})
        table.insert(0, "segment", table["name"].map(run.segments.set_index("name")["segment"]))
    command, usual = summary.command, asdict(RangeOptions(seed=summary.settings.seed))
    for name, value in asdict(options).items():
        if command != VERIFY and value != usual[name]:
            command += ("--range", f"{name}={json.dumps(value)}")
    update = {"ranges": draws.summary(), "command": command}
    return replace(run, summary=summary.model_copy(update=update), ranges=table)
