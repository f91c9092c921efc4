"""The workbook's formulas that the priors share."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from rereserve.estimators.parts.sheet import (
    EXPOSURE,
    FACTOR,
    PERCENT,
    CellFormula,
    ModelSheet,
    OriginColumn,
    cell,
)
from rereserve.kernel import priors as formulas
from rereserve.kernel.losses import Floats
from rereserve.kernel.priors import Priors


def write_from_losses(sheet: ModelSheet) -> CellFormula:
    return lambda i: f"{sheet.latest(i)}/{sheet.developed(i)}"


def write_exposure(sheet: ModelSheet) -> OriginColumn:
    return sheet.by_origin(
        "Exposure", lambda i: cell(sheet.losses[i], EXPOSURE), sheet.inputs.losses.exposure
    )


def write_product(sheet: ModelSheet, title: str, one: OriginColumn, other: OriginColumn) -> OriginColumn:
    return sheet.by_origin(title, lambda i: f"{one(i)}*{other(i)}", one.values * other.values)


def write_levels(sheet: ModelSheet, priors: Priors) -> tuple[OriginColumn, ...]:
    """Write any factors for the exposure and for the losses, as inputs. Rate changes are in the first."""
    if priors.on_level is None or priors.loss_level is None:
        return ()
    given = (
        ("On-level factor (judgement)", priors.on_level),
        ("Loss level factor (judgement)", priors.loss_level),
    )
    return tuple(sheet.by_origin(title, None, values[0], FACTOR) for title, values in given)


def write_from_ratio(
    sheet: ModelSheet,
    priors: Priors,
    ratio: OriginColumn,
    exposure: OriginColumn,
    factors: Sequence[OriginColumn],
) -> CellFormula:
    """Return the formula of a prior that is a loss ratio times the exposure, after any iterations or switch."""
    latest, developed, own = sheet.latest, sheet.developed, ratio
    counts = _counts(sheet, priors)
    if factors:
        own = sheet.by_origin(
            "Loss ratio at the origin's level",
            lambda i: f"{ratio(i)}*{factors[0](i)}/{factors[1](i)}",
            ratio.values * formulas.own_level(priors)[0],
            PERCENT,
        )

    def fed_back(prior: OriginColumn, iteration: int) -> CellFormula:
        return lambda i: f"{latest(i)}+{prior(i)}*(1-{developed(i)})" if counts[i] > iteration else prior(i)

    def product(at: int) -> str:
        return f"{own(at)}*{exposure(at)}"

    text: CellFormula = product
    sheet.first_prior = product
    values = own.values * exposure.values
    for iteration in range(1, int(counts[np.isfinite(counts)].max(initial=0))):
        text = fed_back(sheet.by_origin(f"Prior of iteration {iteration}", text, values), iteration)
        values = np.where(
            counts > iteration, formulas.develop(latest.values, values, developed.values), values
        )
    if switch := sheet.cells.get("switch_at"):
        text = cast(CellFormula, sheet.by_origin("Prior before the switch", text, values))

    def prior(at: int) -> str:
        from_losses = write_from_losses(sheet)(at)
        if np.isinf(counts[at]):
            return from_losses
        return (
            f"IF({developed(at)}>={switch},{from_losses},{text(at)})" if switch and counts[at] else text(at)
        )

    return prior


def _counts(sheet: ModelSheet, priors: Priors) -> Floats:
    by_origin = priors.iterations
    return np.full(len(sheet.latest.rows), priors.n_iters[0]) if by_origin is None else by_origin[0]


def write_typed_part(
    sheet: ModelSheet, priors: Priors, last_share: str, values: Floats
) -> tuple[OriginColumn, OriginColumn]:
    """Add the two columns of :func:`typed_part`, whose ``values`` are (2, origin)."""
    counts, developed, switch = _counts(sheet, priors), sheet.developed, sheet.cells.get("switch_at")

    def weight(at: int) -> str:
        if counts[at] in (0, np.inf):
            return "0" if counts[at] else "1"
        text = f"(1-{developed(at)}/{last_share})" + f"*(1-{developed(at)})" * int(counts[at] - 1)
        return f"IF({developed(at)}>={switch},0,{text})" if switch else text

    weights = sheet.by_origin("Weight of the a-priori at the oldest age", weight, values[0], PERCENT)
    return weights, sheet.by_origin(
        "Tail on that part", lambda i: f"{weights(i)}*{sheet.first_prior(i)}*(1-{last_share})", values[1]
    )


def write_neighbour_weights(sheet: ModelSheet, on_losses: Floats, on_exposure: Floats) -> range:
    """List the weight at each distance between origins, of which every origin uses its own stretch.

    Each is the nearer one's times the decay. A power would fail on 0^0, and when it underflows.
    """
    sheet.heading(
        "The Cape Cod's weights", "The weight that an origin gives to another, by the distance to it."
    )
    distances, months = range(1 - len(on_losses), len(on_losses)), sheet.inputs.triangle.periods.origin_months
    rows = sheet.listing(
        ["Origins later (+) or earlier (−)", "On used-up exposure", "On losses, with trend"], distances
    )
    for distance, row in zip(distances, rows, strict=True):
        pair, nearer = (max(distance, 0), max(-distance, 0)), cell(row - int(np.sign(distance)), 1)
        sheet.formula(
            row, 1, f"{nearer}*{sheet.cells['decay']}" if distance else "1", on_exposure[pair], FACTOR
        )
        trended = f"{cell(row, 1)}*(1+{sheet.cells['trend']})^(-{cell(row, 0)}*{months}/12)"
        sheet.formula(row, 2, trended, on_losses[pair], FACTOR)
    return rows
