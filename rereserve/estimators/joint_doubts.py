"""Signs that paid and reported do not tell one story."""

from collections.abc import Iterator, Mapping

import numpy as np

from rereserve.estimators.base import Reserver
from rereserve.estimators.inputs import Inputs
from rereserve.estimators.joint import CASE, VIEWS
from rereserve.kernel.losses import divide


def joint_doubts(model: Reserver) -> Iterator[tuple[str, float, str]]:
    """Yield a flag, the amount at stake and a sentence for each doubt over a fit to both measures."""
    inputs, constants = model._inputs, model._inputs.constants
    if inputs.paid is None:
        return
    ultimate = inputs.losses.latest + model._ibnr
    unpaid = abs(float((ultimate - inputs.paid.losses.latest).sum()))
    total, short = float(model._ibnr.sum()), -np.minimum(model._ibnr, 0.0)
    if total < -1e-9 * abs(ultimate.sum()) or short.max() > max(
        constants.shortfall_share * unpaid, 1e-9 * abs(ultimate.sum())
    ):
        where = f"by {-total:,.0f} in total, and most" if total < 0 else f"by {short.max():,.0f}"
        yield (
            "ultimate below reported",
            max(-total, float(short.max())),
            f"The ultimate is below the losses already reported, {where} in origin "
            f"{inputs.triangle.origins[int(short.argmax())]}. That is right only if the case reserves are too high.",
        )
    views = {name: float(model._both[key].sum()) for name in VIEWS if (key := f"{name}_view") in model._both}
    if (gap := _gap(views)) > max(
        constants.gap_of_unpaid * unpaid, constants.gap_of_ultimate * abs(ultimate.sum())
    ):
        figures = ", ".join(f"{name} {amount:,.0f}" for name, amount in views.items())
        yield "views disagree", gap, f"The views give ultimates that are far apart: {figures}."
    yield from _drift(inputs.paid, inputs)


def _gap(views: Mapping[str, float]) -> float:
    """Return how far paid lies from reported or, if that is more, case development from the nearer of them."""
    measures = [amount for name, amount in views.items() if name != CASE]
    if not measures:
        return 0.0
    apart = min(abs(views.get(CASE, amount) - amount) for amount in measures)
    return max(max(measures) - min(measures), apart)


def _drift(paid: Inputs, reported: Inputs) -> Iterator[tuple[str, float, str]]:
    """Compare the paid share of reported on the latest diagonals with that of earlier origins at the same ages."""
    constants, recent = reported.constants, reported.constants.drift_diagonals
    known, back = (
        paid.losses.known & reported.losses.known,
        reported.triangle.last_diagonal - reported.triangle.diagonals,
    )
    earlier, amounts = known & (back >= recent), reported.losses.cumulative
    usual = divide((paid.losses.cumulative * earlier).sum(axis=0), (amounts * earlier).sum(axis=0), 0.0)
    ages = (earlier.sum(axis=0) >= 2) & (usual > 0) & (usual < constants.mostly_paid)
    cells = known & ages
    actual, expected = (
        np.bincount(back[cells], values[cells], recent)
        for values in (paid.losses.cumulative, amounts * usual)
    )
    if (expected[:recent] <= 0).any():
        return
    drift = actual[:recent] / expected[:recent] - 1
    scatter = np.linalg.norm((actual - expected)[recent:]) / np.linalg.norm(expected[recent:])
    if (drift.min() > constants.drift_share or drift.max() < -constants.drift_share) and abs(
        drift[0]
    ) > constants.drift_multiple * scatter:
        cause = "faster settlement or weaker" if drift[0] > 0 else "slower settlement or stronger"
        yield (
            "paid-to-reported drift",
            float(abs(actual[0] - expected[0])),
            f"The ratio of paid to reported has drifted: on the latest diagonal it is {abs(drift[0]):.0%} "
            f"{'above' if drift[0] > 0 else 'below'} that of earlier origins at the same ages. That suggests {cause} "
            "case reserves, which would mislead one of the views.",
        )
