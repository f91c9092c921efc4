"""The step "ranges": the calibrated draws around what a record books."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rereserve.constants import Constants
from rereserve.errors import SettingError
from rereserve.kernel.losses import Floats
from rereserve.ranges.draws import RangeDraws
from rereserve.ranges.options import RangeOptions
from rereserve.ranges.profiles import Profile
from rereserve.records.currencies import fx_of
from rereserve.records.ledger import Ledger, name_of, rows_by_segment
from rereserve.records.store import CORRELATION_FILE
from rereserve.uncertainty.risk import RiskOptions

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


def stored_profiles(ledger: Ledger) -> dict[int, Profile]:
    rows = (
        zip(ledger.profiles["segment"], ledger.profiles["profile"], strict=True)
        if len(ledger.profiles)
        else ()
    )
    return {number: Profile.from_plain(json.loads(text)) for number, text in rows}


def booked_draws(
    ledger: Ledger, profiles: Mapping[int, Profile], options: RangeOptions, constants: Constants
) -> RangeDraws:
    """Return the draws of the models' ``profiles`` by segment number, centred on the booked ultimates.

    They are of the earned part, and in the reporting currency. The booked ultimates differ from a model's by the
    amounts of judgement, or by a fault that has been corrected since.
    """
    booked, rates = (
        rows_by_segment(ledger.origins.reindex(columns=["segment", "ultimate", "unearned"])),
        fx_of(ledger.segments),
    )
    named, gaps = [], {}
    for number, profile in profiles.items():
        rows, name = booked[number], name_of(ledger.keys[number])
        # An old record may have no row of prior origins.
        unearned = np.pad(np.nan_to_num(rows["unearned"]), (len(profile.ultimate) - len(rows["unearned"]), 0))
        earned = replace(profile, name=name).earned(unearned)
        named.append(earned.converted(rates[number]))
        gaps[name] = rates[number] * _gaps(rows["ultimate"], earned.ultimate)
    return RangeDraws(named, options, gaps, constants)


def _gaps(booked: Floats, fitted: Sequence[float]) -> Floats:
    gaps = np.pad(booked - fitted[-len(booked) :], (len(fitted) - len(booked), 0))
    return np.asarray(gaps * (np.abs(gaps) > _ROUNDING * np.abs(fitted)))


def range_flags(options: RangeOptions | None, seed: int) -> list[str]:
    """Return the words of a command that give these options."""
    words, usual = [], vars(RangeOptions(seed=seed))
    for name, value in vars(options).items() if options else ():
        if isinstance(value, dict):
            words += ["--correlation", CORRELATION_FILE]
        elif value != usual[name]:
            words += ["--range", f"{name}={json.dumps(value)}"]
    return words
