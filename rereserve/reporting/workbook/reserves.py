"""The model sheet's last block: from each origin's latest amount, through its prior, to IBNR."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rereserve.estimators.inputs import Inputs
from rereserve.estimators.parts.priors import FROM_APRIORI, FROM_NEIGHBOURS
from rereserve.kernel.losses import Floats, Mask, divide
from rereserve.kernel.priors import develop, neighbour_weights
from rereserve.records.record import Run
from rereserve.reporting.workbook.blocks import EXPOSURE, Blocks
from rereserve.reporting.workbook.sheets import FACTOR, GENERAL, SHARE, Sheet, across, cell, down


class Column(NamedTuple):
    """A column of the block. Calling it with an origin's place gives that cell's address."""

    rows: range
    number: int
    values: Floats

    def __call__(self, at: int) -> str:
        return cell(self.rows[at], self.number)

    @property
    def whole(self) -> str:
        return down(self.rows, self.number)


@dataclass
class _Table:
    """The block, which grows by a column at a time. An origin with no cells keeps a blank row."""

    sheet: Sheet
    rows: range
    present: Mask
    n_columns: int = 1

    def add(self, title: str, text: Callable[[int], str] | None, values: Any, digits: str = "") -> Column:
        """Add the formulas ``text(place of the origin)``, or inputs if there is no ``text``."""
        sheet, column = self.sheet, Column(self.rows, self.n_columns, np.asarray(values, dtype=np.float64))
        sheet.put(self.rows[0] - 1, column.number, title, look="head")
        for at in np.flatnonzero(self.present).tolist():
            if text is None:
                sheet.put(self.rows[at], column.number, column.values[at], digits, "input")
            else:
                sheet.formula(
                    self.rows[at],
                    column.number,
                    f"={text(at)}",
                    column.values[at],
                    digits or sheet.book.amount,
                )
        self.n_columns += 1
        return column


class _Known(NamedTuple):
    """What a prior is made from. ``cells`` has the address of each setting."""

    inputs: Inputs
    cells: Mapping[str, str]
    latest: Column
    developed: Column
    exposure: Column


def write_reserves(sheet: Sheet, run: Run, blocks: Blocks, pattern: tuple[str, str | None]) -> str:
    """Write the block, and return the cell of the total IBNR."""
    model, inputs = run.summary.working, Inputs(run.triangle, partial=True)
    losses, (shares, additive_ratio) = inputs.losses, pattern
    own = run.origins[run.origins["model"] == model.label]

    def recorded(name: str) -> Floats:
        values = np.zeros(len(losses.present))
        values[losses.present] = own[name].iloc[len(own) - losses.present.sum() :]
        return values

    def observed(at: int) -> str:
        return across(blocks.losses[at], blocks.columns)

    sheet.heading("5. Priors and IBNR", "IBNR = prior ultimate × (1 − developed share)")
    cells = _write_settings(sheet, model.params)
    sheet.page.set_row(sheet.head(["Origin"]), 48)
    table = _Table(sheet, range(sheet.row, sheet.row + len(losses.present)), losses.present)
    for origin in run.triangle.origins:
        sheet.line(str(origin))
    carried = run.triangle.prior_origins
    carried_row = sheet.line(carried.label) if carried else 0
    totals = sheet.line("Total", look="total")

    ages = across(blocks.ages, blocks.columns)
    age = table.add(
        "Latest period", lambda i: f"SUMPRODUCT(MAX(ISNUMBER({observed(i)})*{ages}))", losses.age + 1, "0"
    )
    latest = table.add("Latest", lambda i: f"INDEX({observed(i)},1,{age(i)})", recorded("latest"))
    developed = table.add(
        "Developed share", lambda i: f"INDEX({shares},1,{age(i)})", recorded("developed"), SHARE
    )
    if model.method == "cl":
        prior = table.add("Prior ultimate", lambda i: f"{latest(i)}/{developed(i)}", recorded("prior"))
    else:
        exposure = table.add("Exposure", lambda i: cell(blocks.losses[i], EXPOSURE), losses.exposure)
        known = _Known(inputs, cells, latest, developed, exposure)
        prior = _write_prior(table, run, known, additive_ratio, recorded("prior"))
    ibnr = table.add("IBNR", lambda i: f"{prior(i)}*(1-{developed(i)})", recorded("ibnr"))
    ultimate = table.add("Ultimate", lambda i: f"{latest(i)}+{ibnr(i)}", recorded("ultimate"))
    amount, digits = carried.latest if carried else 0.0, sheet.book.amount
    if carried:
        sheet.put(carried_row, latest.number, amount, digits, "input")
        sheet.put(carried_row, ibnr.number, 0.0, digits, "input")
        parts = "+".join(cell(carried_row, column.number) for column in (latest, ibnr))
        sheet.formula(carried_row, ultimate.number, f"={parts}", amount, digits)
    for column, more in ((latest, amount), (ibnr, 0.0), (ultimate, amount)):
        whole = down(range(table.rows.start, totals), column.number)
        sheet.formula(totals, column.number, f"=SUM({whole})", column.values.sum() + more, digits, "total")
    return cell(totals, ibnr.number)


def _write_settings(sheet: Sheet, params: Mapping[str, Any]) -> dict[str, str]:
    titles = {
        "apriori": "A-priori loss ratio",
        "decay": "Decay",
        "trend": "Trend a year",
        "switch_at": "Chain ladder from a share of",
    }
    single = [name for name in titles if isinstance(params.get(name), int | float)]
    return {name: sheet.setting(titles[name], params[name]) for name in single}


def _write_prior(
    table: _Table, run: Run, known: _Known, additive_ratio: str | None, recorded: Floats
) -> Column:
    latest, developed, exposure = known.latest, known.developed, known.exposure
    if additive_ratio:
        return table.add("Prior ultimate", lambda i: f"{additive_ratio}*{exposure(i)}", recorded)
    model = run.summary.working
    ratio = (_cape_cod_ratio if model.method == "gcc" else _apriori_ratio)(table, run, known)

    def from_ratio(at: int) -> str:
        return f"{ratio(at)}*{exposure(at)}"

    def fed_back(prior: Column) -> Callable[[int], str]:
        return lambda i: f"{latest(i)}+{prior(i)}*(1-{developed(i)})"

    text: Callable[[int], str] = from_ratio
    values = ratio.values * exposure.values
    for iteration in range(1, model.params.get("n_iters", 1)):
        prior = table.add(f"Prior of iteration {iteration}", text, values)
        text, values = fed_back(prior), develop(latest.values, values, developed.values)
    if switch := known.cells.get("switch_at"):
        before = table.add("Prior before the switch", text, values)
        return table.add(
            "Prior ultimate",
            lambda i: f"IF({developed(i)}>={switch},{latest(i)}/{developed(i)},{before(i)})",
            recorded,
        )
    return table.add("Prior ultimate", text, recorded)


def _apriori_ratio(table: _Table, run: Run, known: _Known) -> Column:
    inputs, params = known.inputs, run.summary.working.estimator().get_params(deep=False)
    values, years = FROM_APRIORI.priors(inputs, [params]).apriori[0], inputs.losses.years
    single = known.cells.get("apriori")
    given = table.add("A-priori loss ratio", (lambda _: single) if single else None, values, SHARE)
    months = run.triangle.periods.origin_months
    elapsed = table.add("Years from the first origin", lambda i: f"{i}*{months}/12", years, "0.00")
    return table.add(
        "Loss ratio with trend",
        lambda i: f"{given(i)}*(1+{known.cells['trend']})^{elapsed(i)}",
        values * (1 + params["trend"]) ** years,
        SHARE,
    )


def _cape_cod_ratio(table: _Table, run: Run, known: _Known) -> Column:
    inputs, latest, developed, exposure = known.inputs, known.latest, known.developed, known.exposure
    priors = FROM_NEIGHBOURS.priors(inputs, [run.summary.working.params])
    on_losses, on_exposure = (weights[0] for weights in neighbour_weights(priors, inputs.losses.years))
    rows = _write_neighbour_weights(table.sheet, run, known.cells, on_losses, on_exposure)
    n_origins = len(table.rows)

    def weighted(column: Column, weights: int) -> Callable[[int], str]:
        return lambda i: f"SUMPRODUCT({column.whole},{down(rows[n_origins - 1 - i :][:n_origins], weights)})"

    used = table.add(
        "Used-up exposure", lambda i: f"{exposure(i)}*{developed(i)}", exposure.values * developed.values
    )
    top = table.add("Weighted losses", weighted(latest, 2), latest.values @ on_losses)
    bottom = table.add("Weighted used-up exposure", weighted(used, 1), used.values @ on_exposure)
    ratios = divide(top.values, bottom.values, 0.0)
    return table.add(
        "Cape Cod loss ratio", lambda i: f"IF({bottom(i)}=0,0,{top(i)}/{bottom(i)})", ratios, SHARE
    )


def _write_neighbour_weights(
    sheet: Sheet, run: Run, cells: Mapping[str, str], on_losses: Floats, on_exposure: Floats
) -> range:
    """List the weight at each distance between origins, of which every origin uses its own stretch.

    Each is the nearer one's times the decay. A power would fail on 0^0, and when it underflows.
    """
    sheet.heading("6. Cape Cod weights", "The weight that an origin gives to another, by the distance to it.")
    sheet.page.set_row(
        sheet.head(["Origins later (+) or earlier (−)", "On used-up exposure", "On losses, with trend"]), 32
    )
    furthest, months = len(on_losses) - 1, run.triangle.periods.origin_months
    rows = sheet.take(2 * furthest + 1)
    for distance, row in enumerate(rows, -furthest):
        pair = (max(distance, 0), max(-distance, 0))
        sheet.put(row, 0, distance, GENERAL, "right")
        if distance:
            nearer = cell(row - int(np.sign(distance)), 1)
            sheet.formula(row, 1, f"={nearer}*{cells['decay']}", on_exposure[pair], FACTOR)
        else:
            sheet.put(row, 1, 1, FACTOR)
        trended = f"={cell(row, 1)}*(1+{cells['trend']})^(-{cell(row, 0)}*{months}/12)"
        sheet.formula(row, 2, trended, on_losses[pair], FACTOR)
    return rows
