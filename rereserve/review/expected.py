"""What a booking expected to be paid and reported by a later valuation, and what was."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from rereserve.estimators.access import amounts_of, emergence_of, flows_of, inputs_of, unearned_of
from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import PAID, REPORTED, Inputs
from rereserve.kernel.losses import Floats
from rereserve.triangle.grains import refined

#: The parts of the table of actual against expected, for each measure.
PARTS = ("expected", "newly_earned", "actual")


class Booked(NamedTuple):
    """The ``model`` that was booked, the amounts ``added`` by origin, and whether it was of the ``earned`` part."""

    model: Reserver
    added: Mapping[Any, float]
    earned: bool


def measures_of(inputs: Inputs) -> list[str]:
    """Name the measures as the table does. Losses that are not known to be paid count as reported."""
    return [PAID if name == PAID else REPORTED for name in inputs.measures]


def expected_by(booked: Booked, later: Inputs) -> dict[str, Floats]:
    """Return by measure what is expected up to the ``later`` valuation: (2, origin), with any prior origins.

    The first row is the booked cash flow, or its like for reported losses. The second is what the accidents that
    had not yet happened add to that.
    """
    model, inputs = booked.model, inputs_of(booked.model)
    elapsed = later.month - inputs.month
    if elapsed % inputs.triangle.periods.development_months:
        model = clone(model).fit(_in_months(inputs, later.triangle.periods.development_months))
    unearned, found = unearned_of(model) * booked.earned, {}
    for name in measures_of(inputs):
        flows = flows_of if name == PAID else emergence_of
        earned = flows(model, booked.added, unearned)
        whole = flows(model, booked.added) if unearned.any() else earned
        own, with_later = (one.amounts[:, : elapsed // one.months].sum(axis=1) for one in (earned, whole))
        found[name] = np.array([own, with_later - own])
    return found


def _in_months(inputs: Inputs, months: int) -> Inputs:
    paid, beside = (
        inputs.paid and _in_months(inputs.paid, months),
        inputs.beside and refined(inputs.beside, months),
    )
    return replace(inputs, triangle=refined(inputs.triangle, months), paid=paid, beside=beside)


def against_actual(
    booked: Booked, expected: Mapping[str, Floats], actual: Mapping[str, Floats]
) -> dict[str, Any]:
    """Return the table's columns for the origins whose ``actual`` development is known, which is not NaN."""
    origins, known = amounts_of(booked.model)["origin"], ~np.isnan(next(iter(actual.values())))
    columns: dict[str, Any] = {"origin": [label for label, kept in zip(origins, known, strict=True) if kept]}
    for name in (PAID, REPORTED):
        values = (
            np.vstack([expected[name], actual[name]])
            if name in expected
            else np.full((3, known.size), np.nan)
        )
        columns |= {f"{name}_{part}": own[known] for part, own in zip(PARTS, values, strict=True)}
    return columns
